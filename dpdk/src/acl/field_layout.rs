//! Turns rules over any fields into DPDK's one byte and its groups of four.
//!
//! Groups may overlap, and need not cover the key. So masks get groups over the bytes that they
//! touch, and ranges get groups of their own.

use std::collections::{BTreeMap, BTreeSet};

use dpdk_sys::{self as sys, rte_acl_field};

use super::field::{FieldRule, Test};
use super::raw::{RawRules, field};
use crate::{Error, Result};

pub(super) const GROUP: usize = 4;

/// All that a rule asks.
#[derive(Default)]
pub(super) struct Conditions {
    /// By offset: the value and the mask of a byte.
    bytes: BTreeMap<usize, (u8, u8)>,
    /// By offset and size: the least value and the greatest.
    ranges: BTreeMap<(usize, u8), (u32, u32)>,
    categories: u32,
}

impl Conditions {
    /// The error says why the rule cannot be used.
    pub(super) fn of<T>(rule: &FieldRule<T>, key_len: usize) -> Result<Self, String> {
        if rule.categories == 0 {
            return Err("it is in no category".to_owned());
        }
        let mut all = Self {
            categories: rule.categories,
            ..Self::default()
        };
        for term in &rule.terms {
            let (offset, size) = (term.bytes.start, term.bytes.len());
            if term.bytes.end > key_len {
                return Err(format!(
                    "its field at offset {offset} has {size} bytes, and a key has only {key_len}"
                ));
            }
            let can_match = match &term.test {
                Test::Masked { value, mask } => {
                    let bytes = value.to_le_bytes().into_iter().zip(mask.to_le_bytes());
                    let mut bytes = term.bytes.clone().rev().zip(bytes);
                    bytes.all(|(offset, (value, mask))| all.add_byte(offset, value, mask))
                }
                Test::Within(range) => {
                    let known = all.ranges.entry((offset, size as u8));
                    let (least, most) = known.or_insert((0, u32::MAX));
                    (*least, *most) = (*range.start().max(least), *range.end().min(most));
                    least <= most
                }
            };
            if !can_match {
                return Err(format!(
                    "no value of its field at offset {offset} meets all that it asks"
                ));
            }
        }
        Ok(all)
    }

    /// Says whether that agrees with what was asked of the byte before.
    fn add_byte(&mut self, offset: usize, value: u8, mask: u8) -> bool {
        if mask == 0 {
            return true;
        }
        let known = self.bytes.entry(offset).or_default();
        let agrees = (known.0 ^ value) & known.1 & mask == 0;
        *known = (known.0 | value & mask, known.1 | mask);
        agrees
    }

    fn value_for(&self, part: Part) -> rte_acl_field {
        let (value, mask_or_end) = if part.is_range {
            let any = (0, u32::MAX);
            *self.ranges.get(&(part.offset, part.size)).unwrap_or(&any)
        } else {
            let offsets = (part.offset..).take(part.size.into());
            let bytes = offsets.map(|offset| *self.bytes.get(&offset).unwrap_or(&(0, 0)));
            bytes.fold((0, 0), |(values, masks), (value, mask)| {
                (values << 8 | u32::from(value), masks << 8 | u32::from(mask))
            })
        };
        field(part.size, value, mask_or_end)
    }
}

/// One of DPDK's fields.
#[derive(Clone, Copy)]
struct Part {
    offset: usize,
    size: u8,
    is_range: bool,
}

impl Part {
    fn masked(offset: usize, size: u8) -> Self {
        Self {
            offset,
            size,
            is_range: false,
        }
    }
}

/// `rules` come best first, and `key_len` is at least a [`GROUP`].
pub(super) fn raw_rules(rules: &[Conditions], key_len: usize) -> Result<RawRules> {
    let groups = groups(rules, key_len);
    let parts = groups.concat();
    let most = sys::RTE_ACL_MAX_FIELDS as usize;
    if parts.len() > most {
        let limit = format_args!("the limit is {most}, and each holds up to 4 bytes of a key");
        return Err(Error::setting(
            "the number of fields that DPDK needs for this ACL",
            parts.len(),
            limit,
        ));
    }
    let numbered = groups.iter().enumerate();
    let numbered = numbered.flat_map(|(group, parts)| parts.iter().map(move |it| (group, it)));
    let mut raw = RawRules::new(numbered.map(|(group, part)| {
        let kind = match part.is_range {
            true => sys::RTE_ACL_FIELD_TYPE_RANGE,
            false => sys::RTE_ACL_FIELD_TYPE_BITMASK,
        };
        (kind, part.size, group, part.offset)
    }));
    for (rank, rule) in rules.iter().enumerate() {
        raw.push(
            rank,
            rule.categories,
            parts.iter().map(|&it| rule.value_for(it)),
        );
    }
    Ok(raw)
}

/// DPDK may read four bytes at the start of every group, the first too. So none starts later than
/// four bytes before the key's end.
fn groups(rules: &[Conditions], key_len: usize) -> Vec<Vec<Part>> {
    let last_start = key_len - GROUP;
    let mut bytes = BTreeSet::from_iter(rules.iter().flat_map(|it| it.bytes.keys().copied()));
    let mut ranges = BTreeSet::from_iter(rules.iter().flat_map(|it| it.ranges.keys().copied()));
    let first = bytes.first().map_or(0, |&it| it.min(last_start));
    bytes.remove(&first);
    let mut groups = Vec::new();
    while let Some(&(offset, _)) = ranges.first() {
        let (mut next, mut parts) = (offset.min(last_start), Vec::new());
        let end = next + GROUP;
        while next < end {
            let fits = |size: &u8| next + usize::from(*size) <= end;
            let range = ([4, 2, 1].into_iter().filter(fits)).find(|&it| ranges.remove(&(next, it)));
            let mut part = Part::masked(next, range.unwrap_or(1));
            part.is_range = range.is_some();
            if !part.is_range {
                bytes.remove(&next);
            }
            next += usize::from(part.size);
            parts.push(part);
        }
        groups.push(parts);
    }
    while let Some(&offset) = bytes.first() {
        let start = offset.min(last_start);
        bytes = bytes.split_off(&(start + GROUP));
        groups.push(vec![Part::masked(start, GROUP as u8)]);
    }
    groups.sort_by_key(|parts| parts[0].offset);
    groups.insert(0, vec![Part::masked(first, 1)]);
    groups
}
