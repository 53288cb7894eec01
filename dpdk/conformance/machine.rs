//! The port under test, in whichever state it is, and all that surrounds it.

use std::path::Path;
use std::time::{Duration, Instant};

use dpdk::flow::Flow;
use dpdk::port::{Configured, Unconfigured};
use dpdk::{Eal, Mempool, Port, PortConfig, PortId, RxQueue, TxQueue};

use crate::call::Call;
use crate::far_end::{FarEnd, Peer};
use crate::fault::{Check, Setup, require};
use crate::frame;
use crate::journal::Tally;
use crate::kernel::{self, PacketSocket};
use crate::memory::Memory;
use crate::rig::{Far, PeerQueues, Rig};

pub const USUAL_MTU: u16 = 1500;

#[derive(Default)]
pub enum State {
    #[default]
    Detached,
    Unconfigured(Port<Unconfigured>),
    Configured(Port<Configured>),
    Started(Port),
    /// Started, with its queues handed out.
    Polled(Queues, Port),
}

pub struct Queues {
    pub rx: Vec<RxQueue>,
    pub tx: Vec<TxQueue>,
}

/// Evaluates the body with the port, whatever its type, if there is one.
macro_rules! with_port {
    ($machine:expr, |$port:ident| $body:expr) => {{
        use $crate::machine::State;
        match &mut $machine.state {
            State::Detached => None,
            State::Unconfigured($port) => Some($body),
            State::Configured($port) => Some($body),
            State::Started($port) | State::Polled(_, $port) => Some($body),
        }
    }};
}
pub(crate) use with_port;

/// Judges the frames that turn up.
pub struct Inspector {
    /// The least since the device was attached: frames outlive a configuration.
    pub least_mtu: u16,
    expects_strangers: bool,
    expects_nothing: bool,
}

impl Inspector {
    /// Checks a frame, and counts it if it is one of the run's.
    pub fn inspect(&self, frame: &[u8], place: &str, count: &mut u64) -> Check {
        let is_stranger = self.expects_strangers && !frame::is_ours(frame);
        if self.expects_nothing || is_stranger || frame::is_chatter(frame) {
            return Ok(());
        }
        let is_intact = frame::is_intact(frame, usize::from(self.least_mtu) + frame::ETHERNET);
        let (len, start) = (frame.len(), &frame[..frame.len().min(64)]);
        require!(
            is_intact,
            "frame altered",
            "{place} got {len} bytes: {start:02x?}"
        );
        *count += 1;
        Ok(())
    }
}

pub struct Machine {
    pub state: State,
    pub far_end: FarEnd,
    pub memory: Memory,
    /// The pool that the port was last configured with.
    pub pool: Mempool,
    pub inspector: Inspector,
    pub tally: Tally,
    /// The flow rules that were made, on this port or an earlier one.
    pub flows: Vec<Flow>,
    pub was_attached: bool,
    /// How many mbufs the driver is known to keep, of those that it has had.
    pub mbufs_excused: usize,
    /// Whether the port has said that it is good only for closing.
    pub is_unusable: bool,
    /// Whether the last `recover` failed, which leaves a port that is started only by its type.
    pub has_failed_recovery: bool,
    /// Whether something that cannot be had back is gone, so that the process should end.
    pub is_spent: bool,
    /// Whether the library has left the device open for good, as unsafe to close.
    pub is_abandoned: bool,
    pub rig: Rig,
    pub eal: Eal,
    salt: u16,
}

