//! Receive-side scaling on a running port.
//!
//! Some drivers stop and restart themselves to change it, so changes need every queue idle.

use dpdk_sys::{self as sys, rte_eth_rss_conf};

use crate::port::config::Rss;
use crate::port::device::settings::{Setting, with_rss_table};
use crate::port::flags::RssHash;
use crate::port::state::{Port, Started};
use crate::{Error, QueueId, Result};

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
        let rss = Rss::new(RssHash::from_bits_truncate(raw.rss_hf));
        Ok(if len == 0 {
            rss
        } else {
            rss.with_key(&key[..len])
        })
    }

    /// Changes the hash and key of a port that was configured with RSS.
    ///
    /// # Errors
    /// If they are beyond the device, a queue is in use, or the driver cannot.
    #[doc(alias = "rte_eth_dev_rss_hash_update")]
    pub fn set_rss(&mut self, rss: &Rss) -> Result<()> {
        rss.check(self.info())?;
        self.idle()?.set(Setting::Rss(rss.clone()))
    }

    /// The redirection table: the queue for each value of the hash's low bits.
    ///
    /// # Errors
    /// If the device has none.
    #[doc(alias = "rte_eth_dev_rss_reta_query")]
    pub fn rss_table(&self) -> Result<Vec<QueueId>> {
        let mut table = Vec::new();
        // SAFETY: a control call that only reads the device, and fills `len` entries.
        self.device.call("read the RSS table of", |id| unsafe {
            with_rss_table(id, |groups, len| {
                let status = sys::rte_eth_dev_rss_reta_query(id, groups.as_mut_ptr(), len);
                let entries = groups.iter().flat_map(|group| group.reta);
                table.extend(entries.take(len.into()).map(QueueId::new));
                status
            })
        })?;
        Ok(table)
    }

    /// Fills the redirection table with `pattern`, repeated. A driver that restarts itself for this, as
    /// Mellanox's does, loses the port's flow rules.
    ///
    /// # Errors
    /// If the pattern is empty, longer than the table or names a queue that the port lacks; if a
    /// queue is in use; or if the driver cannot.
    #[doc(alias = "rte_eth_dev_rss_reta_update")]
    pub fn set_rss_table(&mut self, pattern: &[QueueId]) -> Result<()> {
        // SAFETY: a control call that only reads the device.
        let len = self.device.call("find the RSS table of", |id| unsafe {
            with_rss_table(id, |_, len| len.into())
        })?;
        if !(1..=len as usize).contains(&pattern.len()) {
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
        let device = self.idle()?;
        if device.info.quirks.life.restarts_for_rss_table {
            // Checked first, so that a refusal costs no flow rule.
            device.require_reserve(0, "a setting")?;
            device.release_objects();
        }
        device.set(Setting::RssTable(pattern.to_vec()))
    }
}
