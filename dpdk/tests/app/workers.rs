//! Workers as plain values.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;
use std::time::Duration;

use dpdk::app::{App, Interval};
use dpdk::port::OffloadRequest;
use dpdk::{Burst, PortId, QueueId, SharedBurst, Vdev, testing};

use crate::{Wired, assert_fails, start, turn};

#[test]
fn packets_leave_in_order_whichever_way_they_are_sent() {
    let _turn = turn();
    let mut wired = Wired::new(App::builder().workers(1), 1);
    let (mut worker, to) = (wired.app.take_workers().unwrap().remove(0), wired.port);
    let mut random = fastrand::Rng::with_seed(2011);
    let frames = Vec::from_iter((0..900_u16).map(|it| it.to_be_bytes().repeat(30)));
    let mut way = 0;
    for frame in &frames {
        let packet = worker.pool().alloc_from(frame).unwrap();
        let (mut burst, mut shared) = (Burst::<8>::new(), SharedBurst::<8>::new());
        way = if random.u8(..20) == 0 {
            random.u8(..5)
        } else {
            way
        };
        match way {
            0 => worker.send(to, packet),
            1 => worker.send_shared(to, packet.into_shared()),
            2 => {
                shared.push(packet.into_shared()).unwrap();
                assert_eq!(worker.send_shared_burst(to, &mut shared), 1);
            }
            3 => {
                burst.push(packet).unwrap();
                assert_eq!(worker.send_burst(to, &mut burst), 1);
            }
            _ => {
                burst.push(packet).unwrap();
                let none = |_: &_| OffloadRequest::new();
                assert_eq!(worker.send_burst_offloaded(to, &mut burst, none), 1);
            }
        }
    }
    worker.send(to, worker.pool().alloc_from(&frames[0]).unwrap());
    drop(worker);
    assert_eq!(wired.arrived(0), [&frames[..], &frames[..1]].concat());
    assert_eq!(wired.app.totals().traffic().sent, 901);
}

#[test]
fn what_cannot_be_sent_is_counted_by_reason_and_the_rest_goes_on() {
    let _turn = turn();
    let pool = testing::pool(4095);
    let mut wired = Wired::new(App::builder().workers(1).pool(&pool), 1);
    let (mut worker, to) = (wired.app.take_workers().unwrap().remove(0), wired.port);
    let packet = |len| pool.alloc_from(&vec![7; len]).unwrap();
    for len in [60, 3000, 61] {
        worker.send(to, packet(len));
    }
    worker.send(PortId::new(999), packet(60));
    let mut burst = Burst::<8>::new();
    burst.push(packet(62)).unwrap();
    burst.push(packet(63)).unwrap();
    let tag_first = |it: &dpdk::Mbuf| match it.len() {
        62 => OffloadRequest::new().insert_vlan(dpdk::VlanId::new(5).unwrap()),
        _ => OffloadRequest::new(),
    };
    assert_eq!(worker.send_burst_offloaded(to, &mut burst, tag_first), 1);
    assert!(wired.arrived(0).iter().map(Vec::len).eq([60, 61, 63]));

    (0..testing::WIRE_CAPACITY + 5).for_each(|_| worker.send(to, packet(60)));
    assert!(worker.next_turn());
    assert_eq!(wired.arrived(0).len(), testing::WIRE_CAPACITY);
    let totals = wired.app.totals();
    let drops = [
        ("chained", 1),
        ("no_such_port", 1),
        ("not_taken", 5),
        ("offload_not_enabled", 1),
    ];
    assert_eq!(totals.traffic().drops, BTreeMap::from(drops));
    assert_eq!(totals.by_port()[&to].dropped(), 7);
    assert!(
        totals
            .to_string()
            .contains("1026 sent, 8 dropped (chained 1, "),
        "{totals}"
    );
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn workers_share_the_transmit_queues_of_a_device_that_has_few() {
    let _turn = turn();
    let mut wired = Wired::new(App::builder().workers(5), 2);
    let to = wired.port;
    thread::scope(|threads| {
        for mut worker in wired.app.take_workers().unwrap() {
            threads.spawn(move || {
                assert_eq!(worker.rx_queues().count(), usize::from(worker.index() < 2));
                assert!(worker.take_queues(to).is_none());
                for number in 0..200 {
                    let frame = [worker.index() as u8, number].repeat(30);
                    worker.send(to, worker.pool().alloc_from(&frame).unwrap());
                }
            });
        }
    });
    let arrived = [wired.arrived(0), wired.arrived(1)];
    assert_eq!(arrived.each_ref().map(Vec::len), [600, 400]);
    assert_eq!(BTreeSet::from_iter(arrived.concat()).len(), 1000);
    assert!(
        wired
            .app
            .totals()
            .by_worker()
            .iter()
            .all(|it| it.sent == 200)
    );
    assert_fails(wired.app.take_workers(), "has handed them out");
}

#[test]
fn a_turn_polls_every_queue_and_ends_although_packets_never_do() {
    let _turn = turn();
    let app = start(
        App::builder().workers(1).queues(2),
        [(); 3].map(|()| Vdev::null()),
    )
    .unwrap();
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(0), Burst::<8>::new());
    let mut bursts = BTreeMap::<_, u32>::new();
    while let Some(from) = worker.receive(&mut burst) {
        *bursts
            .entry((from, worker.last_queue().unwrap()))
            .or_default() += 1;
    }
    assert_eq!(Vec::from_iter(bursts.into_values()), [32; 6]);
    assert!(burst.is_empty());

    let [a, b, c] = [0, 1, 2].map(|place| worker.ports()[place].id());
    assert_eq!([a, b, c].map(|it| worker.peer(it)), [b, a, c]);
    assert_eq!(worker.port(b).unwrap().mac(), app.ports()[1].mac());
    assert!(worker.port(PortId::new(999)).is_none());
}

