//! The kernel's side of a TAP that we make.

use std::net::{IpAddr, Ipv6Addr};

use anyhow::{Context, Result, bail, ensure};
use dpdk::MacAddr;
use ipnet::IpNet;
use ping_responder::protocol::{Host, TagType};

use super::{InterfaceIndex, InterfaceName, Machine, Netlink, own_command};
use crate::cli::Options;

/// A TAP to be made: known to be allowed, and to clash with nothing on the host.
pub struct Plan {
    pub name: InterfaceName,
    /// The kernel's address in each of our subnets.
    kernel_addresses: Vec<IpNet>,
}

impl Plan {
    pub fn new(options: &Options, machine: &Machine) -> Result<Self> {
        require_permission(machine)?;
        let netlink = Netlink::open()?;
        let interfaces = netlink.interfaces().context("cannot list interfaces")?;
        let is_free = |name: &InterfaceName| interfaces.iter().all(|i| i.name != name.as_str());
        let name = match &options.tap {
            Some(name) => name.clone(),
            None => (0..=interfaces.len())
                .filter_map(|number| format!("dpdk{number}").parse().ok())
                .find(is_free)
                .context("no name is free for a TAP: give one with --tap")?,
        };
        ensure!(
            is_free(&name),
            "an interface named {name} exists already: give --tap a new name, or use --iface {name}"
        );

        // Tagged frames need a VLAN device, and that is where the addresses belong.
        let subnets = subnets(&options.addresses).filter(|_| options.vlan.is_none());
        let routes = netlink.routes().context("cannot list routes")?;
        let mut kernel_addresses = Vec::new();
        for subnet in subnets {
            // A default route, or a VPN's two halves of one, says nothing about this subnet.
            let specific = routes.iter().filter(|r| r.destination.prefix_len() > 1);
            let clashes = specific.filter(|route| {
                subnet.contains(&route.destination) || route.destination.contains(&subnet)
            });
            if let Some(route) = clashes.min_by_key(|route| route.destination.prefix_len()) {
                bail!(
                    "{subnet} is already routed on this host ({}), and a TAP would divert that \
                     traffic: choose another subnet with --ip",
                    route.describe(&interfaces),
                );
            }
            kernel_addresses.push(first_free(subnet, &options.addresses).with_context(|| {
                format!("{subnet} has no address left for the kernel: give --ip a shorter prefix")
            })?);
        }
        Ok(Self {
            name,
            kernel_addresses,
        })
    }

    /// Readies the kernel's side, once the port has started, to talk with `host`.
    pub fn configure(&self, index: InterfaceIndex, host: &Host) -> Result<()> {
        let netlink = Netlink::open()?;
        netlink.set_mtu(index, host.mtu())?;
        for &address in &self.kernel_addresses {
            let is_ipv6 = address.addr().is_ipv6();
            let hint = if is_ipv6 { " (is IPv6 disabled?)" } else { "" };
            (netlink.add_address(index, address)).with_context(|| {
                format!("cannot give {} the address {address}{hint}", self.name)
            })?;
        }
        Ok(())
    }

    /// The commands that get a reply from `options`' addresses.
    pub fn commands_to_try(&self, options: &Options) -> Vec<String> {
        let mut commands = Vec::new();
        let mut device = self.name.to_string();
        if let Some(vlans) = options.vlan {
            let (tap, outer) = (&self.name, vlans.outer());
            let protocol = match vlans.outer_type() {
                Some(TagType::Service) => " protocol 802.1ad",
                _ => "",
            };
            device = format!("vlan{outer}");
            commands.push(format!(
                "ip link add {device} link {tap} up type vlan{protocol} id {outer}"
            ));
            if let Some(inner) = vlans.inner() {
                commands.push(format!(
                    "ip link add {device}.{inner} link {device} up type vlan id {inner}"
                ));
                device = format!("{device}.{inner}");
            }
            let free = subnets(&options.addresses);
            let free = free.filter_map(|subnet| first_free(subnet, &options.addresses));
            commands.extend(free.map(|address| format!("ip address add {address} dev {device}")));
        }
        commands.extend(options.addresses.iter().map(|net| match net.addr() {
            address if is_link_local(address) => format!("ping {address}%{device}"),
            address => format!("ping {address}"),
        }));
        commands
    }
}

fn require_permission(machine: &Machine) -> Result<()> {
    let Some(lack) = machine.tap_lack() else {
        return Ok(());
    };
    bail!(
        "cannot make a TAP: {}. Run `{}`, or use --pcap-in, which needs no privilege",
        lack.cause,
        lack.remedy.unwrap_or(format!("sudo {}", own_command())),
    );
}

/// Gives the kernel's side of a TAP another MAC address than ours, which it starts with. Both
/// sides would otherwise claim the same IPv6 link-local address.
pub fn separate_macs(index: InterfaceIndex, host: &Host) -> Result<()> {
    let mut octets = host.mac().octets();
    octets[0] |= 2;
    octets[5] ^= 1;
    let netlink = Netlink::open()?;
    // Only coming up makes the kernel derive its link-local address anew.
    (netlink.set_up(index, false))
        .and_then(|()| netlink.set_mac(index, MacAddr::new(octets)))
        .and_then(|()| netlink.set_up(index, true))
        .context("cannot change the MAC address of the kernel's side of the TAP")
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// Our subnets, each once, except the link-local one that the kernel joins by itself.
fn subnets(addresses: &[IpNet]) -> impl Iterator<Item = IpNet> {
    let mut subnets = Vec::from_iter(addresses.iter().map(IpNet::trunc));
    subnets.retain(|subnet| !is_link_local(subnet.addr()));
    subnets.sort();
    subnets.dedup_by(|inner, outer| outer.contains(&*inner));
    subnets.into_iter()
}

fn first_free(subnet: IpNet, ours: &[IpNet]) -> Option<IpNet> {
    // The first address of an IPv6 subnet means "any router", except on a link of two.
    let any_router = match subnet {
        IpNet::V6(subnet) if subnet.prefix_len() < 127 => subnet.network(),
        _ => Ipv6Addr::UNSPECIFIED,
    };
    (subnet.hosts())
        .find(|&address| address != any_router && ours.iter().all(|net| net.addr() != address))
        .and_then(|address| IpNet::new(address, subnet.prefix_len()).ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    #[rstest]
    #[case("192.168.131.153/24", "192.168.131.1/24")]
    #[case("10.0.0.1/24 10.0.0.2/24", "10.0.0.3/24")]
    #[case("10.0.0.1/31", "10.0.0.0/31")]
    #[case("10.0.0.1/32", "none")]
    #[case("10.0.1.9/24 10.0.0.9/16", "10.0.0.1/16")]
    #[case("fd00::1/64 fe80::5/64 10.0.0.9/8", "10.0.0.1/8 fd00::2/64")]
    #[case("fd00::1/127", "fd00::/127")]
    fn the_kernel_gets_the_first_free_address(#[case] ours: &str, #[case] expected: &str) {
        let ours = Vec::from_iter(ours.split(' ').map(|net| net.parse().unwrap()));
        let found = subnets(&ours).map(|subnet| first_free(subnet, &ours));
        let found = found.map(|net| net.map_or("none".into(), |net| net.to_string()));
        assert_eq!(Vec::from_iter(found).join(" "), expected);
    }
}
