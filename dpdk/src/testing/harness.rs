//! Runs the closure of an app over given frames.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use super::{eal, or_panic, port_pair};
use crate::app::{self, App, AppBuilder, Totals, Worker};
use crate::port::TxOffloads;
use crate::{Burst, MacAddr, Mempool, PortConfig, PortId, QueueId, RxQueue, TxQueue, ffi};

/// An [`App`] with one worker, whose ports receive the frames that you give and keep what is sent.
///
/// Its ports are always numbered from 0, and a run happens on the calling thread, so tests can run
/// in parallel. Frames arrive in the order in which they were given, in bursts of up to 32.
///
/// ```
/// use dpdk::app::{self, Worker};
/// use dpdk::testing::Harness;
/// use dpdk::{Burst, PortId};
///
/// // The program passes this to `App::run`.
/// fn pass_long_frames(worker: &mut Worker, from: PortId, burst: &mut Burst) -> app::Result {
///     burst.retain(|packet| packet.len() > 100);
///     worker.send_burst(worker.peer(from), burst);
///     Ok(())
/// }
///
/// let mut harness = Harness::new(2);
/// harness.feed(PortId::new(0), [vec![1; 60], vec![2; 200]]);
/// let totals = harness.run(pass_long_frames)?;
/// assert_eq!(harness.take_sent(PortId::new(1)), [vec![2; 200]]);
/// assert_eq!(totals.traffic().received, 2);
/// # app::Result::Ok(())
/// ```
pub struct Harness {
    worker: Worker,
    wires: Arc<Mutex<Wires>>,
    linger: Duration,
    app: App,
}

/// The far ends of the app's ports.
struct Wires {
    ends: Vec<(RxQueue, TxQueue)>,
    /// Each frame that has not arrived yet, with the index of its port.
    input: VecDeque<(usize, Vec<u8>)>,
    sent: Vec<Vec<Vec<u8>>>,
    pool: Mempool,
}

impl Harness {
    /// An app with the default settings and this many ports. Port 0 has the MAC address
    /// `02:00:00:00:00:01`, port 1 has `02:00:00:00:00:02`, and so on.
    ///
    /// # Panics
    /// If `ports` is 0, or DPDK has no port ids left. Each port here takes two of its 32.
    pub fn new(ports: u8) -> Self {
        let macs = (1..=ports).map(|last| MacAddr::new([2, 0, 0, 0, 0, last]));
        Self::with(App::builder(), macs)
    }

    /// An app with your settings, and a port for each of these addresses. The builder's choice of
    /// ports, workers and queues is not used.
    ///
    /// # Panics
    /// As [`Harness::new`], and if the app cannot start.
    pub fn with(builder: AppBuilder<'_>, macs: impl IntoIterator<Item = MacAddr>) -> Self {
        let macs = Vec::from_iter(macs);
        let (near, far): (Vec<_>, Vec<_>) = macs.iter().map(|_| port_pair(1)).unzip();
        let mut builder = builder
            .opened_ports(near)
            .workers(1)
            .queues(1)
            .busy_poll(true);
        builder.test_macs = Some(macs);
        let app = or_panic(builder.start(eal()));
        let config = PortConfig::new(app.pool()).tx_offloads(TxOffloads::MULTI_SEGS);
        let ends = (far.into_iter())
            .map(|port| port.configure(&config)?.start()?.queue_pair(QueueId::FIRST));
        let wires = Wires {
            ends: or_panic(ends.collect()),
            input: VecDeque::new(),
            sent: vec![Vec::new(); app.ports().len()],
            pool: app.pool().clone(),
        };
        Self {
            worker: or_panic(app.take_workers()).remove(0),
            wires: Arc::new(Mutex::new(wires)),
            linger: Duration::ZERO,
            app,
        }
    }

    /// The app, for code that sets up tables from its ports.
    pub fn app(&self) -> &App {
        &self.app
    }

    /// Adds frames that will arrive on `port` in the next run.
    ///
    /// # Panics
    /// If there is no such port.
    pub fn feed(&mut self, port: PortId, frames: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        let port = self.index_of(port);
        let frames = frames.into_iter().map(|it| (port, it.as_ref().to_vec()));
        ffi::lock(&self.wires).input.extend(frames);
    }

