//! smoltcp's sockets, which are lent to connections only while these need buffers.
//!
//! A socket is brought to where a connection stands by playing a handshake to it. It sees made-up
//! IPv4 addresses and ports, so one interface serves every address of both IP versions.

use std::net::Ipv4Addr;
use std::ptr::{self, NonNull};
use std::{io, slice};

use ::smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use ::smoltcp::phy::{self, ChecksumCapabilities, Device, DeviceCapabilities, Medium};
use ::smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer, State};
use ::smoltcp::time::{Duration, Instant};
use ::smoltcp::wire::{
    HardwareAddress, IPV4_HEADER_LEN, IpCidr, IpProtocol, Ipv4Packet, Ipv4Repr, TcpControl, TcpRepr,
};

use super::segment::{self, HEADERS, Seq, past};
use super::timers::NEVER;

const LOCAL: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const PORT: u16 = 1;
/// The most payload that those made-up headers can describe.
pub(super) const LONGEST_PAYLOAD: usize = u16::MAX as usize - HEADERS;
/// None of smoltcp's timers ever expires.
const FROZEN: Instant = Instant::ZERO;
/// Sockets that nobody needed for this long are freed.
const SPARE_TIME: Duration = Duration::from_secs(1);

/// Where a connection stands, with nothing buffered in either direction.
pub(super) struct Position {
    pub(super) send_next: Seq,
    pub(super) receive_next: Seq,
    pub(super) mss: usize,
    pub(super) peer_scale: Option<u8>,
    pub(super) has_sack: bool,
}

/// What the peer has acknowledged, and up to which number the socket may send.
#[derive(Clone, Copy)]
pub(super) struct Grant {
    pub(super) ack: Seq,
    pub(super) edge: Seq,
}

/// A socket set of one.
pub(super) struct Machine {
    sockets: SocketSet<'static>,
    handle: SocketHandle,
    /// Added to the socket's own sequence numbers, it gives those on the wire.
    offset: i32,
    mss: usize,
    /// The scale of the windows that it is told of.
    scale: u8,
    told: Grant,
    /// After `sockets`, so that it is dropped later.
    _buffers: Mapping,
}

/// The sockets of one queue, and the interface that runs them.
pub(super) struct Machines {
    interface: Interface,
    /// The packet that the interface wrote last.
    output: Vec<u8>,
    buffer_size: usize,
    /// The last one is the most likely to be in the cache.
    #[allow(clippy::vec_box, reason = "they are lent out as they are")]
    spare: Vec<Box<Machine>>,
    lent: usize,
    fewest_spare: usize,
    trim_at: Instant,
}

impl Machines {
    pub(super) fn new(buffer_size: usize) -> Self {
        Self {
            interface: interface(LONGEST_PAYLOAD),
            output: vec![0; HEADERS + LONGEST_PAYLOAD],
            // At 1 GiB, smoltcp would choose a window scale of 15.
            buffer_size: buffer_size.min((1 << 30) - 1),
            spare: Vec::new(),
            lent: 0,
            fewest_spare: 0,
            trim_at: NEVER,
        }
    }

    pub(super) fn buffer_size(&self) -> usize {
        self.buffer_size
    }

    /// The window scale that smoltcp takes for that size.
    pub(super) fn scale(&self) -> u8 {
        self.buffer_size.ilog2().saturating_sub(15) as u8
    }

    pub(super) fn lent(&self) -> usize {
        self.lent
    }

    /// A socket that the next [`Machines::deliver`] makes established at `position`.
    pub(super) fn lend(&mut self, position: &Position) -> io::Result<Box<Machine>> {
        let mut machine = match self.spare.pop() {
            Some(machine) => machine,
            None => Box::new(Machine::new(self.buffer_size)?),
        };
        self.fewest_spare = self.fewest_spare.min(self.spare.len());
        machine.socket().abort();
        machine.socket().listen(PORT).map_err(io::Error::other)?;
        // No window is larger than the buffer, so a finer scale than the peer's may do.
        let scale = position.peer_scale.map(|it| it.min(self.scale()));
        let syn = TcpRepr {
            max_seg_size: Some(position.mss as u16),
            window_scale: scale,
            sack_permitted: position.has_sack,
            ..segment::bare(TcpControl::Syn, position.receive_next - 1, None)
        };
        let mut packet = [0; HEADERS + 12];
        let packet = &mut packet[..IPV4_HEADER_LEN + syn.header_len()];
        (machine.offset, machine.mss) = (0, position.mss);
        self.ingress(&mut machine, packet, syn);
        let answer = self.next_segment(&mut machine, position.mss);
        let first = answer.ok_or(io::ErrorKind::InvalidData)?.seq_number + 1;
        let (ack, edge) = (position.send_next, position.send_next);
        machine.offset = ack.0.wrapping_sub(first.0);
        (machine.scale, machine.told) = (scale.unwrap_or(0), Grant { ack, edge });
        self.lent += 1;
        Ok(machine)
    }

