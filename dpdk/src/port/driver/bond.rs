//! Several ports as one.

use super::args::Args;
use super::description::{Driver, Member};
use super::quirks::{Again, LinkChanges, Quirks, Unsent};
use super::vdev::Vdev;
use crate::PortId;
use crate::port::flags::TxOffloads;
use crate::runtime::release;

/// How a [`Bond`](crate::port::Bond) uses its members.
///
/// A bond stops using a member when the member's driver reports that its link is down. Some never do:
/// af_xdp, af_packet before DPDK 24.11, and pcap before 26.07. Only `Lacp` notices when such a
/// link fails, and `ActiveBackup` refuses such members.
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
    /// Sends every packet on all members. A packet counts as sent if any member takes it.
    /// Shared packets are copied first.
    Broadcast = 3,
    /// IEEE 802.3ad: as `Balance`, on those that the other end agrees to. Receive on the bond at
    /// least every 100 ms, or the agreement lapses; the library sees to the sending. It starts in
    /// all-multicast mode, without which it drops broadcast too.
    Lacp = 4,
    /// Sends on the least loaded member. If a packet's source is the bond's MAC address, it is sent
    /// with the address of that member.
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
    let mode = mode(args);
    let mut quirks = members
        .iter()
        .fold(own_quirks(mode, members.len()), Quirks::over);
    // Each start configures the members again.
    quirks.life.restart = quirks.life.restart.max(quirks.life.reconfigure);
    quirks.refusal = refusal(mode, members).or(quirks.refusal);
    quirks
}

fn mode(args: &Args) -> Option<BondMode> {
    use BondMode::*;
    let all = [
        RoundRobin,
        ActiveBackup,
        Balance,
        Broadcast,
        Lacp,
        TransmitLoadBalancing,
        AdaptiveLoadBalancing,
    ];
    (all.into_iter()).find(|&mode| args.number("mode") == Some(mode as u32))
}

/// What the bonding driver itself does, whatever its members are.
fn own_quirks(mode: Option<BondMode>, members: usize) -> Quirks {
    let mut quirks = Quirks::SOFTWARE;
    quirks.life.reconfigure = Again::InPlace;
    quirks.life.learns_members_late = true;
    // It hands the request to its members, and has no call to start their queues.
    quirks.rings.can_defer = false;
    quirks.frames.need_one_mbuf = false;
    let sending = &mut quirks.sending;
    sending.least_len = 14;
    sending.withheld = TxOffloads::FAST_FREE;
    match mode {
        None => {}
        Some(BondMode::ActiveBackup) => sending.takes_shared = true,
        Some(BondMode::RoundRobin) => {
            sending.takes_shared = true;
            sending.unsent = Unsent::Reordered;
        }
        Some(BondMode::Balance | BondMode::Lacp) => {
            sending.takes_shared = true;
            sending.unsent = Unsent::Reordered;
            sending.hashes_headers = true;
        }
        // It takes no shared packet, because it adds to the 16-bit count of owners unchecked.
        Some(BondMode::Broadcast) => {
            sending.unsent = Unsent::MayBeFreed;
            // Each member would do its work on the one mbuf that they share.
            sending.withheld = TxOffloads::all();
            // These releases count the members as owners of a chain's first segment only.
            if release() >= [20, 11, 5] && !([21, 0, 0]..[21, 11, 1]).contains(&release()) {
                sending.withheld -= TxOffloads::MULTI_SEGS;
            }
        }
        Some(BondMode::TransmitLoadBalancing) => sending.rewrites_source = true,
        Some(BondMode::AdaptiveLoadBalancing) => {
            sending.rewrites_source = true;
            sending.unsent = Unsent::LostBesideArp;
            // For an ARP reply, in either direction, it divides by the number of members that are
            // up. The interrupt thread changes that number.
            quirks.life.bursts_race_interrupt_thread = true;
        }
    }
    if mode == Some(BondMode::Lacp) {
        quirks.sending.needs_empty_sends = true;
        quirks.life.needs_all_multicast = true;
        // It makes each member a pool as large as the rings, with a cache, and aborts if it cannot.
        quirks.rings.least_tx_descriptors = 64;
        quirks.life.reserve_per_queue = members * (256 << 10);
        quirks.life.reserve_per_descriptor = members << 10;
    }
    quirks
}

fn refusal(mode: Option<BondMode>, members: &[Quirks]) -> Option<&'static str> {
    let any = |has: fn(&Quirks) -> bool| members.iter().any(has);
    let Some(mode) = mode else {
        return Some("a bond's `mode=` must be a decimal number from 0 to 6");
    };
    match mode {
        _ if members.is_empty() => Some("a bond needs at least one member"),
        BondMode::Broadcast if any(|it| !it.sending.takes_shared) => Some(
            "a broadcast bond shares one mbuf with all its members, and one of these may keep or change it",
        ),
        BondMode::Broadcast if any(|it| it.sending.unsent != Unsent::Kept) => Some(
            "a broadcast bond gives one array of packets to all its members, and one of these reorders it",
        ),
        BondMode::AdaptiveLoadBalancing if any(|it| it.sending.passes_mbufs_on) => {
            Some("this bond sends from a pool of its own, which a ring's mbufs would outlive")
        }
        BondMode::ActiveBackup
            if members.len() > 1 && any(|it| it.life.link_changes == LinkChanges::Unseen) =>
        {
            Some(
                "an active-backup bond could never fail over, because a member's driver always \
                 reports its link as up; use LACP, or af_packet members on DPDK 24.11 or later",
            )
        }
        _ => refusal_as_members(members),
    }
}

/// Why these devices cannot be the members of any port. The library can make up for how a bond
/// treats unsent packets only if it calls that bond directly.
pub(super) fn refusal_as_members(members: &[Quirks]) -> Option<&'static str> {
    (members
        .iter()
        .any(|it| it.sending.unsent > Unsent::Reordered))
    .then_some(
        "a broadcast or adaptive bond cannot be a member of another port, because it frees or \
         loses packets that it does not send",
    )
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
