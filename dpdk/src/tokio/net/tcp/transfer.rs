//! An open connection: what stands between the wire and its smoltcp socket.

use std::io::{self, ErrorKind, IoSlice};
use std::task::Poll;

use ::smoltcp::time::{Duration, Instant};
use ::smoltcp::wire::{TcpControl, TcpRepr};
use ::tokio::io::ReadBuf;

use super::handshake::Syn;
use super::machine::{Grant, LONGEST_PAYLOAD, Machine, Machines, Position};
use super::recovery::{Ack, Recovery, Repeat};
use super::segment::{self, HEADERS, Segment, Seq, past};
use super::time_wait::Closed;
use super::timers::NEVER;
use crate::tokio::net::link::Link;
use crate::wire::FiveTuple;

const ACK_DELAY: Duration = Duration::from_millis(10);
/// Answers to empty segments are limited, so that two confused hosts cannot loop (RFC 5961, 7).
const CHALLENGE_INTERVAL: Duration = Duration::from_millis(100);
/// After this long, a connection gives up its socket as soon as both buffers are empty.
const LEASE: Duration = Duration::from_secs(1);
/// With more sockets lent than this it does so at once: a handshake with a socket that is in the
/// cache costs less than one that is not.
const MANY_SOCKETS: usize = 256;

/// What a connection needs of its queue.
pub(super) struct Context<'a> {
    pub(super) now: Instant,
    pub(super) link: &'a mut Link,
    pub(super) machines: &'a mut Machines,
    /// How long the peer may leave us without an answer.
    pub(super) timeout: Duration,
}

