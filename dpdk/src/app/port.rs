//! What was chosen for a started port.

use std::fmt;

use super::feature::{Feature, Features};
use crate::port::PortInfo;
use crate::{MacAddr, Port, PortId};

/// A port of an [`App`](super::App), as it was started. It prints as one line.
///
/// ```
/// # let eal = dpdk::Eal::builder().lcores(1).vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// let port = &app.ports()[0];
/// assert_eq!((port.mtu(), port.queues()), (1500, 1));
/// println!("{port}");
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct AppPort {
    id: PortId,
    mac: MacAddr,
    mtu: u16,
    queues: u16,
    features: Features,
    /// What was preferred and is missing.
    lacking: Features,
    info: PortInfo,
}

impl AppPort {
    pub(super) fn new(
        id: PortId,
        mac: MacAddr,
        port: &Port,
        features: Features,
        wanted: Features,
    ) -> Self {
        let (mut lacking, queues) = (wanted, port.rx_queue_count());
        features.iter().for_each(|it| lacking.set(it, false));
        if queues <= 1 || features.rss.is_some() {
            lacking.rss = None;
        }
        Self {
            id,
            mac,
            mtu: port.mtu(),
            queues,
            features,
            lacking,
            info: port.info().clone(),
        }
    }

    /// The id that workers receive from and send to.
    #[inline]
    pub fn id(&self) -> PortId {
        self.id
    }

    /// Its own MAC address.
    #[inline]
    pub fn mac(&self) -> MacAddr {
        self.mac
    }

    /// Its MTU.
    #[inline]
    pub fn mtu(&self) -> u16 {
        self.mtu
    }

    /// The number of its receive queues.
    pub fn queues(&self) -> u16 {
        self.queues
    }

    /// Whether `feature` was turned on.
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(feature)
    }

    /// What the device is and can do.
    pub fn info(&self) -> &PortInfo {
        &self.info
    }
}

impl fmt::Display for AppPort {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (id, name, driver) = (self.id, self.info.name(), self.info.driver_name());
        let (mac, mtu, queues) = (self.mac, self.mtu, self.queues);
        let plural = if queues == 1 { "" } else { "s" };
        write!(
            out,
            "port {id} ({name}, {driver}): {mac}, MTU {mtu}, {queues} queue{plural}"
        )?;
        (self.features.iter()).try_for_each(|feature| write!(out, ", {feature}"))?;
        (self.lacking.iter()).try_for_each(|feature| write!(out, ", no {feature}"))
    }
}
