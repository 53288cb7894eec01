use std::time::Duration;

use dpdk::port::{PortEvent, Rss, RssHash, RxOffloads, TxOffloads, Unconfigured};
use dpdk::{Burst, Error, MacAddr, Port, PortConfig, PortId, QueueId, Vdev, testing};
use rstest::rstest;

use crate::{assert_every_mbuf_is_home_once, assert_fails};

fn null() -> Port<Unconfigured> {
    testing::eal().attach(&Vdev::null()).unwrap()
}

fn config() -> PortConfig {
    PortConfig::new(&testing::pool(63))
}

fn start(port: Port<Unconfigured>, config: &PortConfig) -> Port {
    port.configure(config).unwrap().start().unwrap()
}

#[test]
fn a_device_is_found_opened_once_and_plugged_in_again() {
    let (eal, vdev) = (testing::eal(), Vdev::new("net_null_again"));
    let ports = eal.probe(&vdev.to_string()).unwrap();
    assert_eq!(eal.find_port(vdev.name()), Some(ports[0]));
    assert!(eal.ports().contains(&ports[0]));
    assert_eq!(eal.port_info(ports[0]).unwrap().driver_name(), "net_null");

    let port = eal.open_port(ports[0]).unwrap();
    assert!(matches!(eal.open_port(ports[0]), Err(Error::PortInUse(_))));
    assert_fails(eal.attach(&vdev), "exists");
    port.close().unwrap();
    assert_eq!(eal.find_port(vdev.name()), None);
    assert_eq!(eal.attach(&vdev).unwrap().info().name(), vdev.name());
}

#[rstest]
fn a_missing_port_is_named(#[values(999, u16::MAX)] id: u16) {
    let words = format!("there is no port {id};");
    assert_fails(testing::eal().open_port(PortId::new(id)), &words);
}

#[rstest]
#[case(Vdev::new("net_nonesuch0"), "its driver is installed")]
#[case(Vdev::pcap("/nonexistent.pcap"), "a readable capture")]
#[case(Vdev::pcap("a,tx_pcap=b"), "a comma")]
#[case(Vdev::tap("sixteen-letters-"), "at most 15 bytes")]
fn a_bad_device_is_explained(#[case] vdev: Vdev, #[case] words: &str) {
    assert_fails(testing::eal().attach(&vdev), words);
}

#[rstest]
#[case(config().queues(0), "a port needs at least one")]
#[case(config().rx_queues(9999), "rx queues cannot be 9999: net_null has at most")]
#[case(config().rx_descriptors(0), "rx descriptors cannot be 0: net_null takes 1 to")]
#[case(config().mtu(67), "the MTU cannot be 67: net_null takes 68 to")]
#[case(config().rx_offloads(RxOffloads::VLAN_STRIP), "cannot be VLAN_STRIP: net_null offers")]
#[case(config().tx_offloads(TxOffloads::TCP_CHECKSUM), "cannot be TCP_CHECKSUM: net_null offers")]
#[case(config().tx_offloads(TxOffloads::from_bits_retain(1 << 14)), "cannot be 0x4000")]
#[case(config().rss(Rss::new(RssHash::empty())), "the RSS hash cannot be empty")]
#[case(config().rss(Rss::new(RssHash::IPV4).with_key([1; 3])), "length cannot be 3: net_null takes 40")]
fn a_setting_beyond_the_device_is_named_and_the_port_comes_back(
    #[case] bad: PortConfig,
    #[case] words: &str,
) {
    let (port, error) = null().configure(&bad).unwrap_err().into_parts();
    assert_fails(Err::<(), _>(error), words);
    start(port, &config());
}

#[rstest]
fn the_null_driver_cannot_claim_more_than_a_buffer(#[values("2049", "0x801", "65600")] size: &str) {
    let port = testing::eal().attach(&Vdev::null().arg("size", size));
    assert_fails(
        port.unwrap().configure(&config()),
        "data room cannot be 2048",
    );
}

#[test]
fn a_queue_is_handed_out_once_for_each_start() {
    let mut port = start(null(), &config().queues(2));
    drop(port.tx_queue(QueueId::FIRST).unwrap());
    assert_fails(port.tx_queue(QueueId::FIRST), "handed out already");
    assert_fails(port.queue_pair(QueueId::FIRST), "handed out already");
    assert_fails(port.queue_pairs(), "handed out already");
    assert_fails(
        port.rx_queue(QueueId::new(2)),
        "no queue 2: it was configured with 2",
    );

    let rx = port.rx_queue(QueueId::FIRST).unwrap();
    let mut port = port.stop().unwrap_err().into_inner();
    assert_fails(port.rx_queue(QueueId::FIRST), "handed out already");
    drop(rx);
    let mut port = port.stop().unwrap().start().unwrap();
    assert_eq!(port.queue_pairs().unwrap().len(), 2);
}

