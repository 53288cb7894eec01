//! The connections of one queue: finding them, and running only those that have something to do.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::task::{Poll, Waker, ready};

use ::smoltcp::time::{Duration, Instant};
use ::smoltcp::wire::TcpControl;
use ::tokio::io::ReadBuf;
use foldhash::HashMap;

use super::connection::{Connection, Owner, Stage, Turn};
use super::handshake::{COOKIE_PERIOD, Handshake, Secret, Syn};
use super::machine::{LONGEST_PAYLOAD, Machines};
use super::segment::{self, Segment, Seq};
use super::time_wait::TimeWait;
use super::timers::{NEVER, Timers};
use super::transfer::{Context, Ending, Transfer};
use crate::tokio::net::address::covers;
use crate::tokio::net::config::StackConfig;
use crate::tokio::net::link::Link;
use crate::wire::FiveTuple;

const LONGEST_HANDSHAKE: Duration = Duration::from_secs(10);
/// How many connections are run before the queue is looked at again.
const BATCH: usize = 256;
/// With more connections than this waiting to run, writers take turns. Otherwise each would fill a
/// buffer of its own, and that would leave the cache before it is sent.
const MOST_TOUCHED: usize = 1024;
/// How many of them get their turn at once.
const TURNS: usize = 64;

/// A connection's place in the table. It is used again when the connection is gone.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Id(u32);

pub(crate) struct Connections {
    places: Vec<Option<Box<Connection>>>,
    free: Vec<Id>,
    by_flow: HashMap<FiveTuple, Id>,
    touched: VecDeque<Id>,
    writers: VecDeque<Id>,
    timers: Timers<Id>,
    time_wait: TimeWait,
    listeners: HashMap<u16, Backlog>,
    machines: Machines,
    secret: Secret,
    backlog: usize,
    timeout: Duration,
    /// To be woken once the lock is released.
    pub(crate) woken: Vec<Waker>,
}

struct Backlog {
    address: SocketAddr,
    half_open: usize,
    ready: VecDeque<Id>,
    /// Until then a full backlog counts as a flood, since a SYN-ACK has gone unanswered.
    flooded_until: Instant,
    cookies_until: Instant,
    on_arrival: Waker,
}

impl Connections {
    pub(crate) fn new(config: &StackConfig, secret: Secret) -> Self {
        Self {
            places: Vec::new(),
            free: Vec::new(),
            by_flow: HashMap::default(),
            touched: VecDeque::new(),
            writers: VecDeque::new(),
            timers: Timers::new(),
            time_wait: TimeWait::default(),
            listeners: HashMap::default(),
            machines: Machines::new(config.buffer_size),
            secret,
            backlog: config.backlog,
            timeout: config.timeout.into(),
            woken: Vec::new(),
        }
    }

    /// How many there are, in any stage but TIME-WAIT.
    pub(crate) fn len(&self) -> usize {
        self.places.len() - self.free.len()
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.touched.is_empty()
    }

    pub(crate) fn has(&self, flow: &FiveTuple) -> bool {
        self.by_flow.contains_key(flow)
    }

    pub(crate) fn is_in_time_wait(&self, flow: &FiveTuple) -> bool {
        self.time_wait.get(flow).is_some()
    }

    fn add(&mut self, now: Instant, flow: FiveTuple, syns: (Syn, Option<Syn>), owner: Owner) -> Id {
        let id = self.free.pop().unwrap_or_else(|| {
            self.places.push(None);
            Id(self.places.len() as u32 - 1)
        });
        let handshake = Handshake::new(now, self.timeout.min(LONGEST_HANDSHAKE), syns.0, syns.1);
        self.places[id.0 as usize] = Some(Box::new(Connection::new(flow, handshake, owner)));
        self.by_flow.insert(flow, id);
        self.time_wait.remove(&flow);
        self.touch(id);
        id
    }

    fn our_syn(&self, link: &Link, flow: &FiveTuple, seq: Seq) -> Syn {
        Syn {
            seq,
            mss: segment::mss_for(flow, link.mtu()).min(LONGEST_PAYLOAD) as u16,
            scale: Some(self.machines.scale()),
            has_sack: true,
        }
    }

    /// Has the connection run soon, and gives it.
    fn touch(&mut self, id: Id) -> Option<&mut Connection> {
        touch(&mut self.places, &mut self.touched, id)
    }

