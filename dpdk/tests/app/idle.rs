//! Sleeping and waking, on TAPs in a namespace of their own.

use std::process::Command;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use dpdk::app::{App, Feature};
use dpdk::{Burst, PortConfig, QueueId, Vdev, testing};
use test_support::alone;
use test_support::netns::Netns;

use crate::{PATIENCE, runner, start};

const MILLISECOND: Duration = Duration::from_millis(1);

/// One worker for the TAPs `left` and `right`, in the test's second run.
fn on_taps() -> Option<App> {
    if !alone::is_alone() {
        let netns = Netns::with_tap()?;
        alone::run_again(|program| netns.command(program));
        return None;
    }
    // The kernel would otherwise send now and then. It may have no IPv6 at all.
    let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
    let builder = App::builder().workers(1).require(Feature::RxInterrupts);
    Some(start(builder, ["left", "right"].map(Vdev::tap)).unwrap())
}

/// A loaded machine makes each sleep longer, so only the shortest of several tries is judged.
#[test]
fn a_worker_sleeps_on_several_queues_and_each_wakes_it() {
    let Some(app) = on_taps() else { return };
    let pool = testing::pool(1023);
    let mut far = ["left", "right"].map(|name| {
        let port = testing::eal().attach(&Vdev::af_packet(name)).unwrap();
        let port = port.configure(&PortConfig::new(&pool)).unwrap();
        port.start().unwrap().queue_pair(QueueId::FIRST).unwrap()
    });
    let (mut worker, sleeps) = (
        app.take_workers().unwrap().remove(0),
        Mutex::new(Vec::new()),
    );
    let forward = || {
        let mut burst = Burst::<32>::new();
        loop {
            let start = Instant::now();
            if !worker.next_turn() {
                break;
            }
            sleeps.lock().unwrap().push(start.elapsed());
            while let Some(from) = worker.receive(&mut burst) {
                worker.send_burst(worker.peer(from), &mut burst);
            }
        }
    };
    let mut cross = |from: usize, number: u8| {
        thread::sleep(5 * MILLISECOND);
        let (frame, mut burst) = ([2, number].repeat(30), Burst::<32>::new());
        burst.push(pool.alloc_from(&frame).unwrap()).unwrap();
        let start = Instant::now();
        far[from].1.send(&mut burst).unwrap();
        while !burst.iter().any(|it| it.data() == frame) && start.elapsed() < PATIENCE / 10 {
            burst.clear();
            far[1 - from].0.receive(&mut burst);
            thread::sleep(MILLISECOND / 5);
        }
        start.elapsed()
    };
    let (delays, quiet) = thread::scope(|threads| {
        threads.spawn(forward);
        let delays = [0, 1].map(|from| (0..10).map(|it| cross(from, it)).min().unwrap());
        thread::sleep(60 * MILLISECOND);
        sleeps.lock().unwrap().clear();
        thread::sleep(200 * MILLISECOND);
        app.stop_handle().stop();
        (delays, sleeps.lock().unwrap().len())
    });
    assert!(delays.iter().all(|&it| it < 25 * MILLISECOND), "{delays:?}");
    let asleep: Duration = sleeps.into_inner().unwrap().iter().sum();
    assert!(
        quiet < 2 * asleep.as_millis() as usize / 25 + 4,
        "{quiet} turns in {asleep:?}"
    );
}

#[test]
fn a_deadline_cuts_a_sleep_short() {
    let Some(app) = on_taps() else { return };
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(0), Burst::<32>::new());
    let mut sleeps = Vec::new();
    while sleeps.len() < 10 {
        assert_eq!(worker.receive(&mut burst), None);
        worker.wake_within(3 * MILLISECOND);
        let start = Instant::now();
        assert!(worker.next_turn());
        sleeps.extend(Some(start.elapsed()).filter(|&it| it > 2 * MILLISECOND));
    }
    assert!(
        sleeps.iter().filter(|&&it| it < 40 * MILLISECOND).count() > 3,
        "{sleeps:?}"
    );

    let awake = (0..10).map(|_| {
        assert_eq!(worker.receive(&mut burst), None);
        worker.stay_awake();
        let start = Instant::now();
        assert!(worker.next_turn());
        start.elapsed()
    });
    assert!(awake.filter(|&it| it < 40 * MILLISECOND).count() > 5);
}

#[test]
fn a_tap_that_leaves_the_namespace_does_not_end_the_run() {
    let Some(app) = on_taps() else { return };
    let delete = || {
        let status = Command::new("ip")
            .args(["link", "delete", "right"])
            .status();
        assert!(status.unwrap().success());
    };
    let runner = runner(&app).time_limit(std::time::Duration::from_millis(500));
    runner.when_ready(delete).run(|_, _, _| Ok(())).unwrap();
    assert!(app.lock_port(app.ports()[1].id()).unwrap().is_removed());
}
