//! A started port, and the host that answers on it.

use std::fmt;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use dpdk::app::{App, AppPort, Feature};
use dpdk::port::RssHash;
use dpdk::{Port, PortId};
use ping_responder::protocol::{Host, Reassembly};
use serde_json::{Value, json};

use super::filters::Filters;
use super::plan::{interface_of, parts};
use crate::system::{Netlink, tap};

pub struct LivePort {
    pub id: PortId,
    /// The kernel's name for it if it has one, else DPDK's.
    name: String,
    driver: String,
    filters: Filters,
    pub host: Host,
    pub reassembly: Reassembly,
    /// Set when the link has come up, and cleared by the lane that then announces `host`.
    pub should_announce: AtomicBool,
}

impl LivePort {
    /// `own_tap` is the kernel's side of the port, if that is ours to set up.
    pub fn new(app: &App, port: &AppPort, host: Host, own_tap: Option<&tap::Plan>) -> Result<Self> {
        let (id, info) = (port.id(), port.info());
        let has_rss = port.has(Feature::Rss(info.rss_hash() & RssHash::IP));
        if port.queues() > 1 && !has_rss && info.interface().is_none() {
            let driver = info.driver_name();
            log::warn!("{driver} offers no RSS here: the device decides which queues get frames");
        }
        let filters = Filters::open(&*app.lock_port(id)?, &host);
        if host.mac() == port.mac() {
            let made = parts(info).into_iter().filter(|it| it.makes_interface());
            (made.filter_map(interface_of)).try_for_each(|it| tap::separate_macs(it, &host))?;
        }
        let mut name = info.name().to_owned();
        if let Some(interface) = interface_of(info) {
            if let Some(tap) = own_tap {
                tap.configure(interface, &host)?;
            }
            name = (Netlink::open()?.interface(interface)?).map_or(name, |it| it.name);
        }
        Ok(Self {
            driver: info.driver_name().to_owned(),
            id,
            name,
            filters,
            host,
            reassembly: Reassembly::new(),
            should_announce: AtomicBool::new(true),
        })
    }

    /// Whether the link is up, if that can be told. Virtual drivers always say that it is, so for
    /// those the kernel is asked.
    pub fn is_up(port: &Port, netlink: &Netlink) -> Option<bool> {
        match interface_of(port.info()) {
            Some(index) => Some(netlink.interface(index).ok()??.has_carrier),
            None => Some(port.link().ok()?.is_up),
        }
    }

    fn addresses(&self) -> Vec<String> {
        self.host.addresses().map(|net| net.to_string()).collect()
    }

    pub fn describe(&self) -> String {
        let (driver, mac) = (&self.driver, self.host.mac());
        let vlan = self.host.vlans().map(|vlan| format!(" on VLAN {vlan}"));
        let (addresses, vlan) = (self.addresses().join(", "), vlan.unwrap_or_default());
        format!("Answering on {self} through {driver} as {mac}, for {addresses}{vlan}")
    }

    pub fn as_json(&self) -> Value {
        json!({
            "id": self.id.get(),
            "name": self.name,
            "driver": self.driver,
            "mac": self.host.mac().to_string(),
            "addresses": self.addresses(),
            "mtu": self.host.mtu(),
            "promiscuous": self.filters.is_promiscuous,
            "multicast": self.filters.multicast.name(),
        })
    }
}

impl fmt::Display for LivePort {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "port {} ({})", self.id, self.name)
    }
}
