//! Ports, queues and packets made, used, stopped, dropped and forgotten in any order, each step on
//! a thread of its own, against a model of what is allowed.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::{mem, thread};

use dpdk::port::{Configured, Unconfigured};
use dpdk::{Burst, Mempool, Port, PortConfig, QueueId, RxQueue, TxQueue, testing};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{assert_every_mbuf_is_home_once, seeded, small_pool};

const QUEUES: u16 = 2;

/// A forgotten port keeps one of DPDK's 32 ids for good, so the whole run forgets only a few.
static PORTS_TO_FORGET: AtomicUsize = AtomicUsize::new(4);

#[derive(Debug, Clone, Copy)]
enum Step {
    Advance,
    Stop,
    Reconfigure,
    DropPort,
    TakeQueues(u16),
    DropQueues,
    ForgetQueues,
    Send,
    Receive,
    DropPacket,
    ForgetPacket,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        12 => Just(Step::Advance),
        4 => Just(Step::Stop),
        2 => Just(Step::Reconfigure),
        1 => Just(Step::DropPort),
        8 => (0..=QUEUES).prop_map(Step::TakeQueues),
        4 => Just(Step::DropQueues),
        1 => Just(Step::ForgetQueues),
        8 => Just(Step::Send),
        6 => Just(Step::Receive),
        2 => Just(Step::DropPacket),
        1 => Just(Step::ForgetPacket),
    ]
}

#[derive(Default)]
enum State {
    Unconfigured(Port<Unconfigured>),
    Configured(Port<Configured>),
    Started(Port),
    #[default]
    Dropped,
}

#[derive(Default)]
struct End {
    port: State,
    queues: Vec<(RxQueue, TxQueue)>,
    handed_out: Vec<u16>,
    has_forgotten_queues: bool,
    held: Burst<8>,
    forgotten_packets: usize,
}

impl End {
    fn apply(&mut self, step: Step, pool: &Mempool) {
        let config = PortConfig::new(pool).queues(QUEUES);
        self.port = match (step, mem::take(&mut self.port)) {
            (Step::Advance, State::Unconfigured(port)) => {
                State::Configured(port.configure(&config).unwrap())
            }
            (Step::Reconfigure, State::Configured(port)) => {
                State::Configured(port.configure(&config).unwrap())
            }
            (Step::Advance, State::Configured(port)) => {
                self.handed_out.clear();
                State::Started(port.start().unwrap())
            }
            (Step::Stop, State::Started(port)) => {
                let stopped = port.stop();
                let is_idle = self.queues.is_empty() && !self.has_forgotten_queues;
                assert_eq!(stopped.is_ok(), is_idle);
                stopped.map_or_else(|it| State::Started(it.into_inner()), State::Configured)
            }
            (Step::TakeQueues(queue), State::Started(mut port)) => {
                let taken = port.queue_pair(QueueId::new(queue));
                assert_eq!(
                    taken.is_ok(),
                    queue < QUEUES && !self.handed_out.contains(&queue)
                );
                self.handed_out.push(queue);
                self.queues.extend(taken);
                State::Started(port)
            }
            (Step::DropPort, _) => State::Dropped,
            (_, unchanged) => unchanged,
        };
        self.use_queues(step, pool);
    }

    fn use_queues(&mut self, step: Step, pool: &Mempool) {
        let may_forget = || {
            let spend = |left: usize| left.checked_sub(1);
            PORTS_TO_FORGET
                .fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend)
                .is_ok()
        };
        match (step, self.queues.last_mut()) {
            (Step::DropQueues, _) => drop(self.queues.pop()),
            (Step::ForgetQueues, Some(_)) if may_forget() => {
                mem::forget(self.queues.pop());
                self.has_forgotten_queues = true;
            }
            (Step::Send, Some((_, tx))) => {
                let _ = pool.alloc_bulk(&mut self.held);
                tx.send(&mut self.held).unwrap();
            }
            (Step::Receive, Some((rx, _))) => drop(rx.receive(&mut self.held)),
            (Step::DropPacket, _) => drop(self.held.pop()),
            (Step::ForgetPacket, _) => {
                self.forgotten_packets += self.held.pop().map(mem::forget).iter().count();
            }
            _ => {}
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_order_ends_with_every_unforgotten_mbuf_home(steps in vec((0..2usize, step()), 0..80)) {
        let pool = small_pool(63);
        let (left, right) = testing::port_pair(QUEUES);
        let mut ends = [left, right].map(|port| End {
            port: State::Unconfigured(port),
            ..End::default()
        });
        // The two ends run at the same time.
        for pair in steps.chunks(2) {
            thread::scope(|scope| {
                for (side, end) in ends.iter_mut().enumerate() {
                    let (own, pool) = (pair.iter().filter(move |it| it.0 == side), &pool);
                    scope.spawn(move || own.for_each(|it| end.apply(it.1, pool)));
                }
            });
        }
        let forgotten: usize = ends.iter().map(|end| end.forgotten_packets).sum();
        let wires_remain = ends.iter().any(|end| end.has_forgotten_queues);
        drop(ends);
        match (forgotten, wires_remain) {
            (0, false) => assert_every_mbuf_is_home_once(&pool),
            (_, false) => prop_assert_eq!(pool.in_use(), forgotten),
            (_, true) => prop_assert!(pool.in_use() >= forgotten),
        }
    }
}
