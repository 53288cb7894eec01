//! What a program can ask of its ports.

use std::{fmt, mem};

use crate::port::{RssHash, RxOffloads, TxOffloads};

/// Something that a port may be able to do.
///
/// Pass it to [`require`](super::AppBuilder::require), [`prefer`](super::AppBuilder::prefer) or
/// [`without`](super::AppBuilder::without). [`AppPort::has`](super::AppPort::has) says whether a port
/// got it.
///
/// ```
/// use dpdk::app::{App, Feature};
/// use dpdk::port::TxOffloads;
///
/// let builder = App::builder()
///     .require(Feature::Promiscuous)
///     .prefer(Feature::TxOffloads(TxOffloads::IPV4_CHECKSUM | TxOffloads::UDP_CHECKSUM));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// The port receives frames for every MAC address.
    Promiscuous,
    /// The port receives every multicast frame.
    AllMulticast,
    /// The port chooses a queue by a hash over these kinds of packet. IP, TCP and UDP are preferred
    /// by default. A port with one queue needs no RSS, so it never fails for lack of it.
    Rss(RssHash),
    /// Both directions of a flow reach the same worker, even if they arrive on different ports.
    /// All ports then get the same number of queues.
    SymmetricRss,
    /// A packet wakes a worker that sleeps. Without this, an idle worker polls once a millisecond.
    /// It is preferred by default.
    RxInterrupts,
    /// The device does this work on received packets.
    RxOffloads(RxOffloads),
    /// Sent packets may ask the device for this work.
    TxOffloads(TxOffloads),
}

impl fmt::Display for Feature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        use bitflags::parser::to_writer;
        match self {
            Self::Promiscuous => out.write_str("promiscuous mode"),
            Self::AllMulticast => out.write_str("all-multicast mode"),
            Self::Rss(_) => out.write_str("RSS"),
            Self::SymmetricRss => out.write_str("symmetric RSS"),
            Self::RxInterrupts => out.write_str("rx interrupts"),
            Self::RxOffloads(set) => out.write_str("rx ").and_then(|()| to_writer(set, out)),
            Self::TxOffloads(set) => out.write_str("tx ").and_then(|()| to_writer(set, out)),
        }
    }
}

/// A set of features.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Features {
    pub(super) promiscuous: bool,
    pub(super) all_multicast: bool,
    pub(super) rss: Option<RssHash>,
    pub(super) symmetric_rss: bool,
    pub(super) rx_interrupts: bool,
    pub(super) rx_offloads: RxOffloads,
    pub(super) tx_offloads: TxOffloads,
}

impl Features {
    /// Offloads add up. An RSS hash replaces the one before it.
    pub(super) fn set(&mut self, feature: Feature, on: bool) {
        match feature {
            Feature::Promiscuous => self.promiscuous = on,
            Feature::AllMulticast => self.all_multicast = on,
            Feature::Rss(hash) if on => self.rss = Some(hash).filter(|it| !it.is_empty()),
            Feature::Rss(hash) => {
                self.rss = self.rss.map(|it| it - hash).filter(|it| !it.is_empty())
            }
            Feature::SymmetricRss => self.symmetric_rss = on,
            Feature::RxInterrupts => self.rx_interrupts = on,
            Feature::RxOffloads(set) => self.rx_offloads.set(set, on),
            Feature::TxOffloads(set) => self.tx_offloads.set(set, on),
        }
    }

    pub(super) fn contains(self, feature: Feature) -> bool {
        match feature {
            Feature::Rss(hash) => self.rss.is_some_and(|it| it.contains(hash)),
            Feature::RxOffloads(set) => self.rx_offloads.contains(set),
            Feature::TxOffloads(set) => self.tx_offloads.contains(set),
            _ => (self.iter()).any(|it| mem::discriminant(&it) == mem::discriminant(&feature)),
        }
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Feature> {
        [
            self.rss.map(Feature::Rss),
            self.symmetric_rss.then_some(Feature::SymmetricRss),
            self.promiscuous.then_some(Feature::Promiscuous),
            self.all_multicast.then_some(Feature::AllMulticast),
            self.rx_interrupts.then_some(Feature::RxInterrupts),
            (!self.rx_offloads.is_empty()).then_some(Feature::RxOffloads(self.rx_offloads)),
            (!self.tx_offloads.is_empty()).then_some(Feature::TxOffloads(self.tx_offloads)),
        ]
        .into_iter()
        .flatten()
    }
}
