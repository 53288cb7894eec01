//! What the run needs of the kernel, and the standard library lacks.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::process::Command;

use crate::fault::Setup;

fn check<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() {
        return Err(io::Error::last_os_error());
    }
    Ok(result)
}

/// Has this process killed when its parent ends, so that one that hangs is not left behind.
pub fn end_with_parent() -> io::Result<()> {
    // SAFETY: this request takes no pointer.
    check(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) }).map(drop)
}

/// Moves this thread, and those that it goes on to start, into an empty network.
pub fn enter_private_network() -> Setup {
    // SAFETY: takes no pointer.
    check(unsafe { libc::unshare(libc::CLONE_NEWNET) })
        .map_err(|error| format!("a rig needs root, for a network namespace: {error}"))?;
    Ok(())
}

/// Makes the veth pair `near` and `far`, which carries longer frames than a port expects.
pub fn make_veth_pair() -> Setup {
    for line in [
        "link add near mtu 3000 type veth peer name far mtu 3000",
        "link set near up",
        "link set far up",
    ] {
        let status = Command::new("ip").args(line.split(' ')).status();
        if !status.map_err(|error| format!("ip: {error}"))?.success() {
            return Err(format!("`ip {line}` failed").into());
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub struct Interface(libc::c_int);

impl Interface {
    pub fn named(name: &str) -> Option<Self> {
        let name = CString::new(name).ok()?;
        // SAFETY: the name is a C string.
        let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
        (index != 0).then_some(Self(index.cast_signed()))
    }

    fn address(self) -> libc::sockaddr_ll {
        libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: 0,
            sll_ifindex: self.0,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        }
    }
}

/// Hears every interface, also those made later. The kernel takes VLAN tags off.
pub struct PacketSocket {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

impl PacketSocket {
    pub fn open() -> io::Result<Self> {
        let every_protocol = (libc::ETH_P_ALL as u16).to_be().into();
        // SAFETY: takes no pointer, and gives a descriptor that nothing else owns.
        let socket = unsafe {
            OwnedFd::from_raw_fd(check(libc::socket(
                libc::AF_PACKET,
                libc::SOCK_RAW,
                every_protocol,
            ))?)
        };
        let (level, option, on) = (libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1);
        let (value, size) = ((&raw const on).cast(), size_of::<libc::c_int>() as _);
        // SAFETY: the pointer and size are those of `on`.
        check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, value, size) })?;
        let buffer = vec![0; 1 << 17];
        Ok(Self { socket, buffer })
    }

    /// The kernel drops a frame that does not suit the interface, as a wire would.
    pub fn send(&self, interface: Interface, frame: &[u8]) {
        let address = interface.address();
        let (to, size) = ((&raw const address).cast(), size_of_val(&address) as _);
        let (socket, bytes) = (self.socket.as_raw_fd(), frame.as_ptr().cast());
        // SAFETY: the pointers and sizes are those of `frame` and `address`.
        unsafe { libc::sendto(socket, bytes, frame.len(), libc::MSG_DONTWAIT, to, size) };
    }

    pub fn set_interface_up(&self, name: &str, is_up: bool) -> io::Result<()> {
        // SAFETY: all zeros is a request, with a name that stays a C string.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (place, byte) in request.ifr_name[..libc::IFNAMSIZ - 1]
            .iter_mut()
            .zip(name.bytes())
        {
            *place = byte as _;
        }
        let (socket, up) = (self.socket.as_raw_fd(), libc::IFF_UP as libc::c_short);
        // SAFETY: both calls take such a request, and the first fills in its flags.
        unsafe {
            check(libc::ioctl(
                socket,
                libc::SIOCGIFFLAGS as _,
                &raw mut request,
            ))?;
            let flags = &mut request.ifr_ifru.ifru_flags;
            *flags = if is_up { *flags | up } else { *flags & !up };
            check(libc::ioctl(
                socket,
                libc::SIOCSIFFLAGS as _,
                &raw const request,
            ))
            .map(drop)
        }
    }

    pub fn receive(&mut self, may_wait: bool) -> Option<(Interface, &[u8])> {
        let mut address = Interface(0).address();
        let (from, mut size) = ((&raw mut address).cast(), size_of_val(&address) as _);
        let (bytes, room) = (self.buffer.as_mut_ptr().cast(), self.buffer.len());
        let flags = if may_wait { 0 } else { libc::MSG_DONTWAIT };
        // SAFETY: the pointers and sizes are those of `self.buffer` and `address`.
        let len = unsafe {
            libc::recvfrom(
                self.socket.as_raw_fd(),
                bytes,
                room,
                flags,
                from,
                &raw mut size,
            )
        };
        Some((
            Interface(address.sll_ifindex),
            &self.buffer[..len.try_into().ok()?],
        ))
    }
}
