//! Changing a host's interfaces, addresses and groups.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::state::Host;
use crate::net::address::{self, Cidr};
use crate::net::interface::{Interface, InterfaceId};
use crate::net::rate_limit::RateLimit;
use crate::{Error, Result};

impl Host {
    /// Adds an interface, or replaces the one on the same port and VLAN. The next [`Host::poll`]
    /// announces its addresses.
    ///
    /// # Errors
    /// If its MAC address or one of its IP addresses is not unicast, or its MTU is too small for IP.
    pub fn add_interface(&mut self, interface: Interface) -> Result<InterfaceId> {
        interface.check()?;
        let id = interface.id();
        self.remove_interface(id);
        for &cidr in interface.addresses() {
            self.count_address(cidr, 1);
        }
        self.interfaces.insert(id, interface);
        self.announce(id)?;
        Ok(id)
    }

    /// Removes an interface. Its neighbours stay in the table until they age.
    pub fn remove_interface(&mut self, id: impl Into<InterfaceId>) -> Option<Interface> {
        let interface = self.interfaces.remove(&id.into())?;
        for &cidr in interface.addresses() {
            self.count_address(cidr, -1);
        }
        Some(interface)
    }

    /// Gives an interface a further address, which the next [`Host::poll`] announces.
    ///
    /// # Errors
    /// If there is no such interface, the address is not unicast, or the MTU is too small for it.
    pub fn add_address(&mut self, id: impl Into<InterfaceId>, address: Cidr) -> Result<()> {
        let id = id.into();
        let interface = self.interface_mut(id)?;
        interface.check_address(address)?;
        let before = interface.addresses().len();
        interface.add(address);
        for cidr in interface.addresses().split_at(before).1.to_owned() {
            self.count_address(cidr, 1);
            if let IpAddr::V6(own) = cidr.address() {
                let group = address::solicited_node(own);
                self.announcements.push_back((id, group.into()));
            }
            self.announcements.push_back((id, cidr.address()));
        }
        Ok(())
    }

    /// Takes an address from an interface, and says whether it had it.
    pub fn remove_address(&mut self, id: impl Into<InterfaceId>, address: IpAddr) -> bool {
        let interface = self.interfaces.get_mut(&id.into());
        let removed = interface.and_then(|it| it.remove(address));
        removed.map(|it| self.count_address(it, -1)).is_some()
    }

    /// Joins a multicast group. The next [`Host::poll`] reports that by IGMPv2 or MLDv1, and queries
    /// are answered. A group that is joined twice must be left twice.
    ///
    /// # Errors
    /// If there is no such interface, or the address is not multicast.
    pub fn join_group(&mut self, id: impl Into<InterfaceId>, group: IpAddr) -> Result<()> {
        if !group.is_multicast() {
            return Err(Error::setting("a group", group, "it must be multicast"));
        }
        let id = id.into();
        self.interface_mut(id)?.join(group);
        self.announcements.push_back((id, group));
        Ok(())
    }

    /// Undoes one [`Host::join_group`]. Switches notice when their next query goes unanswered.
    pub fn leave_group(&mut self, id: impl Into<InterfaceId>, group: IpAddr) {
        if let Some(interface) = self.interfaces.get_mut(&id.into()) {
            interface.leave(group);
        }
    }

    /// Has the next [`Host::poll`] announce an interface's addresses and groups again, by gratuitous
    /// ARP and unsolicited advertisements. Call it when the link comes up.
    ///
    /// # Errors
    /// If there is no such interface.
    pub fn announce(&mut self, id: impl Into<InterfaceId>) -> Result<()> {
        let id = id.into();
        let interface = self.interface_mut(id)?;
        let addresses = interface.addresses().iter().map(|it| it.address());
        let all = Vec::from_iter(interface.groups().chain(addresses));
        (self.announcements).extend(all.into_iter().map(|it| (id, it)));
        Ok(())
    }

    /// Sets whether its neighbour advertisements say that it is a router.
    pub fn set_router(&mut self, is_router: bool) {
        self.is_router = is_router;
    }

    /// Limits the ICMP errors of this lcore. The default is 1000 a second, in bursts of up to 50.
    /// "Packet too big" has the same allowance again, so other errors cannot stop path MTU discovery.
    pub fn set_error_rate(&mut self, per_second: u32, burst: u32) {
        self.error_limit = RateLimit::new(self.clock, per_second, burst);
        self.too_big_limit = self.error_limit.clone();
    }

    fn interface_mut(&mut self, id: InterfaceId) -> Result<&mut Interface> {
        let absent = || Error::setting("the interface", id, "the host has none there");
        self.interfaces.get_mut(&id).ok_or_else(absent)
    }

    fn count_address(&mut self, cidr: Cidr, change: isize) {
        count(&mut self.addresses, cidr.address(), change);
        if let Some(broadcast) = cidr.broadcast() {
            count(&mut self.broadcasts, broadcast, change);
        }
    }
}

fn count<K: Ord + Copy>(counts: &mut BTreeMap<K, usize>, key: K, change: isize) {
    let count = counts.entry(key).or_default();
    *count = count.saturating_add_signed(change);
    if *count == 0 {
        counts.remove(&key);
    }
}
