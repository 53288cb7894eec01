//! What a device is and can do.

use std::hash::{BuildHasher, RandomState};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use dpdk_sys as sys;

use super::driver::quirks::Mtu;
use super::driver::{Part, Quirks};
use super::flags::{LinkSpeeds, RssHash, RxOffloads, TxOffloads};
use super::interface::InterfaceIndex;
use super::limits::{DescriptorLimits, Limits, STANDARD_MTU};
use super::registry::Control;
use crate::{MacAddr, PortId, Result, SocketId, ffi};

/// What a port's device is and can do. A port that is built on others has the limits of them all.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let port = eal.attach(&dpdk::Vdev::null())?;
/// let info = port.info();
/// println!("{} takes {} queues", info.driver_name(), info.max_rx_queues());
/// assert!(info.mtu_range().contains(&info.default_mtu()));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_dev_info")]
#[derive(Debug, Clone)]
pub struct PortInfo {
    name: String,
    driver_name: String,
    socket: Option<SocketId>,
    interface: Option<InterfaceIndex>,
    members: Vec<PortInfo>,
    /// That of the interface, where the two are one.
    kernel_mtu: Option<u16>,
    /// The device's, or one that stands in until it has its own.
    pub(super) mac: MacAddr,
    pub(super) part: Part,
    pub(super) quirks: Quirks,
    pub(super) limits: Limits,
}

impl PortInfo {
    /// `part` is from a fresh list.
    pub(super) fn read(_control: &Control, port: PortId, part: &Part) -> Result<Self> {
        let id = port.get();
        let mut raw = sys::rte_eth_dev_info::default();
        let mut name = [0; sys::DPDK_RS_PORT_NAME_SIZE];
        let mut mac = sys::rte_ether_addr::default();
        // SAFETY: the control path is locked, and DPDK checks the id.
        ffi::status(format_args!("describe port {id}"), || unsafe {
            sys::rte_eth_dev_info_get(id, &mut raw)
        })?;
        // SAFETY: as above. The buffer has the size that DPDK asks for, and stays all NULs if the
        // call fails. The driver's name lasts while the port does.
        let (name, driver_name, socket) = unsafe {
            sys::dpdk_rs_port_name(id, name.as_mut_ptr());
            sys::rte_eth_macaddr_get(id, &mut mac);
            (
                ffi::owned_string(name.as_ptr()),
                ffi::owned_string(raw.driver_name),
                sys::rte_eth_dev_socket_id(id),
            )
        };
        let read_member = |member: &Part| Some(Self::read(_control, member.port?, member));
        let members = part.members.iter().filter_map(read_member);
        let members = members.collect::<Result<_>>()?;
        let mut info = Self::from_report(name, driver_name, &raw, part.clone(), members);
        info.socket = SocketId::from_raw(socket).or(info.socket);
        let own_mac = Some(MacAddr::new(mac.addr_bytes)).filter(|mac| mac.is_unicast());
        info.mac = own_mac.unwrap_or(info.mac);
        if info.quirks.frames.mtu == Mtu::SharedWithKernel {
            let of_members = || info.members.iter().find_map(|it| it.kernel_mtu);
            info.kernel_mtu = info
                .interface
                .and_then(InterfaceIndex::mtu)
                .or_else(of_members);
        }
        Ok(info)
    }

    /// All that follows from what the device reports, with no call to it.
    pub(super) fn from_report(
        name: String,
        driver_name: String,
        raw: &sys::rte_eth_dev_info,
        part: Part,
        members: Vec<Self>,
    ) -> Self {
        let quirks = part.quirks_given(raw);
        let own = Limits::new(raw, &quirks);
        let first = members.first();
        let start = match first {
            Some(first) if quirks.life.learns_members_late => Limits {
                macs: own.macs,
                ..first.limits.clone()
            },
            _ => own,
        };
        let limits = members
            .iter()
            .map(|it| &it.limits)
            .fold(start, Limits::narrowed);
        let mac = part.stated_mac().or(first.map(|it| it.mac));
        Self {
            socket: members.iter().find_map(|it| it.socket),
            interface: InterfaceIndex::new(raw.if_index),
            kernel_mtu: None,
            mac: mac.unwrap_or_else(|| made_up_mac(&name)),
            limits: limits.within(&quirks),
            name,
            driver_name,
            members,
            part,
            quirks,
        }
    }

    #[cfg(test)]
    pub(super) fn with_kernel_mtu(self, mtu: u16) -> Self {
        let kernel_mtu = Some(mtu);
        Self { kernel_mtu, ..self }
    }

    /// The device's name: a PCI address, or a virtual device's such as `net_tap0`.
    #[doc(alias = "rte_eth_dev_get_name_by_port")]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The driver's name, such as `net_ixgbe`.
    pub fn driver_name(&self) -> &str {
        &self.driver_name
    }

    /// The NUMA node that the device is on, if known.
    #[doc(alias = "rte_eth_dev_socket_id")]
    pub fn socket(&self) -> Option<SocketId> {
        self.socket
    }

    /// The kernel's interface behind the port, if it has one.
    #[doc(alias = "if_index")]
    pub fn interface(&self) -> Option<InterfaceIndex> {
        self.interface
    }

    /// The most receive queues.
    pub fn max_rx_queues(&self) -> u16 {
        self.limits.rx_queues
    }

    /// The most transmit queues.
    pub fn max_tx_queues(&self) -> u16 {
        self.limits.tx_queues
    }

