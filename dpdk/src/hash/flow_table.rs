//! A table whose entries expire a little at a time.

use std::marker::PhantomData;
use std::num::NonZeroU64;
use std::time::Duration;
use std::{fmt, mem};

use super::key::Key;
use super::slots::{Slots, bytes_of};
use super::wheel::Wheel;
use crate::lcore::{Clock, Tsc};
use crate::memory::DpdkSlice;
use crate::{Eal, Error, Refused, Result, SocketId, cache, heap};

const MOST_FLOWS: u32 = 1 << 30;
/// How many keys have their memory fetched together.
const MOST_AT_ONCE: usize = 32;
/// How many flows one step of expiry looks at. It is more than a usual burst can add.
const MOST_PER_STEP: usize = 48;

/// A map of fixed capacity whose entries expire when they have not been used for a while. It is for
/// the flows of one lcore, as in a NAT, a firewall or a load balancer.
///
/// Call [`FlowTable::expire`] once for each burst, and also while no packets come. It does a small,
/// fixed amount of work, and so do look-ups and inserts, however many flows there are. The hash has
/// a random seed, so that a sender cannot prepare keys that collide. The table never grows.
///
/// The table reads no clock: you pass the time in. A flow stays until `expire` hands it over or you
/// remove it, so each flow ends exactly once, and until then a look-up finds and renews it.
///
/// ```
/// use dpdk::hash::FlowTable;
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let mut packets_by_port = FlowTable::new(&eal, 1024, Duration::from_secs(30))?;
/// let start = eal.clock().now();
/// *packets_by_port.get_or_insert_with(start, 80_u16, || 0)? += 1;
/// *packets_by_port.get_or_insert_with(start, 22, || 0)? += 1;
///
/// // Port 80 is used again, which renews it.
/// packets_by_port.update_bulk(start + Duration::from_secs(20), &[80, 443], |_index, packets| {
///     if let Some(packets) = packets {
///         *packets += 1;
///     }
/// });
///
/// let mut ended = Vec::new();
/// packets_by_port.expire(start + Duration::from_secs(40), |port, packets| ended.push((port, packets)));
/// assert_eq!(ended, [(22, 1)]);
/// assert_eq!(packets_by_port.peek(&80), Some(&2));
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct FlowTable<K: Key, V> {
    /// By position. Each one that is in `slots` and `wheel` is `Some`.
    flows: DpdkSlice<Option<Flow<K, V>>>,
    slots: Slots,
    wheel: Wheel,
    len: usize,
    /// In cycles.
    timeout: u64,
    clock: Clock,
}

struct Flow<K, V> {
    key: K,
    value: V,
    last_used: u64,
    /// In cycles. Zero is left out so that an `Option` of a flow is no larger.
    timeout: NonZeroU64,
}

impl<K, V> Flow<K, V> {
    #[inline(always)]
    fn deadline(&self) -> u64 {
        self.last_used.saturating_add(self.timeout.get())
    }

    /// A time that is earlier than the last changes nothing.
    #[inline(always)]
    fn renew(&mut self, now: Tsc) -> &mut V {
        self.last_used = self.last_used.max(now.cycles());
        &mut self.value
    }
}

/// Settings for a [`FlowTable`]. From [`FlowTable::builder`].
///
/// ```
/// use dpdk::hash::FlowTable;
/// use std::time::Duration;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let settings = FlowTable::builder(1, Duration::from_secs(60)).socket(eal.sockets()[0]);
/// let (mut flows, now) = (settings.build(&eal)?, eal.clock().now());
/// flows.insert(now, 1_u32, "one")?;
/// assert_eq!(flows.insert(now, 2, "two").unwrap_err().into_inner(), (2, "two"));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[must_use]
pub struct FlowTableBuilder<K, V> {
    capacity: usize,
    timeout: Duration,
    socket: Option<SocketId>,
    table: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V> FlowTableBuilder<K, V> {
    /// Takes memory from this NUMA node, or with `None`, the default, from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the table. It takes DPDK's memory: a key, a value and 44 to 60 bytes for each flow.
    ///
    /// # Errors
    /// If the capacity or the timeout is 0, the capacity is over 2<sup>30</sup>, there is no such
    /// node, or the table does not fit in memory.
    pub fn build(self, eal: &Eal) -> Result<FlowTable<K, V>> {
        let capacity = heap::count("a flow table's capacity", self.capacity, MOST_FLOWS)?;
        if self.timeout.is_zero() {
            let limit = "every flow would expire at once";
            return Err(Error::setting("a flow table's timeout", 0, limit));
        }
        let clock = eal.clock();
        let timeout = clock.cycles_in(self.timeout);
        Ok(FlowTable {
            flows: DpdkSlice::from_fn(eal, self.socket, self.capacity, |_| None)?,
            slots: Slots::new(eal, self.socket, self.capacity)?,
            wheel: Wheel::new(eal, self.socket, capacity, timeout)?,
            len: 0,
            timeout,
            clock,
        })
    }
}

impl<K, V> fmt::Debug for FlowTableBuilder<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("FlowTableBuilder");
        out.field("capacity", &self.capacity);
        out.field("timeout", &self.timeout);
        out.field("socket", &self.socket).finish()
    }
}

