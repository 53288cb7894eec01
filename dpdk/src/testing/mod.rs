//! Real DPDK for your own tests, under a plain parallel `cargo test`, with no root, NIC or
//! hugepages. Turn on the `testing` feature in `[dev-dependencies]`.
//!
//! Needs the `testing` feature.
//!
//! ```
//! use dpdk::{Burst, QueueId, testing};
//!
//! let pool = testing::pool(255);
//! let (mut left, mut right) = testing::started_pair(&pool);
//! let mut burst = Burst::<8>::new();
//! burst.push(pool.alloc_from(b"frame")?)?;
//!
//! left.tx_queue(QueueId::FIRST)?.send(&mut burst)?;
//! right.rx_queue(QueueId::FIRST)?.receive(&mut burst);
//! assert_eq!(burst[0].data(), b"frame");
//! # Ok::<(), dpdk::Error>(())
//! ```
//!
//! To test the closure of an [`App`](crate::app::App), use a [`Harness`].
//!
//! Everything here panics on failure, as a test would.

mod harness;

use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::thread;

pub use harness::Harness;

use crate::port::{Started, TxOffloads, Unconfigured, lock_control};
use crate::ring::{self, Ends, Single};
use crate::{Eal, LcoreId, Mbuf, Mempool, Port, PortConfig, PortId, Result, ffi};

/// How many packets each queue of a pair holds before its sender is refused.
pub const WIRE_CAPACITY: usize = 1023;

/// The process's one EAL: 512 MiB of ordinary memory, and three workers whatever the machine has.
///
/// No test's thread is its main lcore; one that needs an lcore id can
/// [register](Eal::register_thread).
///
/// # Panics
/// If it cannot start, as when the test has started another.
pub fn eal() -> &'static Eal {
    static EAL: LazyLock<Eal> = LazyLock::new(|| {
        let started = thread::spawn(|| Eal::builder().lcores(4).memory_mib(512).init()).join();
        or_panic(started.unwrap_or_else(|payload| std::panic::resume_unwind(payload)))
    });
    &EAL
}

/// A pool with no per-lcore caches, so that any thread can have all `capacity` mbufs.
///
/// # Panics
/// If it does not fit.
pub fn pool(capacity: usize) -> Mempool {
    or_panic(Mempool::builder(capacity).cache_size(0).build(eal()))
}

/// The worker lcores, which no other caller of [`workers`] gets until this is dropped.
#[derive(Debug)]
#[must_use = "the turn lasts only until this is dropped"]
pub struct Workers {
    lcores: Vec<LcoreId>,
    _turn: MutexGuard<'static, ()>,
}

impl std::ops::Deref for Workers {
    type Target = [LcoreId];

    fn deref(&self) -> &[LcoreId] {
        &self.lcores
    }
}

/// Waits for a turn with the worker lcores, which parallel tests would otherwise find busy.
pub fn workers() -> Workers {
    static TURN: Mutex<()> = Mutex::new(());
    Workers {
        _turn: ffi::lock(&TURN),
        lcores: eal().workers(),
    }
}

/// Two ports, each of which receives on a queue what the other sends on it.
///
/// # Panics
/// If `queues` is not 1 to 16, or DPDK has no port ids left: it has 32, unless built otherwise.
#[doc(alias = "rte_eth_from_rings")]
pub fn port_pair(queues: u16) -> (Port<Unconfigured>, Port<Unconfigured>) {
    assert!((1..=16).contains(&queues), "a pair has 1 to 16 queues");
    let rings = || {
        or_panic(
            (0..queues)
                .map(|_| ring::spsc(eal(), WIRE_CAPACITY))
                .collect(),
        )
    };
    let wires: Arc<[Vec<Wire>; 2]> = Arc::new([rings(), rings()]);
    (or_panic(end(&wires, 0)), or_panic(end(&wires, 1)))
}

/// A [`port_pair`] that checks what it sends as a NIC does, which takes chains of at most
/// `most_segments`. Intel's i40e takes 8.
///
/// # Panics
/// As [`port_pair`], and if `most_segments` is 0.
pub fn strict_port_pair(
    queues: u16,
    most_segments: u16,
) -> (Port<Unconfigured>, Port<Unconfigured>) {
    assert!(most_segments != 0, "a packet has at least one segment");
    let (mut left, mut right) = port_pair(queues);
    or_panic(left.make_strict(most_segments));
    or_panic(right.make_strict(most_segments));
    (left, right)
}

/// A [`port_pair`] with one queue, started, that takes any chain at all.
///
/// # Panics
/// As [`port_pair`].
pub fn started_pair(pool: &Mempool) -> (Port<Started>, Port<Started>) {
    start(port_pair(1), pool)
}

/// A [`strict_port_pair`] with one queue, started, that takes chained packets.
///
/// # Panics
/// As [`strict_port_pair`].
pub fn started_strict_pair(pool: &Mempool, most_segments: u16) -> (Port<Started>, Port<Started>) {
    start(strict_port_pair(1, most_segments), pool)
}

fn start(
    (left, right): (Port<Unconfigured>, Port<Unconfigured>),
    pool: &Mempool,
) -> (Port<Started>, Port<Started>) {
    let config = PortConfig::new(pool).tx_offloads(TxOffloads::MULTI_SEGS);
    let start = |port: Port<Unconfigured>| Ok(port.configure(&config)?.start()?);
    (or_panic(start(left)), or_panic(start(right)))
}

fn or_panic<T>(result: Result<T>) -> T {
    result.unwrap_or_else(|error| panic!("{error}"))
}

fn end(wires: &Arc<[Vec<Wire>; 2]>, side: usize) -> Result<Port<Unconfigured>> {
    let rings = |side: usize| -> Vec<_> { wires[side].iter().map(|it| it.0.as_ptr()).collect() };
    let (rx, tx) = (rings(side), rings(1 - side));
    let name = ffi::c_string("a port's name", &ffi::unique_name("end"), 19)?;
    let count = rx.len() as u32;
    let mut control = lock_control();
    // SAFETY: the control path is locked, and DPDK copies both arrays. Each ring has one sending
    // and one receiving queue, and the port keeps it until it is closed.
    let id = ffi::errno_status("make a port from rings", || unsafe {
        dpdk_sys::rte_eth_from_rings(name.as_ptr(), rx.as_ptr(), count, tx.as_ptr(), count, 0)
    })?;
    Port::claim(
        eal(),
        &mut control,
        PortId::new(id as u16),
        vec![wires.clone()],
    )
}

/// A ring of packets from one port to the other. Only the drivers use it, and its ends free what is
/// left in it.
type Wire = Ends<Mbuf, Single, Single>;
