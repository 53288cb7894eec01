//! What a receive and a transmit queue have in common.

use std::ffi::c_int;
use std::fmt;
use std::sync::Arc;

use dpdk_sys as sys;

use crate::port::device::Device;
use crate::{Error, QueueId, Result};

/// The state of one place in a ring.
///
/// ```
/// use dpdk::port::DescriptorStatus;
///
/// /// Whether more than 100 packets are waiting, found with one look at the ring.
/// fn is_behind(rx: &mut dpdk::RxQueue) -> dpdk::Result<bool> {
///     Ok(rx.descriptor_status(100)? == DescriptorStatus::Done)
/// }
/// ```
#[doc(alias = "RTE_ETH_RX_DESC_DONE", alias = "RTE_ETH_TX_DESC_DONE")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DescriptorStatus {
    /// The device has it: it waits for a packet, or its packet waits to go out.
    WithDevice,
    /// The device is done with it: a packet can be received from it, or sent with it.
    Done,
    /// The driver holds it back.
    Unavailable,
}

pub(super) struct Handle {
    /// As `raw`, but made unfit for [`sys::inline::driver_call`] while there is more to do than call the
    /// driver. So the straight path has one test for all of that.
    pub(super) direct: sys::dpdk_rs_queue,
    pub(super) raw: sys::dpdk_rs_queue,
    pub(super) is_started: bool,
    /// It has not run yet. A driver that cannot start one queue has ignored that.
    is_deferred: bool,
    descriptors: u16,
    pub(super) device: Arc<Device>,
}

pub(super) type QueueCall = unsafe extern "C" fn(u16, u16) -> c_int;

impl Handle {
    pub(super) fn new(
        device: Arc<Device>,
        raw: sys::dpdk_rs_queue,
        descriptors: u16,
        is_deferred: bool,
    ) -> Self {
        Self {
            direct: raw,
            raw,
            is_started: !is_deferred,
            is_deferred,
            descriptors,
            device,
        }
    }

    pub(super) fn id(&self) -> QueueId {
        QueueId::new(self.raw.queue_id)
    }

    pub(super) fn allow_direct(&mut self, is_plain: bool) {
        let life = &self.device.info.quirks.life;
        let needs_pass = life.races_interrupt_thread || life.bursts_race_interrupt_thread;
        let is_direct = is_plain && self.is_started && !needs_pass;
        self.direct.usual_state = self
            .raw
            .usual_state
            .wrapping_byte_add(usize::from(!is_direct));
    }

    /// A control call on this queue, which its owner is not using meanwhile.
    pub(super) fn call(
        &mut self,
        action: &str,
        call: impl FnOnce(u16, u16) -> c_int,
    ) -> Result<u32> {
        let queue = self.raw.queue_id;
        self.device
            .call(format_args!("{action} queue {queue} of"), |port| {
                call(port, queue)
            })
    }

    /// The same, for a call that looks at the ring, which a stopped queue may not have.
    pub(super) fn call_on_ring(
        &mut self,
        action: &str,
        call: impl FnOnce(u16, u16) -> c_int,
    ) -> Result<u32> {
        let is_started = self.is_started;
        let outcome = self.call(action, |port, queue| {
            if is_started {
                call(port, queue)
            } else {
                -libc::ENETDOWN
            }
        });
        outcome
            .map_err(|error| error.remedy(|_, _| (!is_started).then_some("start the queue first")))
    }

    pub(super) fn switch(&mut self, on: bool, action: &str, call: QueueCall) -> Result<()> {
        if on == self.is_started {
            return Ok(());
        }
        if on {
            let bytes = self.device.info.quirks.life.reserve_per_queue;
            self.device.require_reserve(bytes, "a queue")?;
        }
        // SAFETY: a control call that drivers take while other queues run.
        match self.call(action, |port, queue| unsafe { call(port, queue) }) {
            Err(error) if !(self.is_deferred && error.is_unsupported()) => return Err(error),
            _ => (self.is_started, self.is_deferred) = (on, false),
        }
        Ok(())
    }

    pub(super) fn descriptor_status(
        &mut self,
        offset: u16,
        call: unsafe extern "C" fn(u16, u16, u16) -> c_int,
    ) -> Result<DescriptorStatus> {
        if offset >= self.descriptors {
            let limit = format_args!("the ring has {}", self.descriptors);
            return Err(Error::setting("a descriptor's offset", offset, limit));
        }
        // SAFETY: it only reads the ring, within its size.
        let status = self.call_on_ring("look at a descriptor in", |port, queue| unsafe {
            call(port, queue, offset)
        })?;
        Ok(match status.cast_signed() {
            sys::DPDK_RS_DESCRIPTOR_DONE => DescriptorStatus::Done,
            sys::DPDK_RS_DESCRIPTOR_UNAVAILABLE => DescriptorStatus::Unavailable,
            _ => DescriptorStatus::WithDevice,
        })
    }

    pub(super) fn descriptors(&self) -> u16 {
        self.descriptors
    }

    pub(super) fn debug(&self, name: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct(name);
        out.field("port", &self.device.id).field("id", &self.id());
        out.finish_non_exhaustive()
    }
}
