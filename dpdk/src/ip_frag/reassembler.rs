//! Reassembly.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;
use std::{fmt, mem};

use super::datagram::{Datagram, Key, Outcome, malformed};
use super::position::Position;
use crate::lcore::Tsc;
use crate::wire::{Frame, StartsAt, WireError};
use crate::{Eal, Error, Mbuf, Result};

/// Puts IPv4 and IPv6 datagrams together. See the [module's example](super).
///
/// It holds a bounded number of mbufs for a bounded time, and frees them when dropped. Once full,
/// it gives up its oldest datagrams, so a flood cannot lock others out. A datagram may have any
/// number of fragments, in any order. One with fragments that overlap is given up (RFC 5722), but
/// a fragment that only comes twice does no harm.
///
/// The table is not DPDK's, which is built to hold four or eight fragments of a datagram.
#[doc(alias = "rte_ip_frag_tbl", alias = "rte_ipv4_frag_reassemble_packet")]
#[doc(alias = "rte_ipv6_frag_reassemble_packet")]
pub struct Reassembler {
    /// Fragments mostly come one after another, and then need no look-up.
    newest: Entry,
    /// The others, by when they were started.
    older: BTreeMap<u64, Entry>,
    serials: HashMap<Key, u64>,
    next_serial: u64,
    held: usize,
    most_mbufs: usize,
    /// In cycles.
    timeout: u64,
    stats: ReassemblyStats,
}

#[derive(Default)]
struct Entry {
    /// Unless the entry is free.
    key: Option<Key>,
    deadline: u64,
    datagram: Datagram,
}

/// What a [`Reassembler`] has done so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReassemblyStats {
    /// Datagrams that were put together.
    pub reassembled: u64,
    /// Datagrams that were given up for their age.
    pub timed_out: u64,
    /// Datagrams that were given up for want of room.
    pub evicted: u64,
    /// Fragments that it had already.
    pub duplicates: u64,
    /// Packets for which it gave an error.
    pub malformed: u64,
}

impl Reassembler {
    /// One that holds at most `most_mbufs`, and waits `timeout` from a datagram's first fragment to
    /// come. Keep the bound well under the size of the pool. Linux waits 30 seconds.
    ///
    /// # Errors
    /// If either is zero.
    pub fn new(eal: &Eal, most_mbufs: usize, timeout: Duration) -> Result<Self> {
        if most_mbufs == 0 {
            return Err(Error::setting("a reassembler's mbufs", 0, "the least is 1"));
        }
        if timeout.is_zero() {
            let limit = "no fragment could wait for the next";
            return Err(Error::setting("a reassembler's timeout", 0, limit));
        }
        Ok(Self {
            newest: Entry::default(),
            older: BTreeMap::new(),
            serials: HashMap::new(),
            next_serial: 0,
            held: 0,
            most_mbufs,
            timeout: eal.clock().cycles_in(timeout),
            stats: ReassemblyStats::default(),
        })
    }

    /// Takes a received frame. Gives it back if it is no fragment, or gives its datagram if it was
    /// the last one missing: a chain, with the link header and metadata of the first fragment.
    ///
    /// # Errors
    /// If the frame is malformed, or contradicts its datagram's other fragments. It is freed, and
    /// so are those.
    #[inline]
    pub fn push(&mut self, packet: Mbuf, now: Tsc) -> Result<Option<Mbuf>, WireError> {
        let outcome = self.take(StartsAt::Ethernet, packet, now);
        self.stats.malformed += u64::from(outcome.is_err());
        outcome
    }

    /// Like [`Reassembler::push`], for a packet that starts at its IP header. So does the datagram.
    ///
    /// # Errors
    /// As [`Reassembler::push`].
    #[inline]
    pub fn push_ip(&mut self, packet: Mbuf, now: Tsc) -> Result<Option<Mbuf>, WireError> {
        let outcome = self.take(StartsAt::Ip, packet, now);
        self.stats.malformed += u64::from(outcome.is_err());
        outcome
    }

