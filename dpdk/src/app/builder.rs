//! Which ports to start, and how.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use log::Level;

use super::counters::WorkerCounts;
use super::device::Device;
use super::feature::{Feature, Features};
use super::handle::App;
use super::plan::{Adjust, Plan, Request};
use super::pools::Pools;
use super::port::AppPort;
use super::shared::Shared;
use super::stop::StopHandle;
use crate::heap::within;
use crate::port::{PortInfo, RssHash, Unconfigured};
use crate::runtime::log::report;
use crate::{Eal, Error, MacAddr, Mempool, Port, PortConfig, PortId, Result};

/// DPDK's usual limit on the queues of a port.
const MOST_WORKERS: usize = 1024;

/// The settings of an [`App`]. From [`App::builder`].
///
/// By default it starts every port that is free, with a worker and a queue for each lcore. It prefers
/// RSS over IP, TCP and UDP, and receive interrupts.
///
/// ```
/// use dpdk::app::{App, Feature};
/// use dpdk::{Eal, PortId, Vdev};
///
/// let eal = Eal::builder().vdev(Vdev::null()).vdev(Vdev::null()).init()?;
/// let app = App::builder()
///     .ports([PortId::new(1)])
///     .workers(2)
///     .require(Feature::SymmetricRss)
///     .prefer(Feature::Promiscuous)
///     .start(&eal)?;
/// assert_eq!(app.ports()[0].queues(), 2);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[must_use]
pub struct AppBuilder<'a> {
    ports: Choice,
    request: Request,
    workers: Option<usize>,
    queues: Option<u16>,
    pool: Option<Mempool>,
    spare_mbufs: usize,
    busy_poll: bool,
    stops_if_tap_leaves: bool,
    stop: StopHandle,
    adjust: Box<Adjust<'a>>,
    /// In a test the ports go by these addresses, and by the ids 0, 1 and so on.
    pub(crate) test_macs: Option<Vec<MacAddr>>,
}

#[derive(Debug)]
enum Choice {
    All,
    Named(Vec<PortId>),
    Opened(Vec<Port<Unconfigured>>),
}

impl App {
    /// The default settings.
    pub fn builder<'a>() -> AppBuilder<'a> {
        let wanted = Features {
            rss: Some(RssHash::IP | RssHash::TCP | RssHash::UDP),
            rx_interrupts: true,
            ..Features::default()
        };
        let required = Features::default();
        AppBuilder {
            ports: Choice::All,
            request: Request {
                required,
                wanted,
                mtu: None,
            },
            workers: None,
            queues: None,
            pool: None,
            spare_mbufs: 0,
            busy_poll: false,
            stops_if_tap_leaves: false,
            stop: StopHandle::new(),
            adjust: Box::new(|_, config| config),
            test_macs: None,
        }
    }
}

impl<'a> AppBuilder<'a> {
    /// Starts only these ports, in this order.
    ///
    /// Without this, all ports are started except those that are open already, belong to a bond, or
    /// have another owner in DPDK.
    pub fn ports(mut self, ids: impl IntoIterator<Item = PortId>) -> Self {
        self.ports = Choice::Named(ids.into_iter().collect());
        self
    }

    /// Starts only these ports, which you have [opened](Eal::open_port) or [attached](Eal::attach).
    pub fn opened_ports(mut self, ports: impl IntoIterator<Item = Port<Unconfigured>>) -> Self {
        self.ports = Choice::Opened(ports.into_iter().collect());
        self
    }

    /// Makes it an error if a port lacks `feature`.
    pub fn require(mut self, feature: Feature) -> Self {
        self.request.required.set(feature, true);
        self.request.wanted.set(feature, true);
        self
    }

    /// Uses `feature` on the ports that have it. Of a set of flags, each port gets those that it has.
    pub fn prefer(mut self, feature: Feature) -> Self {
        self.request.wanted.set(feature, true);
        if let Some(required) = self.request.required.rss {
            self.request.wanted.rss =
                Some(self.request.wanted.rss.map_or(required, |it| it | required));
        }
        self
    }

    /// Leaves `feature` off, although it is a default or was asked for earlier.
    pub fn without(mut self, feature: Feature) -> Self {
        self.request.required.set(feature, false);
        self.request.wanted.set(feature, false);
        self
    }

    /// Sets the number of workers, in place of one for each lcore.
    pub fn workers(mut self, count: usize) -> Self {
        self.workers = Some(count);
        self
    }

    /// Gives each port exactly this many queues each way, and fails if a device has fewer. The receive
    /// queues are dealt out to the workers in turn.
    pub fn queues(mut self, count: u16) -> Self {
        self.queues = Some(count);
        self
    }

    /// Sets the MTU of every port. Frames that do not fit in 2048 bytes are chained where the device
    /// can do that, and get larger mbufs elsewhere.
    pub fn mtu(mut self, bytes: u16) -> Self {
        self.request.mtu = Some(bytes);
        self
    }

    /// Makes each pool larger by the number of packets that your program keeps, such as fragments
    /// or the contents of a ring.
    pub fn spare_mbufs(mut self, count: usize) -> Self {
        self.spare_mbufs = count;
        self
    }

    /// Uses this pool for all ports, instead of making pools.
    pub fn pool(mut self, pool: &Mempool) -> Self {
        self.pool = Some(pool.clone());
        self
    }

