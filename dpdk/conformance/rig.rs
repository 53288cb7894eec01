//! What is tested: a device, and whatever is at the other end of its link.

use dpdk::port::{BondMode, Memif, Vhost, VirtioUser};
use dpdk::{MacAddr, Vdev};

use crate::fault::Setup;

/// The kernel interfaces of a bond of two taps.
pub const MEMBER_TAPS: &[&str] = &["tap0", "tap1"];

#[derive(Clone)]
pub struct Rig {
    pub name: String,
    /// Plugged in in this order. The port under test is the last that they make.
    pub devices: Vec<String>,
    /// The mode of the last device, if that is a bond of the others.
    pub bond: Option<BondMode>,
    pub far: Far,
    /// How many mbufs each receive queue is known never to give back.
    pub mbufs_kept: usize,
    /// Whether a failure can leave its driver unsafe to close.
    pub may_stay_open: bool,
    /// Set for a device of the user's.
    pub own: Option<Own>,
}

#[derive(Clone, PartialEq)]
pub enum Far {
    /// Nothing is known of what arrives.
    Unknown,
    /// Frames are made up, of whatever their mbufs last held.
    Void,
    /// What is sent comes back.
    Loop,
    /// Frames come from the capture `in.pcap`.
    Capture,
    /// These kernel interfaces. `far` is one end of a veth pair, whose other is `near`.
    Kernel(&'static [&'static str]),
    /// A port that must be there first.
    Server(String, PeerQueues),
    /// A port that joins once ours is started.
    Client(String, PeerQueues),
}

#[derive(Clone, Copy, PartialEq)]
pub enum PeerQueues {
    Fixed(u16),
    /// One for each of ours, as a memif server must be able to trust its client to have.
    AsOurs,
}

#[derive(Clone, Default)]
pub struct Own {
    pub eal_args: Vec<String>,
    pub port: Option<String>,
    pub may_send: bool,
    pub is_looped: bool,
}

impl Own {
    pub fn into_rig(self) -> Setup<Rig> {
        let mut devices = Vec::new();
        let mut words = self.eal_args.iter();
        while let Some(word) = words.next() {
            match word.as_str() {
                "-a" | "--allow" | "--vdev" => devices.extend(words.next().cloned()),
                _ => {
                    let mut prefixes = ["-a", "--allow=", "--vdev="].into_iter();
                    devices.extend(prefixes.find_map(|it| word.strip_prefix(it).map(Into::into)));
                }
            }
        }
        // With none, DPDK takes every NIC that it can, perhaps the one that the user is logged in by.
        let last = devices.last();
        let last =
            last.ok_or("name a device with -a or --vdev, or a rig with --rig; see --help")?;
        if self.is_looped && !self.may_send {
            return Err("--looped needs --send".into());
        }
        Ok(Rig {
            name: last.split(',').next().unwrap_or_default().to_owned(),
            devices,
            far: if self.is_looped {
                Far::Loop
            } else {
                Far::Unknown
            },
            mbufs_kept: 0,
            bond: None,
            may_stay_open: false,
            own: Some(self),
        })
    }
}

impl Rig {
    pub fn may_send(&self) -> bool {
        self.own.as_ref().is_none_or(|own| own.may_send)
    }

    /// The command-line words that choose it.
    pub fn to_args(&self) -> Vec<String> {
        let Some(own) = &self.own else {
            return vec!["--rig".into(), self.name.clone()];
        };
        let mut words = own.eal_args.clone();
        words.extend(own.port.iter().flat_map(|it| ["--port".into(), it.clone()]));
        words.extend(own.may_send.then(|| "--send".into()));
        words.extend(own.is_looped.then(|| "--looped".into()));
        words
    }
}

pub fn named(name: &str) -> Setup<Rig> {
    let found = all().into_iter().find(|rig| rig.name == name);
    found.ok_or_else(|| format!("there is no rig `{name}`; --list names them").into())
}

