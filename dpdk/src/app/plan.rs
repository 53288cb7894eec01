//! Chooses the settings of one port, and starts it with them.

use log::Level;

use super::feature::{Feature, Features};
use crate::port::{PortInfo, Rss, RssHash, RxOffloads, TxOffloads, Unconfigured};
use crate::runtime::log::report;
use crate::{Error, Mempool, Port, PortConfig, QueueId, Result};

/// Frames that need more are chained, where the device can do that.
pub(super) const USUAL_DATA_ROOM: usize = 2048;
/// A key that repeats every 16 bits gives the same hash when addresses and ports are swapped.
const SYMMETRIC_KEY: [u8; 2] = [0x6d, 0x5a];

pub(super) type Adjust<'a> = dyn Fn(&PortInfo, PortConfig) -> PortConfig + 'a;

/// What the program asks of every port.
#[derive(Debug, Clone, Copy)]
pub(super) struct Request {
    pub(super) required: Features,
    /// It includes what is required.
    pub(super) wanted: Features,
    pub(super) mtu: Option<u16>,
}

/// The settings of a port, as far as they can be chosen before there is a pool.
pub(super) struct Plan {
    pub(super) port: Port<Unconfigured>,
    pub(super) config: PortConfig,
    /// What each mbuf must hold.
    pub(super) data_room: usize,
    features: Features,
}

impl Plan {
    pub(super) fn new(
        port: Port<Unconfigured>,
        queues: u16,
        request: &Request,
        adjust: &Adjust<'_>,
    ) -> Result<Self> {
        let (info, wanted) = (port.info(), request.wanted);
        let mut features = Features {
            rx_offloads: wanted.rx_offloads & info.rx_offloads(),
            tx_offloads: wanted.tx_offloads & info.tx_offloads(),
            rss: (wanted.rss.map(|hash| hash & info.rss_hash()))
                .filter(|hash| queues > 1 && !hash.is_empty()),
            ..wanted
        };
        features.symmetric_rss &= queues == 1 || can_be_symmetric(info, features.rss);
        let mut config = PortConfig::without_pool().queues(queues);
        if let Some(hash) = features.rss {
            config = config.rss(match features.symmetric_rss {
                true => symmetric(info, hash),
                false => Rss::new(hash),
            });
        }
        if let Some(mtu) = request.mtu {
            config = config.mtu(mtu);
        }
        let is_needed = |it: &Feature| queues > 1 || !matches!(it, Feature::Rss(_));
        let mut required = request.required.iter().filter(is_needed);
        if let Some(lacking) = required.find(|&it| !features.contains(it)) {
            return Err(lacks(&port, lacking));
        }

        let with = |features: Features| {
            let config = config.clone().rx_offloads(features.rx_offloads);
            adjust(info, config.tx_offloads(features.tx_offloads))
        };
        let mut chained = features;
        chained.rx_offloads |= info.rx_offloads() & RxOffloads::SCATTER;
        chained.tx_offloads |= TxOffloads::MULTI_SEGS;
        let mut data_room = info.pool_needs(&with(features)).whole_frame_room();
        let chained_room = (info.pool_needs(&with(chained)).data_room()).max(USUAL_DATA_ROOM);
        if chained_room < data_room && info.tx_offloads().contains(TxOffloads::MULTI_SEGS) {
            (features, data_room) = (chained, chained_room);
        }
        Ok(Self {
            config: with(features),
            port,
            data_room,
            features,
        })
    }

    /// Gives the started port, and the features that it has.
    pub(super) fn start(self, pool: &Mempool, request: &Request) -> Result<(Port, Features)> {
        let (mut features, required) = (self.features, request.required);
        let config = self.config.pool(pool);
        let with_interrupts = config.clone().rx_interrupts(true);
        let mut port = if !features.rx_interrupts {
            self.port.configure(&config)?.start()?
        } else if required.rx_interrupts {
            self.port.configure(&with_interrupts)?.start()?
        } else {
            match self.port.configure(&with_interrupts).map(Port::start) {
                Ok(Ok(port)) => port,
                Ok(Err(refused)) => refused.into_inner().configure(&config)?.start()?,
                Err(refused) => refused.into_inner().configure(&config)?.start()?,
            }
        };
        features.rx_interrupts &= port.can_wait(QueueId::FIRST);
        if let Some(hash) = features.rss.filter(|_| features.symmetric_rss) {
            // Some drivers ignore the key in the configuration, and take it only once they run.
            let rss = symmetric(port.info(), hash);
            let is_ignored = |port: &Port| port.rss().is_ok_and(|it| it.key() != rss.key());
            if is_ignored(&port) {
                features.symmetric_rss = port.set_rss(&rss).is_ok() && !is_ignored(&port);
            }
        }
        for feature in [Feature::RxInterrupts, Feature::SymmetricRss] {
            if required.contains(feature) && !features.contains(feature) {
                return Err(lacks(&port, feature));
            }
        }

        type Switch = fn(&Port, bool) -> Result<()>;
        let modes: [(Feature, Switch); 2] = [
            (Feature::Promiscuous, Port::set_promiscuous),
            (Feature::AllMulticast, Port::set_all_multicast),
        ];
        for (mode, switch) in modes {
            if request.wanted.contains(mode)
                && let Err(error) = switch(&port, true)
            {
                if required.contains(mode) {
                    return Err(error);
                }
                report(Level::Info, format_args!("{error}; going on without it"));
                features.set(mode, false);
            }
        }
        Ok((port, features))
    }
}

fn symmetric(info: &PortInfo, hash: RssHash) -> Rss {
    Rss::new(hash).with_key(SYMMETRIC_KEY.repeat(info.rss_key_len() / 2))
}

fn can_be_symmetric(info: &PortInfo, hash: Option<RssHash>) -> bool {
    // A hash over the MAC addresses differs between the two sides of a router.
    let is_of_flow = hash.is_some_and(|it| !it.contains(RssHash::L2_PAYLOAD));
    is_of_flow && info.rss_key_len() > 0
}

fn lacks<State>(port: &Port<State>, feature: Feature) -> Error {
    let (id, driver) = (port.id(), port.info().driver_name());
    let wanted = match feature {
        Feature::Rss(hash) => format!("RSS over {hash:?}"),
        feature => feature.to_string(),
    };
    let operation = format_args!("start port {id} with {wanted}");
    Error::call(operation, libc::ENOTSUP).diagnosed(format_args!(
        "the program requires it, and {driver} does not offer it here"
    ))
}
