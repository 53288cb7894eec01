//! A stack's settings.

use std::net::IpAddr;
use std::time::Duration;

use ::smoltcp::config::IFACE_MAX_ADDR_COUNT;
use ::smoltcp::wire::{ETHERNET_HEADER_LEN, IpAddress, IpCidr};

use crate::tokio::Backoff;
use crate::{Error, MacAddr, Mempool, Result};

/// Settings for [`Stack::new`](super::Stack::new).
///
/// ```
/// # let pool = dpdk::testing::pool(63);
/// let config = dpdk::tokio::net::StackConfig::new("02:00:00:00:00:01".parse()?, &pool)
///     .address([192, 0, 2, 2], 24)
///     .gateway([192, 0, 2, 1]);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct StackConfig {
    pub(super) mac: MacAddr,
    pub(super) pool: Mempool,
    addresses: Vec<(IpAddr, u8)>,
    pub(super) gateways: Vec<IpAddr>,
    pub(super) buffer_size: usize,
    pub(super) backlog: usize,
    pub(super) timeout: Duration,
    pub(super) backoff: Backoff,
}

impl StackConfig {
    /// A stack that answers to `mac`, usually the port's, and sends mbufs from `pool`.
    pub fn new(mac: MacAddr, pool: &Mempool) -> Self {
        Self {
            mac,
            pool: pool.clone(),
            addresses: Vec::new(),
            gateways: Vec::new(),
            buffer_size: 65535,
            backlog: 256,
            timeout: Duration::from_secs(180),
            backoff: Backoff::default(),
        }
    }

    /// Adds an address, with the length of its network's prefix. For IPv6, the port must receive
    /// multicast.
    pub fn address(mut self, address: impl Into<IpAddr>, prefix_len: u8) -> Self {
        self.addresses.push((address.into(), prefix_len));
        self
    }

    /// Sets the router for other networks of its IP version.
    pub fn gateway(mut self, router: impl Into<IpAddr>) -> Self {
        self.gateways.push(router.into());
        self
    }

    /// The bytes that each socket buffers in each direction: 65535 by default.
    pub fn buffer_size(mut self, bytes: usize) -> Self {
        self.buffer_size = bytes;
        self
    }

    /// How many connections a listener holds that are not yet accepted: 256 by default. Further
    /// ones are ignored until there is room, as in the kernel.
    pub fn backlog(mut self, connections: usize) -> Self {
        self.backlog = connections;
        self
    }

    /// How long a peer may leave data or keep-alives unanswered, and a dropped stream may take to
    /// close: 3 minutes by default. A handshake gets 10 seconds at most.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How the driver waits for packets.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = backoff;
        self
    }

    /// The networks of settings that passed [`StackConfig::check`].
    pub(super) fn networks(&self) -> impl Iterator<Item = IpCidr> {
        let network = |&(address, len): &(IpAddr, u8)| IpCidr::new(address.into(), len);
        self.addresses.iter().map(network)
    }

    /// smoltcp panics on most of these.
    pub(super) fn check(&self, port_mtu: u16) -> Result<()> {
        const DAY: Duration = Duration::from_secs(24 * 60 * 60);
        /// The least that IPv4 hosts must take, and so what TCP assumes.
        const LEAST_MTU: usize = 576;
        let room = self.pool.data_room().saturating_sub(ETHERNET_HEADER_LEN);
        let mtu = room.min(port_mtu.into());
        if mtu < LEAST_MTU {
            let limit = format_args!("the port and the pool's mbufs must allow {LEAST_MTU}");
            return Err(Error::setting("a stack's MTU", mtu, limit));
        }
        if self.mac.is_multicast() {
            return Err(Error::setting(
                "a stack's MAC address",
                self.mac,
                "it must be unicast",
            ));
        }
        let count = self.addresses.len();
        if !(1..=IFACE_MAX_ADDR_COUNT).contains(&count) {
            let limit = format_args!(
                "it must be 1 to {IFACE_MAX_ADDR_COUNT}, or to SMOLTCP_IFACE_MAX_ADDR_COUNT if that \
                 is set for the build"
            );
            return Err(Error::setting(
                "a stack's number of addresses",
                count,
                limit,
            ));
        }
        for &(address, len) in &self.addresses {
            let bits = if address.is_ipv4() { 32 } else { 128 };
            if !IpAddress::from(address).is_unicast() || len > bits {
                let value = format_args!("{address}/{len}");
                let limit =
                    format_args!("it must be unicast, with a prefix of at most {bits} bits");
                return Err(Error::setting("a stack's address", value, limit));
            }
        }
        for &router in &self.gateways {
            let has_version = |&(own, _): &(IpAddr, u8)| own.is_ipv4() == router.is_ipv4();
            if !IpAddress::from(router).is_unicast() || !self.addresses.iter().any(has_version) {
                let limit = "it must be unicast, and of an IP version that the stack has";
                return Err(Error::setting("a stack's gateway", router, limit));
            }
        }
        if !(2048..=1 << 30).contains(&self.buffer_size) {
            let limit = "it must be 2 KiB to 1 GiB";
            return Err(Error::setting(
                "a socket's buffer size",
                self.buffer_size,
                limit,
            ));
        }
        if self.backlog == 0 {
            return Err(Error::setting(
                "a listener's backlog",
                0,
                "it must be at least 1",
            ));
        }
        if !(Duration::from_millis(100)..=DAY).contains(&self.timeout) {
            let value = format_args!("{:?}", self.timeout);
            return Err(Error::setting(
                "a stack's timeout",
                value,
                "it must be 100 ms to a day",
            ));
        }
        Ok(())
    }
}