#[test]
fn nothing_that_needs_idle_queues_happens_while_one_is_out() {
    let mut port = start(null(), &config());
    std::mem::forget(port.rx_queue(QueueId::FIRST));
    assert_fails(port.set_mac(MacAddr::new([2; 6])), "queues in use");
    assert_fails(port.set_link_up(false), "queues in use");
    assert_fails(port.set_rss(&Rss::new(RssHash::IPV4)), "queues in use");
    assert_fails(port.set_rss_table(&[QueueId::FIRST]), "queues in use");
    assert_fails(port.stop(), "queues in use");
}

#[test]
fn a_queue_keeps_its_port_and_pool_alive() {
    let mut port = start(null(), &config());
    let (name, mut rx) = (
        port.info().name().to_owned(),
        port.rx_queue(QueueId::FIRST).unwrap(),
    );
    drop(port);
    assert_ne!(null().id(), rx.port());

    let mut burst = Burst::<8>::new();
    assert_eq!(rx.receive(&mut burst), 8);
    assert_eq!(burst[0].port(), Some(rx.port()));
    drop(rx);
    assert_eq!(testing::eal().find_port(&name), None);
    assert_eq!(burst[7].data(), [0; 64]);
}

#[test]
fn a_port_moves_to_another_pool() {
    let (first, second) = (testing::pool(15), testing::pool(15));
    let port = start(null(), &PortConfig::new(&first)).stop().unwrap();
    let mut port = port
        .configure(&PortConfig::new(&second))
        .unwrap()
        .start()
        .unwrap();
    let mut burst = Burst::<8>::new();
    port.rx_queue(QueueId::FIRST).unwrap().receive(&mut burst);
    assert!(burst[0].is_from(&second) && !burst[0].is_from(&first));
    drop((burst, port));
    assert_every_mbuf_is_home_once(&second);
}

#[test]
fn rss_settings_read_back() {
    let rss = Rss::new(RssHash::IPV4 | RssHash::IPV6);
    let mut port = start(null(), &config().queues(3).rss(rss));
    let changed = Rss::new(RssHash::IPV4_UDP).with_key((0..40).collect::<Vec<u8>>());
    port.set_rss(&changed).unwrap();
    assert_eq!(port.rss().unwrap(), changed);

    let pattern = [2, 0, 1].map(QueueId::new);
    port.set_rss_table(&pattern).unwrap();
    let repeated = pattern
        .into_iter()
        .cycle()
        .take(port.info().rss_table_len());
    assert_eq!(port.rss_table().unwrap(), repeated.collect::<Vec<_>>());
    assert_fails(port.set_rss_table(&[QueueId::new(3)]), "no queue 3");
    assert_fails(port.set_rss_table(&[]), "length cannot be 0");
}

#[test]
fn a_device_without_rss_says_so() {
    let (port, _) = testing::port_pair(2);
    let wanted = config().queues(2).rss(Rss::new(RssHash::IPV4));
    assert_fails(
        port.configure(&wanted),
        "cannot be IPV4: net_ring offers none",
    );
}

#[test]
fn addresses_are_checked_and_set() {
    let mut port = null();
    let mac = MacAddr::new([2, 0, 0, 0, 0, 9]);
    port.set_mac(mac).unwrap();
    assert_eq!(port.mac().unwrap(), mac);
    assert_fails(port.set_mac(MacAddr::BROADCAST), "must be unicast");
    assert_fails(port.set_multicast_groups(&[mac]), "not multicast");
}

#[test]
fn counters_count_and_reset() {
    let mut port = start(null(), &config());
    let (mut rx, mut tx) = port.queue_pair(QueueId::FIRST).unwrap();
    let mut burst = Burst::<8>::new();
    rx.receive(&mut burst);
    burst.truncate(5);
    tx.send(&mut burst).unwrap();

    let stats = port.stats().unwrap();
    assert_eq!((stats.rx_packets, stats.tx_packets), (8, 5));
    let extended = port.extended_stats().unwrap();
    let sent = extended.iter().find(|it| it.name == "tx_good_packets");
    assert_eq!(sent.unwrap().value, 5);
    port.reset_stats().unwrap();
    assert_eq!(port.stats().unwrap().rx_packets, 0);
}

#[test]
fn a_change_of_link_is_one_event() {
    let (mut port, _peer) = testing::started_pair(&testing::pool(1));
    port.set_link_up(false).unwrap();
    assert_eq!(port.link().unwrap().to_string(), "down");

    let mut events = port.events();
    assert_eq!(events.wait(Duration::from_millis(15)), None);
    // SAFETY: the port is ours and idle. This stands for a cable being plugged in.
    unsafe { dpdk::sys::rte_eth_dev_set_link_up(port.id().get()) };
    assert!(matches!(events.poll(), Some(PortEvent::LinkChanged(link)) if link.is_up));
    assert_eq!(events.poll(), None);
}

#[test]
fn a_closed_loopback_gives_back_the_rings_that_it_did_not_use() {
    let config = PortConfig::new(&testing::pool(1));
    // At 15 rings each, more than DPDK's 2560 memory zones.
    for _ in 0..180 {
        let port = testing::eal().attach(&Vdev::loopback()).unwrap();
        port.configure(&config).unwrap().close().unwrap();
    }
}
