//! The sending half of a lane, apart so that it can work while the responder's frames are borrowed.

use dpdk::app::Worker;
use dpdk::{Burst, Mbuf, PortId};
use ping_responder::protocol::{Clock, ReplyKind, SystemClock};

use super::shared::{Shared, lock};
use crate::capture::Direction;
use crate::counters::Counters;

pub struct Sender<'a> {
    pub to: PortId,
    shared: &'a Shared<'a>,
    /// The port's place in `shared.ports`.
    port: usize,
}

impl<'a> Sender<'a> {
    pub fn new(shared: &'a Shared<'a>, port: usize) -> Self {
        let to = shared.ports[port].id;
        Self { to, shared, port }
    }

    pub fn queue_copy(&self, worker: &mut Worker, frame: &[u8], counters: &mut Counters) {
        match worker.pool().alloc_from(frame) {
            Ok(packet) => self.queue(worker, packet),
            Err(_) => counters.no_mbuf += 1,
        }
    }

    pub fn queue(&self, worker: &mut Worker, packet: Mbuf) {
        if self.shared.capture.is_none() {
            return worker.send(self.to, packet);
        }
        // Sent alone, so that only what the device took is recorded.
        let (frame, mut alone) = (packet.to_vec(), Burst::<1>::new());
        if alone.push(packet).is_ok() && worker.send_burst(self.to, &mut alone) == 1 {
            self.record(Direction::Sent, &frame);
        }
    }

    pub fn show(&self, kind: ReplyKind, frame: &[u8]) {
        if self.shared.options.verbose {
            self.shared.output.reply(kind, frame);
        }
    }

    pub fn record(&self, direction: Direction, frame: &[u8]) {
        if let Some(capture) = &self.shared.capture {
            // The clock is read under the lock, so that the file is in order of time.
            lock(capture).write(SystemClock.unix_time(), self.port, direction, frame);
        }
    }
}
