//! The same work on packets as `packets.c`, through the safe API.

#![forbid(unsafe_code)]

mod support;

use std::hint::black_box;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use dpdk::ip_frag::{Fragmenter, Reassembler};
use dpdk::port::TxOffloads;
use dpdk::wire::{EtherType, Ethernet, Ipv4, Ipv6, Protocol, Tcp, TcpFlags, Udp};
use dpdk::{
    Burst, Eal, MacAddr, Mbuf, Mempool, PortConfig, QueueId, RxQueue, SharedBurst, TxQueue, Vdev,
    VlanId,
};
use support::{Done, Turn};

const MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);

/// In turn: UDP, TCP, UDP with a VLAN tag, and TCP, which is over IPv6 if `has_ipv6`.
fn frame(pool: &Mempool, index: u8, has_ipv6: bool, payload: usize) -> dpdk::Result<Mbuf> {
    let mut packet = pool.alloc_from(&vec![0; payload])?;
    let protocol = if index.is_multiple_of(2) {
        packet.push_header(Udp::new(index.into(), 9))?;
        Protocol::UDP
    } else {
        packet.push_header(Tcp::new(index.into(), 9, TcpFlags::ACK))?;
        Protocol::TCP
    };
    let ether_type = if has_ipv6 && index % 4 == 3 {
        packet.push_header(Ipv6::new(
            Ipv6Addr::LOCALHOST,
            Ipv6Addr::LOCALHOST,
            protocol,
        ))?;
        EtherType::IPV6
    } else {
        let ip = Ipv4::new([10, 0, 0, index].into(), [10, 0, 1, 1].into(), protocol);
        packet.push_header(ip)?.set_id(1);
        EtherType::IPV4
    };
    packet.push_header(Ethernet::new(MAC, MAC, ether_type))?;
    if index % 4 == 2 {
        packet.push_vlan(VlanId::new(7).expect("a VLAN"))?;
    }
    packet.fill_checksums()?;
    Ok(packet)
}

fn frames(pool: &Mempool, has_ipv6: bool) -> dpdk::Result<Vec<Mbuf>> {
    (0..32).map(|it| frame(pool, it, has_ipv6, 18)).collect()
}

#[inline(never)]
fn five_tuples(packets: &[Mbuf], turn: Turn) -> Done {
    turn.repeat(|| {
        let mut found = 0;
        for packet in packets {
            if let Ok(frame) = packet.parse()
                && let Some(flow) = frame.five_tuple()
            {
                black_box(&flow);
                found += 1;
            }
        }
        found
    })
}

#[inline(never)]
fn rewrite(packets: &mut [Mbuf], turn: Turn) -> Done {
    let mut address = 0_u32;
    turn.repeat(|| {
        address = address.wrapping_add(1);
        let (new, mut done) = (Ipv4Addr::from(address), 0);
        for packet in &mut *packets {
            if let Ok(mut frame) = packet.parse_mut()
                && frame.set_source(new).is_ok()
            {
                done += 1;
            }
        }
        done
    })
}

#[inline(never)]
fn fan_out((rx, tx): &mut (RxQueue, TxQueue), pool: &Mempool, turn: Turn) -> Done {
    let ethernet = black_box(Ethernet::new(MAC, MAC, EtherType::IPV4));
    let (mut input, mut output) = (Burst::<8>::new(), SharedBurst::<32>::new());
    turn.repeat(|| {
        rx.receive(&mut input);
        for packet in input.drain() {
            for payload in packet.fan_out(4) {
                let mut header = pool.alloc().expect("a header");
                header.push_header(ethernet).expect("headroom");
                let whole = payload.behind(header).expect("a short chain");
                output.push(whole).expect("a place");
            }
        }
        tx.send_shared(&mut output).expect("a port for chains") / 4
    })
}

#[inline(never)]
fn reassemble(datagram: &[u8], pool: &Mempool, turn: Turn) -> Done {
    let (mut fragmenter, mut fragments) = (Fragmenter::new(pool), SharedBurst::<8>::new());
    let mut table = Reassembler::new(pool.eal(), 1024, Duration::from_secs(30)).expect("a table");
    let now = pool.eal().clock().now();
    turn.repeat(|| {
        let packet = pool.alloc_from(datagram).expect("a packet");
        (fragmenter.fragment(packet, 576, &mut fragments)).expect("fragments");
        let mut done = 0;
        for fragment in fragments.drain() {
            // The copy stands for the wire.
            let received = fragment.deep_copy(pool).expect("a copy");
            done += usize::from(table.push(received, now).expect("a fragment").is_some());
        }
        done
    })
}

fn main() -> support::Result {
    support::main(run)
}

fn run(eal: &Eal) -> support::Result {
    let pool = Mempool::builder(8191).packed(true).build(eal)?;
    let (mixed, mut ipv4) = (frames(&pool, true)?, frames(&pool, false)?);
    let config = PortConfig::new(&pool).tx_offloads(TxOffloads::MULTI_SEGS);
    let port = eal.attach(&Vdev::null().arg("size", 1500))?;
    let mut queues = (port.configure(&config)?.start()?).queue_pair(QueueId::FIRST)?;
    let datagram = frame(&pool, 0, false, 2000 - Ipv4::LEN - Udp::LEN)?.to_vec();

    support::serve(eal, |name, _, turn| {
        Some(match name {
            "five-tuple" => five_tuples(&mixed, turn),
            "rewrite" => rewrite(&mut ipv4, turn),
            "fan-out" => fan_out(&mut queues, &pool, turn),
            "reassemble" => reassemble(&datagram, &pool, turn),
            _ => return None,
        })
    })
}
