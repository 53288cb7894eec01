//! A port's flow calls.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::ptr::{self, NonNull};

use dpdk_sys::{self as sys, rte_flow, rte_flow_error};

use super::error::{Culprit, FlowError, call};
use super::installed::{Flow, Installed, Table};
use super::raw::RawRule;
use super::rule::{Action, Rule};
use crate::port::{Started, Stopped};
use crate::{Error, Port, PortId, Result, ffi};

/// More than a driver takes for its copy of an item, or of an action with its key and queues.
const RESERVE_PER_PART: usize = 4 << 10;

impl<State: Stopped> Port<State> {
    /// Sets whether the port receives only what flow rules send to its queues. It is applied by
    /// each [`configure`](Port::configure) from now on, which fails if the driver cannot.
    ///
    /// # Errors
    /// If the port cannot be changed now.
    #[doc(alias = "rte_flow_isolate")]
    pub fn isolate(&mut self, on: bool) -> Result<()> {
        fn set(port: PortId, on: bool) -> Result<()> {
            // SAFETY: the port is ours and stopped, and the control path is locked.
            call(
                "set the isolation of",
                port,
                &mut Default::default(),
                |id, said| unsafe { sys::dpdk_rs_flow_isolate(id, on, said) },
            )
        }
        self.before_configure(
            "isolation",
            match on {
                true => |port| set(port, true),
                // A driver that has no isolation is not isolated.
                false => |port| {
                    set(port, false).or_else(|it| it.is_unsupported().then_some(()).ok_or(it))
                },
            },
        )
    }

    /// Asks for marks and flags on received packets, which some drivers deliver only if asked
    /// before the first [`configure`](Port::configure).
    ///
    /// # Errors
    /// If the port cannot be changed now.
    #[doc(alias = "rte_eth_rx_metadata_negotiate")]
    pub fn request_marks(&mut self) -> Result<()> {
        self.before_configure("marks", |port| {
            // SAFETY: the port is ours and stopped, and the control path is locked.
            let ask = || unsafe { sys::dpdk_rs_flow_request_marks(port.get()) };
            ffi::status(format_args!("ask for flow marks on port {port}"), ask).map(drop)
        })
    }
}

impl Port<Started> {
    /// Asks whether the port would take a rule.
    ///
    /// # Errors
    /// As [`Port::create_flow`].
    #[doc(alias = "rte_flow_validate")]
    pub fn validate_flow(&self, rule: &Rule) -> Result<(), FlowError> {
        // SAFETY: the port is started, the control path is locked, and the rule was checked.
        let offered = self.offer(rule, |id, raw, _, said| unsafe {
            let (pattern, actions) = (raw.pattern().as_ptr(), raw.actions().as_ptr());
            sys::dpdk_rs_flow_validate(id, raw.attributes(), pattern, actions, said)
        });
        offered.map(drop)
    }

    /// Gives the port a rule. Its queues can be in use meanwhile.
    ///
    /// # Errors
    /// If the rule has no action or names a queue that the port lacks, if DPDK's heap is nearly
    /// full, or if the driver refuses the rule. A driver that can reset itself without notice is
    /// given no rules: that is iavf with `auto_reset`, and bnxt before DPDK 22.11.
    #[doc(alias = "rte_flow_create")]
    pub fn create_flow(&self, rule: &Rule) -> Result<Flow, FlowError> {
        // SAFETY: as for `validate_flow`, and the raw rule is kept with the handle.
        self.offer(rule, |id, raw, handle, said| unsafe {
            let (pattern, actions) = (raw.pattern().as_ptr(), raw.actions().as_ptr());
            sys::dpdk_rs_flow_create(id, raw.attributes(), pattern, actions, handle, said)
        })
    }

    /// Removes every rule.
    ///
    /// # Errors
    /// What the driver reports. No [`Flow`] counts as installed even then.
    #[doc(alias = "rte_flow_flush")]
    pub fn flush_flows(&mut self) -> Result<()> {
        self.driver_objects(Table::new)?.flush()
    }

