//! What a driver's file says of it.

use super::args::Args;
use super::quirks::Quirks;
use crate::runtime::capability::Capability;
use crate::{PortId, Result};

#[derive(Debug)]
pub struct Driver {
    /// What its name starts with, and so that of each of its virtual devices.
    pub names: &'static [&'static str],
    /// Those of a device, from its arguments and the quirks of its members.
    pub quirks: fn(&Args, &[Quirks]) -> Quirks,
    /// Adds those that only the device's report shows.
    pub reported: fn(&mut Quirks, &dpdk_sys::rte_eth_dev_info),
    /// The devices that it is built on.
    pub members: fn(&Args) -> Vec<Member>,
    /// Arguments to plug the device in again with, where its own will not do.
    pub better_args: fn(&Args, ArgNeeds) -> Option<Args>,
    /// Whether its arguments are all that it takes to make the device again.
    pub can_replug: fn(&Args) -> bool,
    /// Called just ahead of a probe, which it may refuse.
    pub before_probe: fn(&Args) -> Result<()>,
    /// For a client that [connects only as it starts](super::quirks::Life::connects_only_at_start):
    /// whether its server takes connections now. It may wait for a moment.
    pub server_answers: fn(&Args) -> bool,
    /// The packets that the kernel has dropped since the last call, if the driver does not count
    /// them. It is a control call, on a started port with this many rx queues.
    pub take_missed: unsafe fn(PortId, u16) -> u64,
    /// Called on a stopped port that has been started before, just ahead of its close.
    pub before_close: unsafe fn(PortId, &Args),
    /// Called on a stopped member, just ahead of the close of the device that is built on it.
    pub before_outer_close: unsafe fn(PortId),
    /// Releases what a close, or a failed probe, leaves of the device with this name. It is also
    /// given the arguments of the driver's other devices.
    pub clean_up: unsafe fn(&str, &Args, &[Args]),
    /// The key whose value is the name of a kernel interface.
    pub interface_key: Option<&'static str>,
    /// What is most often behind a failed attach.
    pub remedy: &'static str,
    pub capabilities: &'static [Capability],
}

impl Driver {
    pub const UNREAD: Self = Self {
        names: &[],
        quirks: |_, _| Quirks::UNREAD,
        reported: |_, _| {},
        members: |_| Vec::new(),
        better_args: |_, _| None,
        can_replug: |_| true,
        before_probe: |_| Ok(()),
        server_answers: |_| false,
        take_missed: |_, _| 0,
        before_close: |_, _| {},
        before_outer_close: |_| {},
        clean_up: |_, _, _| {},
        interface_key: Some("iface"),
        remedy: "check its arguments, and that its driver is installed",
        capabilities: &[],
    };
}

/// A device that another is built on.
#[derive(Debug)]
pub enum Member {
    /// One that is there already: its name, PCI address or port id.
    Named(String),
    /// One that the outer driver plugs in and removes by itself: its name and arguments.
    Embedded(String),
}

/// What a configuration wants that only a device's arguments can give.
#[derive(Debug, Clone, Copy)]
pub struct ArgNeeds {
    pub whole_datagrams: bool,
}