pub fn all() -> Vec<Rig> {
    const NULL: &str = "net_null0";
    const RING: &str = "net_ring0";
    const TAP: &str = "net_tap0,iface=tap";
    const AF_PACKET: &str = "net_af_packet0,iface=near";
    const PCAP: &str = "net_pcap0,iface=near";
    const VETH: Far = Far::Kernel(&["far"]);
    const TAP_END: Far = Far::Kernel(&["tap"]);

    let rig = |name: &str, devices: &[&str], far| Rig {
        name: name.to_owned(),
        devices: devices.iter().map(|&it| it.to_owned()).collect(),
        far,
        mbufs_kept: 0,
        bond: None,
        may_stay_open: false,
        own: None,
    };
    let text = |vdev: Vdev| vdev.to_string();
    let vhost = text(Vhost::server("vhost").queues(2).into());
    let guest = VirtioUser::client("vhost").queues(2);
    let plain_guest = text(guest.clone().into());
    let memif_server = text(Memif::server("memif").into());
    let memif_client = Memif::client("memif");
    let virtio = |name, guest: VirtioUser| Rig {
        may_stay_open: true,
        ..rig(
            name,
            &[&text(guest.into())],
            Far::Server(vhost.clone(), PeerQueues::Fixed(2)),
        )
    };
    let failsafe = |name, member, far| rig(name, &[&format!("net_failsafe0,dev({member})")], far);
    let bond = |name: &str, mode: BondMode, members: &[&str], far| {
        let key = if *dpdk::version() < *"23.11" {
            "slave"
        } else {
            "member"
        };
        let names = members.iter().filter_map(|it| it.split(',').next());
        let list: String = names.map(|name| format!(",{key}={name}")).collect();
        let bond = format!("net_bonding0,mode={}{list}", mode as u8);
        Rig {
            bond: Some(mode),
            ..rig(name, &[members, &[&bond]].concat(), far)
        }
    };
    let capture = "net_pcap0,rx_pcap=in.pcap,tx_pcap=/dev/null";
    let mut rigs = vec![
        rig("null", &[NULL], Far::Void),
        rig("ring", &[RING], Far::Loop),
        rig("tap", &[TAP], TAP_END),
        rig("af_packet", &[AF_PACKET], VETH),
        Rig {
            mbufs_kept: 4096,
            may_stay_open: true,
            ..rig("af_xdp", &["net_af_xdp0,iface=near"], VETH)
        },
        rig("pcap", &[PCAP], VETH),
        rig("pcap-file", &[capture], Far::Capture),
        rig(
            "memif-server",
            &[&memif_server],
            Far::Client(text(memif_client.clone().into()), PeerQueues::AsOurs),
        ),
        rig(
            "memif-client",
            &[&text(memif_client.ring_size(64).into())],
            Far::Server(memif_server.clone(), PeerQueues::Fixed(1)),
        ),
        rig(
            "vhost",
            &[&vhost],
            Far::Client(plain_guest, PeerQueues::Fixed(2)),
        ),
        virtio("virtio-user", guest.clone().ring_size(128)),
        virtio("virtio-user-packed", guest.clone().packed(true)),
        virtio("virtio-user-vector", guest.vectorized(true)),
        bond(
            "bond-null",
            BondMode::Broadcast,
            &[NULL, "net_null1", "net_null2"],
            Far::Void,
        ),
        bond("bond-tap", BondMode::RoundRobin, &[TAP], TAP_END),
        bond("bond-af_packet", BondMode::ActiveBackup, &[AF_PACKET], VETH),
        bond(
            "bond-lacp",
            BondMode::Lacp,
            &[RING, "net_ring1"],
            Far::Unknown,
        ),
        bond(
            "bond-adaptive",
            BondMode::AdaptiveLoadBalancing,
            &[NULL, "net_null1"],
            Far::Void,
        ),
        failsafe("failsafe-null", NULL, Far::Void),
        failsafe("failsafe-tap", TAP, TAP_END),
        failsafe("failsafe-af_packet", AF_PACKET, VETH),
        // With no member it takes any flow rule, and keeps it for later.
        rig("failsafe-empty", &["net_failsafe0,exec(true)"], Far::Void),
    ];
    // A bond sets the address of its member, which this driver allows only if it was given one.
    let small_guest = VirtioUser::client("vhost").queues(2).ring_size(64);
    let small_guest = text(small_guest.mac(MacAddr::new([2, 0, 0, 0, 0, 1])).into());
    for (name, mode) in [
        ("round-robin", BondMode::RoundRobin),
        ("backup", BondMode::ActiveBackup),
        ("balance", BondMode::Balance),
        ("broadcast", BondMode::Broadcast),
        ("lacp", BondMode::Lacp),
        ("tlb", BondMode::TransmitLoadBalancing),
        ("adaptive", BondMode::AdaptiveLoadBalancing),
    ] {
        // Members that refuse packets and lose their links, and one whose ring fills up.
        let taps = ["net_tap0,iface=tap0", "net_tap1,iface=tap1"];
        let peer = Far::Server(vhost.clone(), PeerQueues::Fixed(2));
        rigs.push(bond(
            &format!("bond-{name}-taps"),
            mode,
            &taps,
            Far::Kernel(MEMBER_TAPS),
        ));
        rigs.push(Rig {
            may_stay_open: true,
            ..bond(&format!("bond-{name}-virtio"), mode, &[&small_guest], peer)
        });
    }
    rigs
}
