//! The layout of `rte_lpm` and `rte_fib`, in atomics: 2^24 entries for an address's first three
//! bytes, and groups of 256 for each further one.
//!
//! DPDK's own code cannot fill it. `rte_lpm` adds a route in time that grows with their number,
//! `rte_lpm6` has no RCU, and `rte_fib` has it only from 24.11, or 25.11 for IPv6.

use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk_sys::lpm::{FOUND, NEXT_HOP};

use super::lookup::IN_GROUP;
use super::next_hop::NextHop;
#[cfg(feature = "rcu")]
use {
    super::family::Address,
    crate::{Eal, Result, SocketId, cache, memory::DpdkSlice},
};

const ROOT_BITS: u8 = 24;
const ROOT_LEN: usize = 1 << ROOT_BITS;
const GROUP_LEN: usize = 256;

/// Above this, the rank of the longest route that covers the whole entry.
const RANK_SHIFT: u32 = 26;

/// The root, or one of the groups.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Node {
    /// Where its entries start.
    start: usize,
    /// How many bits of an address lead to it.
    above: u8,
}

impl Node {
    pub(super) const ROOT: Self = Self { start: 0, above: 0 };

    /// How many bits of an address lead to one of its entries.
    pub(super) fn depth(self) -> u8 {
        self.above + if self == Self::ROOT { ROOT_BITS } else { 8 }
    }

    /// Not for the root.
    pub(super) fn group(self) -> Group {
        Group(((self.start - ROOT_LEN) / GROUP_LEN) as u32)
    }

    fn child(self, group: Group) -> Self {
        let (start, above) = (group.entries().start, self.depth());
        Self { start, above }
    }

    fn entry_of(self, address: u128) -> usize {
        self.start + (address << self.above >> (128 - (self.depth() - self.above))) as usize
    }

    /// Orders the routes that end in this node. Those that end above it are all 0.
    fn rank(self, depth: u8) -> u32 {
        depth.saturating_sub(self.above).into()
    }
}

/// A group's number, which is below the trie's count of them.
#[derive(Clone, Copy)]
pub(super) struct Group(u32);

impl Group {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    fn named_by(entry: u32) -> Option<Self> {
        (entry & IN_GROUP != 0).then_some(Self(entry & NEXT_HOP))
    }

    #[inline(always)]
    fn entries(self) -> Range<usize> {
        let start = ROOT_LEN + self.index() * GROUP_LEN;
        start..start + GROUP_LEN
    }
}

/// Addresses are left-aligned in 128 bits. One thread at a time may change it; each entry goes from
/// its old answer to its new one in a single store.
pub(super) struct Trie {
    root: NonNull<AtomicU32>,
    groups: NonNull<AtomicU32>,
    group_count: u32,
}

// SAFETY: it only points to atomics.
unsafe impl Send for Trie {}
// SAFETY: as for `Send`.
unsafe impl Sync for Trie {}

impl Trie {
    /// # Safety
    /// The root and that many groups are zeroed, outlive this, and are written by nothing else.
    pub(super) unsafe fn new(
        root: NonNull<AtomicU32>,
        groups: NonNull<AtomicU32>,
        group_count: u32,
    ) -> Self {
        Self {
            root,
            groups,
            group_count,
        }
    }

    /// A trie, and its memory.
    ///
    /// # Safety
    /// The trie is not used once the memory is dropped.
    #[cfg(feature = "rcu")]
    pub(super) unsafe fn allocate(
        eal: &Eal,
        socket: Option<SocketId>,
        groups: u32,
    ) -> Result<(Self, DpdkSlice<AtomicU32>)> {
        // SAFETY: 0 is a valid `AtomicU32`, and the groups follow the root in that memory.
        unsafe {
            let entries = DpdkSlice::zeroed(eal, socket, Group(groups).entries().start)?;
            let root = NonNull::from(&*entries).cast();
            Ok((Self::new(root, root.add(ROOT_LEN), groups), entries))
        }
    }

    pub(super) fn groups(&self) -> impl DoubleEndedIterator<Item = Group> + use<> {
        (0..self.group_count).map(Group)
    }

