//! What a rule asks of a packet.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::lpm::IpPrefix;
use crate::wire::Protocol;
use crate::{Error, Result};

/// The protocols whose headers start with two ports.
pub(super) const WITH_PORTS: [Protocol; 3] = [Protocol::TCP, Protocol::UDP, Protocol::SCTP];
const ANY_PORT: RangeInclusive<u16> = 0..=u16::MAX;

/// One of 16 sets of rules that are [searched at once](super::Acl::classify_categories).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Category(u8);

impl Category {
    /// Where a rule is unless it says otherwise.
    pub const FIRST: Self = Self(0);
    /// How many there are.
    pub const COUNT: usize = dpdk_sys::RTE_ACL_MAX_CATEGORIES as usize;

    /// The one with this index, if it is below [`Category::COUNT`].
    pub const fn new(index: usize) -> Option<Self> {
        if index < Self::COUNT {
            Some(Self(index as u8))
        } else {
            None
        }
    }

    /// Its index among a packet's results.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A value of your own, for the packets that meet every term. The [module](super) has an example.
///
/// With no address it is for IPv4 and IPv6 alike. With ports and no protocol, it is for TCP, UDP
/// and SCTP.
#[doc(alias = "rte_acl_rule")]
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Rule<T> {
    pub(super) terms: Terms,
    pub(super) priority: i32,
    pub(super) value: T,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Terms {
    /// The source's, then the destination's.
    pub(super) prefixes: [Option<IpPrefix>; 2],
    pub(super) ports: [RangeInclusive<u16>; 2],
    pub(super) protocol: Option<Protocol>,
    /// A bit for each.
    pub(super) categories: u32,
}

impl<T> Rule<T> {
    /// A rule that gives `value` for every IP packet.
    pub fn new(value: T) -> Self {
        let terms = Terms {
            prefixes: [None; 2],
            ports: [ANY_PORT; 2],
            protocol: None,
            categories: 1,
        };
        Self {
            terms,
            priority: 0,
            value,
        }
    }

    /// Only packets from these addresses.
    pub fn source(mut self, prefix: impl Into<IpPrefix>) -> Self {
        self.terms.prefixes[0] = Some(prefix.into());
        self
    }

    /// Only packets to these addresses.
    pub fn destination(mut self, prefix: impl Into<IpPrefix>) -> Self {
        self.terms.prefixes[1] = Some(prefix.into());
        self
    }

    /// Only this protocol. In IPv6 it is what follows the extension headers.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.terms.protocol = Some(protocol);
        self
    }

    /// Only packets from these ports.
    pub fn source_ports(mut self, ports: RangeInclusive<u16>) -> Self {
        self.terms.ports[0] = ports;
        self
    }

    /// Only packets to these ports.
    pub fn destination_ports(mut self, ports: RangeInclusive<u16>) -> Self {
        self.terms.ports[1] = ports;
        self
    }

    /// Makes it win over rules of lower priority, wherever they stand. The default is 0.
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    /// Puts it in just these categories.
    pub fn categories(mut self, categories: impl IntoIterator<Item = Category>) -> Self {
        self.terms.categories = categories.into_iter().fold(0, |all, it| all | 1 << it.0);
        self
    }

    /// Checks it, as building does.
    ///
    /// # Errors
    /// If it could match nothing: its addresses are of two IP versions, a port range is empty, its
    /// protocol has no ports, or it is in no category.
    pub fn check(&self) -> Result<()> {
        self.terms.check("this one")
    }
}

impl Terms {
    pub(super) fn names_ports(&self) -> bool {
        self.ports != [ANY_PORT; 2]
    }

    pub(super) fn check(&self, which: impl Display) -> Result<()> {
        let problem = if let [Some(from), Some(to)] = self.prefixes
            && std::mem::discriminant(&from) != std::mem::discriminant(&to)
        {
            format!("{from} and {to} are of different IP versions")
        } else if let Some(ports) = self.ports.iter().find(|ports| ports.is_empty()) {
            format!(
                "there are no ports from {} to {}",
                ports.start(),
                ports.end()
            )
        } else if let Some(protocol) = self.protocol.filter(|it| !WITH_PORTS.contains(it))
            && self.names_ports()
        {
            format!("protocol {protocol} has no ports")
        } else if self.categories == 0 {
            "it is in no category".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::setting("an ACL rule", which, problem))
    }
}
