//! Rings in memory that is shared with a peer, set up over a Unix socket.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::{fs, mem};

use super::args::Args;
use super::description::{ArgNeeds, Driver};
use super::quirks::Quirks;
use super::socket_file;
use super::vdev::Vdev;
use crate::runtime::release;
use crate::{MacAddr, PortId};

const USUAL_BUFFER: usize = 2048;
const USUAL_SOCKET: &str = "/run/memif.sock";

pub(super) const DRIVER: Driver = Driver {
    names: &["net_memif"],
    quirks: |args, _| {
        let mut quirks = Quirks::SOFTWARE;
        // When the peer leaves, it unmaps the rings under any poll or stop.
        quirks.life.races_interrupt_thread = true;
        // With zero copy, each connection would leak the mbufs in its rings.
        quirks.life.connects_only_at_start = !is_server(args) && !is_zero_copy(args);
        quirks.life.reserve_per_queue = 16 << 10;
        quirks.frames.need_one_mbuf = false;
        // Early releases of its bulk receive overrun an array of this size.
        quirks.receiving.most_burst = 32;
        quirks.receiving.leaks_chains_of = Some(buffer_size(args));
        quirks.sending.least_len = 1;
        // A frame that takes a second buffer can take one that the peer has not read, and in older
        // releases it is later joined to whichever frame follows in that place.
        quirks.sending.most_frame_len = buffer_size(args);
        // From then on each segment takes a buffer.
        quirks.sending.needs_joined_chains = copies_unchecked();
        quirks.sending.takes_shared = !is_zero_copy(args);
        quirks.sending.reads_any_memory = !is_zero_copy(args);
        quirks
    },
    better_args: with_checked_receive,
    before_probe: |args| {
        if is_server(args) && is_file(args) {
            socket_file::remove_if_stale(socket_of(args));
        }
        Ok(())
    },
    server_answers,
    before_close: drop_peer,
    clean_up: close_listener,
    ..Driver::UNREAD
};

/// Whether it copies whole buffers, unchecked, where its own `bsize` suggests that they fit.
fn copies_unchecked() -> bool {
    release() >= [23, 3, 0]
}

fn buffer_size(args: &Args) -> usize {
    // The first: any later one is from `with_checked_receive`.
    let stated = args.values("bsize").next().and_then(|it| it.parse().ok());
    let is_overridden = copies_unchecked() && is_server(args) && stated == Some(u16::MAX.into());
    stated.filter(|_| !is_overridden).unwrap_or(USUAL_BUFFER)
}

fn is_server(args: &Args) -> bool {
    matches!(args.last("role"), Some(role) if role.contains("server") || role.contains("master"))
}

fn is_zero_copy(args: &Args) -> bool {
    args.last("zero-copy") == Some("yes")
}

fn is_file(args: &Args) -> bool {
    args.last("socket-abstract") == Some("no")
}

fn socket_of(args: &Args) -> &str {
    args.last("socket").unwrap_or(USUAL_SOCKET)
}

/// The driver's own connect blocks while a server does not accept, so this waits for the greeting.
fn server_answers(args: &Args) -> bool {
    const PATIENCE_MS: i32 = 200;
    let kind = libc::SOCK_SEQPACKET | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
    let (name, start) = (socket_of(args).as_bytes(), usize::from(!is_file(args)));
    // SAFETY: an address is plain integers, and the kernel reads no more of it than its size. The
    // new descriptor is ours, and the poll has one entry.
    unsafe {
        let mut address: libc::sockaddr_un = mem::zeroed();
        address.sun_family = libc::AF_UNIX as libc::sa_family_t;
        for (place, &byte) in address.sun_path[start..].iter_mut().zip(name) {
            *place = libc::c_char::from_ne_bytes([byte]);
        }
        let len = mem::offset_of!(libc::sockaddr_un, sun_path) + start + name.len();
        let len = len.min(size_of_val(&address)) as libc::socklen_t;
        let fd = libc::socket(libc::AF_UNIX, kind, 0);
        let _socket = (fd >= 0).then(|| OwnedFd::from_raw_fd(fd));
        let mut watched = libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        };
        libc::connect(fd, (&raw const address).cast(), len) == 0
            && libc::poll(&mut watched, 1, PATIENCE_MS) == 1
            && watched.revents == libc::POLLIN
    }
}

/// The client chooses the size of the buffers. A server whose own is larger than any mbuf checks
/// each length that it receives.
fn with_checked_receive(args: &Args, _: ArgNeeds) -> Option<Args> {
    let largest = u16::MAX.to_string();
    let is_exposed = copies_unchecked() && is_server(args) && args.last("bsize") != Some(&largest);
    is_exposed.then(|| args.with("bsize", largest))
}

/// A stopped server still lets a client in, and closing it would leave that connection dangling.
///
/// # Safety
/// The port is stopped, has all its queues, and is the caller's alone.
unsafe fn drop_peer(port: PortId, args: &Args) {
    // SAFETY: the caller's promise.
    unsafe {
        if is_server(args) && dpdk_sys::rte_eth_dev_start(port.get()) >= 0 {
            dpdk_sys::rte_eth_dev_stop(port.get());
        }
    }
}

