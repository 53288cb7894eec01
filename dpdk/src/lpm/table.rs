//! A route table that is changed through `&mut`.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::editor::Editor;
use super::family::{Address, MOST_GROUPS, MOST_ROUTES, default_groups};
use super::next_hop::NextHop;
use super::prefix::Prefix;
use crate::{Eal, Error, Result, SocketId, ffi, heap};

/// Routes from [`Prefix`]es to [`NextHop`]s, for `Ipv4Addr` or `Ipv6Addr`.
///
/// Each table takes 64 MiB of DPDK's memory, and 1 KiB for each of its [groups](LpmBuilder::groups).
/// Many lcores can look up through `&self` at once. The time that a change takes does not grow with
/// the number of routes, so a full Internet table loads in about a second. A full IPv6 table may
/// need more groups than the default.
#[doc(alias = "rte_lpm", alias = "rte_lpm6")]
pub struct Lpm<A: Address> {
    raw: NonNull<A::Raw>,
    editor: Box<Editor<A>>,
    /// DPDK takes no route of depth 0.
    default: Option<NextHop>,
    len: usize,
    capacity: usize,
    groups: usize,
    _eal: Eal,
}

// SAFETY: the table keeps nothing by thread.
unsafe impl<A: Address> Send for Lpm<A> {}
// SAFETY: look-ups write nothing, and changes take `&mut self`.
unsafe impl<A: Address> Sync for Lpm<A> {}

/// Settings for an [`Lpm`]. From [`Lpm::builder`].
///
/// ```
/// use dpdk::lpm::{Lpm, NextHop};
/// use std::net::Ipv6Addr;
///
/// # let eal = dpdk::Eal::builder().init()?;
/// let mut routes = Lpm::<Ipv6Addr>::builder(100).groups(64).build(&eal)?;
/// routes.insert("2001:db8::/32".parse()?, NextHop::from(1))?;
///
/// let mut hops = [None; 2];
/// routes.lookup_bulk(&["2001:db8::7".parse()?, Ipv6Addr::LOCALHOST], &mut hops);
/// assert_eq!(hops, [Some(NextHop::from(1)), None]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct LpmBuilder<A> {
    capacity: usize,
    groups: usize,
    socket: Option<SocketId>,
    family: PhantomData<A>,
}

impl<A: Address> LpmBuilder<A> {
    /// Sets how many second-level groups there are. A route needs one for each byte, or part of
    /// one, past its 24th bit, and shares those with routes that start alike. The default is enough
    /// for any routes, up to 65536 groups.
    #[doc(alias = "number_tbl8s")]
    pub fn groups(mut self, count: usize) -> Self {
        self.groups = count;
        self
    }

    /// Takes memory from this NUMA node, or with `None`, the default, from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Makes the table.
    ///
    /// # Errors
    /// If a count is 0 or too large, there is no such node, or the table does not fit in memory.
    #[doc(alias = "rte_lpm_create", alias = "rte_lpm6_create")]
    pub fn build(self, eal: &Eal) -> Result<Lpm<A>> {
        let routes = heap::count("an LPM table's capacity", self.capacity, MOST_ROUTES)?;
        let groups = heap::count("an LPM table's groups", self.groups, MOST_GROUPS)?;
        let name = ffi::c_string("a table's name", &ffi::unique_name("lpm"), 21)?;
        let request = heap::Request {
            eal,
            socket: self.socket,
            what: &format_args!("an LPM table of {routes} routes"),
            bytes: (64 << 20) + 1040 * u64::from(groups) + A::BYTES_PER_ROUTE * u64::from(routes),
        };
        // SAFETY: the EAL runs, and the sizes were checked.
        let raw = request.allocate(|socket| unsafe { A::create(&name, socket, routes, groups) })?;
        Ok(Lpm {
            raw,
            // SAFETY: the table is new, has that many groups, and lives as long as the editor.
            editor: Box::new(unsafe { Editor::new(A::layout(raw), groups) }),
            default: None,
            len: 0,
            capacity: self.capacity,
            groups: self.groups,
            _eal: eal.clone(),
        })
    }
}

impl<A: Address> Lpm<A> {
    /// A table for `capacity` routes.
    ///
    /// # Errors
    /// As [`LpmBuilder::build`].
    #[doc(alias = "rte_lpm_create", alias = "rte_lpm6_create")]
    pub fn new(eal: &Eal, capacity: usize) -> Result<Self> {
        Self::builder(capacity).build(eal)
    }

