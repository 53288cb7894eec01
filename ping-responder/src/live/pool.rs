//! The one pool, sized for the ports that share it.

use anyhow::Result;
use dpdk::Mempool;
use dpdk::port::{PortInfo, RxOffloads, TxOffloads};

use super::devices::Devices;
use crate::cli::Options;

/// The most frames that a lane takes or sends at once.
pub const BURST: usize = 32;
const RX_DESCRIPTORS: u16 = 128;
const TX_DESCRIPTORS: u16 = 1024;
const USUAL_CAPACITY: usize = 8191;
const USUAL_DATA_ROOM: usize = 2048;
const CACHE: usize = 256;
/// An Ethernet header, two VLAN tags and the check sequence.
const FRAME_OVERHEAD: usize = 26;
/// What af_packet wants of an mbuf, beyond the MTU that its slots allow.
const AF_PACKET_OVERHEAD: usize = 64;
/// af_xdp has rings of this size, whatever it is asked for.
const AF_XDP_RING: usize = 2048;

pub fn create(devices: &Devices, options: &Options) -> Result<Mempool> {
    let queues = usize::from(options.queues.get());
    let infos = || devices.ports.iter().map(|port| port.info());
    let data_room = infos().map(|info| data_room(info, devices.mtu)).max();
    let builder = if infos().all(is_af_packet) {
        // It keeps no mbuf in its rings, and each of them is large.
        Mempool::builder(queues * infos().len() * 4 * BURST).cache_size(BURST)
    } else {
        let of_lcore = infos().map(held_by_a_queue).sum::<usize>() + 2 * (CACHE + BURST);
        Mempool::builder(USUAL_CAPACITY.max(queues * of_lcore)).cache_size(CACHE)
    };
    let builder = builder.data_room(data_room.unwrap_or(USUAL_DATA_ROOM));
    let builder = builder.packed(infos().all(|info| info.driver_name() != "net_af_xdp"));
    let socket = infos().find_map(PortInfo::socket);
    // The NIC's own node is best, but may have no hugepages.
    let near = socket.and_then(|socket| builder.clone().socket(socket).build(&devices.eal).ok());
    Ok(near.map_or_else(|| builder.build(&devices.eal), Ok)?)
}

/// The sizes of the receive and transmit rings.
pub fn descriptors(info: &PortInfo) -> (u16, u16) {
    let rx = info.rx_descriptors().fit(RX_DESCRIPTORS);
    (rx, info.tx_descriptors().fit(TX_DESCRIPTORS))
}

/// Whether a frame of `mtu` needs more than one mbuf of `pool`.
pub fn needs_chains(pool: &Mempool, mtu: u16) -> bool {
    usize::from(mtu) + FRAME_OVERHEAD > pool.data_room()
}

fn held_by_a_queue(info: &PortInfo) -> usize {
    let (rx, tx) = descriptors(info);
    match info.driver_name() {
        "net_af_xdp" => 2 * AF_XDP_RING,
        // Some NICs have two receive rings for each queue.
        _ => 2 * usize::from(rx) + usize::from(tx),
    }
}

fn is_af_packet(info: &PortInfo) -> bool {
    info.driver_name() == "net_af_packet"
}

/// The usual room where the device takes chains, else room for its longest frame.
fn data_room(info: &PortInfo, mtu: u16) -> usize {
    let receives_chains =
        info.rx_offloads().contains(RxOffloads::SCATTER) || info.driver_name() == "net_pcap";
    let needed = if is_af_packet(info) {
        usize::from(*info.mtu_range().end()) + AF_PACKET_OVERHEAD
    } else if receives_chains && info.tx_offloads().contains(TxOffloads::MULTI_SEGS) {
        0
    } else {
        // NICs round the size of a buffer down to whole kilobytes.
        (usize::from(mtu) + FRAME_OVERHEAD).next_multiple_of(1024)
    };
    needed.max(USUAL_DATA_ROOM)
}