/// With a socket's last device it frees the listener's state, and goes on listening with it.
///
/// # Safety
/// The device is gone, and the interrupt thread is not inside the listener's handler.
unsafe fn close_listener(_name: &str, args: &Args, others: &[Args]) {
    if others.iter().any(|it| socket_of(it) == socket_of(args)) {
        return;
    }
    let open = fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let mut open = open.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let Some(listener) = open.find(|&descriptor| listens_on(descriptor, socket_of(args))) else {
        return;
    };
    // The interrupt thread cannot be made to forget the number, so that is given to something
    // that is never readable.
    if let Ok((silent, _)) = std::os::unix::net::UnixDatagram::pair() {
        // SAFETY: the driver has lost track of this descriptor, and nobody else knows of it.
        unsafe { libc::dup3(silent.as_raw_fd(), listener, libc::O_CLOEXEC) };
    }
}

/// Whether this is a listener as the driver makes them, with that name in either namespace.
fn listens_on(descriptor: RawFd, socket: &str) -> bool {
    let option = |name| {
        let (mut value, mut len) = (0, size_of::<i32>() as libc::socklen_t);
        let place = (&raw mut value).cast();
        // SAFETY: fills at most `len` bytes, and fails on anything but a socket.
        unsafe { libc::getsockopt(descriptor, libc::SOL_SOCKET, name, place, &mut len) };
        value
    };
    let kind = [
        libc::SO_DOMAIN,
        libc::SO_TYPE,
        libc::SO_ACCEPTCONN,
        libc::SO_PASSCRED,
    ];
    if kind.map(option) != [libc::AF_UNIX, libc::SOCK_SEQPACKET, 1, 1] {
        return false;
    }
    // SAFETY: an address is plain integers, and the call fills at most `len` bytes of it.
    let address = unsafe {
        let mut address: libc::sockaddr_un = mem::zeroed();
        let mut len = size_of_val(&address) as libc::socklen_t;
        libc::getsockname(descriptor, (&raw mut address).cast(), &mut len);
        address
    };
    let path = address.sun_path.map(|letter| letter.to_ne_bytes()[0]);
    let mut names = path.split(|&byte| byte == 0);
    names.find(|name| !name.is_empty()) == Some(socket.as_bytes())
}

/// A memif port: packets in shared memory, to and from DPDK, VPP or libmemif.
///
/// Give both ends the same [`Memif::buffer_size`] and the same number of queues: the driver tells
/// neither what the other chose. Start the server first.
///
/// ```
/// use dpdk::port::Memif;
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// let name = format!("wire-{}", std::process::id());
/// let server = eal.attach(&Memif::server(&name).into())?.configure(&config)?.start()?;
/// let client = eal.attach(&Memif::client(&name).into())?.configure(&config)?.start()?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Memif(Vdev);

impl Memif {
    /// Listens on the abstract socket with this name.
    pub fn server(socket: &str) -> Self {
        Self::new("server", socket)
    }

    /// Connects to it when the port starts. If the server goes away, the link is down, and the port
    /// looks for a new server twice a second.
    pub fn client(socket: &str) -> Self {
        Self::new("client", socket)
    }

    fn new(role: &str, socket: &str) -> Self {
        let vdev = Vdev::of_driver("net_memif").arg("role", role);
        Self(vdev.arg("socket", socket))
    }

    /// Takes the socket's name as a path in the file system. A server replaces a socket file that a
    /// dead process has left there.
    pub fn socket_is_file(self, on: bool) -> Self {
        let is_abstract = if on { "no" } else { "yes" };
        Self(self.0.set("socket-abstract", is_abstract))
    }

    /// Tells apart the links that share a socket. Both ends give the same; the default is 0.
    pub fn link_number(self, number: u32) -> Self {
        Self(self.0.set("id", number))
    }

    /// Sets the bytes in each buffer, and so the longest frame. The default is 2048.
    pub fn buffer_size(self, bytes: u16) -> Self {
        Self(self.0.set("bsize", bytes))
    }

    /// Sets the size of each ring, rounded up to a power of two from 2 to 16384. The default is 1024.
    pub fn ring_size(self, buffers: u16) -> Self {
        let size = buffers.clamp(2, 16384).next_power_of_two();
        Self(self.0.set("rsize", size.ilog2()))
    }

    /// Sets a word, of at most 23 bytes, that both ends must give.
    pub fn secret(self, secret: &str) -> Self {
        Self(self.0.set("secret", secret))
    }

    /// Sets the MAC address. The default is a random one.
    pub fn mac(self, mac: MacAddr) -> Self {
        Self(self.0.set("mac", mac))
    }
}

impl From<Memif> for Vdev {
    fn from(memif: Memif) -> Self {
        memif.0
    }
}
