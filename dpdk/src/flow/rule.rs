//! A rule, before any port has seen it.

use std::fmt;

use super::item::Item;
use super::mark::Mark;
use crate::QueueId;
use crate::port::Rss;

/// A table of rules. Every packet starts in [`Group::FIRST`], and reaches another by a jump.
///
/// ```
/// use dpdk::flow::{Action, Group, Rule};
///
/// let jump = Rule::new().then(Action::Jump(Group::new(1)));
/// let in_second_table = Rule::new().group(Group::new(1)).then(Action::Drop);
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group(u32);

impl Group {
    /// Group 0.
    pub const FIRST: Self = Self(0);

    /// The group with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// What is done with a packet that matches.
#[doc(alias = "rte_flow_action")]
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Puts it on this receive queue.
    Queue(QueueId),
    /// Puts it on one of these receive queues, by its hash. An empty hash is the driver's choice.
    ///
    /// With no queues, the rule only chooses the fields that are hashed. Only i40e, ice and iavf
    /// take such a rule.
    Rss(Rss, Vec<QueueId>),
    /// Drops it.
    Drop,
    /// Sets its [`Mbuf::flow_mark`](crate::Mbuf::flow_mark).
    Mark(Mark),
    /// Makes it [flagged](crate::Mbuf::is_flow_flagged).
    Flag,
    /// Counts it, for [`Flow::count`](super::Flow::count).
    Count,
    /// Goes on with the rules of that group.
    Jump(Group),
    /// Leaves it to further rules.
    #[doc(alias = "RTE_FLOW_ACTION_TYPE_PASSTHRU")]
    Pass,
}

impl fmt::Display for Action {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Queue(queue) => write!(out, "queue {queue}"),
            Self::Rss(..) => out.write_str("RSS"),
            Self::Drop => out.write_str("drop"),
            Self::Mark(mark) => write!(out, "mark {}", mark.get()),
            Self::Flag => out.write_str("flag"),
            Self::Count => out.write_str("count"),
            Self::Jump(group) => write!(out, "jump to group {}", group.get()),
            Self::Pass => out.write_str("pass"),
        }
    }
}

/// Which packets, and what to do with them. The [module](super) has an example.
#[doc(alias = "rte_flow_attr")]
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Rule {
    pub(super) group: Group,
    pub(super) priority: u32,
    pub(super) is_egress: bool,
    pub(super) items: Vec<Item>,
    pub(super) actions: Vec<Action>,
}

impl Rule {
    /// A rule for every received packet, with no action yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the next header inward.
    pub fn matching(mut self, item: impl Into<Item>) -> Self {
        self.items.push(item.into());
        self
    }

    /// Adds an action.
    pub fn then(mut self, action: Action) -> Self {
        self.actions.push(action);
        self
    }

    /// Puts it in this group.
    pub fn group(mut self, group: Group) -> Self {
        self.group = group;
        self
    }

    /// Sets its place in its group: 0, the default, is tried first.
    pub fn priority(mut self, priority: u32) -> Self {
        self.priority = priority;
        self
    }

    /// Makes it a rule for packets that are sent.
    pub fn egress(mut self) -> Self {
        self.is_egress = true;
        self
    }

    /// Its items, in order.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// Its actions, in order.
    pub fn actions(&self) -> &[Action] {
        &self.actions
    }
}
