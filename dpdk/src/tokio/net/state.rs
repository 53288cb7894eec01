//! All that one queue has, and the way of a packet to its socket.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use ::smoltcp::time::Instant;
use foldhash::HashMap;

use super::address::ephemeral_ports;
use super::datagrams::Inbox;
use super::link::Link;
use super::steering::Steering;
use super::tcp::{Connections, Id, Segment};
use crate::mbuf::ChecksumStatus;
use crate::net::{IcmpError, IcmpErrorKind, Received, Recipient};
use crate::wire::{FiveTuple, IpPacket, Protocol};
use crate::{Burst, Mbuf, TxQueue};

/// Beyond this, what other queues hand over is dropped.
const MOST_HANDOFFS: usize = 512;
/// How many ports are passed over because they are in TIME-WAIT, before one is used anyway.
const TIME_WAIT_SKIPS: usize = 8;

pub(super) struct State {
    pub(super) link: Link,
    pub(super) tcp: Connections,
    pub(super) udp: HashMap<u16, Arc<Inbox>>,
    /// When the driver last read the clock.
    pub(super) last_time: Instant,
    /// Whether the driver will look for work again without being told to.
    pub(super) is_driver_awake: bool,
    /// For the driver to pass on, each with the index of a queue.
    pub(super) handoffs: Vec<(usize, Handoff)>,
    taken_over: Vec<Handoff>,
    steering: Arc<Steering>,
    index: usize,
    last_port: u16,
}

/// What came on one queue, for a connection that may be on another. `flow` is as that receives it.
pub(super) enum Handoff {
    Segment(Tour),
    Error {
        flow: FiveTuple,
        seq: u32,
        errno: Option<i32>,
    },
}

/// A segment that visits every other queue, the likeliest first, and then comes back.
pub(super) struct Tour {
    frame: Mbuf,
    flow: FiveTuple,
    offset: usize,
    origin: usize,
    /// `None` on the way back.
    stops: Option<usize>,
}

impl State {
    pub(super) fn new(
        link: Link,
        tcp: Connections,
        (steering, index): (Arc<Steering>, usize),
        seed: u16,
    ) -> Self {
        Self {
            link,
            tcp,
            udp: HashMap::default(),
            last_time: Instant::ZERO,
            is_driver_awake: false,
            handoffs: Vec::new(),
            taken_over: Vec::new(),
            steering,
            index,
            last_port: seed,
        }
    }

    pub(super) fn has_work(&self) -> bool {
        self.tcp.has_work() || self.link.needs_flush() || !self.taken_over.is_empty()
    }

    /// Whether nothing is left to close or to deliver.
    pub(super) fn is_done(&self) -> bool {
        self.tcp.len() == 0 && !self.link.is_resolving()
    }

    pub(super) fn next_port(&mut self) -> u16 {
        self.last_port = self.last_port.wrapping_add(1);
        self.last_port
    }

    /// Opens a connection from a port whose answers come to this queue.
    pub(super) fn connect(&mut self, peer: SocketAddr) -> io::Result<(Id, FiveTuple)> {
        let refuse = |kind, why| io::Error::new(kind, format!("cannot connect to {peer}: {why}"));
        let source = self.link.source_for(peer)?;
        if peer.ip().is_multicast() || self.link.is_broadcast(peer.ip()) {
            return Err(refuse(ErrorKind::InvalidInput, "it is not one host"));
        }
        let mut free = ephemeral_ports(self.next_port())
            .filter_map(|port| FiveTuple::new(Protocol::TCP, peer, (source, port).into()))
            .filter(|flow| self.steering.opener(flow) == Some(self.index) && !self.tcp.has(flow));
        let mut choice = None;
        for flow in free.by_ref().take(TIME_WAIT_SKIPS) {
            choice = Some(flow);
            if !self.tcp.is_in_time_wait(&flow) {
                break;
            }
        }
        let flow = choice.ok_or_else(|| refuse(ErrorKind::AddrInUse, "every port is in use"))?;
        self.last_port = flow.destination().port();
        Ok((self.tcp.connect(self.link.now(), &self.link, flow), flow))
    }

