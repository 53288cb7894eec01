//! A route table that changes while lcores read it.

use std::marker::PhantomData;
use std::sync::Mutex;
use std::sync::atomic::AtomicU32;
use std::{fmt, iter};

use super::family::{Address, MOST_GROUPS, MOST_ROUTES, default_groups};
use super::lookup::MOST_ROUTES_IN_CACHE;
use super::next_hop::NextHop;
use super::prefix::Prefix;
use super::routes::{LackOfGroups, Routes};
use super::trie::{Group, Trie};
use crate::memory::DpdkSlice;
use crate::rcu::{Backlog, Rcu, Reader};
use crate::{Error, Result, SocketId, ffi, heap};

/// So that a small table can change while its old groups wait for readers.
const LEAST_GROUPS_BY_DEFAULT: usize = 1024;

/// Routes for `Ipv4Addr` or `Ipv6Addr`, whose look-ups take no lock and go on while they change.
///
/// Any thread can change it through `&self`; writers take turns. A look-up gives an address's next
/// hop from before a change or from after it, never a third. A change takes time in proportion to
/// the addresses that its prefix spans, not to the number of routes.
///
/// It takes 64 MiB of DPDK's memory, and 1 KiB for each of its [groups](SharedLpmBuilder::groups).
///
/// ```
/// use dpdk::lpm::{NextHop, SharedLpm};
/// use dpdk::rcu::Rcu;
/// use std::net::Ipv4Addr;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let rcu = Rcu::new(&eal)?;
/// let routes = SharedLpm::<Ipv4Addr>::new(&rcu, 100)?;
/// let mut reader = rcu.reader()?;
///
/// routes.insert("192.0.2.0/28".parse()?, NextHop::from(1))?;
/// assert_eq!(routes.lookup(&reader, [192, 0, 2, 7].into()), Some(NextHop::from(1)));
/// reader.report();
/// # Ok::<(), dpdk::Error>(())
/// ```
///
/// Needs the `rcu` feature.
#[doc(alias = "rte_lpm_rcu_qsbr_add", alias = "rte_fib", alias = "rte_fib6")]
pub struct SharedLpm<A: Address> {
    trie: Trie,
    _entries: DpdkSlice<AtomicU32>,
    capacity: usize,
    rcu: Rcu,
    /// Boxed, to be apart from the cache lines that look-ups read.
    writer: Box<Mutex<Writer<A>>>,
}

#[repr(align(128))]
struct Writer<A> {
    routes: Routes<A>,
    retired: Backlog<Group>,
}

/// Settings for a [`SharedLpm`]. From [`SharedLpm::builder`].
#[derive(Debug, Clone)]
#[must_use]
pub struct SharedLpmBuilder<A> {
    capacity: usize,
    groups: usize,
    socket: Option<SocketId>,
    family: PhantomData<A>,
}

impl<A: Address> SharedLpmBuilder<A> {
    /// As [`LpmBuilder::groups`](super::LpmBuilder::groups). The group of a removed route is used
    /// again only once every reader has reported, so the default is twice as many, from 1024 up to
    /// 65536.
    pub fn groups(mut self, count: usize) -> Self {
        self.groups = count;
        self
    }

    /// Takes memory from this NUMA node, or with `None`, the default, from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the table, for the readers of `rcu`.
    ///
    /// # Errors
    /// If a count is 0 or too large, there is no such node, or the table does not fit in memory.
    pub fn build(self, rcu: &Rcu) -> Result<SharedLpm<A>> {
        heap::count("an LPM table's capacity", self.capacity, MOST_ROUTES)?;
        let groups = heap::count("an LPM table's groups", self.groups, MOST_GROUPS)?;
        // SAFETY: the table keeps both.
        let (trie, _entries) = unsafe { Trie::allocate(rcu.eal(), self.socket, groups) }?;
        let writer = Writer {
            routes: Routes::new(&trie),
            retired: Backlog::new(rcu),
        };
        Ok(SharedLpm {
            trie,
            _entries,
            capacity: self.capacity,
            rcu: rcu.clone(),
            writer: Box::new(Mutex::new(writer)),
        })
    }
}

impl<A: Address> SharedLpm<A> {
    /// A table for `capacity` routes, and the readers of `rcu`.
    ///
    /// # Errors
    /// As [`SharedLpmBuilder::build`].
    pub fn new(rcu: &Rcu, capacity: usize) -> Result<Self> {
        Self::builder(capacity).build(rcu)
    }

