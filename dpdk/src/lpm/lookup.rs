//! Bulk look-ups in `rte_lpm` and `rte_lpm6`, in Rust so that they inline into the caller.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::{mem, slice};

use dpdk_sys::lpm::{FOUND, NEXT_HOP};
use dpdk_sys::{self as sys, rte_lpm, rte_lpm6};

use super::next_hop::NextHop;
use crate::cache;

/// Each route takes a cache line of its own, so more than this are mostly in memory.
pub(super) const MOST_ROUTES_IN_CACHE: usize = 1 << 15;
/// With more IPv6 routes than this, a look-up mostly waits for cache misses, one after another.
const MOST_ROUTES_BY_ADDRESS: usize = 1 << 11;

/// An IPv4 entry whose low bits name a group, not a next hop. `rte_lpm` wants [`FOUND`] with it.
pub(super) const IN_GROUP: u32 = 1 << 25;

/// `rte_lpm6` is private to DPDK. This is its layout in each release that our copies hold for.
mod lpm6 {
    const LINE: usize = dpdk_sys::RTE_CACHE_LINE_SIZE as usize;
    pub(super) const ROOT_OFFSET: usize = LINE;
    pub(super) const GROUPS_OFFSET: usize = LINE + (4 << 24) + LINE;
    /// The bits of an entry that hold its next hop, or its group.
    pub(super) const NUMBER: u32 = (1 << 21) - 1;
    pub(super) const VALID: u32 = 1 << 29;
    pub(super) const IN_GROUP: u32 = 1 << 31 | VALID;
}

/// # Safety
/// The table is live.
#[inline(always)]
pub(super) unsafe fn ipv4_groups(table: *mut rte_lpm) -> *mut u32 {
    // SAFETY: the caller's promise, and the shim gives the field's offset.
    unsafe { *table.byte_add(sys::DPDK_RS_LPM_TBL8_OFFSET).cast() }
}

/// # Safety
/// The table is live, nothing is changing it, and `hops` is as long as `addresses`.
#[inline(always)]
pub(super) unsafe fn ipv4(
    table: *mut rte_lpm,
    addresses: &[Ipv4Addr],
    hops: &mut [Option<NextHop>],
    default: Option<NextHop>,
    routes: usize,
) {
    let (entries, default) = (as_numbers(hops), as_number(default));
    // SAFETY: the table starts with 2^24 entries, and has each group of 256 that an entry names.
    unsafe {
        let groups = ipv4_groups(table);
        let in_root = |address: &Ipv4Addr| table.cast::<u32>().add(address.to_bits() as usize >> 8);
        if routes > MOST_ROUTES_IN_CACHE {
            (addresses.iter()).for_each(|address| cache::prefetch(in_root(address)));
        }
        let look_up = |(address, place): (&Ipv4Addr, &mut u32)| {
            let mut entry = *in_root(address);
            if entry & IN_GROUP != 0 {
                seldom();
                entry = *groups.add((entry << 8) as usize + usize::from(address.octets()[3]));
            }
            *place = entry & (FOUND | NEXT_HOP);
        };
        // In eights, so that the compiler unrolls the loop.
        let (eights, rest) = addresses.as_chunks::<8>();
        let (places, last_places) = entries.as_chunks_mut::<8>();
        for (addresses, places) in eights.iter().zip(places) {
            for index in 0..8 {
                look_up((&addresses[index], &mut places[index]));
            }
        }
        rest.iter().zip(last_places).for_each(look_up);
    }
    if default != 0 {
        for entry in entries {
            *entry = if *entry == 0 { default } else { *entry };
        }
    }
}

/// Tells the compiler that a branch is rarely taken.
#[cold]
#[inline(always)]
fn seldom() {}

/// # Safety
/// As for [`ipv4`].
#[inline(always)]
pub(super) unsafe fn ipv6(
    table: *mut rte_lpm6,
    addresses: &[Ipv6Addr],
    hops: &mut [Option<NextHop>],
    default: Option<NextHop>,
    routes: usize,
) {
    let (entries, default) = (as_numbers(hops), as_number(default));
    // SAFETY: the caller's promise. The layout is relied on only where it was compared.
    unsafe {
        if !sys::DPDK_RS_COPIES_HOLD {
            ask_dpdk(table, addresses, entries);
        } else if routes > MOST_ROUTES_BY_ADDRESS && addresses.len() > 1 {
            Walk(table).by_level(addresses, entries);
        } else {
            Walk(table).by_address(addresses, entries);
        }
    }
    for entry in entries {
        *entry = match *entry & lpm6::VALID {
            0 => default,
            _ => *entry & lpm6::NUMBER | FOUND,
        };
    }
}

/// A live table with the layout of [`lpm6`], which nothing is changing.
#[derive(Clone, Copy)]
struct Walk(*mut rte_lpm6);