impl<K: Key, V> FlowTable<K, V> {
    /// A table for exactly `capacity` flows, which expire after `timeout` without use.
    ///
    /// # Errors
    /// As [`FlowTableBuilder::build`].
    pub fn new(eal: &Eal, capacity: usize, timeout: Duration) -> Result<Self> {
        Self::builder(capacity, timeout).build(eal)
    }

    /// Settings for a table of exactly `capacity` flows, which expire after `timeout` without use.
    pub fn builder(capacity: usize, timeout: Duration) -> FlowTableBuilder<K, V> {
        FlowTableBuilder {
            capacity,
            timeout,
            socket: None,
            table: PhantomData,
        }
    }

    /// How many flows it can hold.
    pub fn capacity(&self) -> usize {
        self.flows.len()
    }

    /// How many it holds.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The flow's value. This does not renew the flow.
    #[inline]
    pub fn peek(&self, key: &K) -> Option<&V> {
        let flow = self.flows[self.position_of(key)? as usize].as_ref()?;
        Some(&flow.value)
    }

    /// The flow's value. The flow's timeout starts again from `now`.
    #[inline]
    pub fn get_mut(&mut self, now: Tsc, key: &K) -> Option<&mut V> {
        let position = self.position_of(key)?;
        Some(self.flow_at(position).renew(now))
    }