    /// Like [`Harness::feed`], with the frames of a pcap or pcapng file. They arrive as fast as the
    /// worker takes them, whatever their times are.
    ///
    /// Needs the `capture` feature.
    ///
    /// # Panics
    /// If there is no such port, the file cannot be read, or a snap length has cut one of its frames.
    #[cfg(feature = "capture")]
    pub fn feed_capture(&mut self, port: PortId, path: impl AsRef<std::path::Path>) {
        let (path, mac) = (path.as_ref(), or_panic(self.app.port(port)).mac());
        let mut reader = or_panic(crate::capture::Reader::open(path)).local_mac(mac);
        let path = path.display();
        while let Some(frame) = reader
            .next_frame()
            .unwrap_or_else(|why| panic!("{path}: {why}"))
        {
            assert!(
                frame.bytes_cut == 0,
                "{path}: frame {} is not whole",
                frame.number
            );
            self.feed(port, [frame.bytes]);
        }
    }

    /// Makes each run go on for this long after its last frame, so that timers can fire.
    pub fn linger(&mut self, time: Duration) {
        self.linger = time;
    }

    /// Does what [`App::run`] does, until every frame has been handled.
    ///
    /// # Errors
    /// The error of `handle`.
    pub fn run(
        &mut self,
        handle: impl FnMut(&mut Worker, PortId, &mut Burst) -> app::Result,
    ) -> app::Result<Totals> {
        self.run_worker(|worker| worker.for_each_burst(handle))
    }

    /// Does what [`App::run_workers`] does. [`Worker::next_turn`] returns `false` once every frame
    /// has had its turn.
    ///
    /// # Errors
    /// The error of `work`.
    pub fn run_worker(
        &mut self,
        work: impl FnOnce(&mut Worker) -> app::Result,
    ) -> app::Result<Totals> {
        let (wires, linger, mut last_frame) = (self.wires.clone(), self.linger, None);
        self.worker.begin_test(Box::new(move || {
            let mut wires = ffi::lock(&wires);
            wires.collect();
            // A run with no frames at all still has one turn.
            if wires.deliver() || last_frame.is_none() {
                last_frame = Some(Instant::now());
                return true;
            }
            last_frame.is_some_and(|it| it.elapsed() < linger)
        }));
        let outcome = work(&mut self.worker);
        self.worker.flush();
        ffi::lock(&self.wires).collect();
        outcome.map(|()| self.app.totals())
    }

    /// The frames that were sent to `port` since the last call, in order.
    ///
    /// A port takes [`WIRE_CAPACITY`](super::WIRE_CAPACITY) packets in each turn. More than that are
    /// dropped and counted, as on a device whose ring is full.
    ///
    /// # Panics
    /// If there is no such port.
    pub fn take_sent(&mut self, port: PortId) -> Vec<Vec<u8>> {
        let port = self.index_of(port);
        mem::take(&mut ffi::lock(&self.wires).sent[port])
    }

    fn index_of(&self, port: PortId) -> usize {
        or_panic(self.app.port(port)).id().get().into()
    }
}

impl Wires {
    /// Sends one burst to one port, and says whether there was any.
    fn deliver(&mut self) -> bool {
        let Some(&(port, _)) = self.input.front() else {
            return false;
        };
        let mut burst = Burst::<32>::new();
        let next = self.input.iter().take_while(|(to, _)| *to == port);
        for (_, frame) in next.take(burst.capacity()) {
            let packet = self.pool.alloc_from(frame);
            let packet = packet.expect("the program keeps every mbuf: give it `spare_mbufs`");
            let _has_a_place = burst.push(packet);
        }
        self.input.drain(..burst.len());
        or_panic(self.ends[port].1.send(&mut burst).map_err(Into::into));
        assert!(
            burst.is_empty(),
            "the worker does not receive from port {port}"
        );
        true
    }

    fn collect(&mut self) {
        let mut burst = Burst::<32>::new();
        for ((rx, _), sent) in self.ends.iter_mut().zip(&mut self.sent) {
            while rx.receive(&mut burst) > 0 {
                sent.extend(burst.drain().map(|packet| packet.to_vec()));
            }
        }
    }
}

impl fmt::Debug for Harness {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Harness")
            .field("app", &self.app)
            .finish_non_exhaustive()
    }
}
