//! Sleeping until a receive queue has packets.
//!
//! This polls the queue's descriptor itself. DPDK's epoll wrapper is always edge-triggered, which
//! loses wake-ups on tap, and spins if the EAL's interrupt thread reads the event first.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;
use std::{fs, ptr};

use crate::port::device::Device;
use crate::port::driver::quirks::Wake;
use crate::{QueueId, Result};

pub(super) struct Interrupt {
    source: Source,
    queue: QueueId,
    wake: Wake,
}

/// The raw descriptors are the driver's, open while the queue is started.
enum Source {
    /// The device itself, which is readable whenever it has packets.
    Device(RawFd),
    /// Readable until it is read.
    Counter(RawFd),
    /// An epoll that tells each time another descriptor is signalled, since that one stays readable
    /// and is not ours to read.
    Edges(OwnedFd),
}

impl Source {
    fn new(descriptor: RawFd, wake: Wake) -> Option<Self> {
        let kind = fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()?;
        // SAFETY: reads a descriptor's flags, and fails if it is not open.
        let blocks = unsafe { libc::fcntl(descriptor, libc::F_GETFL) } & libc::O_NONBLOCK == 0;
        match wake {
            Wake::WhileReadable => Some(Self::Device(descriptor)),
            Wake::OnInterrupt if kind.as_os_str() == "anon_inode:[eventfd]" && !blocks => {
                Some(Self::Counter(descriptor))
            }
            _ => Self::edges_of(descriptor),
        }
    }

    fn edges_of(descriptor: RawFd) -> Option<Self> {
        let events = (libc::EPOLLIN | libc::EPOLLET).cast_unsigned();
        let mut interest = libc::epoll_event { events, u64: 0 };
        // SAFETY: the new descriptor is ours, and the kernel copies the event.
        unsafe {
            let epoll = libc::epoll_create1(libc::EPOLL_CLOEXEC);
            let owned = (epoll >= 0).then(|| OwnedFd::from_raw_fd(epoll))?;
            let added = libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, descriptor, &mut interest);
            (added == 0).then_some(Self::Edges(owned))
        }
    }
}

impl Interrupt {
    pub(super) fn find(device: &Device, queue: QueueId) -> Option<Self> {
        let wake = device
            .setup()
            .rx_interrupts
            .then_some(device.info.quirks.receiving.wake)?;
        // SAFETY: a control call that only reads, and checks the queue.
        let found = device.call("find the rx interrupt of", |id| unsafe {
            dpdk_sys::rte_eth_dev_rx_intr_ctl_q_get_fd(id, queue.get())
        });
        // A vector that the driver never filled in reads as 0.
        let descriptor = found.ok().filter(|&found| found != 0)?.cast_signed();
        let source = Source::new(descriptor, wake)?;
        let interrupt = Self {
            source,
            queue,
            wake,
        };
        interrupt.set_armed(device, true).ok()?;
        interrupt.set_armed(device, false).ok()?;
        Some(interrupt)
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        match &self.source {
            // SAFETY: our queue keeps the port started, and drops us when it is itself stopped.
            Source::Device(raw) | Source::Counter(raw) => unsafe { BorrowedFd::borrow_raw(*raw) },
            Source::Edges(epoll) => epoll.as_fd(),
        }
    }

    /// Only the queue's owner calls this.
    pub(super) fn set_armed(&self, device: &Device, armed: bool) -> Result<()> {
        if self.wake == Wake::WhileReadable {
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
        match set {
            // It fails while it has no peer, and so nothing to receive.
            Err(_) if self.wake == Wake::OnEdge => Ok(()),
            set => set.map(drop),
        }
    }

    /// Makes the descriptor unreadable until the next interrupt.
    pub(super) fn drain(&self) {
        let mut event = libc::epoll_event { events: 0, u64: 0 };
        // SAFETY: each fills one value of ours, and does not block.
        unsafe {
            match &self.source {
                Source::Device(_) => 0,
                Source::Counter(raw) => libc::eventfd_read(*raw, &mut 0),
                Source::Edges(epoll) => libc::epoll_wait(epoll.as_raw_fd(), &mut event, 1, 0),
            }
        };
    }

    pub(super) fn wait(&self, timeout: Duration) {
        let mut watched = libc::pollfd {
            fd: self.descriptor().as_raw_fd(),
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
            self.drain();
        } else if watched.revents != 0 {
            // A device that is gone is always ready, and the caller would spin.
            std::thread::sleep(timeout.min(Duration::from_millis(100)));
        }
    }
}
