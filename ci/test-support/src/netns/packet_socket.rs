//! Raw frames on an interface inside a test's namespace.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};
use std::{mem, ptr};

use super::{Netns, Process, check};

const ETHTOOL_STXCSUM: u32 = 0x17;

/// An `AF_PACKET` socket bound to one interface.
pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    pub(super) fn open(netns: &Netns, interface: &str) -> Self {
        let socket = Self(socket_inside(netns));
        socket.set(libc::SOL_PACKET, libc::PACKET_AUXDATA, 1);
        socket.set(libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1);
        socket.set(libc::SOL_SOCKET, libc::SO_RCVBUF, 1 << 22);

        let mut request = request_for(interface);
        // SAFETY: this request reads and writes one `ifreq`.
        check(unsafe { libc::ioctl(socket.0.as_raw_fd(), libc::SIOCGIFINDEX, &raw mut request) })
            .expect(interface);
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            // SAFETY: the request above filled in this field.
            sll_ifindex: unsafe { request.ifr_ifru.ifru_ifindex },
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let (pointer, size) = ((&raw const address).cast(), size_of_val(&address) as _);
        // SAFETY: the pointer and size are those of `address`.
        check(unsafe { libc::bind(socket.0.as_raw_fd(), pointer, size) }).expect("bind");
        socket
    }

    fn set(&self, level: libc::c_int, option: libc::c_int, value: libc::c_int) {
        let (pointer, size) = ((&raw const value).cast(), size_of_val(&value) as _);
        // SAFETY: the pointer and size are those of `value`.
        check(unsafe { libc::setsockopt(self.0.as_raw_fd(), level, option, pointer, size) })
            .expect("setsockopt");
    }

    /// Sends one frame, which the kernel refuses if it is under 14 bytes or over the MTU.
    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        // SAFETY: the pointer and size are those of `frame`.
        check(unsafe { libc::send(self.0.as_raw_fd(), frame.as_ptr().cast(), frame.len(), 0) })
            .expect("sending a frame");
    }

    /// The next frame that arrives within `limit`, with its VLAN tag where the wire had it.
    /// Frames that leave through the interface are not seen.
    pub fn receive(&self, limit: Duration) -> Option<Vec<u8>> {
        let start = Instant::now();
        let mut waiting = libc::pollfd {
            fd: self.0.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        };
        loop {
            let millis = limit.saturating_sub(start.elapsed()).as_millis();
            // SAFETY: the pointer is to one `pollfd`.
            match check(unsafe { libc::poll(&raw mut waiting, 1, millis as _) }) {
                Ok(0) => return None,
                Ok(_) => break,
                Err(error) => assert_eq!(error.kind(), io::ErrorKind::Interrupted),
            }
        }
        let mut frame = vec![0; 1 << 16];
        // SAFETY: with PACKET_AUXDATA on, each frame comes with one `tpacket_auxdata`.
        let (len, extra) = unsafe { receive_with::<libc::tpacket_auxdata>(&self.0, &mut frame, 0) };
        frame.truncate(len);
        if extra.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
            let tag = [extra.tp_vlan_tpid, extra.tp_vlan_tci].map(u16::to_be_bytes);
            frame.splice(12..12, tag.concat());
        }
        Some(frame)
    }
}

pub(super) fn disable_checksum_offload(netns: &Netns, interface: &str) {
    let socket = socket_inside(netns);
    let mut setting = [ETHTOOL_STXCSUM, 0];
    let mut request = request_for(interface);
    request.ifr_ifru.ifru_data = setting.as_mut_ptr().cast();
    // SAFETY: this request reads an `ifreq` that points to a command and a value, both `u32`.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL, &raw mut request) })
        .expect("turning checksum offload off");
}

fn request_for(interface: &str) -> libc::ifreq {
    assert!(interface.len() < libc::IFNAMSIZ);
    // SAFETY: an `ifreq` is integers and a raw pointer, for which zero is valid.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    for (slot, byte) in request.ifr_name.iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    request
}

/// One control message, laid out as the kernel does.
#[repr(C)]
struct Control<T> {
    header: libc::cmsghdr,
    value: T,
}

fn message<T>(data: &mut libc::iovec, control: &mut Control<T>) -> libc::msghdr {
    // SAFETY: a `msghdr` is integers and raw pointers, for which zero is valid.
    let mut message: libc::msghdr = unsafe { mem::zeroed() };
    (message.msg_iov, message.msg_iovlen) = (data, 1);
    message.msg_controllen = size_of_val(control) as _;
    message.msg_control = ptr::from_mut(control).cast();
    message
}

/// Receives a datagram and its control message.
///
/// # Safety
///
/// Any bytes must be a valid `T`.
unsafe fn receive_with<T>(socket: &impl AsRawFd, buffer: &mut [u8], flags: i32) -> (usize, T) {
    // SAFETY: the header is integers, and the caller vouches for `T`.
    let mut control: Control<T> = unsafe { mem::zeroed() };
    let mut data = libc::iovec {
        iov_base: buffer.as_mut_ptr().cast(),
        iov_len: buffer.len(),
    };
    let mut message = message(&mut data, &mut control);
    // SAFETY: `message` points to `buffer` and `control`, with their sizes.
    let len = unsafe { libc::recvmsg(socket.as_raw_fd(), &mut message, flags) };
    let len = check(len).expect("recvmsg") as usize;
    assert!(message.msg_controllen > 0, "no control message");
    (len, control.value)
}

/// Has a child open the socket and pass it back: a process with threads cannot itself enter a
/// user namespace.
fn socket_inside(netns: &Netns) -> OwnedFd {
    let (ours, theirs) = UnixDatagram::pair().unwrap();
    let open_and_pass = move || {
        // SAFETY: a `Control<c_int>` is integers, for which zero is valid.
        let mut control: Control<libc::c_int> = unsafe { mem::zeroed() };
        control.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<libc::c_int>()) as _;
        control.header.cmsg_level = libc::SOL_SOCKET;
        control.header.cmsg_type = libc::SCM_RIGHTS;
        // SAFETY: takes no pointer.
        control.value = check(unsafe { libc::socket(libc::AF_PACKET, libc::SOCK_RAW, 0) })?;
        let mut nothing = libc::iovec {
            iov_base: ptr::null_mut(),
            iov_len: 0,
        };
        let message = message(&mut nothing, &mut control);
        // SAFETY: `message` points to `nothing` and `control`, with their sizes.
        check(unsafe { libc::sendmsg(theirs.as_raw_fd(), &message, 0) }).map(drop)
    };
    let mut command = netns.command("true");
    // SAFETY: the closure only makes system calls: it neither allocates nor locks.
    unsafe { command.pre_exec(open_and_pass) };
    Process::spawn(&mut command).wait().success();
    // SAFETY: any bytes are a `c_int`, and this one is a new descriptor that nothing else owns.
    unsafe { OwnedFd::from_raw_fd(receive_with(&ours, &mut [], libc::MSG_CMSG_CLOEXEC).1) }
}