    /// Gives the segment to its connection, or back if there is none here.
    pub(crate) fn receive<'a>(
        &mut self,
        (now, link): (Instant, &mut Link),
        flow: &FiveTuple,
        segment: Segment<'a>,
    ) -> Option<Segment<'a>> {
        let Some(&id) = self.by_flow.get(flow) else {
            return self.receive_in_time_wait(link, flow, segment);
        };
        let connection = touch(&mut self.places, &mut self.touched, id)?;
        let mut cx = context(now, link, &mut self.machines, self.timeout);
        connection.receive(&mut cx, segment);
        if let (Owner::HalfOpen, Stage::Open(_)) = (connection.owner, &connection.stage)
            && let Some(backlog) = self.listeners.get_mut(&flow.destination().port())
        {
            connection.owner = Owner::Backlog;
            backlog.half_open -= 1;
            backlog.ready.push_back(id);
            self.woken.push(backlog.on_arrival.clone());
        }
        connection.wake(&self.machines, &mut self.woken);
        None
    }

    fn receive_in_time_wait<'a>(
        &mut self,
        link: &mut Link,
        flow: &FiveTuple,
        segment: Segment<'a>,
    ) -> Option<Segment<'a>> {
        let Some(closed) = self.time_wait.get(flow) else {
            return Some(segment);
        };
        let (control, seq) = (segment.header.control, segment.header.seq_number);
        match control {
            // RFC 9293, 3.6.1.
            _ if segment.is_opening() && seq > closed.receive_next => return Some(segment),
            TcpControl::Rst if seq == closed.receive_next => self.time_wait.remove(flow),
            TcpControl::Rst => {}
            _ if segment.payload_len() + control.len() == 0 => {}
            _ => {
                let ack = Some(closed.receive_next);
                segment::send(
                    link,
                    flow,
                    segment::bare(TcpControl::None, closed.send_next, ack),
                );
            }
        }
        None
    }

    /// Handles a segment that belongs to no connection of any queue.
    pub(crate) fn receive_unclaimed(
        &mut self,
        (now, link): (Instant, &mut Link),
        flow: &FiveTuple,
        segment: Segment<'_>,
    ) {
        let local = flow.destination();
        let backlog = self.listeners.get_mut(&local.port());
        if let Some(backlog) = backlog.filter(|it| covers(it.address.ip(), local.ip())) {
            let header = &segment.header;
            let has_room = backlog.ready.len() < self.backlog;
            if segment.is_opening() {
                let peer = Syn::read(flow, header);
                if backlog.half_open + backlog.ready.len() < self.backlog {
                    backlog.half_open += 1;
                    let ours = self.our_syn(link, flow, self.secret.initial(now, flow));
                    self.add(now, *flow, (ours, Some(peer)), Owner::HalfOpen);
                } else if has_room && now < backlog.flooded_until {
                    backlog.cookies_until = now + COOKIE_PERIOD * 2;
                    let ours = self.our_syn(link, flow, self.secret.cookie(now, flow, &peer));
                    let answer = ours.segment(self.machines.buffer_size(), Some(&peer));
                    segment::send(link, flow, answer);
                }
                return;
            }
            if now < backlog.cookies_until
                && !matches!(header.control, TcpControl::Syn | TcpControl::Rst)
            {
                // No reset: a later segment of a good connection fails this check too.
                if let Some((cookie, peer)) = self.secret.redeem(now, flow, header)
                    && has_room
                {
                    backlog.half_open += 1;
                    let ours = self.our_syn(link, flow, cookie);
                    self.add(now, *flow, (ours, Some(peer)), Owner::HalfOpen);
                    self.receive((now, link), flow, segment);
                }
                return;
            }
        }
        if let Some(reset) = segment.reset() {
            segment::send(link, flow, reset);
        }
    }

    /// Takes an ICMP error about the segment `seq`, and says whether the connection is here.
    ///
    /// Only a handshake fails. An open connection looks at the path MTU again and goes on, since
    /// the route may come back (RFC 5927, 5.2).
    pub(crate) fn on_error(&mut self, flow: &FiveTuple, seq: u32, errno: Option<i32>) -> bool {
        let id = self.by_flow.get(flow).copied();
        let Some(connection) = id.and_then(|id| self.touch(id)) else {
            return false;
        };
        if let (Stage::Opening(handshake), Some(errno)) = (&connection.stage, errno)
            && handshake.ours.seq == Seq(seq as i32)
        {
            connection.stage = Stage::Failed(errno);
        }
        true
    }

    /// Runs the connections that were touched or whose timer is due. It gives the time of the next
    /// work, or `None` if the link had no room.
    pub(crate) fn transmit(&mut self, now: Instant, link: &mut Link) -> Option<Instant> {
        for _ in 0..BATCH {
            let Some((slot, id)) = self.timers.pop(now) else {
                break;
            };
            if let Some(connection) = &mut self.places[id.0 as usize]
                && connection.slot == slot
            {
                connection.slot = NEVER;
                self.touch(id);
            }
        }
        for _ in 0..BATCH {
            let Some(&id) = self.touched.front() else {
                if self.grant_turns() {
                    break;
                }
                let tidy_at = self.machines.trim(now).min(self.time_wait.expire(now));
                return Some(self.timers.next().min(tidy_at));
            };
            self.run(now, link, id)?;
            self.touched.pop_front();
        }
        Some(now)
    }

    /// Says whether any writer was waiting.
    fn grant_turns(&mut self) -> bool {
        let count = self.writers.len().min(TURNS);
        for id in self.writers.drain(..count) {
            if let Some(connection) = &mut self.places[id.0 as usize] {
                connection.turn = Turn::Granted;
                self.woken.extend(connection.writer.take());
            }
        }
        count > 0
    }

    fn run(&mut self, now: Instant, link: &mut Link, id: Id) -> Option<()> {
        let Some(connection) = &mut self.places[id.0 as usize] else {
            return Some(());
        };
        let mut cx = context(now, link, &mut self.machines, self.timeout);
        let deadline = connection.transmit(&mut cx);
        connection.wake(cx.machines, &mut self.woken);
        let deadline = deadline?;
        connection.is_touched = false;
        let (flow, owner, ending) = (connection.flow, connection.owner, connection.ending());
        if owner == Owner::HalfOpen
            && let Some(backlog) = self.listeners.get_mut(&flow.destination().port())
        {
            match &connection.stage {
                Stage::Opening(handshake) if !handshake.was_repeated() => {}
                _ => backlog.flooded_until = now + LONGEST_HANDSHAKE,
            }
            backlog.half_open -= usize::from(ending.is_some());
        }
        let Some(ending) = ending else {
            if deadline < connection.slot {
                connection.slot = self.timers.insert(now, deadline, id);
            }
            return Some(());
        };
        if std::mem::take(&mut connection.is_listed) {
            self.by_flow.remove(&flow);
            if let Ending::TimeWait(closed) = ending {
                self.time_wait.insert(now, flow, closed);
            }
            if self.by_flow.capacity() > 1024.max(8 * self.by_flow.len()) {
                self.by_flow.shrink_to(2 * self.by_flow.len());
            }
        }
        if let Owner::HalfOpen | Owner::Nobody(_) = owner {
            if let Stage::Open(transfer) = &mut connection.stage {
                transfer.return_socket(&mut cx);
            }
            self.places[id.0 as usize] = None;
            self.free.push(id);
        }
        Some(())
    }

    /// Resets every connection, and wakes every task that waits.
    pub(crate) fn abort_all(&mut self, link: &mut Link) {
        for connection in self.places.iter_mut().flatten() {
            connection.abort(link);
            connection.wake(&self.machines, &mut self.woken);
        }
        (self.woken).extend(self.listeners.drain().map(|(_, it)| it.on_arrival));
    }
}