impl Walk {
    #[inline(always)]
    fn first(self, address: &Ipv6Addr) -> u32 {
        let [a, b, c, d, ..] = address.octets();
        let index = u32::from_be_bytes([a, b, c, d]) as usize >> 8;
        // SAFETY: the root has 2^24 entries.
        unsafe { *self.0.byte_add(lpm6::ROOT_OFFSET).cast::<u32>().add(index) }
    }

    #[inline(always)]
    fn goes_on(entry: u32) -> bool {
        !entry & lpm6::IN_GROUP == 0
    }

    /// # Safety
    /// The entry is from this table, and [goes on](Walk::goes_on).
    #[inline(always)]
    unsafe fn next(self, entry: u32, byte: u8) -> u32 {
        let index = ((entry & lpm6::NUMBER) << 8) as usize + usize::from(byte);
        // SAFETY: the table has the group of 256 entries that such an entry names.
        unsafe {
            *self
                .0
                .byte_add(lpm6::GROUPS_OFFSET)
                .cast::<u32>()
                .add(index)
        }
    }

    #[inline(always)]
    fn by_address(self, addresses: &[Ipv6Addr], entries: &mut [u32]) {
        for (address, place) in addresses.iter().zip(entries) {
            let mut entry = self.first(address);
            for &byte in &octets(address)[3..] {
                if !Self::goes_on(entry) {
                    break;
                }
                // SAFETY: just checked.
                entry = unsafe { self.next(entry, byte) };
            }
            *place = entry;
        }
    }

    /// Takes one step for every address before the next, so that their cache misses overlap.
    #[inline(never)]
    fn by_level(self, addresses: &[Ipv6Addr], entries: &mut [u32]) {
        const LANES: usize = u64::BITS as usize;
        for (addresses, entries) in addresses.chunks(LANES).zip(entries.chunks_mut(LANES)) {
            let mut unfinished = 0_u64;
            for (lane, (address, entry)) in addresses.iter().zip(&mut *entries).enumerate() {
                *entry = self.first(address);
                unfinished |= u64::from(Self::goes_on(*entry)) << lane;
            }
            for level in 3..16 {
                let mut lanes = mem::take(&mut unfinished);
                while lanes != 0 {
                    let lane = lanes.trailing_zeros() as usize;
                    lanes &= lanes - 1;
                    // SAFETY: a bit is set only for an index of both slices, whose entry goes on.
                    unsafe {
                        let entry = entries.get_unchecked_mut(lane);
                        *entry = self.next(*entry, octets(addresses.get_unchecked(lane))[level]);
                        unfinished |= u64::from(Self::goes_on(*entry)) << lane;
                    }
                }
                if unfinished == 0 {
                    break;
                }
            }
        }
    }
}

/// Leaves entries as a [`Walk`] does.
///
/// # Safety
/// As for [`ipv4`].
unsafe fn ask_dpdk(table: *mut rte_lpm6, addresses: &[Ipv6Addr], entries: &mut [u32]) {
    let most = u32::MAX as usize;
    for (addresses, entries) in addresses.chunks(most).zip(entries.chunks_mut(most)) {
        let (first, count) = (addresses.as_ptr().cast(), addresses.len() as u32);
        // SAFETY: the caller's promise, and the addresses' layout is asserted below.
        unsafe { sys::dpdk_rs_lpm6_lookup_bulk(table, first, entries.as_mut_ptr().cast(), count) };
    }
    // DPDK gives a next hop, or -1.
    entries.iter_mut().for_each(|entry| *entry ^= lpm6::VALID);
}

/// Unlike `Ipv6Addr::octets`, it copies nothing.
#[inline(always)]
fn octets(address: &Ipv6Addr) -> &[u8; 16] {
    const {
        let bits = 0x0001_0203_0405_0607_0809_0a0b_0c0d_0e0f;
        // SAFETY: a type with 2^128 values in 16 bytes has no padding.
        let stored: [u8; 16] = unsafe { mem::transmute(Ipv6Addr::from_bits(bits)) };
        assert!(u128::from_be_bytes(stored) == bits);
    }
    // SAFETY: an address is its octets in order, as asserted above.
    unsafe { &*std::ptr::from_ref(address).cast() }
}

#[inline(always)]
fn as_numbers(hops: &mut [Option<NextHop>]) -> &mut [u32] {
    // SAFETY: an `Option<NextHop>` is a `u32` of which every value is valid, 0 being `None`.
    unsafe { slice::from_raw_parts_mut(hops.as_mut_ptr().cast(), hops.len()) }
}

#[inline(always)]
fn as_number(hop: Option<NextHop>) -> u32 {
    as_numbers(&mut [hop])[0]
}
