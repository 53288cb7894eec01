//! Receive-side scaling: how a NIC picks a queue for each packet.

use crate::port::flags::{self, RssHash};
use crate::port::info::PortInfo;
use crate::{Error, Result};

/// What is hashed, and with which key.
///
/// A device refuses kinds that it lacks. To take what it has, use
/// `Rss::new(RssHash::IP & port.info().rss_hash())`, if that is not empty.
///
/// ```
/// use dpdk::port::{Rss, RssHash};
///
/// // This key gives both directions of a connection the same queue.
/// let symmetric = Rss::new(RssHash::TCP).with_key([0x6d, 0x5a].repeat(20));
/// let config = dpdk::PortConfig::without_pool().queues(4).rss(symmetric);
/// ```
#[doc(alias = "rte_eth_rss_conf")]
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Rss {
    hash: RssHash,
    key: Option<Vec<u8>>,
}

impl Rss {
    /// Hashes these kinds of packet, with the driver's key.
    pub fn new(hash: RssHash) -> Self {
        Self { hash, key: None }
    }

    /// Sets the key, which must have [`PortInfo::rss_key_len`] bytes.
    pub fn with_key(mut self, key: impl Into<Vec<u8>>) -> Self {
        self.key = Some(key.into());
        self
    }

    /// The kinds of packet that are hashed.
    pub fn hash(&self) -> RssHash {
        self.hash
    }

    /// The key, unless it is left to the driver.
    pub fn key(&self) -> Option<&[u8]> {
        self.key.as_deref()
    }

    pub(in crate::port) fn check(&self, info: &PortInfo) -> Result<()> {
        let driver = info.driver_name();
        flags::check("the RSS hash", &self.hash, &info.rss_hash(), driver)?;
        if self.hash.is_empty() {
            let limit = format_args!("{driver} offers {}", flags::names(&info.rss_hash()));
            return Err(Error::setting("the RSS hash", "empty", limit));
        }
        match (self.key(), info.rss_key_len()) {
            (Some(key), len) if key.len() != len || len == 0 => {
                let limit = format_args!("{driver} takes {len}");
                Err(Error::setting("the RSS key's length", key.len(), limit))
            }
            _ => Ok(()),
        }
    }
}