/// What listeners and streams call.
impl Connections {
    /// `on_arrival` is woken whenever a connection is ready to be accepted.
    pub(crate) fn listen(&mut self, address: SocketAddr, on_arrival: Waker) {
        let backlog = Backlog {
            address,
            half_open: 0,
            ready: VecDeque::new(),
            flooded_until: Instant::ZERO,
            cookies_until: Instant::ZERO,
            on_arrival,
        };
        self.listeners.insert(address.port(), backlog);
    }

    pub(crate) fn accept(&mut self, port: u16) -> Option<(Id, FiveTuple)> {
        let id = self.listeners.get_mut(&port)?.ready.pop_front()?;
        let connection = self.places[id.0 as usize].as_mut()?;
        connection.owner = Owner::Stream;
        Some((id, connection.flow))
    }

    /// Resets the connections that were not accepted.
    pub(crate) fn stop_listening(&mut self, link: &mut Link, port: u16) {
        let backlog = self.listeners.remove(&port);
        if backlog.is_none_or(|it| it.half_open + it.ready.len() == 0) {
            return;
        }
        for index in 0..self.places.len() {
            if let Some(connection) = &mut self.places[index]
                && matches!(connection.owner, Owner::HalfOpen | Owner::Backlog)
                && connection.flow.destination().port() == port
            {
                connection.abort(link);
                connection.owner = Owner::Nobody(NEVER);
                self.touch(Id(index as u32));
            }
        }
    }