    /// Makes workers poll without ever sleeping, for the lowest latency. Interrupts are then left off
    /// unless they are required.
    pub fn busy_poll(mut self, on: bool) -> Self {
        self.busy_poll = on;
        self
    }

    /// Makes it an error if the interface of a TAP or TUN leaves this network namespace. By default the
    /// app goes on, because a TAP still works after it is moved, and that looks the same as deleting it.
    pub fn stop_if_tap_leaves(mut self, on: bool) -> Self {
        self.stops_if_tap_leaves = on;
        self
    }

    /// Makes the workers obey this handle, in place of a new one.
    pub fn stop_handle(mut self, handle: &StopHandle) -> Self {
        self.stop = handle.clone();
        self
    }

    /// Lets `adjust` change the configuration of each port, for settings that this builder lacks. It
    /// may be called more than once for a port. The pools are sized for the result.
    ///
    /// ```
    /// let builder = dpdk::app::App::builder()
    ///     .configure(|info, config| config.rx_descriptors(info.rx_descriptors().fit(4096)));
    /// ```
    pub fn configure(mut self, adjust: impl Fn(&PortInfo, PortConfig) -> PortConfig + 'a) -> Self {
        self.adjust = Box::new(adjust);
        self
    }

    /// Makes the pools and starts the ports. What was chosen for each is logged at the info level.
    ///
    /// # Errors
    /// If there is no port, a port lacks what is required, the pools do not fit in memory, or a
    /// driver fails. The ports that were opened are closed again.
    pub fn start(mut self, eal: &Eal) -> Result<App> {
        let workers = self.workers.unwrap_or_else(|| eal.lcores().len());
        within("the number of workers", workers, 1, MOST_WORKERS)?;
        if let Some(queues) = self.queues {
            within("the number of queues", queues.into(), 1, MOST_WORKERS)?;
        }
        if self.busy_poll {
            self.request.wanted.rx_interrupts = self.request.required.rx_interrupts;
        }
        let (ports, request) = (self.ports.open(eal)?, &self.request);

        let most = |port: &Port<_>| port.info().max_rx_queues().min(port.info().max_tx_queues());
        let mut limit = workers as u16;
        if request.wanted.symmetric_rss {
            limit = ports.iter().map(most).fold(limit, u16::min);
            // Redirection tables of different sizes agree only on a power of two of queues.
            let table = |port: &Port<_>| port.info().rss_table_len();
            if ports.iter().any(|port| table(port) != table(&ports[0])) {
                limit = 1 << limit.max(1).ilog2();
            }
        }
        let plan = |port| {
            let queues = self.queues.unwrap_or(most(&port).min(limit).max(1));
            Plan::new(port, queues, request, &self.adjust)
        };
        let plans = ports.into_iter().map(plan).collect::<Result<Vec<_>>>()?;
        let pools = match self.pool {
            Some(pool) => Pools::only(pool),
            None => Pools::create(eal, &plans, workers, self.spare_mbufs)?,
        };

        let (mut ports, mut devices, mut first_worker) = (Vec::new(), Vec::new(), 0);
        for (place, plan) in plans.into_iter().enumerate() {
            let pool = pools.near(plan.port.info().socket());
            let (port, features) = plan.start(pool, request)?;
            let (id, mac) = match &self.test_macs {
                Some(macs) => (PortId::new(place as u16), macs[place]),
                None => (port.id(), port.mac()?),
            };
            let summary = AppPort::new(id, mac, &port, features, request.wanted);
            report(Level::Info, &summary);
            // Ports with few queues go to different workers, unless a flow must stay on one.
            let queues = usize::from(summary.queues());
            let is_spread = queues < workers && !request.wanted.symmetric_rss;
            devices.push(Device::new(
                port,
                place,
                if is_spread { first_worker } else { 0 },
                self.stops_if_tap_leaves,
            ));
            first_worker += if is_spread { queues } else { 0 };
            ports.push(summary);
        }
        Ok(App::new(Shared {
            counts: (0..workers)
                .map(|_| WorkerCounts::new(ports.len()))
                .collect(),
            ports,
            devices,
            pools,
            stop: self.stop,
            is_ending: AtomicBool::new(false),
            busy_poll: self.busy_poll,
            started: Instant::now(),
            eal: eal.clone(),
        }))
    }
}

impl Choice {
    fn open(self, eal: &Eal) -> Result<Vec<Port<Unconfigured>>> {
        let (ports, why_none) = match self {
            Self::Opened(ports) => (ports, "the list of ports is empty"),
            Self::Named(ids) => {
                let ports = ids.into_iter().map(|id| eal.open_port(id));
                (ports.collect::<Result<_>>()?, "the list of ports is empty")
            }
            // The error for a missing first port says why DPDK found none.
            Self::All if eal.ports().is_empty() => return Ok(vec![eal.open_port(PortId::new(0))?]),
            Self::All => {
                let ports = eal.ports().into_iter().map(|id| eal.open_port(id));
                let free = ports.filter(|it| !matches!(it, Err(Error::PortInUse(_))));
                (free.collect::<Result<_>>()?, "every port is open already")
            }
        };
        match ports.is_empty() {
            true => Err(Error::setting("the number of an app's ports", 0, why_none)),
            false => Ok(ports),
        }
    }
}

impl fmt::Debug for AppBuilder<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("AppBuilder")
            .field("ports", &self.ports)
            .field("workers", &self.workers)
            .field("request", &self.request)
            .finish_non_exhaustive()
    }
}