    /// Like [`FlowTable::get_mut`] for each key in turn, and several times faster in a large table.
    /// `update` gets the index of the key, and the flow's value if there is such a flow.
    #[doc(
        alias = "rte_hash_lookup_bulk",
        alias = "get_bulk",
        alias = "lookup_bulk"
    )]
    #[inline]
    pub fn update_bulk(
        &mut self,
        now: Tsc,
        keys: &[K],
        mut update: impl FnMut(usize, Option<&mut V>),
    ) {
        for (round, keys) in keys.chunks(MOST_AT_ONCE).enumerate() {
            let (mut hashes, mut guesses) = ([0; MOST_AT_ONCE], [None; MOST_AT_ONCE]);
            for (key, hash) in keys.iter().zip(&mut hashes) {
                *hash = self.slots.hash(&key.to_bytes());
                self.slots.prefetch(*hash);
            }
            for (&hash, guess) in hashes[..keys.len()].iter().zip(&mut guesses) {
                *guess = (self.slots.find(hash, |_| true)).inspect(|&it| self.prefetch(it));
            }
            for (index, ((key, hash), guess)) in keys.iter().zip(hashes).zip(guesses).enumerate() {
                let bytes = key.to_bytes();
                let position = match guess {
                    Some(other) if !self.has_key(other, &bytes) => self.find_again(hash, &bytes),
                    guess => guess,
                };
                let value = position.map(|it| self.flow_at(it).renew(now));
                update(round * MOST_AT_ONCE + index, value);
            }
        }
    }

    /// Sets the flow's value and renews the flow, or adds it. Gives the value that it had.
    ///
    /// # Errors
    /// [`Error::TableFull`], with the key and the value.
    pub fn insert(&mut self, now: Tsc, key: K, value: V) -> Result<Option<V>, Refused<(K, V)>> {
        let bytes = key.to_bytes();
        let hash = self.slots.hash(&bytes);
        match self.find(hash, &bytes) {
            Some(position) => Ok(Some(mem::replace(self.flow_at(position).renew(now), value))),
            None => self.add(now, hash, key, value).map(|_| None),
        }
    }

    /// Like [`FlowTable::get_mut`], but a flow that is not there is added, with the value that
    /// `make` returns.
    ///
    /// # Errors
    /// [`Error::TableFull`], with the key and the new value.
    #[inline]
    pub fn get_or_insert_with(
        &mut self,
        now: Tsc,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<&mut V, Refused<(K, V)>> {
        let bytes = key.to_bytes();
        let hash = self.slots.hash(&bytes);
        match self.find(hash, &bytes) {
            Some(position) => Ok(self.flow_at(position).renew(now)),
            None => self.add(now, hash, key, make()),
        }
    }

    /// Gives one flow a timeout of its own, such as a short one after a TCP FIN. It counts from the
    /// flow's last use. If that time has already passed, the flow ends as if it were due now. Says
    /// whether there is such a flow.
    pub fn set_timeout(&mut self, key: &K, timeout: Duration) -> bool {
        let Some(position) = self.position_of(key) else {
            return false;
        };
        let timeout = at_least_one(self.clock.cycles_in(timeout));
        let flow = self.flow_at(position);
        flow.timeout = timeout;
        let deadline = flow.deadline();
        self.wheel.refile(position, deadline);
        true
    }

    /// Takes the flow out, and gives its value.
    pub fn remove(&mut self, key: &K) -> Option<V> {
        let position = self.position_of(key)?;
        self.take(position).map(|flow| flow.value)
    }

    /// Takes out a few of the flows whose timeout has passed, and gives each to `ended`. Says
    /// whether more work may be due, in which case an idle lcore can call this again at once.
    ///
    /// One call looks at 48 flows at most, and costs almost nothing if none is due. If your bursts
    /// have more than 32 packets, call it once for every 32. A flow never ends early. If the calls
    /// keep up, it ends late by at most 1/256 of the table's timeout.
    #[inline]
    pub fn expire(&mut self, now: Tsc, ended: impl FnMut(K, V)) -> bool {
        self.wheel.is_behind(now.cycles()) && self.expire_due(now.cycles(), ended)
    }

    #[inline(never)]
    fn expire_due(&mut self, now: u64, mut ended: impl FnMut(K, V)) -> bool {
        let mut left = MOST_PER_STEP;
        while left > 0 {
            let (mut positions, mut count) = ([0; MOST_PER_STEP], 0);
            for (position, hash) in self.wheel.due(now).take(left) {
                self.slots.prefetch(hash);
                prefetch_flow(&self.flows[position as usize]);
                positions[count] = position;
                count += 1;
            }
            if count == 0 {
                return false;
            }
            left -= count;
            for &position in &positions[..count] {
                let deadline = self.flow_at(position).deadline();
                if deadline > now {
                    self.wheel.refile(position, deadline);
                } else if let Some(flow) = self.take(position) {
                    ended(flow.key, flow.value);
                }
            }
        }
        true
    }

    /// The flows, in no set order. This does not renew them. It takes time in proportion to the
    /// capacity, so it is not for an lcore that is forwarding packets.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.flows.iter().flatten().map(|it| (&it.key, &it.value))
    }

    #[inline(always)]
    fn prefetch(&self, position: u32) {
        prefetch_flow(self.flows.as_ptr().wrapping_add(position as usize));
    }

    #[inline(always)]
    fn flow_at(&mut self, position: u32) -> &mut Flow<K, V> {
        let flow = self.flows[position as usize].as_mut();
        flow.expect("a position that is in use has a flow")
    }

    #[inline(always)]
    fn has_key(&self, position: u32, bytes: &K::Bytes) -> bool {
        let flow = self.flows[position as usize].as_ref();
        flow.is_some_and(|it| bytes_of(&it.key.to_bytes()) == bytes_of(bytes))
    }

    #[inline(always)]
    fn position_of(&self, key: &K) -> Option<u32> {
        let bytes = key.to_bytes();
        self.find(self.slots.hash(&bytes), &bytes)
    }

    #[inline(always)]
    fn find(&self, hash: u32, bytes: &K::Bytes) -> Option<u32> {
        self.slots.find(hash, |it| self.has_key(it, bytes))
    }

    /// For when another key has the same hash.
    #[cold]
    fn find_again(&self, hash: u32, bytes: &K::Bytes) -> Option<u32> {
        self.find(hash, bytes)
    }

    fn add(&mut self, now: Tsc, hash: u32, key: K, value: V) -> Result<&mut V, Refused<(K, V)>> {
        let flow = Flow {
            key,
            value,
            last_used: now.cycles(),
            timeout: at_least_one(self.timeout),
        };
        if self.is_empty() {
            self.wheel.restart(now.cycles());
        }
        let Some(position) = self.wheel.add(hash, flow.deadline()) else {
            let (capacity, what) = (self.capacity(), "flows");
            let error = Error::TableFull { capacity, what };
            return Err(Refused::new((flow.key, flow.value), error));
        };
        self.slots.add(hash, position);
        self.len += 1;
        Ok(&mut self.flows[position as usize].insert(flow).value)
    }

    /// It runs none of the user's code, so a panic cannot leave it half done.
    fn take(&mut self, position: u32) -> Option<Flow<K, V>> {
        let flow = self.flows[position as usize].take()?;
        self.slots.remove(self.wheel.remove(position), position);
        self.len -= 1;
        Some(flow)
    }
}

/// A flow of up to 128 bytes is fetched whole. Of a larger one, both ends are.
#[inline(always)]
fn prefetch_flow<F>(flow: *const F) {
    cache::prefetch(flow);
    if size_of::<F>() > 64 {
        cache::prefetch(flow.wrapping_byte_add(64));
    }
    cache::prefetch(flow.wrapping_byte_add(size_of::<F>() - 1));
}

fn at_least_one(cycles: u64) -> NonZeroU64 {
    NonZeroU64::new(cycles).unwrap_or(NonZeroU64::MIN)
}

impl<K: Key, V> fmt::Debug for FlowTable<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("FlowTable");
        out.field("len", &self.len);
        out.field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