    /// If `to_driver` gives no handle, the result stands for no rule.
    fn offer(
        &self,
        rule: &Rule,
        to_driver: impl FnOnce(u16, &RawRule, &mut *mut rte_flow, *mut rte_flow_error) -> c_int,
    ) -> Result<Flow, FlowError> {
        const ACTION: &str = "have a flow rule on";
        let refused = |error| FlowError::new(None, error);
        let table = self.driver_objects(Table::new).map_err(refused)?;
        if let Some(reason) = self.info().flow_refusal() {
            let operation = format_args!("{ACTION} port {}", self.id());
            return Err(refused(
                Error::call(operation, libc::ENOTSUP).diagnosed(reason),
            ));
        }
        if let Some((culprit, problem)) = self.find_problem(rule) {
            let error = Error::setting(
                "a flow rule",
                format_args!("made with {}", name(rule, culprit)),
                problem,
            );
            return Err(FlowError::new(Some(culprit), error));
        }
        let bytes = (rule.items.len() + rule.actions.len()).saturating_mul(RESERVE_PER_PART);
        let (raw, mut said) = (RawRule::new(rule), rte_flow_error::default());
        let (mut handle, mut culprit) = (ptr::null_mut(), None);
        let made = table.add(ACTION, || {
            self.require_reserve(bytes, "a flow rule")?;
            let offered = call(ACTION, self.id(), &mut said, |id, said| {
                to_driver(id, &raw, &mut handle, said)
            });
            offered.inspect_err(|_| culprit = raw.culprit(&said))?;
            // SAFETY: the driver has just made the handle from this rule.
            Ok(NonNull::new(handle).map(|handle| unsafe { Installed::new(handle, raw) }))
        });
        made.map_err(|mut error| {
            if let Some(culprit) = culprit {
                let driver = self.info().driver_name();
                error = error.diagnosed(format_args!("{driver} refuses {}", name(rule, culprit)));
            }
            FlowError::new(culprit, error)
        })
    }

    fn find_problem(&self, rule: &Rule) -> Option<(Culprit, String)> {
        if rule.actions.is_empty() {
            return Some((Culprit::Actions, "it needs at least one".to_owned()));
        }
        let (mut items, mut actions) = (
            rule.items.iter().enumerate(),
            rule.actions.iter().enumerate(),
        );
        (items.find_map(|(index, it)| Some((Culprit::Item(index), it.problem.clone()?)))).or_else(
            || actions.find_map(|(index, it)| Some((Culprit::Action(index), self.problem_of(it)?))),
        )
    }

    /// Drivers index with these queues and copy this key, and not all check first.
    fn problem_of(&self, action: &Action) -> Option<String> {
        let (queues, key) = match action {
            Action::Queue(queue) => (std::slice::from_ref(queue), None),
            Action::Rss(rss, queues) => (&queues[..], rss.key()),
            _ => return None,
        };
        let (count, key_len) = (self.rx_queue_count(), self.info().rss_key_len());
        if let Some(queue) = queues.iter().find(|queue| queue.get() >= count) {
            Some(format!(
                "the port has no receive queue {queue}: it was configured with {count}"
            ))
        } else if queues.is_empty() && !self.info().takes_rss_rule_without_queues() {
            let driver = self.info().driver_name();
            Some(format!("{driver} needs at least one queue"))
        } else if BTreeSet::from_iter(queues).len() < queues.len() {
            Some("its queues must differ, with none twice".to_owned())
        } else {
            key.filter(|key| key.len() != key_len)
                .map(|_| format!("the device's keys have {key_len} bytes"))
        }
    }
}

fn name(rule: &Rule, culprit: Culprit) -> String {
    match culprit {
        Culprit::Item(index) => format!("item {index} ({})", rule.items[index]),
        Culprit::Action(index) => format!("action {index} ({})", rule.actions[index]),
        Culprit::Pattern => format!("the items [{}]", list(&rule.items)),
        Culprit::Actions => format!("the actions [{}]", list(&rule.actions)),
        Culprit::Group => format!("group {}", rule.group.get()),
        Culprit::Priority => format!("priority {}", rule.priority),
        Culprit::Direction => if rule.is_egress { "egress" } else { "ingress" }.to_owned(),
    }
}

fn list(parts: &[impl ToString]) -> String {
    Vec::from_iter(parts.iter().map(ToString::to_string)).join(", ")
}
