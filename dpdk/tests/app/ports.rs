//! Starting ports.

use dpdk::app::{App, Feature};
use dpdk::port::{RssHash, TxOffloads};
use dpdk::{Eal, PortId, QueueId, Vdev, testing};
use rstest::rstest;

use crate::{assert_fails, is_alone, start, turn};

fn queues_by_worker(app: &App) -> Vec<Vec<(usize, u16)>> {
    let place = |id| app.ports().iter().position(|it| it.id() == id).unwrap();
    let workers = app.take_workers().unwrap();
    let named = |(port, queue): (PortId, QueueId)| (place(port), queue.get());
    (workers.iter().map(|it| it.rx_queues().map(named).collect())).collect()
}

#[test]
fn all_leaves_out_the_members_of_a_bond_and_ports_that_are_open() {
    if !is_alone() {
        return;
    }
    let eal = Eal::builder().lcores(1).memory_mib(128).init().unwrap();
    assert_fails(App::builder().start(&eal), "DPDK found none");
    let taken = eal.attach(&Vdev::null()).unwrap();
    assert_fails(App::builder().start(&eal), "every port is open already");
    assert_fails(
        App::builder().ports([taken.id()]).start(&eal),
        "is open already",
    );
    assert_fails(
        App::builder().ports([]).start(&eal),
        "the list of ports is empty",
    );

    eal.probe("net_null_member").unwrap();
    let member = if dpdk::version().as_str() < "23.11" {
        "slave"
    } else {
        "member"
    };
    let bond = eal
        .probe(&format!("net_bonding0,mode=1,{member}=net_null_member"))
        .unwrap()[0];
    let free = eal.probe("net_null_free").unwrap()[0];
    let app = App::builder().start(&eal).unwrap();
    assert!(app.ports().iter().map(|it| it.id()).eq([bond, free]));
    assert_fails(
        app.port(taken.id()),
        &format!("the ports are: {bond}, {free}"),
    );
}

#[rstest]
#[case(
    Feature::TxOffloads(TxOffloads::TCP_SEGMENTATION),
    "tx TCP_SEGMENTATION"
)]
#[case(Feature::RxInterrupts, "rx interrupts")]
#[case(Feature::Rss(RssHash::IPV4), "RSS")]
#[case(Feature::SymmetricRss, "symmetric RSS")]
fn what_is_missing_is_an_error_only_if_it_is_required(
    #[case] feature: Feature,
    #[case] name: &str,
) {
    let _turn = turn();
    let error = start(App::builder().require(feature), [Vdev::loopback()]).unwrap_err();
    assert!(
        error.is_unsupported() && error.to_string().contains(name),
        "{error}"
    );

    let app = start(App::builder().prefer(feature), [Vdev::loopback()]).unwrap();
    assert!(!app.ports()[0].has(feature));
    assert!(app.to_string().contains(&format!(", no {name}")), "{app}");
    let builder = App::builder().require(feature).without(feature);
    start(builder, [Vdev::loopback()]).unwrap();
}

#[test]
fn a_port_gets_the_part_of_a_preference_that_it_has() {
    let _turn = turn();
    let [offered, lacking] = [TxOffloads::MULTI_SEGS, TxOffloads::TCP_SEGMENTATION];
    let builder = (App::builder().workers(2).require(Feature::Promiscuous))
        .prefer(Feature::AllMulticast)
        .prefer(Feature::TxOffloads(offered | lacking));
    let app = start(builder, [Vdev::null()]).unwrap();
    let port = &app.ports()[0];
    assert!(port.has(Feature::TxOffloads(offered)) && !port.has(Feature::TxOffloads(lacking)));
    let mut device = app.lock_port(port.id()).unwrap();
    assert!(device.is_promiscuous() && device.is_all_multicast());
    assert_eq!((port.mac(), port.mtu()), (device.mac().unwrap(), 1500));
    assert_eq!(
        device.tx_queue(QueueId::new(1)).unwrap().offloads(),
        offered
    );
    assert_eq!(app.to_string().lines().count(), 1);
}

#[test]
fn ports_with_few_queues_go_to_different_workers() {
    let _turn = turn();
    let [(one, _a), (two, _b), (all, _c)] = [1, 2, 4].map(testing::port_pair);
    let builder = App::builder().workers(3).opened_ports([one, two, all]);
    let app = builder.start(testing::eal()).unwrap();
    let expected = [[(0, 0), (2, 0)], [(1, 0), (2, 1)], [(1, 1), (2, 2)]];
    assert_eq!(queues_by_worker(&app), expected);
}

#[test]
fn symmetric_rss_keeps_both_sides_of_a_flow_on_one_worker() {
    let _turn = turn();
    let builder = || App::builder().workers(2).require(Feature::SymmetricRss);
    let app = start(builder(), [Vdev::null()]).unwrap();
    let rss = app.lock_port(app.ports()[0].id()).unwrap().rss().unwrap();
    assert_eq!(rss.key().unwrap(), [0x6d, 0x5a].repeat(20));
    drop(app);

    let ((one, _far), null) = (testing::port_pair(1), testing::eal().attach(&Vdev::null()));
    let app = builder()
        .opened_ports([one, null.unwrap()])
        .start(testing::eal());
    assert_eq!(
        queues_by_worker(&app.unwrap()),
        [vec![(0, 0), (1, 0)], vec![]]
    );
}

#[test]
fn an_exact_number_of_queues_is_dealt_out_or_refused() {
    let _turn = turn();
    let app = start(App::builder().workers(2).queues(3), [Vdev::null()]).unwrap();
    assert_eq!(queues_by_worker(&app), [vec![(0, 0), (0, 2)], vec![(0, 1)]]);
    assert_fails(
        start(App::builder().queues(17), [Vdev::loopback()]),
        "cannot be 17",
    );
    assert_fails(
        start(App::builder().queues(0), [Vdev::null()]),
        "queues cannot be 0",
    );
    assert_fails(
        start(App::builder().workers(0), [Vdev::null()]),
        "workers cannot be 0",
    );
}

#[test]
fn the_pool_is_sized_for_the_device_and_the_program() {
    let _turn = turn();
    let builder = App::builder().workers(1).spare_mbufs(10_000);
    let app = start(builder, [Vdev::null().arg("size", 3000)]).unwrap();
    assert!(app.pool().capacity() > 10_000 && app.pool().data_room() >= 3000);
    assert_eq!(app.pools().count(), 1);

    let own = testing::pool(1023);
    let builder = App::builder().pool(&own).mtu(1400);
    let builder = builder.configure(|_, config| config.rx_descriptors(64));
    let app = start(builder, [Vdev::null()]).unwrap();
    assert_eq!((app.pool(), app.ports()[0].mtu()), (&own, 1400));
    let rx = app
        .lock_port(app.ports()[0].id())
        .unwrap()
        .rx_queue(QueueId::FIRST);
    assert_eq!(rx.as_ref().unwrap().descriptors(), 64);
    assert_fails(app.take_workers(), "was handed out already");
    assert_fails(app.close(), "still has queues in use");
}
