//! Configurations, sensible and otherwise.

use dpdk::port::{
    LinkSpeeds, PortInfo, RingThresholds, Rss, RssHash, RxOffloads, RxQueueConfig, TxOffloads,
    TxQueueConfig,
};
use dpdk::{PortConfig, QueueId};

use crate::call::{Arg, Call, arg, flag};
use crate::memory::{Memory, ODD_POOLS};

const DESCRIPTORS: &str = "0 1 7 8 32 64 100 128 256 1000 1024 4096 32768 65535";

pub const ARGS: &[Arg] = &[
    arg("pool", 20, ODD_POOLS),
    arg("queues", 30, "0 2 2 2 3 4 5 9 16 17 500 65535"),
    arg("rx_queues", 7, "0 0 1 2 4"),
    arg("tx_queues", 7, "0 0 1 2 4"),
    arg("rx_descriptors", 15, DESCRIPTORS),
    arg("tx_descriptors", 15, DESCRIPTORS),
    arg("mtu", 15, "0 67 68 576 1400 1504 1900 2500 9000 65535"),
    flag("rx_interrupts", 15),
    flag("rss", 15),
    flag("rx.VLAN_STRIP", 15),
    flag("rx.IPV4_CHECKSUM", 15),
    flag("rx.UDP_CHECKSUM", 15),
    flag("rx.TCP_CHECKSUM", 15),
    flag("rx.SCATTER", 30),
    flag("rx.RSS_HASH", 10),
    flag("tx.VLAN_INSERT", 30),
    flag("tx.IPV4_CHECKSUM", 40),
    flag("tx.UDP_CHECKSUM", 40),
    flag("tx.TCP_CHECKSUM", 40),
    flag("tx.TCP_SEGMENTATION", 30),
    flag("tx.MULTI_SEGS", 50),
    flag("tx.FAST_FREE", 10),
    flag("whole_datagrams", 3),
    flag("vlan_filter", 8),
    flag("rx_timestamps", 5),
    arg("lro", 5, "0 64 1500 9000 65535"),
    arg("link", 4, "none fixed negotiated"),
];

/// For every queue, or for `only_queue`.
pub const QUEUE_ARGS: &[Arg] = &[
    arg("only_queue", 30, "0 1 1 9"),
    arg("queue_pool", 6, ODD_POOLS),
    arg("queue_descriptors", 4, DESCRIPTORS),
    flag("queue_offloads", 6),
    arg("thresholds", 5, "0 1 8 32 127 128"),
    arg("rx_free_threshold", 5, "0 1 8 32 64 256 65535"),
    arg("tx_free_threshold", 5, "0 1 8 32 64 256 65535"),
    arg("report_threshold", 4, "0 1 8 32 64 65535"),
    flag("drop_when_full", 8),
    flag("defer_rx", 5),
    flag("defer_tx", 5),
];

/// `insist` asks for offloads and hashes that the device does not offer, too.
pub const RSS_ARGS: &[Arg] = &[arg("key_len", 15, "0 1 40 40 52 300"), flag("insist", 4)];

pub fn rss(call: &Call, info: &PortInfo) -> Rss {
    let rss = Rss::new(if call.has("insist") {
        RssHash::all()
    } else {
        info.rss_hash()
    });
    match call.number("key_len") {
        Some(len) => rss.with_key(vec![0x6d; len]),
        None => rss,
    }
}

pub fn build(call: &Call, info: &PortInfo, memory: &Memory) -> PortConfig {
    let (mut rx, mut tx): (RxOffloads, TxOffloads) = (call.flags("rx."), call.flags("tx."));
    if !call.has("insist") {
        rx &= info.rx_offloads();
        tx &= info.tx_offloads();
    }
    let mut config = PortConfig::new(memory.pool(call.word("pool")))
        .rx_offloads(rx)
        .tx_offloads(tx)
        .rx_interrupts(call.has("rx_interrupts"));
    type Setter = fn(PortConfig, u16) -> PortConfig;
    let numbers: [(_, Setter); _] = [
        ("queues", PortConfig::queues),
        ("rx_queues", PortConfig::rx_queues),
        ("tx_queues", PortConfig::tx_queues),
        ("rx_descriptors", PortConfig::rx_descriptors),
        ("tx_descriptors", PortConfig::tx_descriptors),
        ("mtu", PortConfig::mtu),
    ];
    for (name, set) in numbers {
        if let Some(number) = call.short(name) {
            config = set(config, number);
        }
    }
    if call.has("rss") {
        config = config.rss(rss(call, info));
    }
    if let Some(size) = call.number("lro") {
        config = config.lro(size as u32);
    }
    let slowest = info.link_speeds().iter().next().unwrap_or(LinkSpeeds::G1);
    config = match call.word("link") {
        Some("none") => config.link_speeds(LinkSpeeds::empty()),
        Some("fixed") => config.fixed_link_speed(slowest),
        Some(_) => config.link_speeds(info.link_speeds()),
        None => config,
    };
    let config = config
        .whole_datagrams(call.has("whole_datagrams"))
        .vlan_filter(call.has("vlan_filter"))
        .rx_timestamps(call.has("rx_timestamps"));
    let (rx, tx) = queues(call, info, memory);
    match call.short("only_queue").map(QueueId::new) {
        _ if (&rx, &tx) == (&RxQueueConfig::new(), &TxQueueConfig::new()) => config,
        Some(queue) => config.rx_queue(queue, rx).tx_queue(queue, tx),
        None => config.every_rx_queue(rx).every_tx_queue(tx),
    }
}

fn queues(call: &Call, info: &PortInfo, memory: &Memory) -> (RxQueueConfig, TxQueueConfig) {
    let mut rx = RxQueueConfig::new().deferred_start(call.has("defer_rx"));
    let mut tx = TxQueueConfig::new().deferred_start(call.has("defer_tx"));
    if call.has("queue_pool") {
        rx = rx.pool(memory.pool(call.word("queue_pool")));
    }
    if call.has("drop_when_full") {
        rx = rx.drop_when_full(true);
    }
    if call.has("queue_offloads") {
        rx = rx.offloads(info.rx_queue_offloads());
        tx = tx.offloads(info.tx_queue_offloads() - TxOffloads::FAST_FREE);
    }
    if let Some(count) = call.short("queue_descriptors") {
        (rx, tx) = (rx.descriptors(count), tx.descriptors(count));
    }
    if let Some(each) = call.number("thresholds").map(|it| it as u8) {
        let thresholds = RingThresholds::new(each, each, each);
        (rx, tx) = (rx.thresholds(thresholds), tx.thresholds(thresholds));
    }
    if let Some(count) = call.short("rx_free_threshold") {
        rx = rx.free_threshold(count);
    }
    if let Some(count) = call.short("tx_free_threshold") {
        tx = tx.free_threshold(count);
    }
    if let Some(count) = call.short("report_threshold") {
        tx = tx.report_threshold(count);
    }
    (rx, tx)
}
