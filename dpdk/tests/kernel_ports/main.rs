//! Ports whose other end is the kernel: the virtual drivers that have offloads and interrupts.

mod bonds;
mod cards;
mod driver_faults;
mod full_heap;
mod peers;
mod tun;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::time::{Duration, Instant};

use dpdk::checksum::Sum;
use dpdk::mbuf::{ChecksumStatus, Network, Transport};
use dpdk::port::{OffloadRequest, PortEvent, RxOffloads, SendError, Stopped, TxOffloads};
use dpdk::{Burst, Eal, Mbuf, Mempool, Port, PortConfig, QueueId, RxQueue, TxQueue, Vdev, VlanId};
use netns::{Netns, PATIENCE};
use rstest::rstest;
use test_support::{alone, netns};

const TCP: u8 = 6;
const UDP: u8 = 17;
/// Marks our frames among those that the kernel sends unasked.
const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 0x42];

/// The port under test, and a packet socket on the kernel's end of its link as a second port.
struct Link {
    pool: Mempool,
    port: Port,
    rx: RxQueue,
    tx: TxQueue,
    far_rx: RxQueue,
    far_tx: TxQueue,
}

fn ip(arguments: &str) {
    assert!(
        Command::new("ip")
            .args(arguments.split(' '))
            .status()
            .unwrap()
            .success()
    );
}

/// Runs the calling test again in a network that suits `vdev`. Only that run gets an EAL.
fn eal_in_network_for(vdev: &Vdev) -> Option<Eal> {
    if alone::is_alone() {
        return Some(Eal::builder().lcores(1).init().unwrap());
    }
    let netns = Netns::with_tap()?;
    if vdev.name().starts_with("net_af_xdp") && netns.is_unprivileged() {
        netns::cannot_run("only the real root may load an XDP program");
        return None;
    }
    if !vdev.name().starts_with("net_tap") {
        netns.veth("near", "far");
    }
    alone::run_again(|program| netns.command(program));
    None
}

fn start(port: Port<impl Stopped>, config: &PortConfig) -> (Port, RxQueue, TxQueue) {
    let mut port = port.configure(config).unwrap().start().unwrap();
    let (rx, tx) = port.queue_pair(QueueId::FIRST).unwrap();
    (port, rx, tx)
}

fn start_far_end(pool: &Mempool) -> (Port, RxQueue, TxQueue) {
    let port = pool.eal().attach(&Vdev::af_packet("far")).unwrap();
    start(port, &PortConfig::new(pool))
}

fn burst_of(pool: &Mempool, frame: &[u8]) -> Burst<1> {
    let mut burst = Burst::new();
    burst.push(pool.alloc_from(frame).unwrap()).unwrap();
    burst
}

fn over(vdev: Vdev, settings: impl FnOnce(PortConfig) -> PortConfig, test: impl FnOnce(Link)) {
    let Some(eal) = eal_in_network_for(&vdev) else {
        return;
    };
    let pool = Mempool::new(&eal, 2047).unwrap();
    let config = settings(PortConfig::new(&pool));
    let (port, rx, tx) = start(eal.attach(&vdev).unwrap(), &config);
    let state = || {
        Command::new("ip")
            .args(["link", "show", "far"])
            .output()
            .unwrap()
            .stdout
    };
    netns::wait_until("the link", || {
        !String::from_utf8_lossy(&state()).contains("state DOWN")
    });
    let (_, far_rx, far_tx) = start_far_end(&pool);
    test(Link {
        pool: pool.clone(),
        port,
        rx,
        tx,
        far_rx,
        far_tx,
    });
    assert_eq!(pool.in_use(), 0);
}

fn over_tap(settings: impl FnOnce(PortConfig) -> PortConfig, test: impl FnOnce(Link)) {
    over(Vdev::tap("far"), settings, test);
}

fn every_offload(config: PortConfig) -> PortConfig {
    let offloads = TxOffloads::all() - TxOffloads::FAST_FREE - TxOffloads::VLAN_INSERT;
    config.tx_offloads(offloads)
}