    /// Settings for a table of `capacity` routes.
    pub fn builder(capacity: usize) -> SharedLpmBuilder<A> {
        SharedLpmBuilder {
            capacity,
            groups: default_groups::<A>(capacity.saturating_mul(2)).max(LEAST_GROUPS_BY_DEFAULT),
            socket: None,
            family: PhantomData,
        }
    }

    /// How many routes it can hold.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many it holds.
    pub fn len(&self) -> usize {
        ffi::lock(&self.writer).routes.hops.len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The next hop of the longest prefix that has `address`.
    ///
    /// # Panics
    /// If the reader is from another [`Rcu`].
    #[inline]
    pub fn lookup(&self, reader: &Reader, address: A) -> Option<NextHop> {
        let mut hop = [None];
        self.lookup_bulk(reader, &[address], &mut hop);
        hop[0]
    }

    /// Sets `hops[i]` to the [`SharedLpm::lookup`] of `addresses[i]`.
    ///
    /// # Panics
    /// If `hops` is shorter than `addresses`, or the reader is from another [`Rcu`].
    #[doc(alias = "rte_fib_lookup_bulk", alias = "rte_fib6_lookup_bulk")]
    #[inline(always)]
    pub fn lookup_bulk(&self, reader: &Reader, addresses: &[A], hops: &mut [Option<NextHop>]) {
        self.rcu.admit(reader);
        assert!(hops.len() >= addresses.len(), "more addresses than places");
        if self.capacity > MOST_ROUTES_IN_CACHE {
            self.trie.prefetch(addresses);
        }
        self.trie.lookup(addresses, hops);
    }

    /// The next hop of the route for just this prefix. It waits for writers.
    pub fn get(&self, prefix: Prefix<A>) -> Option<NextHop> {
        ffi::lock(&self.writer).routes.get(prefix)
    }

    /// Every route, in order. It waits for writers.
    pub fn routes(&self) -> Vec<(Prefix<A>, NextHop)> {
        let mut routes = Vec::from_iter(ffi::lock(&self.writer).routes.hops.clone());
        routes.sort_unstable();
        routes
    }

    /// Sets the route for `prefix`, and gives the next hop that it had.
    ///
    /// # Errors
    /// [`Error::TableFull`] if routes or groups have run out. The table is then as it was.
    #[doc(alias = "rte_fib_add", alias = "rte_fib6_add")]
    pub fn insert(&self, prefix: Prefix<A>, hop: NextHop) -> Result<Option<NextHop>> {
        let writer = &mut *ffi::lock(&self.writer);
        if writer.routes.hops.len() == self.capacity && writer.routes.get(prefix).is_none() {
            let (capacity, what) = (self.capacity, "routes");
            return Err(Error::TableFull { capacity, what });
        }
        let inserted = (writer.routes.insert(&self.trie, prefix, hop)).or_else(|_| {
            writer.reclaim();
            writer.routes.insert(&self.trie, prefix, hop)
        });
        inserted.map_err(|LackOfGroups(lacking)| {
            let what = match writer.retired.len() < lacking {
                true => "groups, which routes longer than /24 need",
                false => "groups, and old ones fill them until every reader has reported",
            };
            let capacity = writer.routes.users.len();
            Error::TableFull { capacity, what }
        })
    }

    /// Takes out the route for just this prefix, and gives its next hop.
    #[doc(alias = "rte_fib_delete", alias = "rte_fib6_delete")]
    pub fn remove(&self, prefix: Prefix<A>) -> Option<NextHop> {
        let Writer { routes, retired } = &mut *ffi::lock(&self.writer);
        routes.remove(&self.trie, prefix, |group| retired.push(group))
    }

    /// Takes out every route, one at a time.
    pub fn clear(&self) {
        for (prefix, _) in self.routes() {
            self.remove(prefix);
        }
    }

    /// Frees the old groups that no reader can be in, and says how many are left. Inserting does
    /// so too, when it runs short.
    pub fn reclaim(&self) -> usize {
        ffi::lock(&self.writer).reclaim()
    }
}

impl<A: Address> Writer<A> {
    fn reclaim(&mut self) -> usize {
        let unused = iter::from_fn(|| self.retired.pop_unused());
        self.routes.add_free_groups(unused);
        self.retired.len()
    }
}

impl<A: Address> fmt::Debug for SharedLpm<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("SharedLpm");
        out.field("len", &self.len());
        out.field("capacity", &self.capacity)
            .finish_non_exhaustive()
    }
}
