//! Receive-side scaling: how a NIC picks a queue for each packet.
//!
//! Some drivers stop and restart themselves to change it, so changes need every queue idle.

use dpdk_sys::{self as sys, rte_eth_rss_conf, rte_eth_rss_reta_entry64};

use super::{Port, PortInfo, RssHash, Started, flags};
use crate::{Error, QueueId, Result};

/// Table entries in each of DPDK's groups.
const GROUP: usize = 64;

/// What is hashed, and with which key.
///
/// A device refuses kinds that it lacks. To take what it has, use
/// `Rss::new(RssHash::IP & port.info().rss_hash())`, if that is not empty.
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

    pub(super) fn check(&self, info: &PortInfo) -> Result<()> {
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

impl Port<Started> {
    /// The hash and key in force.
    ///
    /// # Errors
    /// If the driver cannot say.
    #[doc(alias = "rte_eth_dev_rss_hash_conf_get")]
    pub fn rss(&self) -> Result<Rss> {
        let mut key = [0; u8::MAX as usize];
        let len = self.info().rss_key_len();
        let mut raw = rte_eth_rss_conf {
            rss_key: key.as_mut_ptr(),
            rss_key_len: len as u8,
            ..Default::default()
        };
        // SAFETY: a control call that only reads the device. No key is longer than the buffer.
        self.device.call("read the RSS settings of", |id| unsafe {
            sys::rte_eth_dev_rss_hash_conf_get(id, &mut raw)
        })?;
        Ok(Rss {
            hash: RssHash::from_bits_truncate(raw.rss_hf),
            key: (len != 0).then(|| key[..len].to_vec()),
        })
    }

    /// Changes the hash and key of a port that was configured with RSS.
    ///
    /// # Errors
    /// If they are beyond the device, a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_rss_hash_update")]
    pub fn set_rss(&mut self, rss: &Rss) -> Result<()> {
        rss.check(self.info())?;
        let device = self.idle()?;
        #[allow(clippy::needless_update, reason = "later releases have more fields")]
        let mut raw = rte_eth_rss_conf {
            rss_key: device.keep_rss_key(rss.key()),
            rss_key_len: rss.key().map_or(0, |key| key.len() as u8),
            rss_hf: rss.hash.bits(),
            ..Default::default()
        };
        // SAFETY: a control call on an idle port, and the key stays as long as the port.
        let set = device.call("change the RSS settings of", |id| unsafe {
            sys::rte_eth_dev_rss_hash_update(id, &mut raw)
        });
        set.map(drop)
    }

    /// The redirection table: the queue for each value of the hash's low bits.
    ///
    /// # Errors
    /// If the device has none.
    #[doc(alias = "rte_eth_dev_rss_reta_query")]
    pub fn rss_table(&self) -> Result<Vec<QueueId>> {
        let (mut groups, len) = self.blank_rss_table()?;
        // SAFETY: a control call that only reads the device, and fills `len` entries.
        self.device.call("read the RSS table of", |id| unsafe {
            sys::rte_eth_dev_rss_reta_query(id, groups.as_mut_ptr(), len)
        })?;
        let entries = groups.iter().flat_map(|group| group.reta);
        Ok(entries.take(len.into()).map(QueueId::new).collect())
    }

    /// Fills the redirection table with `pattern`, repeated.
    ///
    /// # Errors
    /// If the pattern is empty, longer than the table or names a queue that the port lacks; if a
    /// queue is in use; or if the driver cannot.
    #[doc(alias = "rte_eth_dev_rss_reta_update")]
    pub fn set_rss_table(&mut self, pattern: &[QueueId]) -> Result<()> {
        let (mut groups, len) = self.blank_rss_table()?;
        if !(1..=len.into()).contains(&pattern.len()) {
            let limit = format_args!("{} takes 1 to {len}", self.info().driver_name());
            return Err(Error::setting(
                "the RSS table's length",
                pattern.len(),
                limit,
            ));
        }
        let (port, count) = (self.id(), self.device.setup().rx_queues);
        if let Some(&queue) = pattern.iter().find(|queue| queue.get() >= count) {
            return Err(Error::NoSuchQueue { port, queue, count });
        }
        let entries = groups.iter_mut().flat_map(|group| &mut group.reta);
        for (entry, queue) in entries.zip(pattern.iter().cycle()) {
            *entry = queue.get();
        }
        // SAFETY: a control call on an idle port, which copies `len` entries.
        let set = self.idle()?.call("change the RSS table of", |id| unsafe {
            sys::rte_eth_dev_rss_reta_update(id, groups.as_mut_ptr(), len)
        });
        set.map(drop)
    }

    fn blank_rss_table(&self) -> Result<(Vec<rte_eth_rss_reta_entry64>, u16)> {
        // Some drivers size the table by the number of queues, so it is read afresh.
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: a control call that only reads the device, and fills `info`.
        self.device.call("find the RSS table of", |id| unsafe {
            match sys::rte_eth_dev_info_get(id, &mut info) {
                0 if info.reta_size == 0 => -libc::ENOTSUP,
                status => status,
            }
        })?;
        let every_entry = rte_eth_rss_reta_entry64 {
            mask: u64::MAX,
            reta: [0; GROUP],
        };
        let groups = usize::from(info.reta_size).div_ceil(GROUP);
        Ok((vec![every_entry; groups], info.reta_size))
    }
}
