//! Rules and their fields, as DPDK takes them.

use dpdk_sys::{self as sys, rte_acl_field, rte_acl_field_def, rte_acl_field_types};

/// With more, DPDK's 32-bit sizes could overflow.
pub(super) const MOST_RULES: usize = 1 << 22;

/// A part of an `RTE_ACL_RULE_DEF`, which is its data and then its fields.
#[derive(Clone, Copy)]
#[repr(C)]
union Part {
    data: sys::rte_acl_rule_data,
    field: rte_acl_field,
}

const _: () = assert!(size_of::<sys::rte_acl_rule_data>().next_multiple_of(8) == size_of::<Part>());

/// DPDK wants a field of one byte first, and groups of four bytes after it. It reads keys in network
/// order, and rules in host order.
pub(super) struct RawRules {
    pub(super) fields: Vec<rte_acl_field_def>,
    /// A bit for each that a rule is in.
    pub(super) categories: u32,
    parts: Vec<Part>,
}

impl RawRules {
    /// Each field is its DPDK type, its size, its group and its offset.
    pub(super) fn new(fields: impl IntoIterator<Item = (u32, u8, usize, usize)>) -> Self {
        let define = |(index, (kind, size, group, offset))| rte_acl_field_def {
            type_: kind as u8,
            size,
            field_index: index as u8,
            input_index: group as u8,
            offset: offset as u32,
        };
        Self {
            fields: fields.into_iter().enumerate().map(define).collect(),
            categories: 0,
            parts: Vec::new(),
        }
    }

    /// Adds a rule. The best has rank 0, and DPDK gives a rule's rank plus one when it matches.
    pub(super) fn push(
        &mut self,
        rank: usize,
        categories: u32,
        fields: impl IntoIterator<Item = rte_acl_field>,
    ) {
        let data = sys::rte_acl_rule_data {
            category_mask: categories,
            // All differ, since DPDK settles ties by chance.
            priority: (MOST_RULES - rank) as i32,
            userdata: rank as u32 + 1,
        };
        self.categories |= categories;
        self.parts.push(Part { data });
        (self.parts).extend(fields.into_iter().map(|field| Part { field }));
        assert!(self.parts.len().is_multiple_of(1 + self.fields.len()));
    }

    pub(super) fn len(&self) -> usize {
        self.parts.len() / (1 + self.fields.len())
    }

    pub(super) fn rule_size(&self) -> usize {
        size_of::<Part>() * (1 + self.fields.len())
    }

    pub(super) fn as_ptr(&self) -> *const sys::rte_acl_rule {
        self.parts.as_ptr().cast()
    }
}

/// A rule's value for a field of `size` bytes, with its mask, prefix length or upper end.
pub(super) fn field(size: u8, value: u32, mask_or_end: u32) -> rte_acl_field {
    let number = |number: u32| {
        // DPDK reads all eight bytes.
        let mut sized = rte_acl_field_types::default();
        match size {
            1 => sized.u8_ = number as u8,
            2 => sized.u16_ = number as u16,
            _ => sized.u32_ = number,
        }
        sized
    };
    rte_acl_field {
        value: number(value),
        mask_range: number(mask_or_end),
    }
}
