//! Received packets that were lost, and that the driver does not count.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Device;
use crate::port::registry::{Control, lock_control};

#[derive(Default)]
pub(in crate::port) struct Drops {
    missed: AtomicU64,
    damaged: AtomicU64,
    damaged_bytes: AtomicU64,
}

pub(in crate::port) struct DropCounts {
    /// The kernel dropped these, since the driver's ring was full.
    pub missed: u64,
    /// The library dropped these, after the driver had counted them as received.
    pub damaged: u64,
    pub damaged_bytes: u64,
}

impl Drops {
    pub(in crate::port) fn add_damaged(&self, len: usize) {
        self.damaged.fetch_add(1, Relaxed);
        self.damaged_bytes.fetch_add(len as u64, Relaxed);
    }

    pub(in crate::port) fn clear(&self) {
        for counter in [&self.missed, &self.damaged, &self.damaged_bytes] {
            counter.store(0, Relaxed);
        }
    }
}

impl Device {
    pub(in crate::port) fn uncounted_drops(&self) -> DropCounts {
        self.count_kernel_drops(&lock_control());
        DropCounts {
            missed: self.drops.missed.load(Relaxed),
            damaged: self.drops.damaged.load(Relaxed),
            damaged_bytes: self.drops.damaged_bytes.load(Relaxed),
        }
    }

    pub(super) fn count_kernel_drops(&self, control: &Control) {
        let count = self.take_kernel_drops(control);
        self.drops.missed.fetch_add(count, Relaxed);
    }

    /// A socket receives while its port is stopped too, and nobody misses those packets.
    pub(in crate::port) fn skip_kernel_drops(&self, control: &Control) {
        self.take_kernel_drops(control);
    }

    fn take_kernel_drops(&self, _control: &Control) -> u64 {
        if !self.is_started() {
            return 0;
        }
        let queues = self.setup().rx.len() as u16;
        let parts = self.info.part.plugged_by_us().into_iter();
        // SAFETY: the control path is locked. The port is started, and so is each member that we
        // plugged in, with as many queues.
        let counts =
            parts.filter_map(|it| Some(unsafe { (it.driver.take_missed)(it.port?, queues) }));
        counts.sum()
    }
}
