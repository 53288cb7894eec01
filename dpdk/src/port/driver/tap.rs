//! A TAP or TUN interface in the kernel.

use dpdk_sys as sys;

use super::description::Driver;
use super::quirks::{Again, Holds, LinkChanges, Quirks, Wake};
use super::vdev::Vdev;
use crate::port::flags::TxOffloads;
use crate::runtime::capability::Capability;
use crate::runtime::release;
use crate::{PortId, ffi};

pub const TAP: Driver = Driver {
    names: &["net_tap", "eth_tap"],
    quirks: |args, _| {
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reconfigure = Again::InPlace;
        quirks.life.takes_settings_early = true;
        quirks.life.isolates_only_with_queues = true;
        quirks.life.makes_interface = true;
        // From 26.03 it drops frames for other addresses. With `remote`, the mode is that NIC's too.
        quirks.life.starts_promiscuous = release() >= [26, 3, 0] && args.last("remote").is_none();
        quirks.life.link_changes = LinkChanges::Unannounced;
        if release() < [24, 11, 0] {
            // As it starts, it copies two descriptors a queue into an array of eight on its stack.
            quirks.rings.most_queues = 4;
        }
        quirks.rings.are_paired = true;
        quirks.rings.rx_holds = Holds::ITS_RING;
        quirks.rings.may_be_cut_to = 1023;
        quirks.receiving.wake = Wake::WhileReadable;
        // The kernel refuses less than an Ethernet header, and the driver tries it for ever.
        quirks.sending.least_len = 14;
        // It lists them on its stack with two entries of its own, and `writev` takes 1024.
        quirks.sending.most_segments = 1022;
        quirks.sending.takes_shared = true;
        quirks.sending.reads_any_memory = true;
        // From 23.11 it moves the headers to a new mbuf of the packet's pool, which may be retired
        // or too small, and loses them if the write fails.
        quirks.sending.needs_software_checksums = true;
        quirks.sending.segments_ipv6 = false;
        // It leaves a packet that breaks one of these limits in the burst, however often it is tried.
        quirks.sending.most_beyond_mtu = Some(22);
        quirks.sending.keeps_tso_frames_in_mtu = true;
        quirks.sending.most_tso_frames = 64;
        quirks
    },
    before_outer_close: release_tx_queues,
    remedy: "a TAP needs /dev/net/tun, root or CAP_NET_ADMIN, and an unused name",
    capabilities: &[Capability::NetAdmin],
    ..Driver::UNREAD
};

pub const TUN: Driver = Driver {
    names: &["net_tun"],
    quirks: |args, members| {
        let mut quirks = (TAP.quirks)(args, members);
        quirks.frames.start_at_ip = true;
        // It reads the first byte, to tell IPv4 from IPv6.
        quirks.sending.least_len = 1;
        // Its offloads, and the library's, look for an Ethernet header.
        quirks.sending.withheld = TxOffloads::all() - TxOffloads::MULTI_SEGS;
        quirks
    },
    remedy: "a TUN needs /dev/net/tun, root or CAP_NET_ADMIN, and an unused name",
    ..TAP
};

/// From 24.07, releasing a tx queue reads the array of rx queues, which a bond that lets go of a
/// member frees first. Ethdev releases a queue before it refuses offloads that nobody has.
///
/// # Safety
/// The port is stopped, and the caller's alone.
unsafe fn release_tx_queues(port: PortId) {
    if release() < [24, 7, 0] {
        return;
    }
    let mut info = sys::rte_eth_dev_info::default();
    let impossible = sys::rte_eth_txconf {
        offloads: u64::MAX,
        ..Default::default()
    };
    // SAFETY: the caller's promise. The port has these queues, and DPDK copies the settings.
    ffi::expecting_errors(|| unsafe {
        sys::rte_eth_dev_info_get(port.get(), &mut info);
        for queue in 0..info.nb_tx_queues {
            sys::rte_eth_tx_queue_setup(port.get(), queue, 0, 0, &impossible);
        }
    });
}

impl Vdev {
    /// Makes a TAP interface in the kernel, whose other end is the port. Needs `CAP_NET_ADMIN`.
    ///
    /// Both ends start with the same MAC address. The driver wakes itself with a real-time signal,
    /// so the program's system calls may see `EINTR`.
    pub fn tap(interface: &str) -> Self {
        Self::of_driver("net_tap").arg("iface", interface)
    }

    /// Makes a TUN interface in the kernel, whose other end is the port. Needs `CAP_NET_ADMIN`.
    ///
    /// Packets start at their IPv4 or IPv6 header, in both directions, so read them with
    /// [`Mbuf::parse_ip`](crate::Mbuf::parse_ip). Their packet type names only the network layer.
    /// The port has no checksum or segmentation offload, and its MAC address means nothing. Like
    /// [`Vdev::tap`], it may make the program's system calls see `EINTR`.
    ///
    /// ```no_run
    /// use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev};
    ///
    /// let eal = Eal::builder().init()?;
    /// let config = PortConfig::new(&Mempool::new(&eal, 1023)?);
    /// let mut port = eal.attach(&Vdev::tun("tun0"))?.configure(&config)?.start()?;
    /// let mut burst = Burst::<32>::new();
    /// port.rx_queue(QueueId::FIRST)?.receive(&mut burst);
    /// for packet in &burst {
    ///     if let Ok(ip) = packet.parse_ip() {
    ///         println!("{} bytes for {}", packet.len(), ip.destination());
    ///     }
    /// }
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "net_tun")]
    pub fn tun(interface: &str) -> Self {
        Self::of_driver("net_tun").arg("iface", interface)
    }
}
