//! Configurations, sensible and otherwise.

use dpdk::PortConfig;
use dpdk::port::{PortInfo, Rss, RssHash, RxOffloads, TxOffloads};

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
    config
}
