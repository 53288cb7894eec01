//! What a device is and can do.

use std::fmt;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use dpdk_sys as sys;

use super::device::Control;
use super::driver::Driver;
use super::{PortConfig, RssHash, RxOffloads, TxOffloads};
use crate::{Error, PortId, Result, SocketId, ffi};

/// The kernel's number for a network interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct InterfaceIndex(NonZeroU32);

impl InterfaceIndex {
    /// The number.
    pub const fn get(self) -> u32 {
        self.0.get()
    }
}

/// The sizes that a device allows for a queue's ring.
#[doc(alias = "rte_eth_desc_lim")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DescriptorLimits {
    least: u16,
    most: u16,
    multiple: u16,
}

impl DescriptorLimits {
    fn new(raw: &sys::rte_eth_desc_lim) -> Self {
        let multiple = raw.nb_align.max(1);
        let most = if raw.nb_max == 0 {
            u16::MAX
        } else {
            raw.nb_max
        };
        let most = most - most % multiple;
        let least = raw.nb_min.max(1).checked_next_multiple_of(multiple);
        Self {
            least: least.unwrap_or(most).min(most),
            most,
            multiple,
        }
    }

    /// The smallest to the largest.
    pub fn range(self) -> RangeInclusive<u16> {
        self.least..=self.most
    }

    /// What a size must be a multiple of.
    pub fn multiple(self) -> u16 {
        self.multiple
    }

    /// The least allowed size from `wanted` up, or else the largest.
    #[doc(alias = "rte_eth_dev_adjust_nb_rx_tx_desc")]
    pub fn fit(self, wanted: u16) -> u16 {
        let clamped = wanted.clamp(self.least, self.most);
        clamped.next_multiple_of(self.multiple)
    }
}

impl fmt::Display for DescriptorLimits {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} to {}", self.least, self.most)?;
        if self.multiple > 1 {
            write!(out, ", in multiples of {}", self.multiple)?;
        }
        Ok(())
    }
}

/// What a port's device is and can do.
#[doc(alias = "rte_eth_dev_info")]
#[derive(Debug, Clone)]
pub struct PortInfo {
    name: String,
    driver_name: String,
    pub(super) driver: Driver,
    socket: Option<SocketId>,
    interface: Option<InterfaceIndex>,
    max_rx_queues: u16,
    max_tx_queues: u16,
    mtu: RangeInclusive<u16>,
    rx_descriptors: DescriptorLimits,
    tx_descriptors: DescriptorLimits,
    /// The most segments in a sent frame, and in a packet that the device cuts into frames.
    pub(super) max_segments: u16,
    pub(super) max_tso_segments: u16,
    rx_offloads: RxOffloads,
    tx_offloads: TxOffloads,
    rss_hash: RssHash,
    rss_key_len: usize,
    rss_table_len: usize,
}

/// The ports that programs may use: not those that another device is built on.
pub(super) fn port_ids(_control: &Control) -> Vec<PortId> {
    let mut ids = Vec::new();
    loop {
        let from = ids.last().map_or(0, |last: &PortId| last.get() + 1);
        // SAFETY: the control path is locked, and DPDK checks the id. Owner 0 is nobody.
        let next = unsafe { sys::rte_eth_find_next_owned_by(from, 0) };
        if next >= sys::RTE_MAX_ETHPORTS.into() {
            return ids;
        }
        ids.push(PortId::new(next as u16));
    }
}

