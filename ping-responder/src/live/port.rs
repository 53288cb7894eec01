//! A started port, and the host that answers on it.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use dpdk::port::Unconfigured;
use dpdk::{Mempool, Port, PortConfig, PortId, RxQueue, TxQueue};
use ping_responder::protocol::{Host, Reassembly};
use serde_json::{Value, json};

use super::filters::Filters;
use super::plan::{Plan, interface_of, parts};
use super::recovery::Recoverable;
use crate::cli::Options;
use crate::output::Summary;
use crate::system::{Interface, Netlink, tap};

pub struct LivePort {
    device: Mutex<Recoverable>,
    _borrowed: Borrowed,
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

/// Puts back the flag that DPDK changes on interfaces that are not ours, and leaves changed.
struct Borrowed(Vec<Interface>);

impl Drop for Borrowed {
    fn drop(&mut self) {
        for found in &self.0 {
            // It fails only if the interface is gone, or if DPDK could not change it either.
            let _ = Netlink::open()
                .and_then(|netlink| netlink.set_promiscuous(found.index, found.is_promiscuous));
        }
    }
}

impl LivePort {
    /// `own_tap` is the kernel's side of the port, if that is ours to set up.
    pub fn start(
        plan: Plan,
        pool: &Mempool,
        own_tap: Option<&tap::Plan>,
        options: &Options,
    ) -> Result<Self> {
        let (id, borrowed) = (plan.port.id(), Borrowed(plan.borrowed));
        let host = options.host(plan.port.mac()?).mtu(plan.mtu).build();
        let host = host.with_context(|| format!("cannot answer on port {id}"))?;
        // One lcore can sleep on one queue only.
        let sleeps = !options.busy_poll && options.ports.len() <= 1;
        let port = start(plan.port, plan.config.pool(pool), sleeps)
            .with_context(|| format!("cannot start port {id}"))?;
        let filters = Filters::open(&port, &host);

        let info = port.info();
        if host.mac() == port.mac()? {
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
            device: Mutex::new(Recoverable::new(port)),
            _borrowed: borrowed,
            id,
            name,
            filters,
            host,
            reassembly: Reassembly::new(),
            should_announce: AtomicBool::new(true),
        })
    }

    fn device(&self) -> MutexGuard<'_, Recoverable> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn queue_pairs(&self) -> Result<Vec<(RxQueue, TxQueue)>> {
        Ok(self.device().port.queue_pairs()?)
    }

    pub fn has_vanished(&self) -> bool {
        self.device().port.is_removed()
    }

    pub fn wants_recovery(&self) -> bool {
        self.device().is_due()
    }

    /// Says whether the port is back, with new queues. The old ones must have been dropped.
    pub fn recover(&self) -> bool {
        self.should_announce.store(true, Ordering::Relaxed);
        self.device().recover(self)
    }

    /// Whether the link is up, if that can be told. Virtual drivers always say that it is, so for
    /// those the kernel is asked.
    pub fn is_up(&self, netlink: &Netlink) -> Option<bool> {
        let port = &self.device().port;
        match interface_of(port.info()) {
            Some(index) => Some(netlink.interface(index).ok()??.has_carrier),
            None => Some(port.link().ok()?.is_up),
        }
    }

    /// Adds what reassembly and the device have counted.
    pub fn add_to(&self, summary: &mut Summary) {
        summary.reassembly.push(self.reassembly.stats());
        self.device().add_to(&mut summary.device);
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

    pub fn close(self) -> Result<()> {
        let device = self.device.into_inner();
        let port = device.unwrap_or_else(PoisonError::into_inner).port;
        Ok(port.stop().map_err(dpdk::Error::from)?.close()?)
    }
}

impl fmt::Display for LivePort {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "port {} ({})", self.id, self.name)
    }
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
