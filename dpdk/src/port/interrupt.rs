//! Sleeping until a receive queue has packets.
//!
//! This polls the queue's descriptor itself. DPDK's epoll wrapper is edge-triggered, which loses
//! wake-ups on tap, and spins if the EAL's interrupt thread reads the event first.

use std::os::fd::RawFd;
use std::time::Duration;
use std::{fs, ptr};

use super::Device;
use super::driver::Driver;
use crate::{QueueId, Result};

#[derive(Clone, Copy)]
pub(super) struct Interrupt {
    /// The driver's, open while the port is started.
    descriptor: RawFd,
    queue: QueueId,
    /// A tap's descriptor is the device itself, which is readable whenever it has packets.
    needs_arming: bool,
    /// An eventfd stays readable until it is read. Other kinds are the driver's to read.
    needs_reading: bool,
}

impl Interrupt {
    pub(super) fn find(device: &Device, queue: QueueId) -> Option<Self> {
        let needs_arming = match device.info.driver {
            _ if !device.setup().rx_interrupts => return None,
            Driver::Tap => false,
            Driver::Other => true,
            _ => return None,
        };
        // SAFETY: a control call that only reads, and checks the queue.
        let found = device.call("find the rx interrupt of", |id| unsafe {
            dpdk_sys::rte_eth_dev_rx_intr_ctl_q_get_fd(id, queue.get())
        });
        // A vector that the driver never filled in reads as 0.
        let descriptor = found.ok().filter(|&found| found != 0)?.cast_signed();
        let kind = fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()?;
        // SAFETY: reads a descriptor's flags, and fails if it is not open.
        let flags = unsafe { libc::fcntl(descriptor, libc::F_GETFL) };
        let needs_reading = kind.as_os_str() == "anon_inode:[eventfd]";
        if needs_reading && flags & libc::O_NONBLOCK == 0 {
            return None;
        }
        let interrupt = Self {
            descriptor,
            queue,
            needs_arming,
            needs_reading,
        };
        interrupt.set_armed(device, true).ok()?;
        interrupt.set_armed(device, false).ok()?;
        Some(interrupt)
    }

    /// Only the queue's owner calls this.
    pub(super) fn set_armed(self, device: &Device, armed: bool) -> Result<()> {
        if !self.needs_arming {
            return Ok(());
        }
        let queue = self.queue.get();
        // SAFETY: a control call, which keeps queues from racing for registers that they share.
        // It touches only this queue, which its owner is not polling meanwhile.
        let set = device.call("switch the rx interrupt of", |id| unsafe {
            match armed {
                true => dpdk_sys::rte_eth_dev_rx_intr_enable(id, queue),
                // Some drivers use this to say that no interrupt came.
                false => match dpdk_sys::rte_eth_dev_rx_intr_disable(id, queue) {
                    status if status == -libc::EAGAIN => 0,
                    status => status,
                },
            }
        });
        set.map(drop)
    }

    pub(super) fn wait(self, timeout: Duration) {
        let mut watched = libc::pollfd {
            fd: self.descriptor,
            events: libc::POLLIN,
            revents: 0,
        };
        let limit = libc::timespec {
            tv_sec: timeout.as_secs().try_into().unwrap_or(i32::MAX.into()),
            tv_nsec: timeout.subsec_nanos().cast_signed().into(),
        };
        // SAFETY: one entry and one time, both ours. A failure is an early return, as documented.
        unsafe { libc::ppoll(&mut watched, 1, &limit, ptr::null()) };
        if watched.revents & libc::POLLIN != 0 {
            if self.needs_reading {
                let mut count = 0;
                // SAFETY: fills our counter. The descriptor does not block.
                unsafe { libc::eventfd_read(self.descriptor, &mut count) };
            }
        } else if watched.revents != 0 {
            // A device that is gone is always ready, and the caller would spin.
            std::thread::sleep(timeout.min(Duration::from_millis(100)));
        }
    }
}
