//! A router's interfaces and routes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;
use std::sync::Arc;

use super::address;
use super::interface::{Interface, InterfaceId};
use crate::lpm::{Address, IpPrefix, Lpm, NextHop, Prefix};
use crate::{Eal, Error, MacAddr, ParseError, PortId, Result};

/// A prefix, and the gateway that leads to it. As text it is `PREFIX,GATEWAY` or `PREFIX,GATEWAY,PORT`.
///
/// ```
/// use dpdk::net::Route;
///
/// let default = Route::new("0.0.0.0/0".parse()?, [192, 0, 2, 254]);
/// assert_eq!(default, "0.0.0.0/0,192.0.2.254".parse()?);
/// # Ok::<(), dpdk::ParseError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Route {
    prefix: IpPrefix,
    gateway: IpAddr,
    interface: Option<InterfaceId>,
}

impl Route {
    /// A route through the interface whose subnet has `gateway`.
    pub fn new(prefix: IpPrefix, gateway: impl Into<IpAddr>) -> Self {
        Self {
            prefix,
            gateway: gateway.into(),
            interface: None,
        }
    }

    /// Names the interface. That is needed if the gateway is in the subnet of no interface, or of
    /// several, as a link-local address can be.
    #[must_use]
    pub fn on(mut self, interface: impl Into<InterfaceId>) -> Self {
        self.interface = Some(interface.into());
        self
    }

    fn refused(self, why: impl fmt::Display) -> Error {
        Error::setting(
            "a route",
            format_args!("{},{}", self.prefix, self.gateway),
            why,
        )
    }

    fn interface_among(self, interfaces: &[Interface]) -> Result<&Interface> {
        if matches!(self.prefix, IpPrefix::V4(_)) != self.gateway.is_ipv4() {
            return Err(self.refused("its prefix and its gateway have different IP versions"));
        }
        let is_own = |it: &Interface| {
            let mut broadcasts = it.addresses().iter().filter_map(|it| it.broadcast());
            it.has_address(self.gateway) || broadcasts.any(|it| it == self.gateway)
        };
        let mut fitting = interfaces.iter().filter(|it| match self.interface {
            Some(id) => it.id() == id && it.source_for(self.gateway).is_some(),
            None => it.is_on_link(self.gateway),
        });
        Err(self.refused(match (fitting.next(), fitting.next()) {
            (Some(only), None) if address::is_unicast(self.gateway) && !is_own(only) => {
                return Ok(only);
            }
            (Some(_), None) => "its gateway must be the unicast address of another host",
            (Some(_), Some(_)) => {
                "its gateway is in a subnet of several interfaces, so it must name one"
            }
            _ if self.interface.is_some() => "its interface has no address of that IP version",
            _ => "its gateway is not in the subnet of any interface",
        }))
    }
}

impl FromStr for Route {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parts = Vec::from_iter(text.split(','));
        let ([prefix, gateway, port @ ..], ..=3) = (&parts[..], parts.len()) else {
            return Err(ParseError::new(
                text,
                "a route, such as 0.0.0.0/0,192.0.2.254",
            ));
        };
        let not_an_address = |_| ParseError::new(gateway, "an IP address");
        Ok(Self {
            prefix: prefix.parse()?,
            gateway: gateway.parse().map_err(not_an_address)?,
            interface: port
                .first()
                .map(|it| it.parse::<PortId>())
                .transpose()?
                .map(Into::into),
        })
    }
}

/// Where a route leads, with all that the fast path needs.
#[repr(align(64))]
pub(super) struct Hop {
    pub interface: InterfaceId,
    /// [`InterfaceId::bits`].
    pub scope: u32,
    /// `None` if the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// The IPv4 next hop is `destination & keep | add`, which takes no branch.
    pub keep: u32,
    pub add: u32,
    pub own_mac: MacAddr,
    /// The longest IP packet that the fast path may send. It is 0 on a VLAN.
    pub fast_mtu: u16,
}

impl Hop {
    fn new(interface: &Interface, gateway: Option<IpAddr>) -> Self {
        let (keep, add) = match gateway {
            Some(IpAddr::V4(gateway)) => (0, gateway.to_bits()),
            _ => (!0, 0),
        };
        let id = interface.id();
        Self {
            interface: id,
            scope: id.bits(),
            gateway,
            keep,
            add,
            own_mac: interface.mac(),
            fast_mtu: if id.vlan().is_none() {
                interface.mtu()
            } else {
                0
            },
        }
    }
}

/// No hop has this number. It marks our own and broadcast addresses.
const NOT_FORWARDED: NextHop = NextHop::MAX_IPV6;

/// The interfaces and routes that the [`Router`](super::Router) of every lcore shares. A clone is the
/// same table. It does not change: to change a route, give each router a new table.
///
/// Each interface's subnets are routes too. The longest prefix wins. The table takes 64 MiB of DPDK's
/// memory for each IP version that it has.
#[derive(Clone)]
pub struct RouteTable(Arc<Tables>);