    /// `flow` is as in the segments that it will receive.
    pub(crate) fn connect(&mut self, now: Instant, link: &Link, flow: FiveTuple) -> Id {
        let ours = self.our_syn(link, &flow, self.secret.initial(now, &flow));
        self.add(now, flow, (ours, None), Owner::Stream)
    }

    fn get(&mut self, id: Id) -> io::Result<&mut Connection> {
        let connection = self.places[id.0 as usize].as_deref_mut();
        connection.ok_or_else(|| ErrorKind::NotConnected.into())
    }

    pub(crate) fn poll_open(&mut self, id: Id, waker: &Waker) -> Poll<io::Result<()>> {
        let connection = self.get(id)?;
        let outcome = connection.transfer().map_ok(drop);
        wait_if_pending(outcome, &mut connection.writer, waker)
    }

    pub(crate) fn poll_read(
        &mut self,
        id: Id,
        waker: &Waker,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let connection = self.get(id)?;
        let outcome = ready!(connection.transfer())?.read(buffer);
        ready!(wait_if_pending(outcome, &mut connection.reader, waker))?;
        self.touch(id);
        Poll::Ready(Ok(()))
    }

    /// Takes as much of `parts` as fits.
    pub(crate) fn poll_write(
        &mut self,
        (now, link): (Instant, &mut Link),
        id: Id,
        waker: &Waker,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let is_crowded = self.touched.len() > MOST_TOUCHED || !self.writers.is_empty();
        let connection = touch(&mut self.places, &mut self.touched, id);
        let connection = connection.ok_or(ErrorKind::NotConnected)?;
        if is_crowded
            && connection.turn != Turn::Granted
            && let Stage::Open(transfer) = &mut connection.stage
            && transfer.has_nothing_to_send()
        {
            transfer.stop_delaying_ack(now);
            if std::mem::replace(&mut connection.turn, Turn::Waiting) == Turn::NotAsked {
                self.writers.push_back(id);
            }
            return wait_if_pending(Poll::Pending, &mut connection.writer, waker);
        }
        connection.turn = Turn::NotAsked;
        let mut cx = context(now, link, &mut self.machines, self.timeout);
        let outcome = ready!(connection.transfer())?.write(&mut cx, parts);
        wait_if_pending(outcome, &mut connection.writer, waker)
    }

    /// Reads or changes an open connection's settings.
    pub(crate) fn with<T>(
        &mut self,
        id: Id,
        change: impl FnOnce(&mut Transfer) -> T,
    ) -> io::Result<T> {
        match self.touch(id).map(Connection::transfer) {
            Some(Poll::Ready(transfer)) => transfer.map(change),
            _ => Err(ErrorKind::NotConnected.into()),
        }
    }

    /// Closes a connection whose stream is gone, once it has sent what was written.
    pub(crate) fn abandon(&mut self, now: Instant, id: Id) {
        let Some(connection) = touch(&mut self.places, &mut self.touched, id) else {
            return;
        };
        connection.owner = Owner::Nobody(now + self.timeout);
        match &mut connection.stage {
            Stage::Open(transfer) => transfer.shut_down(),
            stage => *stage = Stage::Failed(libc::ECONNABORTED),
        }
    }
}

fn touch<'a>(
    places: &'a mut [Option<Box<Connection>>],
    touched: &mut VecDeque<Id>,
    id: Id,
) -> Option<&'a mut Connection> {
    let connection = places[id.0 as usize].as_deref_mut()?;
    if !std::mem::replace(&mut connection.is_touched, true) {
        touched.push_back(id);
    }
    Some(connection)
}

fn context<'a>(
    now: Instant,
    link: &'a mut Link,
    machines: &'a mut Machines,
    timeout: Duration,
) -> Context<'a> {
    Context {
        now,
        link,
        machines,
        timeout,
    }
}

fn wait_if_pending<T>(outcome: Poll<T>, place: &mut Option<Waker>, waker: &Waker) -> Poll<T> {
    if outcome.is_pending() && !place.as_ref().is_some_and(|it| it.will_wake(waker)) {
        *place = Some(waker.clone());
    }
    outcome
}
