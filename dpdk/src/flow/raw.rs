//! A rule as C's structs.

use std::ffi::c_void;
use std::{fmt, ptr};

use dpdk_sys::{self as sys, dpdk_rs_flow_conf, rte_flow_action, rte_flow_attr, rte_flow_item};

use super::error::Culprit;
use super::item::Item;
use super::rule::{Action, Rule};

/// Some drivers look past the end of a list before they check for it.
const ENDS: usize = 4;
/// Some drivers copy a key of their own length, whatever they are told.
const KEY_ROOM: usize = 256;

/// A [`Rule`] as the arguments of `rte_flow_create`. Its pointers are valid while it is.
///
/// ```
/// use dpdk::flow::{Action, RawRule, Rule};
///
/// let raw = RawRule::new(&Rule::new().priority(3).then(Action::Drop));
/// assert_eq!(raw.attributes().priority, 3);
/// assert_eq!(raw.actions()[0].type_, dpdk::sys::RTE_FLOW_ACTION_TYPE_DROP);
/// ```
pub struct RawRule {
    attributes: Vec<rte_flow_attr>,
    pattern: Vec<rte_flow_item>,
    actions: Vec<rte_flow_action>,
    /// What those point to. A `Vec` leaves its contents where they are when it moves.
    items: Vec<Item>,
    settings: Vec<dpdk_rs_flow_conf>,
    _spreads: Vec<(Vec<u8>, Vec<u16>)>,
}

// SAFETY: its pointers lead to what it owns.
unsafe impl Send for RawRule {}
// SAFETY: nothing is written through them.
unsafe impl Sync for RawRule {}

impl RawRule {
    /// Lays the rule out. Nothing is checked.
    pub fn new(rule: &Rule) -> Self {
        let mut attributes = rte_flow_attr {
            group: rule.group.get(),
            priority: rule.priority,
            ..Default::default()
        };
        attributes.set_ingress((!rule.is_egress).into());
        attributes.set_egress(rule.is_egress.into());

        let (items, mut spreads) = (rule.items.clone(), Vec::new());
        let mut pattern = Vec::from_iter(items.iter().map(raw_item));
        let mut settings = vec![dpdk_rs_flow_conf::default(); rule.actions.len()];
        let pairs = rule.actions.iter().zip(&mut settings);
        let mut actions =
            Vec::from_iter(pairs.map(|(it, conf)| raw_action(it, conf, &mut spreads)));
        // Zero is the type that ends a list.
        pattern.extend([rte_flow_item::default(); ENDS]);
        actions.extend([rte_flow_action::default(); ENDS]);
        Self {
            attributes: vec![attributes],
            pattern,
            actions,
            items,
            settings,
            _spreads: spreads,
        }
    }

    /// The group, priority and direction.
    pub fn attributes(&self) -> &rte_flow_attr {
        &self.attributes[0]
    }

    /// The items, and then `END`.
    pub fn pattern(&self) -> &[rte_flow_item] {
        &self.pattern
    }

    /// The actions, and then `END`.
    pub fn actions(&self) -> &[rte_flow_action] {
        &self.actions
    }