    /// Settings for a table of `capacity` routes.
    pub fn builder(capacity: usize) -> LpmBuilder<A> {
        LpmBuilder {
            capacity,
            groups: default_groups::<A>(capacity),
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
        self.len
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The next hop of the longest prefix that has `address`.
    #[doc(alias = "rte_lpm_lookup", alias = "rte_lpm6_lookup")]
    #[inline]
    pub fn lookup(&self, address: A) -> Option<NextHop> {
        let mut hop = [None];
        self.lookup_bulk(&[address], &mut hop);
        hop[0]
    }

    /// Sets `hops[i]` to the [`Lpm::lookup`] of `addresses[i]`.
    ///
    /// # Panics
    /// If `hops` is shorter than `addresses`.
    #[doc(alias = "rte_lpm_lookup_bulk", alias = "rte_lpm_lookupx4")]
    #[doc(alias = "rte_lpm6_lookup_bulk_func")]
    #[inline(always)]
    pub fn lookup_bulk(&self, addresses: &[A], hops: &mut [Option<NextHop>]) {
        assert!(hops.len() >= addresses.len(), "more addresses than places");
        let hops = &mut hops[..addresses.len()];
        // SAFETY: the table is live, changes take `&mut self`, and the lengths are equal.
        unsafe { A::lookup(self.as_ptr(), addresses, hops, self.default, self.len) }
    }

    /// The next hop of the route for just this prefix.
    #[doc(alias = "rte_lpm_is_rule_present", alias = "rte_lpm6_is_rule_present")]
    pub fn get(&self, prefix: Prefix<A>) -> Option<NextHop> {
        match prefix.depth() {
            0 => self.default,
            _ => self.editor.get(prefix),
        }
    }

    /// Sets the route for `prefix`, and gives the next hop that it had.
    ///
    /// # Errors
    /// [`Error::TableFull`] if routes or groups have run out, and [`Error::Setting`] for an IPv6
    /// next hop over [`NextHop::MAX_IPV6`]. The table is then as it was.
    #[doc(alias = "rte_lpm_add", alias = "rte_lpm6_add")]
    pub fn insert(&mut self, prefix: Prefix<A>, hop: NextHop) -> Result<Option<NextHop>> {
        if hop > A::MAX_NEXT_HOP {
            let limit = format_args!("this table's largest is {}", A::MAX_NEXT_HOP);
            return Err(Error::setting("a next hop", hop, limit));
        }
        let full = |capacity, what| Err(Error::TableFull { capacity, what });
        let old = self.get(prefix);
        if old.is_none() && self.len == self.capacity {
            return full(self.capacity, "routes");
        }
        if prefix.depth() == 0 {
            self.default = Some(hop);
        } else if !self.editor.insert(prefix, hop) {
            return full(self.groups, "groups, which routes longer than /24 need");
        }
        self.len += usize::from(old.is_none());
        Ok(old)
    }

    /// Takes out the route for just this prefix, and gives its next hop.
    #[doc(alias = "rte_lpm_delete", alias = "rte_lpm6_delete")]
    pub fn remove(&mut self, prefix: Prefix<A>) -> Option<NextHop> {
        let old = self.get(prefix)?;
        self.len -= 1;
        if prefix.depth() == 0 {
            return self.default.take();
        }
        self.editor.remove(prefix);
        Some(old)
    }

    /// Takes out every route.
    #[doc(alias = "rte_lpm_delete_all", alias = "rte_lpm6_delete_all")]
    pub fn clear(&mut self) {
        // SAFETY: the table is live and ours alone.
        unsafe { A::delete_all(self.as_ptr()) };
        self.editor.forget_all();
        (self.default, self.len) = (None, 0);
    }

    /// The `rte_lpm` or `rte_lpm6`, valid while the table is, and only for looking up addresses.
    /// The default route is not in it, and `rte_lpm_is_rule_present` finds no IPv4 route: use
    /// [`Lpm::get`].
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut A::Raw {
        self.raw.as_ptr()
    }
}

impl<A: Address> Drop for Lpm<A> {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and nothing else refers to the table.
        unsafe { A::free(self.as_ptr()) }
    }
}

impl<A: Address> fmt::Debug for Lpm<A> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("Lpm");
        out.field("len", &self.len)
            .field("capacity", &self.capacity);
        out.field("groups", &self.groups).finish_non_exhaustive()
    }
}