    pub(super) fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) {
        (self.last_time, self.is_driver_awake) = (self.link.now(), true);
        for frame in burst.drain() {
            if let Some(received) = self.link.receive(frame)
                && received.recipient != Recipient::Other
            {
                self.receive_packet(received);
            }
        }
    }

    fn receive_packet(&mut self, received: Received) -> Option<()> {
        let packet = &received.packet;
        let frame = packet.parse().ok()?;
        let flow = frame.five_tuple()?;
        let is_intact = || match packet.transport_checksum_status() {
            ChecksumStatus::Good | ChecksumStatus::NotFilledIn => true,
            _ if packet.is_chained() => packet.verify_checksums().is_ok(),
            _ => frame.verify_checksums().is_ok(),
        };
        match flow.protocol() {
            Protocol::TCP => {
                let is_unicast = !flow.source().ip().is_unspecified();
                (received.recipient == Recipient::Local && is_unicast && is_intact())
                    .then_some(())?;
                self.receive_segment(Tour {
                    offset: frame.transport_offset(),
                    frame: received.packet,
                    flow,
                    origin: self.index,
                    stops: Some(0),
                });
            }
            Protocol::UDP => {
                is_intact().then_some(())?;
                let whole = packet.is_chained().then(|| packet.to_vec());
                let bytes = whole.as_deref().unwrap_or(packet.data());
                let payload = bytes
                    .get(frame.payload_offset()..)?
                    .get(..frame.payload_len())?;
                let (from, to) = (flow.source(), flow.destination());
                match self.udp.get(&to.port()) {
                    Some(inbox) if inbox.deliver(from, to.ip(), payload) => {
                        self.tcp.woken.push(inbox.clone().into());
                    }
                    _ => self.link.refuse(&received, IcmpErrorKind::PortUnreachable),
                }
            }
            Protocol::ICMP | Protocol::ICMPV6 => {
                let error = IcmpError::parse(&frame).ok()?;
                self.report(error.flow(), error.tcp_sequence(), errno(error.kind()));
            }
            _ => self
                .link
                .refuse(&received, IcmpErrorKind::ProtocolUnreachable),
        }
        Some(())
    }

    fn receive_segment(&mut self, mut tour: Tour) -> Option<()> {
        let mut whole = tour.frame.is_chained().then(|| tour.frame.to_vec());
        let bytes = whole.as_deref_mut().unwrap_or(tour.frame.data_mut());
        let segment = Segment::parse(bytes, tour.offset)?;
        let segment = (self.tcp).receive((self.last_time, &mut self.link), &tour.flow, segment)?;
        let queues = self.steering.len();
        match tour.stops {
            Some(stops) if queues > 1 && !segment.is_opening() => {
                let first = self.steering.opener(&tour.flow).unwrap_or(0);
                let mut others = (first..first + queues).map(|it| it % queues);
                let next = others.by_ref().filter(|it| *it != tour.origin).nth(stops);
                tour.stops = next.map(|_| stops + 1);
                (self.handoffs).push((next.unwrap_or(tour.origin), Handoff::Segment(tour)));
            }
            _ => {
                (self.tcp).receive_unclaimed((self.last_time, &mut self.link), &tour.flow, segment)
            }
        }
        Some(())
    }

    /// Tells a socket what became of a packet that it `sent`.
    fn report(&mut self, sent: FiveTuple, tcp_seq: Option<u32>, errno: Option<i32>) {
        let flow = sent.reversed();
        if let Some(seq) = tcp_seq {
            if !self.tcp.on_error(&flow, seq, errno) {
                let others = (0..self.steering.len()).filter(|it| *it != self.index);
                (self.handoffs).extend(others.map(|it| (it, Handoff::Error { flow, seq, errno })));
            }
        } else if flow.protocol() == Protocol::UDP
            && let Some((inbox, errno)) = self.udp.get(&sent.source().port()).zip(errno)
        {
            inbox.report(sent.destination(), errno);
            self.tcp.woken.push(inbox.clone().into());
        }
    }

    pub(super) fn take_over(&mut self, handoff: Handoff) {
        if self.taken_over.len() < MOST_HANDOFFS {
            self.taken_over.push(handoff);
        }
    }

    /// Runs timers and sends. It says how long the driver may sleep, or `None` if the queue is full
    /// or the pool empty.
    pub(super) fn transmit(&mut self) -> Option<Duration> {
        let now = self.link.now();
        (self.last_time, self.is_driver_awake) = (now, false);
        for handoff in std::mem::take(&mut self.taken_over) {
            match handoff {
                Handoff::Segment(tour) => _ = self.receive_segment(tour),
                Handoff::Error { flow, seq, errno } => _ = self.tcp.on_error(&flow, seq, errno),
            }
        }
        for packet in self.link.poll() {
            if let Ok(packet) = IpPacket::parse_lenient(packet.data()) {
                let seq = packet.tcp().map(|it| it.sequence());
                self.report(packet.five_tuple(), seq, Some(libc::EHOSTUNREACH));
            }
        }
        let due = self.tcp.transmit(now, &mut self.link);
        let due = self.link.flush().then_some(due)??;
        Some(Duration::from(due.max(now) - now).min(self.link.poll_delay()))
    }

    /// Resets the connections if there is room, and wakes every task that waits on a socket.
    pub(super) fn end(mut self) -> TxQueue {
        self.tcp.abort_all(&mut self.link);
        for (_, inbox) in self.udp {
            inbox.lock().is_driver_gone = true;
            self.tcp.woken.push(inbox.into());
        }
        let queue = self.link.into_queue();
        self.tcp.woken.drain(..).for_each(Waker::wake);
        queue
    }
}

/// What a socket fails with. The other errors pass, or are mended by smaller packets.
fn errno(kind: IcmpErrorKind) -> Option<i32> {
    use IcmpErrorKind::*;
    match kind {
        NetworkUnreachable => Some(libc::ENETUNREACH),
        HostUnreachable | OtherUnreachable { .. } | BeyondScope => Some(libc::EHOSTUNREACH),
        TimeExceeded => Some(libc::EHOSTUNREACH),
        PortUnreachable => Some(libc::ECONNREFUSED),
        ProtocolUnreachable => Some(libc::ENOPROTOOPT),
        Prohibited => Some(libc::EACCES),
        ParameterProblem { .. } => Some(libc::EPROTO),
        _ => None,
    }
}