impl PortInfo {
    pub(super) fn read(control: &Control, port: PortId) -> Result<Self> {
        let available = port_ids(control);
        if !available.contains(&port) {
            return Err(Error::NoSuchPort { port, available });
        }
        let id = port.get();
        let mut raw = sys::rte_eth_dev_info::default();
        let mut name = [0; sys::DPDK_RS_PORT_NAME_SIZE];
        // SAFETY: the control path is locked, and the port exists.
        ffi::status(format_args!("describe port {id}"), || unsafe {
            sys::rte_eth_dev_info_get(id, &mut raw)
        })?;
        // SAFETY: as above. The buffer has the size that DPDK asks for, and stays all NULs if the
        // call fails. The other strings are the driver's, and last while the port does.
        let (name, driver_name, args, socket) = unsafe {
            sys::rte_eth_dev_get_name_by_port(id, name.as_mut_ptr());
            (
                ffi::owned_string(name.as_ptr()),
                ffi::owned_string(raw.driver_name),
                ffi::owned_string(sys::dpdk_rs_device_args(raw.device)),
                sys::rte_eth_dev_socket_id(id),
            )
        };
        let driver = Driver::identify(&driver_name, &args);
        let segment_limit = |most: u16| match most {
            0 => driver.max_segments(),
            _ => most.min(driver.max_segments()),
        };
        let max_mtu = driver.max_mtu().unwrap_or_else(|| max_mtu(&raw));
        Ok(Self {
            name,
            driver_name,
            driver,
            socket: SocketId::from_raw(socket),
            interface: NonZeroU32::new(raw.if_index).map(InterfaceIndex),
            max_rx_queues: raw.max_rx_queues.min(driver.max_queues()),
            max_tx_queues: raw.max_tx_queues.min(driver.max_queues()),
            mtu: raw.min_mtu.max(68)..=max_mtu,
            rx_descriptors: DescriptorLimits::new(&raw.rx_desc_lim),
            tx_descriptors: DescriptorLimits::new(&raw.tx_desc_lim),
            max_segments: segment_limit(raw.tx_desc_lim.nb_mtu_seg_max),
            max_tso_segments: segment_limit(raw.tx_desc_lim.nb_seg_max),
            rx_offloads: RxOffloads::from_bits_truncate(raw.rx_offload_capa),
            tx_offloads: TxOffloads::from_bits_truncate(raw.tx_offload_capa)
                | driver.unadvertised_tx_offloads(),
            rss_hash: RssHash::from_bits_truncate(raw.flow_type_rss_offloads),
            rss_key_len: match driver {
                // It has a key in every release, and owns to it only in later ones.
                Driver::Null { .. } => 40,
                _ => raw.hash_key_size.into(),
            },
            rss_table_len: raw.reta_size.into(),
        })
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
        self.max_rx_queues
    }

    /// The most transmit queues.
    pub fn max_tx_queues(&self) -> u16 {
        self.max_tx_queues
    }

    /// The MTUs that it takes.
    pub fn mtu_range(&self) -> RangeInclusive<u16> {
        self.mtu.clone()
    }

    /// The sizes of a receive ring.
    pub fn rx_descriptors(&self) -> DescriptorLimits {
        self.rx_descriptors
    }

    /// The sizes of a transmit ring.
    pub fn tx_descriptors(&self) -> DescriptorLimits {
        self.tx_descriptors
    }

    /// What it can do to received packets.
    pub fn rx_offloads(&self) -> RxOffloads {
        self.rx_offloads
    }

    /// What it can do to sent packets.
    pub fn tx_offloads(&self) -> TxOffloads {
        self.tx_offloads
    }

    /// What it can spread over queues. Empty if it has no RSS.
    #[doc(alias = "flow_type_rss_offloads")]
    pub fn rss_hash(&self) -> RssHash {
        self.rss_hash
    }

    /// The bytes in its RSS key; 0 if the key cannot be set.
    #[doc(alias = "hash_key_size")]
    pub fn rss_key_len(&self) -> usize {
        self.rss_key_len
    }

    /// The entries in its RSS redirection table; 0 if it has none.
    #[doc(alias = "reta_size")]
    pub fn rss_table_len(&self) -> usize {
        self.rss_table_len
    }
}

/// As ethdev works it out. Some drivers leave the CRC out of their longest frame, and all of them
/// carry the standard MTU.
fn max_mtu(raw: &sys::rte_eth_dev_info) -> u16 {
    const HEADER_AND_CRC: u32 = 18;
    if raw.max_mtu != u16::MAX && raw.max_rx_pktlen > raw.max_mtu.into() {
        return raw.max_mtu;
    }
    let by_frame = raw.max_rx_pktlen.saturating_sub(HEADER_AND_CRC);
    let by_frame = u16::try_from(by_frame).unwrap_or(u16::MAX);
    by_frame.min(raw.max_mtu).max(PortConfig::DEFAULT_MTU)
}
