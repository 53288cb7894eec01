//! Changes the routes of an `rte_lpm` or an `rte_lpm6`.

use std::ptr::NonNull;

use dpdk_sys::{self as sys, rte_lpm6};

use super::family::{Address, Layout};
use super::next_hop::NextHop;
use super::prefix::Prefix;
use super::routes::Routes;
use super::trie::Trie;

/// It is given no default route.
pub(super) enum Editor<A> {
    /// `rte_lpm_add` searches a list of all routes, so we write the table's entries ourselves.
    Ipv4(Trie, Routes<A>),
    Ipv6(NonNull<rte_lpm6>),
}

impl<A: Address> Editor<A> {
    /// # Safety
    /// The table is empty, has that many groups, outlives this, and is changed by nothing else.
    pub(super) unsafe fn new(layout: Layout, groups: u32) -> Self {
        match layout {
            Layout::Ipv4 { tbl24, tbl8 } => {
                // SAFETY: the caller's promise.
                let trie = unsafe { Trie::new(tbl24.cast(), tbl8.cast(), groups) };
                let routes = Routes::new(&trie);
                Self::Ipv4(trie, routes)
            }
            Layout::Ipv6(table) => Self::Ipv6(table),
        }
    }

    pub(super) fn get(&self, prefix: Prefix<A>) -> Option<NextHop> {
        match self {
            Self::Ipv4(_, routes) => routes.get(prefix),
            Self::Ipv6(table) => {
                let (octets, depth, mut hop) = (octets(prefix), prefix.depth(), 0);
                // SAFETY: the table is live and only read, and the address has 16 bytes.
                let status = unsafe {
                    sys::dpdk_rs_lpm6_is_rule_present(
                        table.as_ptr(),
                        octets.as_ptr(),
                        depth,
                        &mut hop,
                    )
                };
                (status == 1).then(|| NextHop::of_entry(hop))
            }
        }
    }

    /// Says whether there were enough groups. If not, the table is as it was.
    pub(super) fn insert(&mut self, prefix: Prefix<A>, hop: NextHop) -> bool {
        match self {
            Self::Ipv4(trie, routes) => routes.insert(trie, prefix, hop).is_ok(),
            // SAFETY: the table is live and ours alone, and the address has 16 bytes.
            Self::Ipv6(table) => unsafe {
                let (octets, depth) = (octets(prefix), prefix.depth());
                sys::dpdk_rs_lpm6_add(table.as_ptr(), octets.as_ptr(), depth, hop.get()) >= 0
            },
        }
    }

    pub(super) fn remove(&mut self, prefix: Prefix<A>) {
        match self {
            Self::Ipv4(trie, routes) => {
                let mut unused = None;
                routes.remove(trie, prefix, |group| unused = Some(group));
                routes.add_free_groups(unused);
            }
            // SAFETY: as in `insert`. This fails only for a route that is not there.
            Self::Ipv6(table) => unsafe {
                sys::dpdk_rs_lpm6_delete(table.as_ptr(), octets(prefix).as_ptr(), prefix.depth());
            },
        }
    }

    /// For a table that DPDK has emptied.
    pub(super) fn forget_all(&mut self) {
        if let Self::Ipv4(trie, routes) = self {
            *routes = Routes::new(trie);
        }
    }
}

fn octets<A: Address>(prefix: Prefix<A>) -> [u8; 16] {
    prefix.network().left_aligned().to_be_bytes()
}
