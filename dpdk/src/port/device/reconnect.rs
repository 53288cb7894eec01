//! Brings back a client whose server has restarted, for a driver that connects only as it starts.

use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::gate::Gate;
use super::reserve;
use crate::port::driver::Part;
use crate::port::registry::{Control, lock_control};
use crate::{Eal, PortId, ffi};

const INTERVAL: Duration = Duration::from_millis(500);
/// A handshake takes a round of the interrupt thread for each message.
const MOST_SETTLINGS: usize = 10;

/// Such clients among the devices of one started port. It must be dropped before the port stops.
pub(super) struct Clients {
    parts: Vec<Part>,
    gate: Gate,
    eal: Eal,
    last_look: Instant,
}

impl Clients {
    pub(super) fn of(device: &Part, eal: &Eal, gate: Option<&Gate>) -> Option<Self> {
        let is_client =
            |part: &&Part| part.members.is_empty() && part.quirks().life.connects_only_at_start;
        let parts = Vec::from_iter(
            device
                .plugged_by_us()
                .into_iter()
                .filter(is_client)
                .cloned(),
        );
        let gate = gate.filter(|_| !parts.is_empty())?.clone();
        Some(Self {
            parts,
            gate,
            eal: eal.clone(),
            last_look: Instant::now(),
        })
    }

    pub(super) fn reconnect(&mut self) {
        if self.last_look.elapsed() < INTERVAL {
            return;
        }
        for part in &self.parts {
            let Some(port) = part.port else { continue };
            let is_up = self.is_up(&lock_control(), port);
            if !is_up && (part.driver.server_answers)(&part.args) {
                self.restart(&lock_control(), port);
            }
        }
        self.last_look = Instant::now();
    }

    fn is_up(&self, _control: &Control, port: PortId) -> bool {
        let (_pass, mut link) = (self.gate.pass(), sys::dpdk_rs_link::default());
        // SAFETY: the control path is locked, and the call fills `link`.
        unsafe { sys::dpdk_rs_port_link(port.get(), &mut link) };
        link.up
    }

    /// If it fails, the queues move nothing until a later try.
    fn restart(&self, control: &Control, port: PortId) {
        if self.is_up(control, port) || !reserve::is_free(&self.eal, reserve::PER_CALL, None) {
            return;
        }
        let closed = self.gate.close();
        // SAFETY: the control path is locked. Such a driver races the interrupt thread, so each poll
        // and send holds a pass, and none runs now. It keeps its queues when it stops.
        let has_started = ffi::expecting_errors(|| unsafe {
            sys::rte_eth_dev_stop(port.get()) >= 0 && sys::rte_eth_dev_start(port.get()) >= 0
        });
        drop(closed);
        if !has_started {
            return;
        }
        // A server of this process must not be closed in the middle of the handshake.
        for _ in 0..MOST_SETTLINGS {
            self.gate.settle();
            if self.is_up(control, port) {
                break;
            }
        }
    }
}
