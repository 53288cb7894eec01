//! `rte_lpm` and `rte_lpm6` behind one set of names.

use std::ffi::{CStr, c_int};
use std::hash::Hash;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;
use std::{fmt, mem, slice};

use dpdk_sys::lpm::FOUND;
use dpdk_sys::{rte_lpm, rte_lpm6};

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

/// Not exported, which seals [`Address`]. For each unsafe function, the EAL runs, `table` is live,
/// nothing else is changing it, and `depth` is 1 to the address's width.
#[allow(clippy::missing_safety_doc)]
pub trait Family: Sized {
    type Raw;
    const ALL_ONES: Self;
    const MAX_NEXT_HOP: NextHop;
    const PREFIX_EXAMPLE: &'static str;
    /// How many groups a route can need.
    const GROUPS_PER_ROUTE: usize;
    /// At most how much of DPDK's memory its list of routes takes for each.
    const BYTES_PER_ROUTE: u64;

    /// All but the first `depth` bits cleared, if it has that many.
    fn masked(self, depth: u8) -> Option<Self>;
    /// Its bits, followed by zeros.
    fn left_aligned(self) -> u128;

    unsafe fn create(name: &CStr, socket: c_int, routes: u32, groups: u32) -> *mut Self::Raw;
    unsafe fn free(table: *mut Self::Raw);
    unsafe fn delete_all(table: *mut Self::Raw);
    unsafe fn add(self, table: *mut Self::Raw, depth: u8, hop: u32) -> c_int;
    unsafe fn delete(self, table: *mut Self::Raw, depth: u8) -> c_int;
    unsafe fn find_rule(self, table: *mut Self::Raw, depth: u8, hop: &mut u32) -> c_int;
    /// `hops` is as long as `addresses`.
    unsafe fn lookup(
        table: *mut Self::Raw,
        addresses: &[Self],
        hops: &mut [Option<NextHop>],
        default: Option<NextHop>,
    );
}

macro_rules! common {
    ($raw:ident, $config:ident, $create:ident, $free:ident, $delete_all:ident) => {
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
                max_rules: routes,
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
    };
}

impl Family for Ipv4Addr {
    const MAX_NEXT_HOP: NextHop = NextHop::MAX;
    const PREFIX_EXAMPLE: &'static str = "an IPv4 prefix, such as 192.0.2.0/24";
    const GROUPS_PER_ROUTE: usize = 1;
    const BYTES_PER_ROUTE: u64 = 8;

    common! { rte_lpm, rte_lpm_config, rte_lpm_create, rte_lpm_free, rte_lpm_delete_all }

    unsafe fn add(self, table: *mut rte_lpm, depth: u8, hop: u32) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::rte_lpm_add(table, self.into(), depth, hop) }
    }

    unsafe fn delete(self, table: *mut rte_lpm, depth: u8) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::rte_lpm_delete(table, self.into(), depth) }
    }

    unsafe fn find_rule(self, table: *mut rte_lpm, depth: u8, hop: &mut u32) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::rte_lpm_is_rule_present(table, self.into(), depth, hop) }
    }

    #[inline(always)]
    unsafe fn lookup(
        table: *mut rte_lpm,
        addresses: &[Self],
        hops: &mut [Option<NextHop>],
        default: Option<NextHop>,
    ) {
        let hop_of = |entry| match entry & FOUND {
            0 => default,
            _ => Some(NextHop::of_entry(entry)),
        };
        for (&address, hop) in addresses.iter().zip(hops) {
            // SAFETY: the caller's promise.
            *hop = hop_of(unsafe { dpdk_sys::lpm::lookup(table, address.into()) });
        }
    }
}

/// A slice of addresses goes to C as it is, so each must be its octets in order.
const _: () = {
    let bits = 0x0001_0203_0405_0607_0809_0a0b_0c0d_0e0f;
    // SAFETY: a type with 2^128 values in 16 bytes has no padding.
    let stored: [u8; 16] = unsafe { mem::transmute(Ipv6Addr::from_bits(bits)) };
    assert!(u128::from_be_bytes(stored) == bits);
};

impl Family for Ipv6Addr {
    const MAX_NEXT_HOP: NextHop = NextHop::MAX_IPV6;
    const PREFIX_EXAMPLE: &'static str = "an IPv6 prefix, such as 2001:db8::/32";
    const GROUPS_PER_ROUTE: usize = 13;
    const BYTES_PER_ROUTE: u64 = 72;

    common! { rte_lpm6, rte_lpm6_config, rte_lpm6_create, rte_lpm6_free, rte_lpm6_delete_all }

    unsafe fn add(self, table: *mut rte_lpm6, depth: u8, hop: u32) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::dpdk_rs_lpm6_add(table, self.octets().as_ptr(), depth, hop) }
    }

    unsafe fn delete(self, table: *mut rte_lpm6, depth: u8) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::dpdk_rs_lpm6_delete(table, self.octets().as_ptr(), depth) }
    }

    unsafe fn find_rule(self, table: *mut rte_lpm6, depth: u8, hop: &mut u32) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { dpdk_sys::dpdk_rs_lpm6_is_rule_present(table, self.octets().as_ptr(), depth, hop) }
    }

    #[inline]
    unsafe fn lookup(
        table: *mut rte_lpm6,
        addresses: &[Self],
        hops: &mut [Option<NextHop>],
        default: Option<NextHop>,
    ) {
        // SAFETY: an `Option<NextHop>` is a `u32` of which every value is valid, 0 being `None`.
        let (numbers, default) = unsafe {
            (
                slice::from_raw_parts_mut(hops.as_mut_ptr().cast::<i32>(), hops.len()),
                mem::transmute::<Option<NextHop>, i32>(default),
            )
        };
        let most = u32::MAX as usize;
        for (addresses, numbers) in addresses.chunks(most).zip(numbers.chunks_mut(most)) {
            let (first, count) = (addresses.as_ptr().cast(), addresses.len() as u32);
            // SAFETY: the caller's promise, and the addresses' layout is asserted above.
            unsafe {
                dpdk_sys::dpdk_rs_lpm6_lookup_bulk(table, first, numbers.as_mut_ptr(), count)
            };
        }
        for number in numbers {
            *number = if *number < 0 {
                default
            } else {
                *number | FOUND as i32
            };
        }
    }
}
