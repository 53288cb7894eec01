//! Several ports as one.

use super::args::Args;
use super::description::{Driver, Member};
use super::quirks::{Again, Quirks};
use super::vdev::Vdev;
use crate::PortId;
use crate::port::flags::TxOffloads;
use crate::runtime::release;

/// How a [`Bond`](crate::port::Bond) uses its members.
#[doc(alias = "BONDING_MODE")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BondMode {
    /// Sends on each in turn.
    RoundRobin = 0,
    /// Uses the primary, and another when its link is down.
    ActiveBackup = 1,
    /// Sends each flow on one, chosen by the [`BondHash`].
    Balance = 2,
    /// Sends every packet on all.
    Broadcast = 3,
    /// IEEE 802.3ad: as `Balance`, on those that the other end agrees to. Receive on the bond at
    /// least every 100 ms, or the agreement lapses; the library sees to the sending. It starts in
    /// all-multicast mode, without which it drops broadcast too.
    Lacp = 4,
    /// Sends on the least loaded.
    TransmitLoadBalancing = 5,
    /// The same, and spreads what is received by rewriting ARP.
    AdaptiveLoadBalancing = 6,
}

/// The headers by which a [`Bond`](crate::port::Bond) picks a member for a packet.
#[doc(alias = "xmit_policy")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BondHash {
    /// MAC addresses.
    Layer2 = 0,
    /// MAC and IP addresses.
    Layers2And3 = 1,
    /// IP addresses and ports.
    Layers3And4 = 2,
}

pub(super) const DRIVER: Driver = Driver {
    names: &["net_bonding", "eth_bond"],
    quirks,
    members,
    remedy: "a bond needs `mode=`, and each member named by `member=` (`slave=` before DPDK 23.11)",
    ..Driver::UNREAD
};

fn quirks(args: &Args, members: &[Quirks]) -> Quirks {
    let is = |mode: BondMode| args.number("mode") == Some(mode as u32);
    let mut quirks = Quirks::SOFTWARE;
    quirks.life.reconfigure = Again::InPlace;
    quirks.life.learns_members_late = true;
    // It hands the request to its members, and has no call to start their queues.
    quirks.rings.can_defer = false;
    quirks.frames.need_one_mbuf = false;
    quirks.sending.least_len = 14;
    quirks.sending.withheld = TxOffloads::FAST_FREE;
    if is(BondMode::Broadcast) {
        // Each member would do its work on the one mbuf that they share.
        quirks.sending.withheld = TxOffloads::all() - TxOffloads::MULTI_SEGS;
    }
    let rewrites = is(BondMode::TransmitLoadBalancing) || is(BondMode::AdaptiveLoadBalancing);
    quirks.sending.takes_shared = !rewrites;
    if is(BondMode::Lacp) {
        quirks.sending.needs_empty_sends = true;
        quirks.life.needs_all_multicast = true;
        // It makes each member a pool as large as the rings, with a cache, and aborts if it cannot.
        quirks.rings.least_tx_descriptors = 64;
        quirks.life.reserve_per_queue = members.len() * (256 << 10);
        quirks.life.reserve_per_descriptor = members.len() << 10;
    }
    let mut quirks = members.iter().fold(quirks, Quirks::over);
    // Each start configures the members again.
    quirks.life.restart = quirks.life.restart.max(quirks.life.reconfigure);
    let shares_mbufs = is(BondMode::Broadcast) && members.len() > 1;
    if members.is_empty() {
        quirks.refusal = Some("a bond needs at least one member");
    } else if shares_mbufs && members.iter().any(|it| !it.sending.takes_shared) {
        quirks.refusal = Some(
            "a broadcast bond gives one mbuf to all its members, and one of these may keep or change it",
        );
    } else if is(BondMode::AdaptiveLoadBalancing) && quirks.sending.passes_mbufs_on {
        quirks.refusal =
            Some("this bond sends from a pool of its own, which a ring's mbufs would outlive");
    }
    quirks
}

/// The primary first: the bond takes its MAC address.
fn members(args: &Args) -> Vec<Member> {
    let mut names: Vec<_> = args.values("slave").chain(args.values("member")).collect();
    names.sort_by_key(|&name| Some(name) != args.last("primary"));
    let member = |name: &str| Member::Named(name.to_owned());
    names.into_iter().map(member).collect()
}

/// A bond of these ports.
pub(in crate::port) fn vdev(
    mode: BondMode,
    hash: Option<BondHash>,
    members: &[PortId],
    primary: Option<PortId>,
) -> Vdev {
    let key = if release() >= [23, 11, 0] {
        "member"
    } else {
        "slave"
    };
    let policy = hash.map(|hash| match hash {
        BondHash::Layer2 => "l2",
        BondHash::Layers2And3 => "l23",
        BondHash::Layers3And4 => "l34",
    });
    let pairs = (members.iter().map(|port| (key, port.to_string())))
        .chain(primary.map(|port| ("primary", port.to_string())))
        .chain(policy.map(|policy| ("xmit_policy", policy.to_owned())));
    let bond = Vdev::of_driver("net_bonding").arg("mode", mode as u32);
    pairs.fold(bond, |bond, (key, value)| bond.arg(key, value))
}
