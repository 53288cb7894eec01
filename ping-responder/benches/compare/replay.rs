//! Frames replayed from memory by the pcap driver, which is the same load for any program.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::callgrind::{self, Profile};
use crate::loads::{self, ADDRESSES, Load, ipv4};
use crate::metered::{Metered, Reading, Starting};
use crate::netns::{Netns, PATIENCE};
use crate::plan::Plan;
use crate::programs::{Cpus, PACKED_ICMPECHO, PACKED_IO, Program};
use crate::row::{Row, Unit};
use crate::statistics::round;

const TURN_MILLISECONDS: u32 = 15;
const COUNTED_MILLISECONDS: u32 = 200;

/// One side of a row.
#[derive(Clone, Copy)]
struct Side<'a> {
    program: Program<'a>,
    load: Load,
    queues: usize,
    /// Whether every frame must be sent on, or else none may.
    sends: bool,
    /// A library that changes the frames as they are received.
    preload: Option<&'a str>,
}

fn side(program: Program<'_>, load: Load) -> Side<'_> {
    Side {
        program,
        load,
        queues: 1,
        sends: true,
        preload: None,
    }
}

pub fn responder(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    let with = |options| format!("{ADDRESSES} {options}");
    let (vlan, two_queues) = (with("--vlan 7"), with("--queues 2"));
    let hundred = loads::a_hundred_addresses();
    let ours = |load| side(Program::Responder(ADDRESSES), load);
    let silent = |load| Side {
        sends: false,
        ..ours(load)
    };
    let tagged = side(Program::Responder(&vlan), loads::on_vlan_7);
    let many = side(Program::Responder(&hundred), loads::to_a_hundred_addresses);
    let doubled = Side {
        queues: 2,
        ..side(Program::Responder(&two_queues), ipv4::<98>)
    };
    let testpmd = |load| ("testpmd icmpecho", side(PACKED_ICMPECHO, load));
    let limit = ("testpmd io, the limit", side(PACKED_IO, ipv4::<98>));
    let itself = ("itself on IPv4, 98 bytes", ours(ipv4::<98>));
    #[rustfmt::skip]
    let table = [
        ("IPv4, 60 bytes", ours(ipv4::<60>), testpmd(ipv4::<60> as Load), Some(1.0)),
        ("IPv4, 98 bytes", ours(ipv4::<98>), testpmd(ipv4::<98>), Some(1.0)),
        ("IPv4, 1514 bytes", ours(ipv4::<1514>), testpmd(ipv4::<1514>), Some(0.8)),
        ("IPv6, 118 bytes", ours(loads::ipv6), testpmd(ipv4::<118>), Some(0.85)),
        ("On a VLAN, 102 bytes", tagged, testpmd(ipv4::<102>), Some(0.85)),
        ("To the second address, 98 bytes", ours(loads::to_second_address), testpmd(ipv4::<98>), Some(0.85)),
        ("Mixed, in random order", ours(loads::mixed), testpmd(ipv4::<98>), Some(0.9)),
        ("To 100 addresses", many, itself, Some(0.95)),
        ("Unanswered, eight kinds", silent(loads::unanswered), itself, Some(1.0)),
        ("Unanswered, damaged payload", silent(loads::damaged), itself, Some(1.0)),
        ("Two queues on two cores", doubled, itself, None),
        ("Plain ping, against doing nothing", ours(ipv4::<98>), limit, None),
    ];
    let wanted = table.into_iter().filter(|(work, ..)| plan.wants(work));
    let measure = |(work, ours, (peer, theirs), goal)| {
        let row = Row::new(work, peer, Unit::MillionPackets, goal);
        measure(netns, plan, row, [ours, theirs])
    };
    wanted.map(measure).collect()
}

pub fn forwarder(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    let routes = loads::routes();
    let routed = |name| side(Program::Built(name, &routes), loads::routed);
    let spread = |name, arguments| Side {
        preload: Some("neighbours.so"),
        ..side(Program::Built(name, arguments), loads::to_neighbours)
    };
    let router = spread("router-rust", loads::NEIGHBOURS_ROUTER);
    let l3fwd = spread("l3fwd-rust", loads::NEIGHBOURS_L3FWD);
    #[rustfmt::skip]
    let table = [
        ("l3fwd, 60 bytes", "C", 1.0, [routed("l3fwd-rust"), routed("l3fwd-c")]),
        ("router, 10,000 neighbours", "our l3fwd", 0.9, [router, l3fwd]),
    ];
    let wanted = table.into_iter().filter(|(work, ..)| plan.wants(work));
    let measure = |(work, peer, goal, sides)| {
        let row = Row::new(work, peer, Unit::MillionPackets, Some(goal));
        measure(netns, plan, row, sides)
    };
    wanted.map(measure).collect()
}

fn measure(netns: &Netns, plan: &Plan, mut row: Row, sides: [Side<'_>; 2]) -> Result<Row> {
    eprintln!("replaying: {}", row.work);
    let cpus = Cpus::find()?;
    let on_one_core = sides.iter().all(|side| side.queues == 1);
    let [ours, theirs] = sides.map(Replay::new);
    let (ours, theirs) = (ours?, theirs?);
    for _ in 0..plan.rounds() {
        // New processes each round, since where memory happens to lie moves the figures too.
        let start = |replay: &Replay<'_>| replay.start(netns, plan, cpus, Vec::new());
        let (first, second) = (start(&ours)?, start(&theirs)?);
        let programs = [
            (&ours, ours.ready(first)?),
            (&theirs, theirs.ready(second)?),
        ];
        row.rounds.push(round(programs, |(replay, program)| {
            let reading = replay.check(program.turn(TURN_MILLISECONDS)?)?;
            let seconds = if on_one_core {
                reading.cpu_seconds
            } else {
                reading.seconds
            };
            Ok(reading.received / seconds / 1e6)
        })?);
    }
    if !plan.no_counts && on_one_core {
        let sides = [(ours, cpus), (theirs, cpus.swapped())];
        let count = |(replay, cpus): &(Replay<'_>, _)| replay.count(netns, plan, *cpus);
        row.instructions = Some(callgrind::both(&sides, count)?);
    }
    Ok(row)
}

/// A side, and the file that holds its load.
struct Replay<'a> {
    side: Side<'a>,
    capture: NamedTempFile,
}

impl<'a> Replay<'a> {
    fn new(side: Side<'a>) -> Result<Self> {
        let capture = NamedTempFile::new()?;
        loads::write(capture.path(), side.load)?;
        Ok(Self { side, capture })
    }

    fn start(
        &self,
        netns: &Netns,
        plan: &Plan,
        cpus: Cpus,
        mut launcher: Vec<String>,
    ) -> Result<Starting> {
        let queue = format!(",rx_pcap={}", self.capture.path().display());
        let vdev = format!("net_pcap0,infinite_rx=1{}", queue.repeat(self.side.queues));
        if let Some(library) = self.side.preload {
            let [meter, library] = ["meter.so", library].map(|it| plan.program(it));
            let both = format!("LD_PRELOAD={}:{}", meter.display(), library.display());
            launcher.splice(..0, ["env".into(), both]);
        }
        let words = [launcher, self.side.program.words(plan, cpus, &vdev)].concat();
        Starting::new(netns, plan, cpus.measured, &words)
    }

    /// A router is ready once it has met its neighbours, and sends.
    fn ready(&self, starting: Starting) -> Result<Metered> {
        let (mut program, began) = (starting.ready()?, Instant::now());
        while self.side.preload.is_some() && program.turn(10)?.sent == 0.0 {
            ensure!(began.elapsed() < PATIENCE, "the program sends nothing");
        }
        Ok(program)
    }

    /// A figure counts only if the program did the work.
    fn check(&self, reading: Reading) -> Result<Reading> {
        let Reading { received, sent, .. } = reading;
        let due = if self.side.sends { received } else { 0.0 };
        // A burst may be in hand at either end of the turn, and the counters are read one by one.
        let slack = 64.0 + received / 500.0;
        ensure!(
            (sent - due).abs() <= slack,
            "{sent} frames were sent for {received} received, and {due} were due"
        );
        Ok(reading)
    }

    /// The instructions for each frame, the driver's among them.
    fn count(&self, netns: &Netns, plan: &Plan, cpus: Cpus) -> Result<f64> {
        let profile = Profile::new()?;
        let launcher = profile.launcher("--instr-atstart=no");
        let mut program = self.ready(self.start(netns, plan, cpus, launcher)?)?;
        let reading = self.check(program.turn(COUNTED_MILLISECONDS)?)?;
        Ok(profile.instructions()?.last().context("no dump")? / reading.received)
    }
}