fn next_of_ours(rx: &mut RxQueue) -> Mbuf {
    let (start, mut burst) = (Instant::now(), Burst::<1>::new());
    loop {
        assert!(start.elapsed() < PATIENCE, "nothing arrived");
        match rx.can_wait() {
            true => rx.receive_or_wait(&mut burst, PATIENCE).unwrap(),
            false => rx.receive(&mut burst),
        };
        if let Some(packet) = burst.pop().filter(|it| it.data()[6..12] == SOURCE) {
            return packet;
        }
    }
}

impl Link {
    fn burst(&self, frame: &[u8]) -> Burst<1> {
        burst_of(&self.pool, frame)
    }

    fn send(&mut self, frame: &[u8], offload: OffloadRequest) -> Result<usize, SendError> {
        let mut burst = self.burst(frame);
        self.tx.send_offloaded(&mut burst, |_| offload)
    }

    fn receive(&mut self, frame: &[u8]) -> Mbuf {
        let mut burst = self.burst(frame);
        assert_eq!(self.far_tx.send(&mut burst), Ok(1));
        next_of_ours(&mut self.rx)
    }
}

/// An IPv4 frame for a station that is not there, with its checksums left zero.
fn frame(protocol: u8, payload: usize) -> Vec<u8> {
    let mut transport = vec![0x30, 0x39, 0, 7];
    match protocol {
        TCP => transport.extend([0, 0, 0, 1, 0, 0, 0, 0, 0x50, 0x10, 1, 0, 0, 0, 0, 0]),
        _ => transport.extend([(8 + payload as u16).to_be_bytes(), [0, 0]].concat()),
    }
    transport.extend((0..payload).map(|index| index as u8));
    let [high, low] = (20 + transport.len() as u16).to_be_bytes();
    let ip = [
        0x45, 0, high, low, 0, 1, 0x40, 0, 64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2,
    ];
    [&[2; 6][..], &SOURCE, &[8, 0], &ip, &transport].concat()
}

/// The same as [`frame`], over IPv6.
fn ipv6_frame(protocol: u8, payload: usize) -> Vec<u8> {
    let ipv4 = frame(protocol, payload);
    let [high, low] = (ipv4.len() as u16 - 34).to_be_bytes();
    let header = [0x86, 0xdd, 0x60, 0, 0, 0, high, low, protocol, 64];
    [&ipv4[..12], &header, &[0x20; 32], &ipv4[34..]].concat()
}

fn tagged(frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &[0x81, 0, 0, 5], &frame[12..]].concat()
}

#[track_caller]
fn assert_says(error: &impl ToString, words: &str) {
    let error = error.to_string();
    assert!(error.contains(words), "{error}");
}

fn has_right_checksums(frame: &[u8]) -> bool {
    let (ip, transport) = frame[14..].split_at(20);
    let pseudo =
        Sum::of(&ip[12..]) + Sum::of_word(ip[9].into()) + Sum::of_word(transport.len() as u16);
    Sum::of(ip).is_valid() && (pseudo + Sum::of(transport)).is_valid()
}

fn changed(mut frame: Vec<u8>, at: usize, byte: u8) -> Vec<u8> {
    frame[at] = byte;
    frame
}

fn checksums() -> OffloadRequest {
    OffloadRequest::new().ip_checksum().transport_checksum()
}

#[rstest]
fn the_device_fills_in_and_checks_checksums(#[values(TCP, UDP)] protocol: u8) {
    let checks = RxOffloads::IPV4_CHECKSUM | RxOffloads::TCP_CHECKSUM | RxOffloads::UDP_CHECKSUM;
    over_tap(
        |config| every_offload(config).rx_offloads(checks),
        |mut link| {
            assert_eq!(link.send(&frame(protocol, 101), checksums()), Ok(1));
            let sent = next_of_ours(&mut link.far_rx).to_vec();
            assert!(has_right_checksums(&sent));

            let good = link.receive(&sent);
            let transport = if protocol == TCP {
                Transport::Tcp
            } else {
                Transport::Udp
            };
            assert_eq!(good.packet_type().network(), Some(Network::Ipv4));
            assert_eq!(good.packet_type().transport(), Some(transport));
            assert_eq!(good.transport_checksum_status(), ChecksumStatus::Good);
            let bad = link.receive(&changed(sent, 100, 0));
            assert_eq!(bad.ip_checksum_status(), ChecksumStatus::Good);
            assert_eq!(bad.transport_checksum_status(), ChecksumStatus::Bad);
        },
    );
}