#[test]
fn queues_can_be_taken_out_of_a_worker() {
    let _turn = turn();
    let app = start(App::builder().workers(2), [Vdev::null()]).unwrap();
    let (mut worker, port) = (app.take_workers().unwrap().remove(1), app.ports()[0].id());
    let (rx, tx) = worker.take_queues(port).unwrap();
    assert_eq!([rx.id(), tx.id()], [QueueId::new(1); 2]);
    assert_eq!(worker.receive(&mut Burst::<8>::new()), None);
    worker.send(port, worker.pool().alloc().unwrap());
    worker.flush();
    assert_eq!(app.totals().traffic().drops, [("no_queue", 1)].into());
}

#[test]
fn counters_of_one_name_add_up_and_outlive_their_handles() {
    let _turn = turn();
    let app = start(App::builder().workers(2), [Vdev::null()]).unwrap();
    let workers = app.take_workers().unwrap();
    let [first, second, other] = [0, 0, 1].map(|it| workers[it].counter("seen").unwrap());
    first.add(1);
    second.add(10);
    other.add(100);
    assert_eq!((first.get(), second.get()), (1, 10));
    drop(first);
    workers[0].counter("seen").unwrap().add(1000);
    workers[1].counter("idle").unwrap();
    assert_eq!(
        app.totals().counters(),
        [("idle", 0), ("seen", 1111)].into()
    );
    assert_eq!(app.totals().counter("absent"), None);
    for name in ["", "9lives", "two words", "a\"b", "é"] {
        assert_fails(workers[0].counter(name), "a counter's name");
    }
}

#[test]
fn the_loop_does_not_allocate() {
    let _turn = turn();
    let app = start(App::builder().workers(1), [Vdev::null(), Vdev::loopback()]).unwrap();
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(0), Burst::<32>::new());
    let (seen, full) = (worker.counter("seen").unwrap(), app.ports()[1].id());
    let mut tick = Interval::new(Duration::from_micros(1));
    let counted = allocation_counter::measure(|| {
        for _ in 0..5 {
            assert!(worker.next_turn());
            while let Some(from) = worker.receive(&mut burst) {
                seen.add(u64::from(worker.is_due(&mut tick)));
                worker.send(from, burst.pop().unwrap());
                worker.send_burst(full, &mut burst);
            }
        }
        // Then it receives nothing, and sleeps.
        let end = worker.now() + Duration::from_millis(5);
        while worker.next_turn() && worker.now() < end {}
    });
    assert_eq!(counted.count_total, 0);
    let traffic = app.totals().traffic();
    assert!(traffic.drops["not_taken"] > 0 && seen.get() > 0);
    assert_eq!(traffic.received, traffic.sent + traffic.dropped());
}
