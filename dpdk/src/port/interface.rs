//! The kernel's interface behind a port.

use std::num::NonZeroU32;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::{io, mem};

/// The kernel's number for a network interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct InterfaceIndex(NonZeroU32);

impl InterfaceIndex {
    pub(super) fn new(index: u32) -> Option<Self> {
        NonZeroU32::new(index).map(Self)
    }

    /// The number.
    pub const fn get(self) -> u32 {
        self.0.get()
    }

    fn request(self) -> io::Result<libc::ifreq> {
        // SAFETY: a request is plain integers, and its name has the size that the function asks for.
        unsafe {
            let mut request: libc::ifreq = mem::zeroed();
            match libc::if_indextoname(self.get(), request.ifr_name.as_mut_ptr()).is_null() {
                true => Err(io::Error::last_os_error()),
                false => Ok(request),
            }
        }
    }

    /// Whether it is no longer in the calling thread's network namespace.
    pub(super) fn is_gone(self) -> bool {
        // Any other failure, such as running out of descriptors, says nothing of the interface.
        let errno = self.request().err().and_then(|error| error.raw_os_error());
        matches!(errno, Some(libc::ENXIO | libc::ENODEV))
    }

    /// The MTU that the kernel has for it now, or `None` if it cannot be read. A port on a packet
    /// socket has an MTU of its own, and the kernel drops the packets that are longer than this one.
    pub fn mtu(self) -> Option<u16> {
        let (mut request, socket) = (self.request().ok()?, UnixDatagram::unbound().ok()?);
        // SAFETY: the call fills in that field of our request.
        unsafe {
            let status = libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFMTU as _, &mut request);
            (status == 0).then(|| request.ifr_ifru.ifru_mtu.try_into().unwrap_or(u16::MAX))
        }
    }
}