#[rstest]
fn padding_is_left_out_of_the_checksums(#[values(TCP, UDP)] protocol: u8) {
    over_tap(every_offload, |mut link| {
        let short = frame(protocol, 1);
        let padded = [&short[..], &[0x5a; 18]].concat();
        assert_eq!(link.send(&padded, checksums()), Ok(1));
        let sent = next_of_ours(&mut link.far_rx).to_vec();
        assert!(has_right_checksums(&sent[..short.len()]));
    });
}

#[test]
fn the_device_cuts_a_chained_tcp_packet_into_segments() {
    over_tap(every_offload, |mut link| {
        let whole = frame(TCP, 4500);
        assert_eq!(
            link.send(&whole, OffloadRequest::new().segment_tcp(1000)),
            Ok(1)
        );
        for payload in whole[54..].chunks(1000) {
            let segment = next_of_ours(&mut link.far_rx).to_vec();
            assert!(has_right_checksums(&segment));
            assert_eq!(&segment[54..], payload);
        }
    });
}

#[test]
fn an_offload_that_the_packet_cannot_bear_never_reaches_the_driver() {
    let segments = |size| OffloadRequest::new().segment_tcp(size);
    let cases = [
        (vec![], checksums(), "first segment"),
        (frame(TCP, 0)[..30].to_vec(), checksums(), "first segment"),
        (
            changed(frame(UDP, 0), 14, 0x4f),
            checksums(),
            "first segment",
        ),
        (
            changed(frame(TCP, 0), 46, 0xf0),
            checksums(),
            "first segment",
        ),
        (
            changed(frame(TCP, 0), 46, 0x40),
            checksums(),
            "TCP header is too short",
        ),
        (
            changed(frame(TCP, 0), 14, 0x44),
            checksums(),
            "not IPv4 or IPv6",
        ),
        (changed(frame(TCP, 0), 16, 0xff), checksums(), "IP length"),
        (changed(frame(UDP, 0), 38, 0xff), checksums(), "UDP length"),
        (changed(frame(UDP, 0), 20, 0x20), checksums(), "fragment"),
        (frame(1, 0), checksums(), "not TCP or UDP"),
        (frame(UDP, 900), segments(100), "only TCP"),
        (frame(TCP, 900), segments(0), "at least 88"),
        (frame(TCP, 900), segments(u16::MAX), "longer than the MTU"),
    ];
    over_tap(every_offload, |mut link| {
        for (frame, offload, words) in cases {
            let error = link.send(&frame, offload).unwrap_err().to_string();
            assert!(error.contains(words), "{error}, not {words}");
        }
        assert_eq!(link.port.stats().unwrap().tx_packets, 0);
    });
}

#[test]
fn a_packet_that_was_not_sent_keeps_no_request() {
    over_tap(every_offload, |mut link| {
        let mut burst = Burst::<2>::new();
        for _ in 0..2 {
            burst
                .push(link.pool.alloc_from(&frame(TCP, 1900)).unwrap())
                .unwrap();
        }
        // Tap then refuses them after they were marked.
        ip("link set far down");
        let segments = OffloadRequest::new().segment_tcp(1460);
        assert_eq!(link.tx.send_offloaded(&mut burst, |_| segments), Ok(0));
        let mut first_only = [segments].into_iter();
        let panics = || {
            link.tx
                .send_offloaded(&mut burst, |_| first_only.next().unwrap())
        };
        assert!(catch_unwind(AssertUnwindSafe(panics)).is_err());

        ip("link set far up");
        burst.iter_mut().for_each(|packet| packet.truncate(16));
        assert_eq!(link.tx.send(&mut burst), Ok(2));
        assert_eq!(
            next_of_ours(&mut link.far_rx).data(),
            &frame(TCP, 1900)[..16]
        );
    });
}

