//! The states, timers and held packets of neighbours. All of this is changed under one lock.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::word::{self, CONFIRMED, USED};
use crate::lcore::Tsc;
use crate::net::index::{Index, Key, Writer};
use crate::net::interface::InterfaceId;
use crate::{MacAddr, Mbuf};

/// How often a neighbour's use is looked at. It is also RFC 4861's `DELAY_FIRST_PROBE_TIME`.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// Keeps one call short when many timers are due together.
const TIMERS_PER_POLL: usize = 16;
const MOST_UNRESOLVED: usize = 16_384;

/// What is known of a neighbour, in the words of RFC 4861.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NeighborState {
    /// Its MAC address is being asked for.
    Incomplete,
    /// It has answered recently.
    Reachable,
    /// Its MAC address is known, and will be checked if it is used.
    Stale,
    /// Its MAC address is being checked, and is used meanwhile.
    Probe,
    /// It was [inserted](super::NeighborTable::insert), and the network cannot change it.
    Permanent,
}

#[derive(Debug, Clone)]
pub struct Settings {
    pub capacity: usize,
    pub reachable_time: Duration,
    pub retransmit_time: Duration,
    pub solicitations: usize,
    pub idle_time: Duration,
    pub held_per_neighbor: usize,
    pub held_in_all: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Peer {
    pub interface: InterfaceId,
    pub address: IpAddr,
}

impl Peer {
    #[inline(always)]
    pub(super) fn key(self) -> Key {
        Key::new(self.interface.bits(), self.address)
    }
}

/// Our own addresses, from which a neighbour is asked.
#[derive(Debug, Clone, Copy)]
pub struct Solicitor {
    pub mac: MacAddr,
    pub address: IpAddr,
}

/// A frame that lacks only its destination MAC address.
#[derive(Debug)]
pub struct Held {
    pub frame: Mbuf,
    /// Where it came from, if it is being forwarded.
    pub previous_hop: Option<(InterfaceId, MacAddr)>,
}

/// What a message says about its sender.
pub struct Evidence {
    pub mac: Option<MacAddr>,
    /// It answers a request of ours.
    pub confirms: bool,
    /// It may replace another MAC address.
    pub overrides: bool,
    /// Present if it may add a neighbour.
    pub asked_as: Option<Solicitor>,
}

/// Work for a host to do once the lock is released.
#[derive(Debug)]
pub enum Event {
    /// Ask at this MAC address, or else ask everyone.
    Solicit(Peer, Solicitor, Option<MacAddr>),
    Release(InterfaceId, Held, MacAddr),
    Unreachable(InterfaceId, Held),
    Overflow(Held),
}

pub struct Record {
    pub peer: Peer,
    pub state: NeighborState,
    solicitor: Option<Solicitor>,
    /// Orders records by age.
    serial: u64,
    due: Option<Tsc>,
    reachable_until: Option<Tsc>,
    last_active: Option<Tsc>,
    solicitations: usize,
    held: VecDeque<Held>,
}

/// Records by serial number and place, so the oldest is first.
type ByAge = BTreeSet<(u64, u32)>;

pub struct Cache {
    settings: Settings,
    writer: Writer,
    /// By their places in the index.
    records: Vec<Option<Record>>,
    serial: u64,
    timers: BTreeSet<(Tsc, u32)>,
    /// Those that were never seen to be used. No other resolved neighbour is ever evicted.
    unused: ByAge,
    unresolved: ByAge,
    holding: ByAge,
    held: usize,
    random: RandomState,
}

impl Cache {
    pub fn new(settings: Settings, writer: Writer) -> Self {
        Self {
            settings,
            writer,
            records: Vec::new(),
            serial: 0,
            timers: BTreeSet::new(),
            unused: ByAge::new(),
            unresolved: ByAge::new(),
            holding: ByAge::new(),
            held: 0,
            random: RandomState::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.writer.len()
    }

    pub fn next_due(&self) -> Option<Tsc> {
        self.timers.first().map(|&(due, _)| due)
    }

    pub fn records(&self) -> impl Iterator<Item = (u32, &Record)> {
        let places = (0..).zip(&self.records);
        places.filter_map(|(place, record)| Some((place, record.as_ref()?)))
    }

    fn record(&mut self, place: u32) -> &mut Record {
        let record = self.records[place as usize].as_mut();
        record.expect("each place in use has a record")
    }

    fn age(&mut self, place: u32) -> (u64, u32) {
        (self.record(place).serial, place)
    }

    fn schedule(&mut self, place: u32, due: Option<Tsc>) {
        if let Some(old) = std::mem::replace(&mut self.record(place).due, due) {
            self.timers.remove(&(old, place));
        }
        self.timers.extend(due.map(|due| (due, place)));
    }

    fn add(&mut self, index: &Index, peer: Peer, solicitor: Option<Solicitor>) -> u32 {
        let place = index.insert(&mut self.writer, peer.key(), 0);
        if place as usize == self.records.len() {
            self.records.push(None);
        }
        self.serial += 1;
        self.records[place as usize] = Some(Record {
            peer,
            state: NeighborState::Incomplete,
            solicitor,
            serial: self.serial,
            due: None,
            reachable_until: None,
            last_active: None,
            solicitations: 0,
            held: VecDeque::new(),
        });
        place
    }

    fn take_held(&mut self, place: u32) -> VecDeque<Held> {
        let (age, held) = (
            self.age(place),
            std::mem::take(&mut self.record(place).held),
        );
        self.holding.remove(&age);
        self.held -= held.len();
        held
    }

    pub fn remove(&mut self, index: &Index, place: u32) -> VecDeque<Held> {
        let (age, held) = (self.age(place), self.take_held(place));
        self.schedule(place, None);
        self.unused.remove(&age);
        self.unresolved.remove(&age);
        self.records[place as usize] = None;
        index.remove(&mut self.writer, place);
        held
    }

    /// Makes room for one more, if that costs at most a neighbour that was never used.
    fn make_room(&mut self, index: &Index) -> bool {
        while self.len() == self.settings.capacity {
            let Some((_, place)) = self.unused.pop_first() else {
                return false;
            };
            if index.value(place).load(Relaxed) & USED == 0 {
                self.remove(index, place);
            }
        }
        true
    }

    /// Makes room for a neighbour that is needed. The request that has waited longest may be given up.
    fn make_room_for_needed(&mut self, index: &Index, events: &mut Vec<Event>) -> bool {
        if self.unresolved.len() < MOST_UNRESOLVED && self.make_room(index) {
            return true;
        }
        let Some(&(_, oldest)) = self.unresolved.first() else {
            return false;
        };
        events.extend(self.remove(index, oldest).into_iter().map(Event::Overflow));
        true
    }

    /// Holds a frame until its neighbour answers. Gives it back if the table is full.
    pub fn hold(
        &mut self,
        index: &Index,
        (peer, solicitor): (Peer, Solicitor),
        frame: Held,
        now: Tsc,
        events: &mut Vec<Event>,
    ) -> Result<(), Held> {
        let place = if let Some(found) = index.find(peer.key()) {
            // Another lcore may have heard the answer since the caller looked.
            if let Some(mac) = word::mac(found.value) {
                events.push(Event::Release(peer.interface, frame, mac));
                return Ok(());
            }
            found.place
        } else if self.make_room_for_needed(index, events) {
            let place = self.add(index, peer, Some(solicitor));
            self.unresolved.insert((self.serial, place));
            self.solicit(index, place, now, events);
            place
        } else {
            return Err(frame);
        };
        let age = self.age(place);
        self.record(place).held.push_back(frame);
        self.holding.insert(age);
        self.held += 1;
        if self.record(place).held.len() > self.settings.held_per_neighbor {
            self.drop_oldest_held(place, events);
        } else if self.held > self.settings.held_in_all
            && let Some(&(_, longest_silent)) = self.holding.first()
        {
            self.drop_oldest_held(longest_silent, events);
        }
        Ok(())
    }

    fn drop_oldest_held(&mut self, place: u32, events: &mut Vec<Event>) {
        events.extend(self.record(place).held.pop_front().map(Event::Overflow));
        self.held -= 1;
        if self.record(place).held.is_empty() {
            self.take_held(place);
        }
    }

    fn release(&mut self, place: u32, mac: MacAddr, events: &mut Vec<Event>) {
        let interface = self.record(place).peer.interface;
        let held = self.take_held(place).into_iter();
        events.extend(held.map(|it| Event::Release(interface, it, mac)));
    }

    /// Says whether there was room. Held packets leave when the neighbour's timer is next due.
    pub fn set_permanent(
        &mut self,
        index: &Index,
        peer: Peer,
        mac: MacAddr,
        events: &mut Vec<Event>,
    ) -> bool {
        let place = match index.find(peer.key()) {
            Some(found) => found.place,
            None if self.make_room_for_needed(index, events) => self.add(index, peer, None),
            None => return false,
        };
        let age = self.age(place);
        self.unused.remove(&age);
        self.unresolved.remove(&age);
        self.record(place).state = NeighborState::Permanent;
        index.value(place).store(word::of(mac), Relaxed);
        true
    }

    /// RFC 4861, 7.2.3 and 7.2.5. ARP follows the same rules.
    pub fn learn(
        &mut self,
        index: &Index,
        peer: Peer,
        evidence: &Evidence,
        now: Tsc,
        events: &mut Vec<Event>,
    ) {
        let (place, known) = match index.find(peer.key()) {
            Some(found) => (found.place, word::mac(found.value)),
            None if evidence.asked_as.and(evidence.mac).is_some() && self.make_room(index) => {
                let place = self.add(index, peer, evidence.asked_as);
                self.unused.insert((self.serial, place));
                (place, None)
            }
            None => return,
        };
        let (age, record) = (self.age(place), self.record(place));
        let Some(mac) = evidence.mac.or(known) else {
            return;
        };
        if record.state == NeighborState::Permanent {
            return;
        }
        if known.is_some_and(|it| it != mac) && !evidence.overrides {
            if record.state == NeighborState::Reachable {
                (record.state, record.reachable_until) = (NeighborState::Stale, None);
            }
            return;
        }
        if known != Some(mac) {
            (record.state, record.reachable_until) = (NeighborState::Stale, None);
            record.last_active = Some(now);
            let was_needed = self.unresolved.remove(&age);
            let (value, new) = (index.value(place), word::of(mac));
            let new = new | if was_needed { USED } else { 0 };
            _ = value.fetch_update(Relaxed, Relaxed, |old| Some(old & USED | new));
            self.release(place, mac, events);
            self.schedule(place, Some(now + CHECK_INTERVAL));
        }
        if evidence.confirms {
            self.confirm(place, now);
        }
    }

    /// The time varies from half to one and a half times the setting, so that probes spread out.
    fn confirm(&mut self, place: u32, now: Tsc) {
        let share = 512 + (self.random.hash_one((place, now)) % 1024) as u32;
        let until = now + self.settings.reachable_time / 1024 * share;
        let record = self.record(place);
        (record.state, record.reachable_until) = (NeighborState::Reachable, Some(until));
    }

    fn solicit(&mut self, index: &Index, place: u32, now: Tsc, events: &mut Vec<Event>) {
        let (record, mac) = (self.record(place), index.value(place).load(Relaxed));
        record.solicitations += 1;
        let solicit = |from| Event::Solicit(record.peer, from, word::mac(mac));
        events.extend(record.solicitor.map(solicit));
        self.schedule(place, Some(now + self.settings.retransmit_time));
    }

    pub fn run_timers(&mut self, index: &Index, now: Tsc, events: &mut Vec<Event>) {
        for _ in 0..TIMERS_PER_POLL {
            match self.timers.first() {
                Some(&(due, place)) if due <= now => self.check(index, place, now, events),
                _ => break,
            }
        }
    }

    fn check(&mut self, index: &Index, place: u32, now: Tsc, events: &mut Vec<Event>) {
        let value = index.value(place).fetch_and(!(USED | CONFIRMED), Relaxed);
        let (age, mac, is_used) = (self.age(place), word::mac(value), value & USED != 0);
        if let (NeighborState::Permanent, Some(mac)) = (self.record(place).state, mac) {
            self.release(place, mac, events);
            return self.schedule(place, None);
        }
        if is_used {
            self.unused.remove(&age);
            self.record(place).last_active = Some(now);
        }
        if value & CONFIRMED != 0 && mac.is_some() {
            self.confirm(place, now);
        }
        let (most, idle_time) = (self.settings.solicitations, self.settings.idle_time);
        let record = self.record(place);
        let is_idle = (record.last_active).is_none_or(|it| now - it >= idle_time);
        match record.state {
            NeighborState::Incomplete | NeighborState::Probe if record.solicitations < most => {
                self.solicit(index, place, now, events);
            }
            NeighborState::Incomplete | NeighborState::Probe => {
                let interface = record.peer.interface;
                let held = self.remove(index, place).into_iter();
                events.extend(held.map(|it| Event::Unreachable(interface, it)));
            }
            _ if record.reachable_until > Some(now) => {
                self.schedule(place, Some(now + CHECK_INTERVAL));
            }
            _ if is_used => {
                (record.state, record.solicitations) = (NeighborState::Probe, 0);
                self.solicit(index, place, now, events);
            }
            _ if is_idle => _ = self.remove(index, place),
            _ => {
                record.state = NeighborState::Stale;
                self.schedule(place, Some(now + CHECK_INTERVAL));
            }
        }
    }
}
