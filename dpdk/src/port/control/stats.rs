//! A port's counters.

use std::ptr;

use dpdk_sys as sys;

use crate::port::registry::lock_control;
use crate::port::state::{Port, Started};
use crate::{Error, Result, ffi};

/// The counters that every driver has.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&config)?.start()?;
/// port.rx_queue(dpdk::QueueId::FIRST)?.receive(&mut dpdk::Burst::<8>::new());
/// assert_eq!(port.stats()?.rx_packets, 8);
/// assert!(port.extended_stats()?.iter().any(|it| it.name == "rx_good_packets" && it.value == 8));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_stats")]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortStats {
    /// Packets received.
    pub rx_packets: u64,
    /// Bytes received.
    pub rx_bytes: u64,
    /// Packets that the device dropped because a receive ring was full. On af_packet that is the
    /// ring of the kernel's socket.
    pub rx_missed: u64,
    /// Packets that arrived damaged, or too long for the device's buffers, and were dropped.
    pub rx_errors: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_mbuf: u64,
    /// Packets sent.
    pub tx_packets: u64,
    /// Bytes sent.
    pub tx_bytes: u64,
    /// Packets that could not be sent.
    pub tx_errors: u64,
}

/// One of a driver's own counters.
#[doc(alias = "rte_eth_xstat")]
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExtendedStat {
    /// Its name, such as `rx_good_packets`.
    pub name: String,
    /// Its value.
    pub value: u64,
}

impl Port<Started> {
    /// The common counters.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_stats_get")]
    pub fn stats(&self) -> Result<PortStats> {
        let mut raw = sys::rte_eth_stats::default();
        // SAFETY: a control call that drivers take under traffic, which fills `raw`.
        self.device.call("read the counters of", |id| unsafe {
            sys::rte_eth_stats_get(id, &mut raw)
        })?;
        let drops = self.device.uncounted_drops();
        Ok(PortStats {
            rx_packets: raw.ipackets.saturating_sub(drops.damaged),
            rx_bytes: raw.ibytes.saturating_sub(drops.damaged_bytes),
            rx_missed: raw.imissed + drops.missed,
            rx_errors: raw.ierrors + drops.damaged,
            rx_no_mbuf: raw.rx_nombuf,
            tx_packets: raw.opackets,
            tx_bytes: raw.obytes,
            tx_errors: raw.oerrors,
        })
    }

    /// Every counter that the driver has.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_xstats_get", alias = "rte_eth_xstats_get_names")]
    pub fn extended_stats(&self) -> Result<Vec<ExtendedStat>> {
        const ACTION: &str = "read the extended counters of";
        self.device.require_reserve(0, "a list of counters")?;
        // SAFETY: a control call that, given no array, only counts.
        let room = self.device.call(ACTION, |id| unsafe {
            sys::rte_eth_xstats_get_names(id, ptr::null_mut(), 0)
        })?;
        let mut names = vec![sys::rte_eth_xstat_name::default(); room as usize];
        let mut values = vec![sys::rte_eth_xstat::default(); room as usize];
        // SAFETY: a control call that fills at most `room` entries.
        let named = self.device.call(ACTION, |id| unsafe {
            sys::rte_eth_xstats_get_names(id, names.as_mut_ptr(), room)
        })?;
        // SAFETY: as above.
        let counted = self.device.call(ACTION, |id| unsafe {
            sys::rte_eth_xstats_get(id, values.as_mut_ptr(), room)
        })?;
        if named.max(counted) > room {
            let operation = format_args!("{ACTION} port {}, whose number changed", self.id());
            return Err(Error::call(operation, libc::EAGAIN));
        }
        let drops = self.device.uncounted_drops();
        let stat = |stat: &sys::rte_eth_xstat| {
            let mut name = names.get(usize::try_from(stat.id).ok()?)?.name;
            *name.last_mut()? = 0;
            // SAFETY: the array ends in a NUL.
            let name = unsafe { ffi::owned_string(name.as_ptr()) };
            let value = match name.as_str() {
                "rx_good_packets" => stat.value.saturating_sub(drops.damaged),
                "rx_good_bytes" => stat.value.saturating_sub(drops.damaged_bytes),
                "rx_missed_errors" => stat.value + drops.missed,
                "rx_errors" => stat.value + drops.damaged,
                _ => stat.value,
            };
            Some(ExtendedStat { name, value })
        };
        Ok(values[..counted as usize].iter().filter_map(stat).collect())
    }

    /// Zeroes the counters of both kinds.
    ///
    /// # Errors
    /// If the driver cannot.
    #[doc(alias = "rte_eth_stats_reset", alias = "rte_eth_xstats_reset")]
    pub fn reset_stats(&self) -> Result<()> {
        self.device.require_started()?;
        self.device.note_gaps(&lock_control());
        // SAFETY: control calls that drivers take under traffic.
        let reset = self.device.call("reset the counters of", |id| unsafe {
            sys::rte_eth_stats_reset(id).min(sys::rte_eth_xstats_reset(id))
        });
        reset?;
        self.device.skip_kernel_drops(&lock_control());
        self.device.drops.clear();
        Ok(())
    }
}
