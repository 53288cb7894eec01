//! The harness for users' own tests.

use std::time::{Duration, SystemTime};

use dpdk::app::{App, Interval};
use dpdk::capture::{Direction, Writer};
use dpdk::testing::Harness;
use dpdk::{Burst, MacAddr, PortId};

use crate::{assert_fails, turn};

const PORTS: [PortId; 2] = [PortId::new(0), PortId::new(1)];

#[test]
fn more_frames_than_a_pool_holds_arrive_in_order_across_ports() {
    let _turn = turn();
    let (_other, mut harness) = (Harness::new(1), Harness::new(2));
    let frames = Vec::from_iter((0..10_000_u16).map(|it| it.to_be_bytes().repeat(30)));
    for (index, run) in frames.chunks(45).enumerate() {
        harness.feed(PORTS[index % 2], run);
    }
    let mut from_second = 0;
    let totals = harness.run(|worker, from, burst| {
        from_second += if from == PORTS[1] { burst.len() } else { 0 };
        burst
            .drain()
            .for_each(|packet| worker.send(PORTS[1], packet));
        Ok(())
    });
    assert_eq!(totals.unwrap().by_port()[&PORTS[1]].received, 4995);
    assert_eq!(from_second, 4995);
    assert!(harness.take_sent(PORTS[1]) == frames);
    assert!(PORTS.iter().all(|&it| harness.take_sent(it).is_empty()));

    harness.feed(PORTS[0], &frames[..1]);
    assert_fails(harness.run(|_, _, _| Err("no route".into())), "no route");
}

#[test]
fn a_capture_file_is_fed() {
    let _turn = turn();
    let folder = tempfile::tempdir().unwrap();
    let (path, frames) = (
        folder.path().join("in.pcapng"),
        [vec![1; 60], vec![2; 1514]],
    );
    let mut writer = Writer::create(&path).unwrap();
    for frame in &frames {
        (writer.write(SystemTime::now(), PORTS[0], Direction::Received, frame)).unwrap();
    }
    drop(writer);
    let mut harness = Harness::new(1);
    harness.feed_capture(PORTS[0], &path);
    let reflected = harness.run(|worker, from, burst| {
        worker.send_burst(from, burst);
        Ok(())
    });
    assert_eq!(reflected.unwrap().traffic().sent, 2);
    assert_eq!(harness.take_sent(PORTS[0]), frames);
}

#[test]
fn a_timer_fires_while_the_run_lingers() {
    let _turn = turn();
    let mac = MacAddr::new([2, 0, 0, 0, 9, 9]);
    let mut harness = Harness::with(App::builder().mtu(1400), [mac]);
    assert_eq!(harness.app().ports()[0].mtu(), 1400);
    harness.linger(crate::PATIENCE);
    let outcome = harness.run_worker(|worker| {
        let mut tick = Interval::new(Duration::from_millis(2));
        while worker.next_turn() {
            assert_eq!(worker.receive(&mut Burst::<8>::new()), None);
            if worker.is_due(&mut tick) {
                let own = worker.port(PORTS[0]).unwrap().mac();
                worker.send(
                    PORTS[0],
                    worker.pool().alloc_from(own.to_string().as_bytes())?,
                );
                worker.stop();
            }
        }
        Ok(())
    });
    outcome.unwrap();
    assert_eq!(harness.take_sent(PORTS[0]), [b"02:00:00:00:09:09"]);
}