    #[cfg(feature = "rcu")]
    #[inline(always)]
    pub(super) fn lookup<A: Address>(&self, addresses: &[A], hops: &mut [Option<NextHop>]) {
        let (root, groups) = (self.root, self.groups);
        // SAFETY: only called with 24 bits, which are in the root, or with a byte in a group that
        // an entry names. `split` has indexed each of those.
        let load = |first: NonNull<AtomicU32>, index: usize| unsafe {
            first.add(index).as_ref().load(Ordering::Acquire)
        };
        for (address, hop) in addresses.iter().zip(hops) {
            let bits = address.left_aligned();
            let mut entry = load(root, (bits >> (128 - ROOT_BITS)) as usize);
            for &byte in &bits.to_be_bytes()[3..][..A::GROUPS_PER_ROUTE] {
                let Some(group) = Group::named_by(entry) else {
                    break;
                };
                entry = load(groups, group.index() * GROUP_LEN + usize::from(byte));
            }
            *hop = NextHop::if_found(entry);
        }
    }

    /// Starts to fetch each address's first entry, so that the misses overlap.
    #[cfg(feature = "rcu")]
    #[inline(always)]
    pub(super) fn prefetch<A: Address>(&self, addresses: &[A]) {
        for address in addresses {
            let index = (address.left_aligned() >> (128 - ROOT_BITS)) as usize;
            cache::prefetch(self.root.as_ptr().wrapping_add(index));
        }
    }

    /// The nodes that there are on the way to a route, from the root to the one that it ends in.
    pub(super) fn path(&self, address: u128, depth: u8) -> impl Iterator<Item = Node> {
        std::iter::successors(Some(Node::ROOT), move |&node| {
            (node.depth() < depth).then_some(())?;
            let group = Group::named_by(self.load(node.entry_of(address)))?;
            Some(node.child(group))
        })
    }

    /// Puts an unused group under the address's entry, with the answer that the entry had.
    pub(super) fn split(&self, node: Node, address: u128, group: Group) -> Node {
        let index = node.entry_of(address);
        let old = self.load(index);
        for inner in group.entries() {
            self.store(inner, 0, old);
        }
        self.store(index, old >> RANK_SHIFT, IN_GROUP | FOUND | group.0);
        node.child(group)
    }

    /// Undoes `split`, once no route ends in the child or below it.
    pub(super) fn join(&self, node: Node, address: u128, child: Node) {
        let index = node.entry_of(address);
        self.store(
            index,
            self.load(index) >> RANK_SHIFT,
            self.load(child.start),
        );
    }

    /// Answers with a route, or none, for the addresses of a prefix that ends in `node`, but for
    /// those that have a longer one.
    pub(super) fn fill(&self, node: Node, address: u128, depth: u8, route: Option<(u8, NextHop)>) {
        let (rank, answer) = route.map_or((0, 0), |it| (node.rank(it.0), it.1.get() | FOUND));
        let first = node.entry_of(address);
        let entries = first..first + (1 << (node.depth() - depth));
        self.overwrite(entries, node.rank(depth), rank, answer);
    }

    fn overwrite(&self, entries: Range<usize>, up_to_rank: u32, rank: u32, answer: u32) {
        for index in entries {
            let old = self.load(index);
            if old >> RANK_SHIFT > up_to_rank {
                continue;
            }
            match Group::named_by(old) {
                Some(group) => {
                    self.store(index, rank, old);
                    self.overwrite(group.entries(), 0, 0, answer);
                }
                None => self.store(index, rank, answer),
            }
        }
    }

    #[inline(always)]
    fn entry(&self, index: usize) -> &AtomicU32 {
        assert!(index < Group(self.group_count).entries().start);
        // SAFETY: the index is in the root or in one of the groups, which are live.
        unsafe {
            match index.checked_sub(ROOT_LEN) {
                None => self.root.add(index).as_ref(),
                Some(index) => self.groups.add(index).as_ref(),
            }
        }
    }

    #[inline(always)]
    fn load(&self, index: usize) -> u32 {
        self.entry(index).load(Ordering::Relaxed)
    }

    /// Any rank that `content` has is dropped.
    #[inline(always)]
    fn store(&self, index: usize, rank: u32, content: u32) {
        let entry = rank << RANK_SHIFT | content & (IN_GROUP | FOUND | NEXT_HOP);
        self.entry(index).store(entry, Ordering::Release);
    }
}
