//! `rte_lpm` and `rte_lpm6` behind one set of names.

use std::ffi::{CStr, c_int};
use std::fmt;
use std::hash::Hash;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ptr::NonNull;
use std::str::FromStr;

use dpdk_sys::{rte_lpm, rte_lpm6};

use super::lookup;
use super::next_hop::NextHop;

/// Past these, DPDK's 32-bit sizes overflow.
pub(super) const MOST_ROUTES: u32 = 1 << 26;
pub(super) const MOST_GROUPS: u32 = 1 << 21;

/// Enough for any that many routes, up to 64 MiB of them.
pub(super) fn default_groups<A: Address>(routes: usize) -> usize {
    routes.saturating_mul(A::GROUPS_PER_ROUTE).min(1 << 16)
}

/// [`Ipv4Addr`] or [`Ipv6Addr`].
pub trait Address: Family + Copy + Ord + Hash + fmt::Display + FromStr {}
impl Address for Ipv4Addr {}
impl Address for Ipv6Addr {}

/// What it takes to change a table.
#[derive(Debug)]
pub enum Layout {
    Ipv4 {
        tbl24: NonNull<u32>,
        tbl8: NonNull<u32>,
    },
    Ipv6(NonNull<rte_lpm6>),
}

/// Not exported, which seals [`Address`]. For each unsafe function, the EAL runs, `table` is live,
/// and nothing else is changing it.
#[allow(clippy::missing_safety_doc)]
pub trait Family: Sized {
    type Raw;
    const ALL_ONES: Self;
    const MAX_NEXT_HOP: NextHop;
    const PREFIX_EXAMPLE: &'static str;
    /// How many groups a route can need.
    const GROUPS_PER_ROUTE: usize;
    /// At most how much of DPDK's memory its list of routes takes for each. With 0, we keep the list.
    const BYTES_PER_ROUTE: u64;

    /// All but the first `depth` bits cleared, if it has that many.
    fn masked(self, depth: u8) -> Option<Self>;
    /// Its bits, followed by zeros.
    fn left_aligned(self) -> u128;

    unsafe fn create(name: &CStr, socket: c_int, routes: u32, groups: u32) -> *mut Self::Raw;
    unsafe fn free(table: *mut Self::Raw);
    unsafe fn delete_all(table: *mut Self::Raw);
    unsafe fn layout(table: NonNull<Self::Raw>) -> Layout;
    /// `hops` is as long as `addresses`. `routes` is how many the table has.
    unsafe fn lookup(
        table: *mut Self::Raw,
        addresses: &[Self],
        hops: &mut [Option<NextHop>],
        default: Option<NextHop>,
        routes: usize,
    );
}

macro_rules! common {
    ($raw:ident, $config:ident, $create:ident, $free:ident, $delete_all:ident, $lookup:ident) => {
        type Raw = $raw;
        const ALL_ONES: Self = Self::from_bits(!0);

        fn masked(self, depth: u8) -> Option<Self> {
            let host_bits = Self::BITS.checked_sub(depth.into())?;
            let network = self.to_bits().unbounded_shr(host_bits);
            Some(Self::from_bits(network.unbounded_shl(host_bits)))
        }

        #[inline(always)]
        fn left_aligned(self) -> u128 {
            u128::from(self.to_bits()) << (128 - Self::BITS)
        }

        unsafe fn create(name: &CStr, socket: c_int, routes: u32, groups: u32) -> *mut $raw {
            let config = dpdk_sys::$config {
                max_rules: if Self::BYTES_PER_ROUTE == 0 {
                    1
                } else {
                    routes
                },
                number_tbl8s: groups,
                flags: 0,
            };
            // SAFETY: the caller's promise.
            unsafe { dpdk_sys::$create(name.as_ptr(), socket, &config) }
        }

        unsafe fn free(table: *mut $raw) {
            // SAFETY: the caller's promise.
            unsafe { dpdk_sys::$free(table) }
        }

        unsafe fn delete_all(table: *mut $raw) {
            // SAFETY: the caller's promise.
            unsafe { dpdk_sys::$delete_all(table) }
        }

        #[inline(always)]
        unsafe fn lookup(
            table: *mut $raw,
            addresses: &[Self],
            hops: &mut [Option<NextHop>],
            default: Option<NextHop>,
            routes: usize,
        ) {
            // SAFETY: the caller's promise.
            unsafe { lookup::$lookup(table, addresses, hops, default, routes) }
        }
    };
}

impl Family for Ipv4Addr {
    const MAX_NEXT_HOP: NextHop = NextHop::MAX;
    const PREFIX_EXAMPLE: &'static str = "an IPv4 prefix, such as 192.0.2.0/24";
    const GROUPS_PER_ROUTE: usize = 1;
    const BYTES_PER_ROUTE: u64 = 0;

    common! { rte_lpm, rte_lpm_config, rte_lpm_create, rte_lpm_free, rte_lpm_delete_all, ipv4 }

    unsafe fn layout(table: NonNull<rte_lpm>) -> Layout {
        // SAFETY: the caller's promise. A table that was made has its groups.
        let tbl8 = unsafe { NonNull::new_unchecked(lookup::ipv4_groups(table.as_ptr())) };
        let tbl24 = table.cast();
        Layout::Ipv4 { tbl24, tbl8 }
    }
}

impl Family for Ipv6Addr {
    const MAX_NEXT_HOP: NextHop = NextHop::MAX_IPV6;
    const PREFIX_EXAMPLE: &'static str = "an IPv6 prefix, such as 2001:db8::/32";
    const GROUPS_PER_ROUTE: usize = 13;
    const BYTES_PER_ROUTE: u64 = 72;

    common! { rte_lpm6, rte_lpm6_config, rte_lpm6_create, rte_lpm6_free, rte_lpm6_delete_all, ipv6 }

    unsafe fn layout(table: NonNull<rte_lpm6>) -> Layout {
        Layout::Ipv6(table)
    }
}