#[test]
fn a_vlan_tag_is_inserted_and_reported() {
    let inserts = |config: PortConfig| config.tx_offloads(TxOffloads::VLAN_INSERT);
    over(Vdev::af_packet("near"), inserts, |mut link| {
        let (vlan, plain) = (VlanId::new(77).unwrap(), frame(UDP, 30));
        let tagged = OffloadRequest::new().insert_vlan(vlan);
        assert_eq!(link.send(&plain, tagged), Ok(1));
        let arrived = next_of_ours(&mut link.far_rx);
        // Older releases strip the tag whether or not they are asked to.
        match arrived.stripped_vlan() {
            Some(tag) => assert_eq!((tag.id(), arrived.data()), (Some(vlan), &plain[..])),
            None => assert_eq!(
                arrived.data()[12..],
                [&[0x81, 0, 0, 77], &plain[12..]].concat()
            ),
        }

        let mut burst = link.burst(&[]);
        burst[0].reset(3).unwrap();
        burst[0].extend_from_slice(&plain).unwrap();
        let refused = link.tx.send_offloaded(&mut burst, |_| tagged);
        assert!(refused.unwrap_err().to_string().contains("no headroom"));
    });
}

#[test]
fn a_long_frame_is_scattered_over_small_mbufs() {
    let settings = |config: PortConfig| config.rx_offloads(RxOffloads::SCATTER);
    over_tap(
        settings,
        |Link {
             port,
             rx,
             tx,
             pool,
             mut far_tx,
             ..
         }| {
            let small = Mempool::builder(1023)
                .data_room(256)
                .build(pool.eal())
                .unwrap();
            drop((rx, tx));
            let refused = port.stop().unwrap().configure(&PortConfig::new(&small));
            let (port, error) = refused.unwrap_err().into_parts();
            assert!(
                error.to_string().contains("data room cannot be 256"),
                "{error}"
            );
            let port = port.configure(&settings(PortConfig::new(&small)));
            let mut port = port.unwrap().start().unwrap();
            let mut rx = port.rx_queue(QueueId::FIRST).unwrap();

            let (long, mut burst) = (frame(UDP, 1400), Burst::<1>::new());
            let mut arrived = Burst::<8>::new();
            // The restarted link may drop the first few.
            netns::wait_until("the long frame", || {
                let _ = burst.push(pool.alloc_from(&long).unwrap());
                far_tx.send(&mut burst).unwrap();
                arrived.clear();
                rx.receive(&mut arrived);
                arrived
                    .iter()
                    .any(|it| it.is_chained() && it.to_vec() == long)
            });
        },
    );
}

#[test]
fn a_waiting_queue_is_woken_by_a_packet() {
    over_tap(
        |config| config.rx_interrupts(true),
        |mut link| {
            assert!(link.rx.can_wait());
            let mut burst = link.burst(&frame(UDP, 30));
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    std::thread::sleep(Duration::from_millis(50));
                    link.far_tx.send(&mut burst).unwrap();
                });
                assert_eq!(next_of_ours(&mut link.rx).data(), frame(UDP, 30));
            });
        },
    );
}

#[test]
fn filters_are_switched_and_a_deleted_interface_is_an_event() {
    over_tap(
        |config| config,
        |link| {
            for on in [false, true] {
                link.port.set_promiscuous(on).unwrap();
                link.port.set_all_multicast(!on).unwrap();
                assert_eq!(
                    (link.port.is_promiscuous(), link.port.is_all_multicast()),
                    (on, !on)
                );
            }
            link.port
                .set_multicast_groups(&["33:33:00:00:00:01".parse().unwrap()])
                .unwrap();

            let mut events = link.port.events();
            assert!(!link.port.is_removed());
            ip("link delete far");
            assert_eq!(events.wait(PATIENCE), Some(PortEvent::Removed));
            assert_eq!(events.poll(), None);
        },
    );
}