    #[inline(always)]
    fn take(
        &mut self,
        start: StartsAt,
        mut packet: Mbuf,
        now: Tsc,
    ) -> Result<Option<Mbuf>, WireError> {
        let frame = Frame::parse_unusual(start, packet.data(), packet.len())?;
        let Some(at) = frame.is_fragment().then(|| Position::of(&frame)).flatten() else {
            return Ok(Some(packet));
        };
        check(&frame, &at)?;
        let (key, class) = (Key::of(&packet, &frame, &at), traffic_class(&frame));
        packet.truncate(at.end);

        self.expire(now);
        let serial = self.find_or_start(key, now);
        let entry = serial.and_then(|it| self.older.get_mut(&it));
        let datagram = &mut entry.unwrap_or(&mut self.newest).datagram;
        self.held -= datagram.mbufs;
        let added = datagram.add(packet, &at, class);
        self.held += datagram.mbufs;
        let outcome = match added {
            Outcome::Kept if datagram.is_whole() => {
                self.stats.reassembled += 1;
                Ok(datagram.join())
            }
            Outcome::Conflict(error) => Err(error),
            Outcome::Kept | Outcome::Duplicate => {
                self.stats.duplicates += u64::from(matches!(added, Outcome::Duplicate));
                while self.held > self.most_mbufs {
                    self.remove(self.oldest().0);
                    self.stats.evicted += 1;
                }
                return Ok(None);
            }
        };
        self.remove(serial);
        outcome
    }

    /// The serial number of the key's entry, or none for the newest.
    #[inline(always)]
    fn find_or_start(&mut self, key: Key, now: Tsc) -> Option<u64> {
        if self.newest.key == Some(key) {
            return None;
        }
        if !self.older.is_empty()
            && let Some(&serial) = self.serials.get(&key)
        {
            return Some(serial);
        }
        if let Some(previous) = self.newest.key {
            self.serials.insert(previous, self.next_serial);
            (self.older).insert(self.next_serial, mem::take(&mut self.newest));
            self.next_serial += 1;
        }
        self.newest.key = Some(key);
        self.newest.deadline = now.cycles().saturating_add(self.timeout);
        None
    }

    #[inline(always)]
    fn oldest(&self) -> (Option<u64>, &Entry) {
        match self.older.first_key_value() {
            Some((&serial, entry)) => (Some(serial), entry),
            None => (None, &self.newest),
        }
    }

    #[inline(always)]
    fn remove(&mut self, serial: Option<u64>) {
        if let Some(entry) = serial.and_then(|it| self.older.remove(&it)) {
            self.held -= entry.datagram.mbufs;
            entry.key.and_then(|key| self.serials.remove(&key));
        } else {
            self.held -= self.newest.datagram.mbufs;
            self.newest.key = None;
            self.newest.datagram.clear();
        }
    }

    /// Gives up the datagrams whose time has passed, and says how many. Each fragment that is
    /// pushed does so too; call this for when none comes.
    #[doc(alias = "rte_ip_frag_table_del_expired_entries")]
    #[inline]
    pub fn expire(&mut self, now: Tsc) -> usize {
        let mut count = 0;
        while let (serial, entry) = self.oldest()
            && entry.key.is_some()
            && entry.deadline <= now.cycles()
        {
            self.remove(serial);
            self.stats.timed_out += 1;
            count += 1;
        }
        count
    }

    /// How many datagrams are waiting for a fragment.
    pub fn pending(&self) -> usize {
        self.older.len() + usize::from(self.newest.key.is_some())
    }

    /// How many mbufs they hold.
    pub fn held(&self) -> usize {
        self.held
    }

    /// Its counters.
    pub fn stats(&self) -> ReassemblyStats {
        self.stats
    }
}

/// What makes a fragment wrong by itself.
#[inline(always)]
fn check(frame: &Frame<'_>, at: &Position) -> Result<(), WireError> {
    frame.verify_ip_checksum()?;
    let len = at.payload_len();
    if len == 0 || (at.has_more && !len.is_multiple_of(8)) {
        let why = "the fragment is empty, or is not the last and not a multiple of 8 bytes";
        return Err(malformed(at, why));
    }
    match at.length_field(at.offset + len) {
        Some(_) => Ok(()),
        None => Err(malformed(at, "its datagram would have over 65535 bytes")),
    }
}

#[inline(always)]
fn traffic_class(frame: &Frame<'_>) -> u8 {
    let of_ipv6 = || frame.ipv6().map_or(0, |ip| ip.traffic_class());
    frame.ipv4().map_or_else(of_ipv6, |ip| ip.traffic_class())
}

impl fmt::Debug for Reassembler {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Reassembler")
            .field("pending", &self.pending())
            .field("held", &self.held)
            .field("stats", &self.stats)
            .finish_non_exhaustive()
    }
}
