//! Sleeping until a receive queue has packets.
//!
//! This watches the queue's descriptor itself. DPDK's epoll wrapper is always edge-triggered, which
//! loses wake-ups on tap, and spins if the EAL's interrupt thread reads the event first.

use std::ffi::c_int;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use dpdk_sys as sys;

use crate::port::device::{Access, Device, Generation, events};
use crate::port::driver::quirks::Wake;
use crate::{QueueId, Result, ffi};

pub(super) struct Interrupt {
    source: Source,
    queue: QueueId,
    wake: Wake,
    access: Access,
    /// The [`Generation`] of the driver's descriptor that is watched.
    generation: AtomicU32,
}

enum Source {
    /// The device itself, which is readable whenever it has packets. The driver keeps it open
    /// while the queue is started.
    Device(RawFd),
    /// An epoll of ours that tells each time the driver's descriptor is signalled. A driver that
    /// resets itself closes that one and makes another, and this stays the same.
    Edges(OwnedFd),
}

fn new_epoll() -> Option<OwnedFd> {
    // SAFETY: takes no pointer, and the new descriptor is ours.
    unsafe {
        let epoll = libc::epoll_create1(libc::EPOLL_CLOEXEC);
        (epoll >= 0).then(|| OwnedFd::from_raw_fd(epoll))
    }
}

/// Returns 0 or `-errno`.
fn watch_edges(epoll: &OwnedFd, descriptor: RawFd) -> c_int {
    let events = (libc::EPOLLIN | libc::EPOLLET).cast_unsigned();
    let mut interest = libc::epoll_event { events, u64: 0 };
    // SAFETY: the kernel checks both descriptors, and copies the event.
    let status = unsafe {
        libc::epoll_ctl(
            epoll.as_raw_fd(),
            libc::EPOLL_CTL_ADD,
            descriptor,
            &mut interest,
        )
    };
    match std::io::Error::last_os_error().raw_os_error() {
        Some(errno) if status < 0 && errno != libc::EEXIST => -errno,
        _ => 0,
    }
}

/// The driver's descriptor for a queue of a started port.
fn descriptor_of(access: &Access, queue: QueueId) -> Option<RawFd> {
    // SAFETY: it checks the queue, and reads only what is fixed while the port is started.
    let found = unsafe { sys::rte_eth_dev_rx_intr_ctl_q_get_fd(access.port().get(), queue.get()) };
    // A vector that the driver never filled in reads as 0.
    (found > 0).then_some(found)
}

impl Interrupt {
    pub(super) fn find(device: &Device, queue: QueueId) -> Option<Self> {
        let wake = (device.setup().rx_interrupts).then_some(device.info.quirks.receiving.wake)?;
        let access = device.access();
        let entered = access.enter()?;
        let descriptor = ffi::expecting_errors(|| descriptor_of(&access, queue))?;
        let source = match wake {
            Wake::WhileReadable => Source::Device(descriptor),
            _ => {
                let (epoll, recovery) = (new_epoll()?, events::recovery_signal()?.as_raw_fd());
                let is_watched = |descriptor| watch_edges(&epoll, descriptor) == 0;
                (is_watched(descriptor) && is_watched(recovery)).then_some(Source::Edges(epoll))?
            }
        };
        let generation: Generation = entered.generation();
        drop(entered);
        let interrupt = Self {
            source,
            queue,
            wake,
            access,
            generation: generation.into(),
        };
        interrupt.set_armed(device, true).ok()?;
        interrupt.set_armed(device, false).ok()?;
        interrupt.drain();
        Some(interrupt)
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        match &self.source {
            // SAFETY: our queue keeps the port started, and drops us when it is itself stopped.
            Source::Device(raw) => unsafe { BorrowedFd::borrow_raw(*raw) },
            Source::Edges(epoll) => epoll.as_fd(),
        }
    }

    /// Only the queue's owner calls this. It is part of the packet path, and so does not wait for
    /// control calls.
    pub(super) fn set_armed(&self, device: &Device, armed: bool) -> Result<()> {
        let Source::Edges(epoll) = &self.source else {
            return Ok(());
        };
        // Nothing arrives during a recovery, and its end wakes the caller.
        let Some(entered) = self.access.enter() else {
            return Ok(());
        };
        let (port, queue) = (self.access.port(), self.queue.get());
        let set = ffi::status(
            format_args!("switch the rx interrupt of port {port}"),
            || {
                if self.generation.load(Relaxed) != entered.generation() {
                    match descriptor_of(&self.access, self.queue).map(|it| watch_edges(epoll, it)) {
                        Some(0) => self.generation.store(entered.generation(), Relaxed),
                        failure => return failure.unwrap_or(-libc::ENOTSUP),
                    }
                }
                let _turn = ffi::lock(&device.interrupt_mask);
                // SAFETY: the port is started, and the lock keeps its queues from racing for registers
                // that they share. The queue's owner is not polling it meanwhile.
                unsafe {
                    match armed {
                        true => sys::rte_eth_dev_rx_intr_enable(port.get(), queue),
                        // Some drivers use this to say that no interrupt came.
                        false => match sys::rte_eth_dev_rx_intr_disable(port.get(), queue) {
                            status if status == -libc::EAGAIN => 0,
                            status => status,
                        },
                    }
                }
            },
        );
        match set {
            // It fails while it has no peer or waits for a reset, and so has nothing to receive.
            Err(_) if self.wake == Wake::OnEdge || self.access.needs_reset() => Ok(()),
            set => set.map(drop),
        }
    }

    /// Makes the descriptor unreadable until the next interrupt.
    pub(super) fn drain(&self) {
        if let Source::Edges(epoll) = &self.source {
            let mut events = [libc::epoll_event { events: 0, u64: 0 }; 4];
            // SAFETY: fills at most that many entries of ours, and does not block.
            unsafe {
                libc::epoll_wait(
                    epoll.as_raw_fd(),
                    events.as_mut_ptr(),
                    events.len() as c_int,
                    0,
                )
            };
        }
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