    pub(super) fn take_back(&mut self, now: Instant, machine: Box<Machine>) {
        self.lent -= 1;
        self.spare.push(machine);
        self.trim_at = self.trim_at.min(now + SPARE_TIME);
    }

    /// Frees the sockets that are no longer needed, and says when to look again.
    pub(super) fn trim(&mut self, now: Instant) -> Instant {
        /// Unmapping takes microseconds, and packets wait meanwhile.
        const AT_ONCE: usize = 32;
        if now >= self.trim_at {
            let count = self.fewest_spare.min(AT_ONCE);
            self.spare.truncate(self.spare.len() - count);
            self.fewest_spare -= count;
            if self.fewest_spare == 0 {
                self.fewest_spare = self.spare.len();
                self.trim_at = match self.spare.is_empty() {
                    true => NEVER,
                    false => now + SPARE_TIME,
                };
            }
        }
        self.trim_at
    }

    /// Gives the socket a segment that is within its window, and returns its immediate answer.
    /// `packet` is [`HEADERS`] bytes to overwrite, and then the payload.
    pub(super) fn deliver(
        &mut self,
        machine: &mut Machine,
        (control, seq): (TcpControl, Seq),
        packet: &mut [u8],
        grant: Grant,
    ) -> Option<TcpRepr<'_>> {
        machine.told = machine.representable(grant);
        let Grant { ack, edge } = machine.told;
        let header = TcpRepr {
            window_len: (past(edge, ack) >> machine.scale) as u16,
            ..segment::bare(control, seq, Some(Seq(ack.0.wrapping_sub(machine.offset))))
        };
        let len = self.ingress(machine, packet, header);
        machine.read(&self.output[..len])
    }

    fn ingress(&mut self, machine: &mut Machine, packet: &mut [u8], header: TcpRepr<'_>) -> usize {
        let ip = Ipv4Repr {
            src_addr: PEER,
            dst_addr: LOCAL,
            next_header: IpProtocol::Tcp,
            payload_len: packet.len() - IPV4_HEADER_LEN,
            hop_limit: 1,
        };
        let (ip_header, rest) = packet.split_at_mut(IPV4_HEADER_LEN);
        let ignored = ChecksumCapabilities::ignored();
        ip.emit(&mut Ipv4Packet::new_unchecked(ip_header), &ignored);
        let header = TcpRepr {
            src_port: PORT,
            dst_port: PORT,
            ..header
        };
        segment::write(&header, rest);
        let mut wire = Wire::new(packet, &mut self.output, LONGEST_PAYLOAD);
        (self.interface).poll_ingress_single(FROZEN, &mut wire, &mut machine.sockets);
        wire.output_len
    }

    /// What the socket wants to send, with at most `mss` bytes of payload.
    pub(super) fn next_segment(
        &mut self,
        machine: &mut Machine,
        mss: usize,
    ) -> Option<TcpRepr<'_>> {
        let mut wire = Wire::new(&[], &mut self.output, mss);
        // A socket's own MSS is fixed by its handshake, but it also keeps to its interface's MTU.
        match mss < machine.mss {
            true => interface(mss).poll_egress(FROZEN, &mut wire, &mut machine.sockets),
            false => (self.interface).poll_egress(FROZEN, &mut wire, &mut machine.sockets),
        };
        let len = wire.output_len;
        machine.read(&self.output[..len])
    }
}

fn interface(mss: usize) -> Interface {
    let mut wire = Wire::new(&[], &mut [], mss);
    let mut interface = Interface::new(Config::new(HardwareAddress::Ip), &mut wire, FROZEN);
    interface.update_ip_addrs(|addresses| addresses.extend([IpCidr::new(LOCAL.into(), 24)]));
    interface
}