pub(super) struct Tables {
    pub v4: Option<Lpm<Ipv4Addr>>,
    pub v6: Option<Lpm<Ipv6Addr>>,
    pub hops: Box<[Hop]>,
    interfaces: Vec<Interface>,
}

impl RouteTable {
    /// Makes the table. See the example of [`Router`](super::Router).
    ///
    /// # Errors
    /// If an interface is invalid or given twice, a gateway is on no link, one prefix leads two
    /// ways, or DPDK's memory is too small.
    pub fn new(
        eal: &Eal,
        interfaces: impl IntoIterator<Item = Interface>,
        routes: impl IntoIterator<Item = Route>,
    ) -> Result<Self> {
        let interfaces = Vec::from_iter(interfaces);
        let (mut hops, mut numbers, mut prefixes) = (Vec::new(), HashMap::new(), BTreeMap::new());
        let mut add = |prefix: IpPrefix, interface: &Interface, gateway| {
            let number = *numbers.entry((interface.id(), gateway)).or_insert_with(|| {
                hops.push(Hop::new(interface, gateway));
                hops.len() as u32 - 1
            });
            let (capacity, what) = (NOT_FORWARDED.index(), "gateways");
            let hop = NextHop::new(number).filter(|it| it.index() < capacity);
            let hop = hop.ok_or(Error::TableFull { capacity, what })?;
            match prefixes.insert(prefix, hop) {
                Some(other) if other != hop => {
                    let why = "another subnet or route has the same prefix";
                    Err(Error::setting("a prefix", prefix, why))
                }
                _ => Ok(()),
            }
        };
        let (mut ids, mut own) = (HashSet::new(), Vec::new());
        for interface in &interfaces {
            interface.check()?;
            if !ids.insert(interface.id()) {
                return Err(Error::setting(
                    "an interface",
                    interface.id(),
                    "it is given twice",
                ));
            }
            let addresses = interface.addresses().iter();
            for cidr in addresses.filter(|it| !address::is_link_local(it.address())) {
                if cidr.subnet() != cidr.address().into() {
                    add(cidr.subnet(), interface, None)?;
                }
                own.push(cidr.address());
                own.extend(cidr.broadcast().map(IpAddr::from));
            }
        }
        for route in routes {
            add(
                route.prefix,
                route.interface_among(&interfaces)?,
                Some(route.gateway),
            )?;
        }
        prefixes.extend(own.into_iter().map(|it| (it.into(), NOT_FORWARDED)));
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for (prefix, hop) in prefixes {
            match prefix {
                IpPrefix::V4(prefix) => v4.push((prefix, hop)),
                IpPrefix::V6(prefix) => v6.push((prefix, hop)),
            }
        }
        let (v4, v6, hops) = (lpm(eal, &v4)?, lpm(eal, &v6)?, hops.into());
        Ok(Self(Arc::new(Tables {
            v4,
            v6,
            hops,
            interfaces,
        })))
    }

    /// The interface and the next hop that lead to `destination`. Our own addresses and our subnets'
    /// broadcast addresses have none.
    pub fn lookup(&self, destination: IpAddr) -> Option<(InterfaceId, IpAddr)> {
        let number = match destination {
            IpAddr::V4(address) => self.0.v4.as_ref()?.lookup(address),
            IpAddr::V6(address) => self.0.v6.as_ref()?.lookup(address),
        };
        let hop = self.0.hops.get(number?.index())?;
        Some((hop.interface, hop.gateway.unwrap_or(destination)))
    }

    /// Its interfaces.
    pub fn interfaces(&self) -> &[Interface] {
        &self.0.interfaces
    }

    #[inline(always)]
    pub(super) fn tables(&self) -> &Tables {
        &self.0
    }
}

impl fmt::Debug for RouteTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("RouteTable");
        out.field("interfaces", &self.0.interfaces);
        out.finish_non_exhaustive()
    }
}

fn lpm<A: Address + Ord>(eal: &Eal, routes: &[(Prefix<A>, NextHop)]) -> Result<Option<Lpm<A>>> {
    if routes.is_empty() {
        return Ok(None);
    }
    // Each byte after the first three takes a group, which prefixes that start alike share.
    let groups = routes.iter().flat_map(|&(prefix, _)| {
        let depths = (24..prefix.depth()).step_by(8);
        depths.map(move |depth| Prefix::new(prefix.network(), depth))
    });
    let groups = std::collections::BTreeSet::from_iter(groups).len();
    let mut table = Lpm::builder(routes.len()).groups(groups + 16).build(eal)?;
    for &(prefix, hop) in routes {
        table.insert(prefix, hop)?;
    }
    Ok(Some(table))
}