impl Machine {
    /// Starts the EAL. `folder` is for sockets and captures.
    pub fn new(rig: Rig, folder: &Path) -> Setup<Self> {
        let mut far_end = FarEnd::Absent;
        let builder = if let Some(own) = &rig.own {
            let has_nic = own
                .eal_args
                .iter()
                .any(|it| it.starts_with("-a") || it.starts_with("--allow"));
            let args = dpdk::eal::EalArgs::parse(own.eal_args.clone())?;
            Eal::builder().hugepages(has_nic).args(args)
        } else {
            kernel::enter_private_network()?;
            std::env::set_current_dir(folder)?;
            // A worker that crashed leaves it behind.
            let _ = std::fs::remove_file("vhost");
            Eal::builder().memory_mib(56)
        };
        match &rig.far {
            Far::Unknown | Far::Void | Far::Loop | Far::Server(..) | Far::Client(..) => {}
            Far::Capture => std::fs::write("in.pcap", frame::capture())?,
            Far::Kernel(names) => {
                if names.contains(&"far") {
                    kernel::make_veth_pair()?;
                }
                far_end = FarEnd::Kernel(PacketSocket::open()?, Vec::new());
            }
        }
        let eal = builder.lcores(1).init()?;
        if let Some(own) = &rig.own {
            if eal.ports().is_empty() {
                let name = &rig.name;
                return Err(format!(
                    "DPDK made no port of {name}: is it there, and bound to vfio-pci?"
                )
                .into());
            }
            if let Some(name) = own
                .port
                .as_ref()
                .filter(|name| eal.find_port(name).is_none())
            {
                return Err(format!("there is no port `{name}`").into());
            }
        }
        let memory = Memory::new(&eal)?;
        Ok(Self {
            state: State::Detached,
            far_end,
            pool: memory.pool(None).clone(),
            memory,
            inspector: Inspector {
                least_mtu: USUAL_MTU,
                expects_strangers: rig.own.is_some() || rig.far == Far::Unknown,
                expects_nothing: rig.far == Far::Void,
            },
            tally: Tally::default(),
            flows: Vec::new(),
            was_attached: false,
            mbufs_excused: 0,
            is_unusable: false,
            has_failed_recovery: false,
            is_spent: false,
            is_abandoned: false,
            rig,
            eal,
            salt: 0,
        })
    }

    pub fn take_state(&mut self) -> State {
        std::mem::take(&mut self.state)
    }

    pub fn started(&mut self) -> Option<&mut Port> {
        match &mut self.state {
            State::Started(port) | State::Polled(_, port) => Some(port),
            _ => None,
        }
    }

    pub fn require_no_flows(&self, after: &str) -> Check {
        let count = self.flows.iter().filter(|it| it.is_installed()).count();
        require!(
            count == 0,
            "stale flow rule",
            "{count} are installed after {after}"
        );
        Ok(())
    }

    /// Makes a call with only the call's `spare` bytes of the heap free, and then frees the heap.
    pub fn with_full_heap(&mut self, call: &Call, run: fn(&mut Self, &Call) -> Check) -> Check {
        self.memory.fill_heap(call.number("spare").unwrap_or(0));
        run(self, call)?;
        self.memory.free_heap()
    }

    /// Salts that no recent frame has had.
    pub fn salts(&mut self, count: usize) -> impl Iterator<Item = u16> + use<> {
        let first = self.salt;
        self.salt = first.wrapping_add(count as u16);
        (0..count).map(move |step| first.wrapping_add(step as u16))
    }

    /// The listed ports, but for the far end's.
    pub fn near_ports(&self) -> Vec<PortId> {
        let mut ports = self.eal.ports();
        if let FarEnd::Peer(peer) = &self.far_end {
            ports.retain(|&id| id != peer.port.id());
        }
        ports
    }

    /// Starts the far end's port, if the rig has one and it is away.
    pub fn bring_peer(&mut self) -> dpdk::Result<()> {
        if let (Far::Server(device, queues) | Far::Client(device, queues), FarEnd::Absent) =
            (&self.rig.far, &self.far_end)
        {
            let (device, queues) = (device.clone(), *queues);
            let mirror = |port: &mut Port| (port.tx_queue_count(), port.rx_queue_count());
            let (rx, tx) = match queues {
                PeerQueues::Fixed(count) => (count, count),
                PeerQueues::AsOurs => self.started().map_or((1, 1), mirror),
            };
            let pool = self.memory.pool(Some("far"));
            let config = PortConfig::new(pool)
                .rx_queues(rx.max(1))
                .tx_queues(tx.max(1));
            self.far_end = FarEnd::Peer(Peer::start(&self.eal, &device, &config, pool)?);
        }
        Ok(())
    }

    pub fn dismiss_peer(&mut self) {
        if let FarEnd::Peer(_) = self.far_end {
            self.far_end = FarEnd::Absent;
        }
    }

    /// Gives the two ports a moment to meet, which they do on a thread of DPDK's.
    pub fn await_peer(&mut self) {
        let deadline = Instant::now() + Duration::from_millis(30);
        let is_up = |port: &Port| port.link().is_ok_and(|link| link.is_up);
        while let (FarEnd::Peer(peer), State::Started(port) | State::Polled(_, port)) =
            (&self.far_end, &self.state)
            && !(is_up(port) && is_up(&peer.port))
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_micros(500));
        }
    }

    pub fn drain_far_end(&mut self) -> Check {
        let count = &mut self.tally.frames_out;
        self.far_end
            .drain(|frame| self.inspector.inspect(frame, "the far end", count))
    }
}