    /// The part that a driver's report points to. Some point to a copy, or to nothing.
    pub(super) fn culprit(&self, said: &sys::rte_flow_error) -> Option<Culprit> {
        let cause = said.cause;
        let item =
            index_of(&self.pattern[..self.items.len()], cause).or(index_of(&self.items, cause));
        let count = self.settings.len();
        let action = index_of(&self.actions[..count], cause).or(index_of(&self.settings, cause));
        Some(match said.type_ {
            sys::RTE_FLOW_ERROR_TYPE_ATTR_GROUP => Culprit::Group,
            sys::RTE_FLOW_ERROR_TYPE_ATTR_PRIORITY => Culprit::Priority,
            sys::RTE_FLOW_ERROR_TYPE_ATTR_INGRESS | sys::RTE_FLOW_ERROR_TYPE_ATTR_EGRESS => {
                Culprit::Direction
            }
            sys::RTE_FLOW_ERROR_TYPE_ITEM_NUM => Culprit::Pattern,
            sys::RTE_FLOW_ERROR_TYPE_ITEM
            | sys::RTE_FLOW_ERROR_TYPE_ITEM_SPEC
            | sys::RTE_FLOW_ERROR_TYPE_ITEM_LAST
            | sys::RTE_FLOW_ERROR_TYPE_ITEM_MASK => item.map_or(Culprit::Pattern, Culprit::Item),
            sys::RTE_FLOW_ERROR_TYPE_ACTION_NUM => Culprit::Actions,
            sys::RTE_FLOW_ERROR_TYPE_ACTION | sys::RTE_FLOW_ERROR_TYPE_ACTION_CONF => {
                action.map_or(Culprit::Actions, Culprit::Action)
            }
            _ => item.map(Culprit::Item).or(action.map(Culprit::Action))?,
        })
    }
}

impl fmt::Debug for RawRule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RawRule").finish_non_exhaustive()
    }
}

fn index_of<T>(list: &[T], inside: *const c_void) -> Option<usize> {
    let index = inside.addr().checked_sub(list.as_ptr().addr())? / size_of::<T>();
    (index < list.len()).then_some(index)
}

fn pointer_if<T>(is_wanted: bool, value: &T) -> *const c_void {
    if is_wanted {
        ptr::from_ref(value).cast()
    } else {
        ptr::null()
    }
}

fn raw_item(item: &Item) -> rte_flow_item {
    rte_flow_item {
        type_: item.kind,
        spec: pointer_if(!item.matches_any(), &item.spec),
        last: pointer_if(item.last != item.spec, &item.last),
        mask: pointer_if(!item.matches_any(), &item.mask),
    }
}

fn raw_action(
    action: &Action,
    conf: &mut dpdk_rs_flow_conf,
    spreads: &mut Vec<(Vec<u8>, Vec<u16>)>,
) -> rte_flow_action {
    let type_ = match action {
        Action::Queue(queue) => {
            conf.queue.index = queue.get();
            sys::RTE_FLOW_ACTION_TYPE_QUEUE
        }
        Action::Rss(rss, queues) => {
            let mut key = rss.key().unwrap_or_default().to_vec();
            let queues = Vec::from_iter(queues.iter().map(|queue| queue.get()));
            let key_len = key.len();
            key.resize(key_len.max(KEY_ROOM), 0);
            conf.rss.types = rss.hash().bits();
            // Drivers tell by the pointer that there are none.
            if !queues.is_empty() {
                (conf.rss.queue, conf.rss.queue_num) = (queues.as_ptr(), queues.len() as u32);
            }
            if key_len > 0 {
                (conf.rss.key, conf.rss.key_len) = (key.as_ptr(), key_len as u32);
            }
            spreads.push((key, queues));
            sys::RTE_FLOW_ACTION_TYPE_RSS
        }
        Action::Mark(mark) => {
            conf.mark.id = mark.get();
            sys::RTE_FLOW_ACTION_TYPE_MARK
        }
        Action::Jump(group) => {
            conf.jump.group = group.get();
            sys::RTE_FLOW_ACTION_TYPE_JUMP
        }
        Action::Count => sys::RTE_FLOW_ACTION_TYPE_COUNT,
        Action::Drop => sys::RTE_FLOW_ACTION_TYPE_DROP,
        Action::Flag => sys::RTE_FLOW_ACTION_TYPE_FLAG,
        Action::Pass => sys::RTE_FLOW_ACTION_TYPE_PASSTHRU,
    };
    let has_settings = !matches!(action, Action::Drop | Action::Flag | Action::Pass);
    rte_flow_action {
        type_,
        conf: pointer_if(has_settings, conf),
    }
}