    /// The MTUs that it takes.
    pub fn mtu_range(&self) -> RangeInclusive<u16> {
        self.limits.mtu.clone()
    }

    /// The sizes of a receive ring.
    pub fn rx_descriptors(&self) -> DescriptorLimits {
        self.limits.rx_descriptors
    }

    /// The sizes of a transmit ring.
    pub fn tx_descriptors(&self) -> DescriptorLimits {
        self.limits.tx_descriptors
    }

    /// What it can do to received packets.
    pub fn rx_offloads(&self) -> RxOffloads {
        RxOffloads::from_bits_truncate(self.limits.rx_offloads)
    }

    /// What it can do to sent packets.
    pub fn tx_offloads(&self) -> TxOffloads {
        self.limits.tx_offloads
    }

    /// What it can spread over queues. Empty if it has no RSS.
    #[doc(alias = "flow_type_rss_offloads")]
    pub fn rss_hash(&self) -> RssHash {
        self.limits.rss_hash
    }

    /// The bytes in its RSS key; 0 if the key cannot be set.
    #[doc(alias = "hash_key_size")]
    pub fn rss_key_len(&self) -> usize {
        self.limits.rss_key_len
    }

    /// The entries in its RSS redirection table; 0 if it has none.
    #[doc(alias = "reta_size")]
    pub fn rss_table_len(&self) -> usize {
        self.limits.rss_table_len
    }

    /// The MTU of a port that is not told one: 1500, or the device's own if that is less. A NIC that
    /// stays with the kernel keeps the kernel's.
    pub fn default_mtu(&self) -> u16 {
        let mtu = self.kernel_mtu.unwrap_or(STANDARD_MTU);
        mtu.min(*self.limits.mtu.end())
    }

    /// The devices that it is built on, as a bond is. They cannot be opened by themselves.
    pub fn members(&self) -> &[PortInfo] {
        &self.members
    }

    /// Whether the port made its [interface](PortInfo::interface), which is then the other end of
    /// its wire, and starts with the same MAC address.
    pub fn makes_interface(&self) -> bool {
        self.quirks.life.makes_interface
    }

    /// Whether its packets start at their IP header, as those of a [TUN](super::Vdev::tun) do, and
    /// not at an Ethernet header.
    pub fn carries_ip_packets(&self) -> bool {
        self.quirks.frames.start_at_ip
    }

    /// Whether it speaks LACP, whose frames it sees only while its queues are polled.
    pub(crate) fn needs_polling(&self) -> bool {
        self.quirks.sending.needs_empty_sends
    }

    /// The receive offloads that one queue can have without the others.
    #[doc(alias = "rx_queue_offload_capa")]
    pub fn rx_queue_offloads(&self) -> RxOffloads {
        RxOffloads::from_bits_truncate(self.limits.rx_queue_offloads)
    }

    /// The transmit offloads that one queue can have without the others.
    #[doc(alias = "tx_queue_offload_capa")]
    pub fn tx_queue_offloads(&self) -> TxOffloads {
        self.limits.tx_queue_offloads
    }

    /// The speeds that its link can be held to.
    pub fn link_speeds(&self) -> LinkSpeeds {
        self.limits.link_speeds
    }

    /// The longest packet that it can make of several TCP segments, if it does that.
    #[doc(alias = "max_lro_pkt_size")]
    pub fn max_lro_size(&self) -> Option<u32> {
        let size = self.limits.lro_size;
        // A driver that names no size takes only that of one frame.
        let size = if size == 0 {
            u32::from(*self.limits.mtu.end())
        } else {
            size
        };
        self.offers(sys::DPDK_RS_RX_OFFLOAD_TCP_LRO).then_some(size)
    }

    /// Whether [`PortConfig::vlan_filter`](super::PortConfig::vlan_filter) can be turned on.
    pub fn can_filter_vlans(&self) -> bool {
        self.offers(sys::DPDK_RS_RX_OFFLOAD_VLAN_FILTER)
    }

    /// Whether [`PortConfig::rx_timestamps`](super::PortConfig::rx_timestamps) can be turned on.
    pub fn can_timestamp(&self) -> bool {
        self.offers(sys::DPDK_RS_RX_OFFLOAD_TIMESTAMP)
    }

    /// How many MAC addresses it can receive for, its own among them.
    #[doc(alias = "max_mac_addrs")]
    pub fn max_macs(&self) -> usize {
        self.limits.macs.max(1)
    }

    /// Why a flow rule's handle could be freed with no notice, if it could.
    #[cfg(feature = "flow")]
    pub(crate) fn flow_refusal(&self) -> Option<&'static str> {
        use super::driver::quirks::OwnReset;
        const IN_A_MEMBER: &str = "one of its members frees its flow rules when it resets itself, \
                                   and the port would go on using them";
        match self.quirks.life.own_reset {
            OwnReset::Silent(reason) => Some(reason),
            OwnReset::Announced if !self.part.members.is_empty() => Some(IN_A_MEMBER),
            _ => None,
        }
    }

    #[cfg(feature = "flow")]
    pub(crate) fn takes_rss_rule_without_queues(&self) -> bool {
        self.quirks.receiving.takes_rss_rule_without_queues
    }

    fn offers(&self, rx_offload: u64) -> bool {
        self.limits.rx_offloads & rx_offload != 0
    }
}

/// A locally administered address, the same for one name in one process.
fn made_up_mac(name: &str) -> MacAddr {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    let [a, b, c, d, e, ..] = SEED.hash_one(name).to_le_bytes();
    MacAddr::new([2, a, b, c, d, e])
}
