//! The settings of one port, and the host that will answer on it.

use anyhow::{Context, Result};
use dpdk::port::{PortInfo, Unconfigured};
use dpdk::{Port, PortConfig};
use ping_responder::protocol::Host;

use crate::cli::Options;
use crate::system::{Interface, InterfaceIndex, Netlink, iface};

const RX_DESCRIPTORS: u16 = 128;
const TX_DESCRIPTORS: u16 = 1024;

/// Drop it after its port is closed.
pub struct Plan {
    /// DPDK's name for the port.
    pub name: String,
    pub host: Host,
    /// The kernel's interfaces under the port that are not of its making, as they were found.
    borrowed: Vec<Interface>,
}

impl Plan {
    pub fn new(port: &Port<Unconfigured>, found: &[Interface], options: &Options) -> Result<Self> {
        let info = port.info();
        let is_borrowed = |it: &&Interface| {
            (parts(info).into_iter()).any(|part| interface_of(part) == Some(it.index))
        };
        let borrowed = Vec::from_iter(found.iter().filter(is_borrowed).cloned());
        (borrowed.iter()).try_for_each(|it| iface::require_ethernet(it, options.mtu))?;
        let of_kernel = borrowed.iter().filter_map(|it| it.mtu.try_into().ok());
        let usual = Host::DEFAULT_MTU.min(info.default_mtu());
        let mtu = options.mtu.unwrap_or(of_kernel.fold(usual, u16::min));
        let host = options.host(port.mac()?).mtu(mtu).build();
        Ok(Self {
            name: info.name().to_owned(),
            host: host.with_context(|| format!("cannot answer on port {}", port.id()))?,
            borrowed,
        })
    }

    pub fn configure(&self, info: &PortInfo, config: PortConfig) -> PortConfig {
        let config = (config.whole_datagrams(true))
            .rx_descriptors(info.rx_descriptors().fit(RX_DESCRIPTORS))
            .tx_descriptors(info.tx_descriptors().fit(TX_DESCRIPTORS));
        // A NIC set to a small MTU would drop the full-sized requests that a host still answers.
        match self.host.mtu() {
            mtu if mtu > info.default_mtu() => config.mtu(mtu),
            _ => config,
        }
    }
}

/// Puts back the flag that DPDK changes on interfaces that are not ours, and leaves changed.
impl Drop for Plan {
    fn drop(&mut self) {
        for found in &self.borrowed {
            // It fails only if the interface is gone, or if DPDK could not change it either.
            let _ = Netlink::open()
                .and_then(|netlink| netlink.set_promiscuous(found.index, found.is_promiscuous));
        }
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
