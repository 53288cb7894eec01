//! A started port, and the host that answers on it.

use std::fmt;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use dpdk::port::{PortInfo, Rss, RssHash, RxOffloads, TxOffloads, Unconfigured};
use dpdk::{Mempool, Port, PortConfig, RxQueue, TxQueue};
use ping_responder::protocol::{Host, Reassembly};
use serde_json::{Value, json};

use super::devices::Devices;
use super::filters::Filters;
use super::pool;
use crate::cli::Options;
use crate::output::Summary;
use crate::system::{InterfaceIndex, Netlink, tap};

pub struct LivePort {
    port: Port,
    _promiscuity: Option<Promiscuity>,
    /// The kernel's name for it if it has one, else DPDK's.
    name: String,
    filters: Filters,
    pub host: Host,
    pub reassembly: Reassembly,
    /// Set when the link has come up, and cleared by the lane that then announces `host`.
    pub should_announce: AtomicBool,
}

/// Puts back the flag that DPDK changes on an interface that is not ours, and leaves changed.
struct Promiscuity {
    interface: InterfaceIndex,
    was_on: bool,
}

impl Drop for Promiscuity {
    fn drop(&mut self) {
        // It fails only if the interface is gone, or if DPDK could not change it either.
        let _ = Netlink::open().and_then(|it| it.set_promiscuous(self.interface, self.was_on));
    }
}

fn interface_of(info: &PortInfo) -> Option<InterfaceIndex> {
    info.interface().map(|index| InterfaceIndex(index.get()))
}

impl LivePort {
    pub fn start(
        port: Port<Unconfigured>,
        devices: &Devices,
        pool: &Mempool,
        options: &Options,
    ) -> Result<Self> {
        let (id, interface) = (port.id(), interface_of(port.info()));
        let host = options.host(port.mac()?).mtu(devices.mtu).build();
        let host = host.with_context(|| format!("cannot answer on port {id}"))?;
        let before = (devices.interfaces_before.iter()).find(|it| Some(it.index) == interface);
        let promiscuity = before.map(|before| Promiscuity {
            interface: before.index,
            was_on: before.is_promiscuous,
        });

        let config = configuration(port.info(), pool, devices.mtu, options);
        // One lcore can sleep on one queue only.
        let sleeps = !options.busy_poll && options.ports.len() <= 1;
        let port =
            start(port, config, sleeps).with_context(|| format!("cannot start port {id}"))?;
        let filters = Filters::open(&port, &host);

        let mut name = port.info().name().to_owned();
        if let Some(interface) = interface {
            let is_new_tap = before.is_none() && port.info().driver_name() == "net_tap";
            if is_new_tap && host.mac() == port.mac()? {
                tap::separate_macs(interface, &host)?;
            }
            if let Some(plan) = &devices.tap {
                plan.configure(interface, &host)?;
            }
            name = Netlink::open()?
                .interface(interface)?
                .map_or(name, |it| it.name);
        }
        Ok(Self {
            port,
            _promiscuity: promiscuity,
            name,
            filters,
            host,
            reassembly: Reassembly::new(),
            should_announce: AtomicBool::new(true),
        })
    }

    pub fn queue_pairs(&mut self) -> Result<Vec<(RxQueue, TxQueue)>> {
        Ok(self.port.queue_pairs()?)
    }

    pub fn has_vanished(&self) -> bool {
        self.port.is_removed()
    }

    /// Whether the link is up, if that can be told. Virtual drivers always say that it is, so for
    /// those the kernel is asked.
    pub fn is_up(&self, netlink: &Netlink) -> Option<bool> {
        match interface_of(self.port.info()) {
            Some(index) => Some(netlink.interface(index).ok()??.has_carrier),
            None => Some(self.port.link().ok()?.is_up),
        }
    }

    /// Adds what reassembly and the device have counted. A device that is gone tells nothing.
    pub fn add_to(&self, summary: &mut Summary) {
        summary.reassembly.push(self.reassembly.stats());
        if let Ok(stats) = self.port.stats() {
            summary.device.missed += stats.rx_missed;
            summary.device.no_mbuf += stats.rx_no_mbuf;
            summary.device.rx_errors += stats.rx_errors;
            summary.device.tx_errors += stats.tx_errors;
        }
    }

    fn addresses(&self) -> Vec<String> {
        self.host.addresses().map(|net| net.to_string()).collect()
    }

    pub fn describe(&self) -> String {
        let (driver, mac) = (self.port.info().driver_name(), self.host.mac());
        let vlan = self.host.vlans().map(|vlan| format!(" on VLAN {vlan}"));
        let (addresses, vlan) = (self.addresses().join(", "), vlan.unwrap_or_default());
        format!("Answering on {self} through {driver} as {mac}, for {addresses}{vlan}")
    }

    pub fn as_json(&self) -> Value {
        json!({
            "id": self.port.id().get(),
            "name": self.name,
            "driver": self.port.info().driver_name(),
            "mac": self.host.mac().to_string(),
            "addresses": self.addresses(),
        "mtu": self.host.mtu(),
        "promiscuous": self.filters.is_promiscuous,
        "multicast": self.filters.multicast.name(),
        })
    }

    pub fn close(self) -> Result<()> {
        Ok(self.port.stop().map_err(dpdk::Error::from)?.close()?)
    }
}

impl fmt::Display for LivePort {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "port {} ({})", self.port.id(), self.name)
    }
}

fn configuration(info: &PortInfo, pool: &Mempool, mtu: u16, options: &Options) -> PortConfig {
    let (rx, tx) = pool::descriptors(info);
    let mut config = (PortConfig::new(pool).queues(options.queues.get()))
        .rx_descriptors(rx)
        .tx_descriptors(tx)
        // A NIC set to a small MTU would drop the full-sized requests that a host still answers.
        .mtu(mtu.max(Host::DEFAULT_MTU.min(*info.mtu_range().end())));
    if pool::needs_chains(pool, mtu) {
        config = (config.rx_offloads(info.rx_offloads() & RxOffloads::SCATTER))
            .tx_offloads(TxOffloads::MULTI_SEGS);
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

/// Starts the port, with receive interrupts if it `sleeps` and they work.
fn start(port: Port<Unconfigured>, config: PortConfig, sleeps: bool) -> dpdk::Result<Port> {
    if !sleeps {
        return Ok(port.configure(&config)?.start()?);
    }
    let port = match port.configure(&config.clone().rx_interrupts(true)) {
        Ok(port) => match port.start() {
            Ok(port) => return Ok(port),
            Err(refused) => refused.into_inner().configure(&config)?,
        },
        Err(refused) => refused.into_inner().configure(&config)?,
    };
    let port = port.start()?;
    log::info!(
        "port {} has no receive interrupts, and is polled instead",
        port.id()
    );
    Ok(port)
}