impl Machine {
    fn new(buffer_size: usize) -> io::Result<Self> {
        let mapping = Mapping::new(2 * buffer_size)?;
        // SAFETY: the mapping is that long, zeroed, and borrowed only here. The borrow is not really
        // static, but it stays inside `sockets`: no method moves the socket out or lends it beyond
        // this file, and `sockets` is dropped before the mapping.
        let bytes = unsafe { slice::from_raw_parts_mut(mapping.start.as_ptr(), mapping.len) };
        let (received, to_send) = bytes.split_at_mut(buffer_size);
        let mut socket = Socket::new(SocketBuffer::new(received), SocketBuffer::new(to_send));
        socket.set_congestion_control(CongestionControl::None);
        socket.set_ack_delay(None);
        let mut sockets = SocketSet::new(Vec::with_capacity(1));
        let (ack, edge) = (Seq(0), Seq(0));
        Ok(Self {
            handle: sockets.add(socket),
            sockets,
            offset: 0,
            mss: 0,
            scale: 0,
            told: Grant { ack, edge },
            _buffers: mapping,
        })
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.handle)
    }

    fn view(&self) -> &Socket<'static> {
        self.sockets.get(self.handle)
    }

    fn read<'a>(&self, packet: &'a [u8]) -> Option<TcpRepr<'a>> {
        let mut segment = segment::parse(packet.get(IPV4_HEADER_LEN..)?)?;
        segment.seq_number.0 = segment.seq_number.0.wrapping_add(self.offset);
        Some(segment)
    }

    /// The socket knows nothing of what was sent before it was lent, and its window is scaled.
    fn representable(&self, grant: Grant) -> Grant {
        let ack = grant.ack.max(self.told.ack);
        let window = (past(grant.edge, ack) >> self.scale).min(u16::MAX.into());
        let edge = ack + (window << self.scale);
        Grant { ack, edge }
    }

    /// Whether `grant` would change what the socket does, if its data goes up to `end`.
    pub(super) fn needs(&self, grant: Grant, end: Seq) -> bool {
        let (new, old) = (self.representable(grant), self.told);
        let is_new = self.view().state() == State::SynReceived;
        is_new || new.ack != old.ack || new.edge.min(end) != old.edge.min(end)
    }

    /// Up to which number it may send.
    pub(super) fn edge(&self) -> Seq {
        self.told.edge
    }

    /// Whether both directions are closed, and its FIN is acknowledged.
    pub(super) fn is_finished(&self) -> bool {
        !self.view().is_open()
    }

    pub(super) fn is_in_time_wait(&self) -> bool {
        self.view().state() == State::TimeWait
    }

    pub(super) fn unread(&self) -> usize {
        self.view().recv_queue()
    }

    pub(super) fn free(&self) -> usize {
        self.view().send_capacity() - self.view().send_queue()
    }

    /// Shows `take` the unread bytes, which may be in two parts. It says how many it took.
    pub(super) fn receive(&mut self, mut take: impl FnMut(&[u8]) -> usize) {
        let mut part = |bytes: &mut [u8]| {
            let count = take(bytes);
            (count, count == bytes.len())
        };
        while self.unread() > 0 && self.socket().recv(&mut part) == Ok(true) {}
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> usize {
        self.socket().send_slice(bytes).unwrap_or(0)
    }

    pub(super) fn hold_small_segments(&mut self, hold: bool) {
        self.socket().set_nagle_enabled(hold);
    }

    pub(super) fn close(&mut self) {
        self.socket().close();
    }
}

/// Memory straight from the kernel: a page costs nothing until it is touched, and all of them go
/// back when this is dropped, which an allocator does not promise.
struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: it owns its pages, and any thread may unmap them.
unsafe impl Send for Mapping {}

impl Mapping {
    fn new(len: usize) -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the kernel chooses the address, so nothing that exists is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the range is ours, and this advice changes no byte of it.
        unsafe { libc::madvise(start, len, libc::MADV_NOHUGEPAGE) };
        let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { start, len })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let start = self.start.as_ptr().cast();
        // SAFETY: the range is ours, and the socket that borrowed it is gone.
        unsafe {
            // It fails if the hole would give the process more mappings than the kernel allows.
            if libc::munmap(start, self.len) != 0 {
                libc::madvise(start, self.len, libc::MADV_DONTNEED);
            }
        }
    }
}

/// A device with at most one packet in each direction.
struct Wire<'a> {
    input: &'a [u8],
    output: &'a mut [u8],
    output_len: usize,
    mss: usize,
}

impl<'a> Wire<'a> {
    fn new(input: &'a [u8], output: &'a mut [u8], mss: usize) -> Self {
        Self {
            input,
            output,
            output_len: 0,
            mss,
        }
    }
}

struct Input<'a>(&'a [u8]);
struct Output<'a>(&'a mut [u8], &'a mut usize);

impl Device for Wire<'_> {
    type RxToken<'a>
        = Input<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = Output<'a>
    where
        Self: 'a;

    fn receive(&mut self, _: Instant) -> Option<(Input<'_>, Output<'_>)> {
        Some((Input(self.input), Output(self.output, &mut self.output_len)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Output<'_>> {
        Some(Output(self.output, &mut self.output_len))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = HEADERS + self.mss;
        capabilities.checksum = ChecksumCapabilities::ignored();
        capabilities
    }
}

impl phy::RxToken for Input<'_> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl phy::TxToken for Output<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        *self.1 = len;
        write(&mut self.0[..len])
    }
}
