//! Addresses and filters.
//!
//! Some drivers stop and restart themselves to change an address, so that needs every queue idle.
//! The filters can change under traffic.

use dpdk_sys::{self as sys, rte_ether_addr};

use super::Port;
use crate::{Error, MacAddr, Result};

fn to_raw(mac: MacAddr) -> rte_ether_addr {
    rte_ether_addr {
        addr_bytes: mac.octets(),
    }
}

impl<State> Port<State> {
    /// The port's MAC address.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_macaddr_get")]
    pub fn mac(&self) -> Result<MacAddr> {
        let mut raw = rte_ether_addr::default();
        // SAFETY: a control call, which fills `raw`.
        self.device.call("read the MAC address of", |id| unsafe {
            sys::rte_eth_macaddr_get(id, &mut raw)
        })?;
        Ok(MacAddr::new(raw.addr_bytes))
    }

    /// Changes the port's MAC address. On tap and af_packet the kernel's interface may change too.
    ///
    /// # Errors
    /// If it is not unicast, a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_default_mac_addr_set")]
    pub fn set_mac(&mut self, mac: MacAddr) -> Result<()> {
        if !mac.is_unicast() {
            return Err(Error::setting(
                "a port's MAC address",
                mac,
                "it must be unicast",
            ));
        }
        let mut raw = to_raw(mac);
        // SAFETY: a control call on an idle port, which copies `raw`.
        let set = self.idle()?.call("set the MAC address of", |id| unsafe {
            sys::rte_eth_dev_default_mac_addr_set(id, &mut raw)
        });
        set.map(drop)
    }

    /// Sets whether frames for other MAC addresses are received.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(
        alias = "rte_eth_promiscuous_enable",
        alias = "rte_eth_promiscuous_disable"
    )]
    pub fn set_promiscuous(&self, on: bool) -> Result<()> {
        // SAFETY: a control call that drivers take under traffic.
        let set = self.device.call("set promiscuous mode on", |id| unsafe {
            match on {
                true => sys::rte_eth_promiscuous_enable(id),
                false => sys::rte_eth_promiscuous_disable(id),
            }
        });
        set.map(drop)
    }

    /// Whether frames for other MAC addresses are received.
    #[doc(alias = "rte_eth_promiscuous_get")]
    pub fn is_promiscuous(&self) -> bool {
        // SAFETY: a control call that only reads.
        let mode = self.device.call("read the mode of", |id| unsafe {
            sys::rte_eth_promiscuous_get(id)
        });
        matches!(mode, Ok(1))
    }

    /// Sets whether every multicast frame is received.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(
        alias = "rte_eth_allmulticast_enable",
        alias = "rte_eth_allmulticast_disable"
    )]
    pub fn set_all_multicast(&self, on: bool) -> Result<()> {
        // SAFETY: a control call that drivers take under traffic.
        let set = self.device.call("set all-multicast mode on", |id| unsafe {
            match on {
                true => sys::rte_eth_allmulticast_enable(id),
                false => sys::rte_eth_allmulticast_disable(id),
            }
        });
        set.map(drop)
    }

    /// Whether every multicast frame is received.
    #[doc(alias = "rte_eth_allmulticast_get")]
    pub fn is_all_multicast(&self) -> bool {
        // SAFETY: a control call that only reads.
        let mode = self.device.call("read the mode of", |id| unsafe {
            sys::rte_eth_allmulticast_get(id)
        });
        matches!(mode, Ok(1))
    }

    /// Receives these multicast groups, in place of any set before.
    ///
    /// # Errors
    /// If an address is not multicast, or the driver cannot hold so many.
    #[doc(alias = "rte_eth_dev_set_mc_addr_list")]
    pub fn set_multicast_groups(&self, groups: &[MacAddr]) -> Result<()> {
        /// Some drivers copy the list to their stack before they look at its length.
        const MOST_GROUPS: usize = 1024;
        if let Some(mac) = groups.iter().find(|mac| !mac.is_multicast()) {
            return Err(Error::setting(
                "a multicast group",
                mac,
                "it is not multicast",
            ));
        }
        if groups.len() > MOST_GROUPS {
            let limit = format_args!("the limit is {MOST_GROUPS}; use all-multicast mode");
            return Err(Error::setting("the number of groups", groups.len(), limit));
        }
        let mut raw: Vec<_> = groups.iter().copied().map(to_raw).collect();
        let list = if raw.is_empty() {
            std::ptr::null_mut()
        } else {
            raw.as_mut_ptr()
        };
        // SAFETY: a control call that drivers take under traffic, which copies that many addresses.
        let set = self
            .device
            .call("set the multicast groups of", |id| unsafe {
                sys::rte_eth_dev_set_mc_addr_list(id, list, groups.len() as u32)
            });
        set.map(drop)
    }
}
