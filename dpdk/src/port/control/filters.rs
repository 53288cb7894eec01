//! Addresses and filters.
//!
//! Some drivers stop and restart themselves to change an address, so that needs every queue idle.
//! The filters can change under traffic.

use dpdk_sys as sys;

use crate::port::device::settings::Setting;
use crate::port::flags::{self, RxOffloads};
use crate::port::state::{Port, Started};
use crate::{Error, MacAddr, Result, VlanId};

fn require_unicast(mac: MacAddr) -> Result<()> {
    let refusal = || Error::setting("a port's MAC address", mac, "it must be unicast");
    mac.is_unicast().then_some(()).ok_or_else(refusal)
}

/// These settings can be made in any state, and last through stops and resets.
///
/// Most drivers take them safely only when started, so until then they are kept. A filter that the
/// driver then lacks is logged as a warning, and an address that it refuses fails the start.
impl<State> Port<State> {
    /// The port's MAC address. A device that has none gets a locally administered one.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_macaddr_get")]
    pub fn mac(&self) -> Result<MacAddr> {
        Ok(self.device.mac())
    }

    /// Changes the port's MAC address. On tap and af_packet the kernel's interface may change too.
    ///
    /// # Errors
    /// If it is not unicast, a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_default_mac_addr_set")]
    pub fn set_mac(&mut self, mac: MacAddr) -> Result<()> {
        require_unicast(mac)?;
        if self.further_macs().contains(&mac) {
            return Err(Error::setting(
                "a port's MAC address",
                mac,
                "it is a further one; remove that first",
            ));
        }
        self.idle()?.set(Setting::Mac(mac))
    }

    /// The addresses that were [added](Port::add_mac).
    pub fn further_macs(&self) -> Vec<MacAddr> {
        self.device.kept(|setting| match setting {
            Setting::FurtherMac(mac, _) => Some(*mac),
            _ => None,
        })
    }

    /// Sets whether frames for other MAC addresses are received.
    ///
    /// # Errors
    /// If the driver cannot. Those of cloud NICs and VFs often [cannot](Error::is_unsupported).
    #[doc(
        alias = "rte_eth_promiscuous_enable",
        alias = "rte_eth_promiscuous_disable"
    )]
    pub fn set_promiscuous(&self, on: bool) -> Result<()> {
        self.device.set(Setting::Promiscuous(on))
    }

    /// Whether frames for other MAC addresses are received.
    #[doc(alias = "rte_eth_promiscuous_get")]
    pub fn is_promiscuous(&self) -> bool {
        let pick = |setting: &Setting| match setting {
            Setting::Promiscuous(on) => Some(*on),
            _ => None,
        };
        self.device.mode(pick, sys::rte_eth_promiscuous_get)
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
        self.device.set(Setting::AllMulticast(on))
    }

    /// Whether every multicast frame is received.
    #[doc(alias = "rte_eth_allmulticast_get")]
    pub fn is_all_multicast(&self) -> bool {
        let pick = |setting: &Setting| match setting {
            Setting::AllMulticast(on) => Some(*on),
            _ => None,
        };
        self.device.mode(pick, sys::rte_eth_allmulticast_get)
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
        self.device.set(Setting::Groups(groups.to_vec()))
    }
}

/// These too last through stops and resets.
impl Port<Started> {
    /// Receives frames for this address too.
    ///
    /// # Errors
    /// If it is not unicast or is the port's own, or the device has no room for it.
    #[doc(alias = "rte_eth_dev_mac_addr_add")]
    pub fn add_mac(&self, mac: MacAddr) -> Result<()> {
        const SETTING: &str = "a further MAC address";
        require_unicast(mac)?;
        let (known, info) = (self.further_macs(), self.info());
        if mac == self.device.mac() {
            return Err(Error::setting(SETTING, mac, "that is the port's own"));
        }
        if !known.contains(&mac) && known.len() + 1 >= info.max_macs() {
            let limit = format_args!(
                "{} has room for {}",
                info.driver_name(),
                info.max_macs() - 1
            );
            return Err(Error::setting(SETTING, mac, limit));
        }
        self.device.set(Setting::FurtherMac(mac, true))
    }

    /// Undoes [`Port::add_mac`], and does nothing for an address that was not added.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_dev_mac_addr_remove")]
    pub fn remove_mac(&self, mac: MacAddr) -> Result<()> {
        match self.further_macs().contains(&mac) {
            true => self.device.set(Setting::FurtherMac(mac, false)),
            false => Ok(()),
        }
    }

    /// Sets whether the [VLAN filter](crate::PortConfig::vlan_filter) lets this VLAN through.
    ///
    /// # Errors
    /// If the port was configured without the filter, or the driver cannot.
    #[doc(alias = "rte_eth_dev_vlan_filter")]
    pub fn allow_vlan(&self, vlan: VlanId, on: bool) -> Result<()> {
        if !self.device.setup().filters_vlans() {
            let limit = "the port was configured without `vlan_filter`";
            return Err(Error::setting("a filtered VLAN", vlan, limit));
        }
        self.device.set(Setting::Vlan(vlan, on))
    }

    /// Turns [`RxOffloads::VLAN_STRIP`] on or off, until the port is configured again.
    ///
    /// # Errors
    /// If the device does not offer it, a queue is in use, or the driver cannot change it.
    #[doc(alias = "rte_eth_dev_set_vlan_offload")]
    pub fn set_vlan_strip(&mut self, on: bool) -> Result<()> {
        let info = self.info();
        flags::check(
            "rx offloads",
            &RxOffloads::VLAN_STRIP,
            &info.rx_offloads(),
            info.driver_name(),
        )?;
        self.idle()?.set(Setting::VlanStrip(on))
    }
}