#[derive(Clone, Copy)]
pub(super) enum Ending {
    Closed,
    TimeWait(Closed),
    /// With this `errno`.
    Failed(i32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Writing {
    Open,
    /// The socket is closed only when all its data can leave: in LAST-ACK, smoltcp ignores a window
    /// that opens.
    ShutDown,
    FinQueued,
    FinSent,
}

pub(crate) struct Transfer {
    flow: FiveTuple,
    machine: Option<Box<Machine>>,
    lease_end: Instant,
    peer: Syn,
    pub(super) ending: Option<Ending>,
    pub(crate) nodelay: bool,

    recovery: Recovery,
    writing: Writing,
    unsent: usize,
    /// The end of the peer's window, and the number of the segment that set it.
    peer_edge: (Seq, Seq),

    receive_next: Seq,
    /// The end of the window that the socket accepts.
    receive_edge: Seq,
    /// Past `receive_next` while there is a gap.
    receive_highest: Seq,
    scale: u8,
    /// Where the peer's data ends. smoltcp forgets a FIN that comes out of order.
    fin: Option<Seq>,
    has_finished_receiving: bool,
    acknowledged: Seq,
    ack_at: Instant,
    next_challenge: Instant,

    keep_alive: Option<Duration>,
    /// When the peer was last heard, or probed.
    quiet_since: Instant,
    window_probes: u8,
    give_up_at: Instant,
}

impl Transfer {
    /// `first` is the number after our SYN.
    pub(super) fn new(cx: &Context<'_>, flow: FiveTuple, first: Seq, peer: Syn) -> Self {
        let path = segment::mss_for(&flow, cx.link.mtu());
        let mss = path.min(peer.mss.into()).min(LONGEST_PAYLOAD);
        let next = peer.seq + 1;
        let mut transfer = Self {
            flow,
            machine: None,
            lease_end: NEVER,
            peer,
            ending: None,
            nodelay: false,
            recovery: Recovery::new(cx.now, first, mss, peer.has_sack),
            writing: Writing::Open,
            unsent: 0,
            peer_edge: (first, peer.seq),
            receive_next: next,
            receive_edge: next,
            receive_highest: next,
            scale: peer.scale.map_or(0, |_| cx.machines.scale()),
            fin: None,
            has_finished_receiving: false,
            acknowledged: next,
            ack_at: NEVER,
            next_challenge: cx.now,
            keep_alive: Some(cx.timeout / 4),
            quiet_since: cx.now,
            window_probes: 0,
            give_up_at: NEVER,
        };
        transfer.receive_edge += transfer.window(cx.machines, 0);
        transfer
    }

    pub(super) fn on_round_trip(&mut self, time: Duration) {
        self.recovery.round_trip.sample(time);
    }

    /// Takes the window of a SYN-ACK, which is never scaled, and owes the peer an answer.
    pub(super) fn on_syn_ack(&mut self, now: Instant, header: &TcpRepr<'_>) {
        self.peer_edge.0 = self.recovery.next + header.window_len.into();
        self.ack_at = now;
    }

    pub(crate) fn keep_alive(&self) -> Option<Duration> {
        self.keep_alive
    }

    pub(crate) fn set_keep_alive(&mut self, interval: Option<Duration>) {
        self.keep_alive = interval;
        if interval.is_none() && self.has_sent_all() {
            self.give_up_at = NEVER;
        }
    }

    /// Whether everything that was written is acknowledged.
    pub(super) fn has_sent_all(&self) -> bool {
        let is_only_fin = past(self.recovery.next, self.recovery.oldest) == 1;
        self.unsent == 0
            && (self.recovery.is_empty() || is_only_fin && self.writing == Writing::FinSent)
    }

    pub(super) fn unread(&self) -> usize {
        self.machine.as_ref().map_or(0, |it| it.unread())
    }

    pub(super) fn is_readable(&self) -> bool {
        self.has_finished_receiving || self.ending.is_some() || self.unread() > 0
    }

    /// A writer is not woken for a few bytes.
    pub(super) fn is_writable(&self, machines: &Machines) -> bool {
        let has_room = |it: &Machine| it.free() >= machines.buffer_size() / 4;
        self.ending.is_some() || self.machine.as_deref().is_none_or(has_room)
    }

    pub(super) fn read(&mut self, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if let Some(machine) = self.machine.as_mut().filter(|it| it.unread() > 0) {
            machine.receive(|bytes| {
                let count = bytes.len().min(buffer.remaining());
                buffer.put_slice(&bytes[..count]);
                count
            });
            return Poll::Ready(Ok(()));
        }
        match self.ending {
            _ if self.has_finished_receiving || buffer.remaining() == 0 => Poll::Ready(Ok(())),
            Some(Ending::Failed(errno)) => Poll::Ready(Err(io::Error::from_raw_os_error(errno))),
            _ => Poll::Pending,
        }
    }

    /// Whether a write would be the first to wait in the socket.
    pub(super) fn has_nothing_to_send(&self) -> bool {
        self.unsent == 0 && self.writing == Writing::Open && self.ending.is_none()
    }

    /// No data will come soon that could carry it.
    pub(super) fn stop_delaying_ack(&mut self, now: Instant) {
        if self.ack_at != NEVER {
            self.ack_at = now;
        }
    }

    pub(super) fn discard_unread(&mut self) {
        if let Some(machine) = &mut self.machine {
            machine.receive(<[u8]>::len);
        }
    }

    pub(super) fn write(
        &mut self,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.writing != Writing::Open {
            return Poll::Ready(Err(ErrorKind::BrokenPipe.into()));
        }
        if let Some(Ending::Failed(errno)) = self.ending {
            return Poll::Ready(Err(io::Error::from_raw_os_error(errno)));
        }
        if self.machine.is_none() {
            self.borrow_socket(cx)?;
            self.update_grant(cx);
        }
        let send = |it: &mut Machine| parts.iter().map(|part| it.send(part)).sum();
        let count: usize = self.machine.as_deref_mut().map_or(0, send);
        self.unsent += count;
        match count {
            0 if parts.iter().any(|it| !it.is_empty()) => Poll::Pending,
            count => Poll::Ready(Ok(count)),
        }
    }

    pub(crate) fn shut_down(&mut self) {
        if self.writing == Writing::Open {
            self.writing = Writing::ShutDown;
        }
    }

    /// Ends it, and tells the peer so.
    pub(super) fn reset(&mut self, link: &mut Link, errno: i32) {
        if self.ending.is_none() {
            self.send(link, self.header(TcpControl::Rst, self.recovery.next));
            self.ending = Some(Ending::Failed(errno));
        }
    }

    pub(super) fn return_socket(&mut self, cx: &mut Context<'_>) {
        if let Some(machine) = self.machine.take() {
            cx.machines.take_back(cx.now, machine);
        }
    }

    fn borrow_socket(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        if self.machine.is_none() {
            self.machine = Some(cx.machines.lend(&Position {
                send_next: self.recovery.next,
                receive_next: self.receive_next,
                mss: self.recovery.mss,
                peer_scale: self.peer.scale,
                has_sack: self.peer.has_sack,
            })?);
            self.lease_end = self.lease_end.min(cx.now + LEASE);
        }
        Ok(())
    }

    /// The window that a buffer with `unread` bytes can offer.
    fn window(&self, machines: &Machines, unread: usize) -> usize {
        ((machines.buffer_size() - unread) >> self.scale).min(u16::MAX.into()) << self.scale
    }

    /// RFC 9293, 3.10.7.4, with the checks of RFC 5961.
    pub(super) fn receive(&mut self, cx: &mut Context<'_>, segment: Segment<'_>) {
        let (header, len) = (&segment.header, segment.payload_len());
        let (seq, has_fin) = (header.seq_number, header.control == TcpControl::Fin);
        // Scaling rounds the edge down, so the peer may know of one that is a little further.
        let edge = self.receive_edge + (1 << self.scale);
        let is_in_window = seq + len >= self.receive_next && seq <= edge;
        match (header.control, header.ack_number) {
            (TcpControl::Rst, _) if seq == self.receive_next => {
                self.ending = Some(Ending::Failed(libc::ECONNRESET));
            }
            (TcpControl::Rst, _) if !is_in_window => {}
            (TcpControl::Rst | TcpControl::Syn, _) => self.challenge(cx.now),
            (_, None) => {}
            _ if !is_in_window && (len > 0 || has_fin) => self.refuse(cx.link, seq, len),
            (_, Some(ack)) if !is_in_window || !self.is_plausible(cx, ack) => {
                self.challenge(cx.now)
            }
            (_, Some(ack)) => {
                self.receive_ack(cx, header, ack, len == 0 && !has_fin);
                if has_fin && seq + len <= self.receive_edge && seq + len >= self.receive_highest {
                    self.fin = self.fin.or(Some(seq + len));
                }
                if len > 0 {
                    self.receive_payload(cx, seq, segment.packet);
                }
                self.receive_fin(cx, has_fin);
            }
        }
    }

    fn is_plausible(&self, cx: &Context<'_>, ack: Seq) -> bool {
        let behind = self.recovery.next.0.wrapping_sub(ack.0) as u32 as usize;
        behind <= past(self.recovery.next, self.recovery.oldest) + cx.machines.buffer_size()
    }

    fn challenge(&mut self, now: Instant) {
        if now >= self.next_challenge {
            (self.ack_at, self.next_challenge) = (now, now + CHALLENGE_INTERVAL);
        }
    }

    /// Answers data that is old or beyond the window. Old data is reported as such (RFC 2883).
    fn refuse(&mut self, link: &mut Link, seq: Seq, len: usize) {
        let mut ack = self.header(TcpControl::None, self.recovery.next);
        if self.peer.has_sack && len > 0 && seq + len <= self.receive_next {
            ack.sack_ranges[0] = Some((seq.0 as u32, (seq + len).0 as u32));
        }
        self.send(link, ack);
    }

    fn receive_ack(&mut self, cx: &Context<'_>, header: &TcpRepr<'_>, ack: Seq, is_empty: bool) {
        let (oldest, seq) = (self.recovery.oldest, header.seq_number);
        let edge = ack + (usize::from(header.window_len) << self.peer.scale.unwrap_or(0));
        let report = Ack {
            number: ack,
            blocks: header.sack_ranges,
            is_bare: is_empty && edge == self.peer_edge.0,
        };
        self.recovery.on_ack(cx.now, &report);
        if ack > oldest || ack == oldest && seq >= self.peer_edge.1 {
            self.peer_edge = (edge, seq);
        }
        self.quiet_since = cx.now;
        if self.recovery.is_empty() {
            self.give_up_at = NEVER;
        } else if ack > oldest || header.window_len == 0 {
            self.give_up_at = cx.now + cx.timeout;
        }
    }

    /// Only the part within the window is delivered, since smoltcp trusts a window that it has not
    /// offered, and would take a FIN behind data that it has cut off.
    fn receive_payload(&mut self, cx: &mut Context<'_>, seq: Seq, packet: &mut [u8]) {
        let len = packet.len() - HEADERS;
        let edge = self.fin.unwrap_or(self.receive_edge);
        let start = past(self.receive_next, seq);
        let end = past(edge, seq).min(len).min(LONGEST_PAYLOAD);
        if start >= end {
            return self.refuse(cx.link, seq, len);
        }
        // With no memory for a socket, the peer will send it again.
        if self.borrow_socket(cx).is_ok() {
            self.receive_highest = self.receive_highest.max(seq + end);
            self.ack_at = self.ack_at.min(cx.now + ACK_DELAY);
            let packet = &mut packet[start..HEADERS + end];
            self.deliver(cx, (TcpControl::None, seq + start), packet);
            if past(self.receive_next, self.acknowledged) >= self.recovery.mss {
                self.ack_at = cx.now;
            }
        }
    }

    fn receive_fin(&mut self, cx: &mut Context<'_>, has_fin: bool) {
        if self.fin == Some(self.receive_next) && self.borrow_socket(cx).is_ok() {
            self.deliver(cx, (TcpControl::Fin, self.receive_next), &mut [0; HEADERS]);
            self.receive_next += 1;
            self.receive_edge = self.receive_edge.max(self.receive_next);
            self.has_finished_receiving = true;
            self.ack_at = cx.now;
        } else if has_fin {
            self.ack_at = cx.now;
        }
    }

    fn deliver(&mut self, cx: &mut Context<'_>, start: (TcpControl, Seq), packet: &mut [u8]) {
        let grant = self.grant(cx);
        let Some(machine) = &mut self.machine else {
            return;
        };
        let unread = machine.unread();
        let answer = cx.machines.deliver(machine, start, packet, grant);
        self.receive_next += machine.unread() - unread;
        if let Some(answer) = answer {
            self.forward(cx.now, cx.link, answer);
        }
    }

    /// Congestion control reaches the socket as a smaller window.
    fn grant(&self, cx: &Context<'_>) -> Grant {
        let (ack, next) = (self.recovery.oldest, self.recovery.next);
        let allowed = (next + self.recovery.room()).min(ack + cx.machines.buffer_size());
        let edge = match self.writing {
            Writing::Open | Writing::ShutDown => allowed.min(self.peer_edge.0),
            Writing::FinQueued | Writing::FinSent => next + cx.machines.buffer_size(),
        };
        Grant { ack, edge }
    }

    fn update_grant(&mut self, cx: &mut Context<'_>) {
        let (grant, end) = (self.grant(cx), self.recovery.next + self.unsent);
        if self.machine.as_ref().is_some_and(|it| it.needs(grant, end)) {
            self.deliver(cx, (TcpControl::None, self.receive_next), &mut [0; HEADERS]);
        }
    }

    /// Acts on timers, and sends what can be sent. It says whether the link had room for all of it.
    pub(super) fn transmit(&mut self, cx: &mut Context<'_>) -> bool {
        if cx.now >= self.give_up_at {
            self.reset(cx.link, libc::ETIMEDOUT);
        }
        if self.ending.is_none() {
            self.recovery.on_time(cx.now);
            self.follow_path_mtu(cx.link);
            if !(self.send_lost(cx) && self.send_new(cx) && self.send_probes_and_ack(cx)) {
                return false;
            }
            if !self.recovery.is_empty() {
                self.give_up_at = self.give_up_at.min(cx.now + cx.timeout);
            }
            if let Some(machine) = self.machine.as_ref().filter(|it| it.is_finished()) {
                self.ending = Some(match machine.is_in_time_wait() {
                    true => Ending::TimeWait(Closed {
                        send_next: self.recovery.next,
                        receive_next: self.receive_next,
                    }),
                    false => Ending::Closed,
                });
            }
        }
        self.save_memory(cx);
        true
    }

    /// The ICMP error may have been about another connection, so the link is asked.
    fn follow_path_mtu(&mut self, link: &Link) {
        /// Every path carries this much.
        const SMALL: usize = 512;
        if self.unsent + past(self.recovery.next, self.recovery.oldest) > SMALL {
            let mtu = link.path_mtu(&self.flow);
            (self.recovery).shrink_segments(segment::mss_for(&self.flow, mtu));
        }
    }

    fn send_lost(&mut self, cx: &mut Context<'_>) -> bool {
        while self.recovery.has_repeat() {
            if !cx.link.has_room() {
                return false;
            }
            let header = self.header(TcpControl::None, self.recovery.next);
            let Some(repeat) = self.recovery.repeat(cx.now) else {
                break;
            };
            segment::send(cx.link, &self.flow, with_repeat(header, &repeat));
        }
        true
    }

    fn send_new(&mut self, cx: &mut Context<'_>) -> bool {
        if self.writing == Writing::ShutDown && self.borrow_socket(cx).is_err() {
            self.reset(cx.link, libc::ENOMEM);
        }
        self.update_grant(cx);
        loop {
            let offered = past(self.receive_edge, self.receive_next);
            let gain = (self.window(cx.machines, self.unread())).saturating_sub(offered);
            let has_window_news = 2 * gain >= self.window(cx.machines, 0) && self.fin.is_none();
            let Some(machine) = &mut self.machine else {
                return true;
            };
            let allowed = past(machine.edge(), self.recovery.next);
            if self.writing == Writing::ShutDown && self.unsent <= allowed {
                machine.close();
                self.writing = Writing::FinQueued;
            }
            let has_data = self.unsent.min(allowed) > 0 || self.writing == Writing::FinQueued;
            if !has_data && !has_window_news && cx.now < self.ack_at {
                return true;
            }
            if !cx.link.has_room() {
                return false;
            }
            machine.hold_small_segments(!self.nodelay && self.recovery.has_small_segment());
            let Some(segment) = cx.machines.next_segment(machine, self.recovery.mss) else {
                return true;
            };
            self.forward(cx.now, cx.link, segment);
        }
    }

    /// Sends what the socket wrote. Retransmitting is not left to it.
    fn forward(&mut self, now: Instant, link: &mut Link, mut segment: TcpRepr<'_>) {
        self.receive_edge = self.receive_next + (usize::from(segment.window_len) << self.scale);
        if segment.seq_number != self.recovery.next {
            (segment.seq_number, segment.control) = (self.recovery.next, TcpControl::None);
            segment.payload = &[];
        }
        if segment.segment_len() > 0 {
            let has_fin = segment.control == TcpControl::Fin;
            self.recovery.on_send(now, segment.payload, has_fin);
            self.unsent -= segment.payload.len();
            self.window_probes = 0;
            if has_fin {
                self.writing = Writing::FinSent;
            }
        }
        self.send(link, segment);
    }

    fn send_probes_and_ack(&mut self, cx: &mut Context<'_>) -> bool {
        let header = self.header(TcpControl::None, self.recovery.next);
        if let Some(repeat) = self.recovery.probe(cx.now) {
            segment::send(cx.link, &self.flow, with_repeat(header, &repeat));
        }
        let is_probing = cx.now >= self.probe_at(cx.timeout);
        if (is_probing || cx.now >= self.ack_at) && !cx.link.has_room() {
            return false;
        }
        if cx.now >= self.ack_at {
            self.send(cx.link, header);
        }
        if is_probing {
            // An old number makes the peer answer, with its window.
            self.send(
                cx.link,
                self.header(TcpControl::None, self.recovery.next - 1),
            );
            self.window_probes = self.window_probes.saturating_add(u8::from(self.unsent > 0));
            self.quiet_since = cx.now;
            self.give_up_at = self.give_up_at.min(cx.now + cx.timeout);
        }
        true
    }

    /// When to probe a closed window, or to send a keep-alive.
    fn probe_at(&self, timeout: Duration) -> Instant {
        let interval = match self.keep_alive {
            _ if !self.recovery.is_empty() => return NEVER,
            _ if self.unsent > 0 => self.recovery.round_trip.timeout(self.window_probes),
            Some(interval) => interval,
            None => return NEVER,
        };
        match self.give_up_at {
            NEVER => self.quiet_since + interval,
            _ => self.quiet_since + interval.min(timeout / 4),
        }
    }

    fn save_memory(&mut self, cx: &mut Context<'_>) {
        let is_over = cx.now >= self.lease_end;
        if self.ending.is_some() {
            self.recovery = Recovery::new(cx.now, self.recovery.next, self.recovery.mss, false);
            if self.unread() == 0 {
                self.return_socket(cx);
            }
        } else if (is_over || cx.machines.lent() > MANY_SOCKETS) && self.has_empty_buffers() {
            self.return_socket(cx);
            self.receive_edge = self.receive_next + self.window(cx.machines, 0);
            if is_over && self.recovery.is_empty() {
                self.recovery.release_memory();
                self.lease_end = NEVER;
            } else if is_over {
                self.lease_end = cx.now + LEASE;
            }
        }
    }

    fn has_empty_buffers(&self) -> bool {
        let is_open = self.writing == Writing::Open && self.fin.is_none();
        is_open && self.unsent + self.unread() == 0 && self.receive_highest <= self.receive_next
    }

    /// When [`Transfer::transmit`] next has something to do, if nothing else happens.
    pub(super) fn deadline(&self, cx: &Context<'_>) -> Instant {
        if self.ending.is_some() {
            return NEVER;
        }
        let lease_end = Some(self.lease_end).filter(|it| *it > cx.now);
        let timers = self
            .ack_at
            .min(self.give_up_at)
            .min(lease_end.unwrap_or(NEVER));
        (timers.min(self.recovery.deadline())).min(self.probe_at(cx.timeout))
    }

    fn header(&self, control: TcpControl, seq: Seq) -> TcpRepr<'static> {
        TcpRepr {
            window_len: (past(self.receive_edge, self.receive_next) >> self.scale) as u16,
            ..segment::bare(control, seq, Some(self.receive_next))
        }
    }

    fn send(&mut self, link: &mut Link, segment: TcpRepr<'_>) {
        (self.acknowledged, self.ack_at) = (self.receive_next, NEVER);
        segment::send(link, &self.flow, segment);
    }
}

fn with_repeat<'a>(header: TcpRepr<'a>, repeat: &Repeat<'a>) -> TcpRepr<'a> {
    TcpRepr {
        control: match repeat.has_fin {
            true => TcpControl::Fin,
            false => TcpControl::Psh,
        },
        seq_number: repeat.seq,
        payload: repeat.payload,
        ..header
    }
}
