//! `rte_lpm`'s look-up in Rust, so that it inlines into the caller as it does in C.

use crate::{DPDK_RS_COPIES_HOLD, DPDK_RS_LPM_TBL8_OFFSET, dpdk_rs_lpm_lookup, rte_lpm};

/// The bits of a table entry that hold its next hop. The shim asserts this layout.
pub const NEXT_HOP: u32 = (1 << 24) - 1;
/// The bit of an entry that says a route matched.
pub const FOUND: u32 = 1 << 24;
/// With [`FOUND`], says that a first-level entry names a second-level group.
const IN_GROUP: u32 = 1 << 25;

#[inline(always)]
unsafe fn first_level(lpm: *const rte_lpm, address: u32) -> u32 {
    // SAFETY: the caller's table is live, and starts with 2^24 entries.
    unsafe { *lpm.cast::<u32>().add(address as usize >> 8) }
}

/// `rte_lpm_lookup`: the table's entry for `address`, which is in host order.
///
/// # Safety
/// `lpm` is live, and nothing is changing it.
#[inline(always)]
pub unsafe fn lookup(lpm: *const rte_lpm, address: u32) -> u32 {
    // SAFETY: the table is live, and has the group of 256 entries that a valid entry names.
    unsafe {
        if !DPDK_RS_COPIES_HOLD {
            return dpdk_rs_lpm_lookup(lpm, address);
        }
        let entry = first_level(lpm, address);
        if entry & (FOUND | IN_GROUP) != FOUND | IN_GROUP {
            return entry;
        }
        let groups = *lpm.byte_add(DPDK_RS_LPM_TBL8_OFFSET).cast::<*const u32>();
        *groups.add(((entry & NEXT_HOP) << 8 | address & 0xff) as usize)
    }
}
