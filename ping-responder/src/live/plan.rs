//! The settings of one port, as far as they can be chosen before there is a pool.

use anyhow::Result;
use dpdk::port::{PoolNeeds, PortInfo, Rss, RssHash, RxOffloads, TxOffloads, Unconfigured};
use dpdk::{Port, PortConfig};
use ping_responder::protocol::Host;

use crate::cli::Options;
use crate::system::{Interface, InterfaceIndex, iface};

const RX_DESCRIPTORS: u16 = 128;
const TX_DESCRIPTORS: u16 = 1024;
/// Frames that need more are chained, where the device can do that.
pub const USUAL_DATA_ROOM: usize = 2048;

pub struct Plan {
    pub port: Port<Unconfigured>,
    pub config: PortConfig,
    /// The longest IP packet that we send.
    pub mtu: u16,
    /// What each mbuf must hold.
    pub data_room: usize,
    /// The kernel's interfaces under the port that are not of its making, as they were found.
    pub borrowed: Vec<Interface>,
}

impl Plan {
    pub fn new(port: Port<Unconfigured>, found: &[Interface], options: &Options) -> Result<Self> {
        let info = port.info();
        let is_borrowed = |it: &&Interface| {
            (parts(info).into_iter()).any(|part| interface_of(part) == Some(it.index))
        };
        let borrowed = Vec::from_iter(found.iter().filter(is_borrowed).cloned());
        (borrowed.iter()).try_for_each(|it| iface::require_ethernet(it, options.mtu))?;
        let of_kernel = borrowed.iter().filter_map(|it| it.mtu.try_into().ok());
        let usual = Host::DEFAULT_MTU.min(info.default_mtu());
        let mtu = options.mtu.unwrap_or(of_kernel.fold(usual, u16::min));

        let (config, data_room) = with_chains_if_needed(info, configuration(info, mtu, options));
        Ok(Self {
            port,
            config,
            mtu,
            data_room,
            borrowed,
        })
    }

    pub fn pool_needs(&self) -> PoolNeeds {
        self.port.info().pool_needs(&self.config)
    }
}

/// The port, and all that it is built on.
pub fn parts(info: &PortInfo) -> Vec<&PortInfo> {
    let members = info.members().iter().flat_map(parts);
    std::iter::once(info).chain(members).collect()
}

pub fn interface_of(info: &PortInfo) -> Option<InterfaceIndex> {
    info.interface().map(|index| InterfaceIndex(index.get()))
}

fn configuration(info: &PortInfo, mtu: u16, options: &Options) -> PortConfig {
    let mut config = (PortConfig::without_pool().queues(options.queues.get()))
        .rx_descriptors(info.rx_descriptors().fit(RX_DESCRIPTORS))
        .tx_descriptors(info.tx_descriptors().fit(TX_DESCRIPTORS))
        .whole_datagrams(true);
    // A NIC set to a small MTU would drop the full-sized requests that a host still answers.
    if mtu > info.default_mtu() {
        config = config.mtu(mtu);
    }
    if (2..=info.max_rx_queues()).contains(&options.queues.get()) {
        let hash = info.rss_hash() & RssHash::IP;
        if !hash.is_empty() {
            config = config.rss(Rss::new(hash));
        } else if info.interface().is_none() {
            let driver = info.driver_name();
            log::warn!("{driver} offers no RSS here: the device decides which queues get frames");
        }
    }
    config
}

/// The settings, and the data room that they need.
fn with_chains_if_needed(info: &PortInfo, config: PortConfig) -> (PortConfig, usize) {
    let whole = info.pool_needs(&config).whole_frame_room();
    let chained = (config.clone())
        .rx_offloads(info.rx_offloads() & RxOffloads::SCATTER)
        .tx_offloads(TxOffloads::MULTI_SEGS);
    let room = info.pool_needs(&chained).data_room().max(USUAL_DATA_ROOM);
    if room < whole && info.tx_offloads().contains(TxOffloads::MULTI_SEGS) {
        (chained, room)
    } else {
        (config, whole)
    }
}
