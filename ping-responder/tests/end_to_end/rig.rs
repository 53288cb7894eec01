//! A running responder, and the kernel that talks to it.

use std::ops::Deref;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::frames::OUR_MAC;
use crate::netns::{Finished, Netns, PATIENCE, PacketSocket, Process};

pub const BINARY: &str = env!("CARGO_BIN_EXE_ping-responder");
pub const READY: &str = "DPDK initialized. Waiting for packets...";
/// The kernel's end of the link. Its addresses are 192.0.2.1 and 2001:db8::1.
pub const KERNEL: &str = "kernel";
pub const ADDRESSES: &str = "--ip 192.0.2.2 --ip 2001:db8::2";

/// How the responder reaches the kernel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Tap,
    AfPacket,
    /// A veth pair, and these EAL arguments for its end `wire`.
    Eal(&'static str),
}

/// A rig derefs to its namespace, where tools run.
pub struct Rig {
    pub responder: Process,
    netns: Netns,
}

impl Rig {
    /// Starts a responder for [`ADDRESSES`] and [`OUR_MAC`], with `--json` and `flags`.
    pub fn start(link: Link, flags: &str) -> Option<Self> {
        Some(Self::start_in(link.netns()?, link, flags))
    }

    pub fn start_in(netns: Netns, link: Link, flags: &str) -> Self {
        let responder = Process::spawn(&mut link.command(&netns, &format!("--json {flags}")));
        responder.wait_for(READY);
        Self { responder, netns }
    }

    /// Pings until `count` replies have come, and gives ping's output.
    #[track_caller]
    pub fn ping(&self, count: u32, arguments: &str) -> String {
        ping(&self.netns, count, arguments)
    }

    pub fn stop(self) -> Value {
        summary(&self.responder.interrupt().success())
    }
}

impl Deref for Rig {
    type Target = Netns;

    fn deref(&self) -> &Netns {
        &self.netns
    }
}

impl Link {
    /// A namespace that has what the responder will attach to.
    pub fn netns(self) -> Option<Netns> {
        if self == Self::Tap {
            return Netns::with_tap();
        }
        let netns = Netns::new()?;
        netns.veth(KERNEL, "wire");
        netns.add_address(KERNEL, "192.0.2.1/24");
        netns.add_address(KERNEL, "2001:db8::1/64");
        netns.add_address(KERNEL, "fe80::1/64");
        Some(netns)
    }

    pub fn command(self, netns: &Netns, flags: &str) -> Command {
        let device = match self {
            Self::Tap => format!("--tap {KERNEL}"),
            Self::AfPacket => "--iface wire".to_owned(),
            Self::Eal(arguments) => format!("{arguments} --"),
        };
        let mac = dpdk::MacAddr::new(OUR_MAC);
        responder(netns, &format!("{device} --mac {mac} {ADDRESSES} {flags}"))
    }
}

/// The binary with these arguments, inside `netns`.
pub fn responder(netns: &Netns, arguments: &str) -> Command {
    let mut command = netns.command(BINARY);
    command.args(arguments.split_whitespace());
    command
}

/// Runs the binary to its end, inside `netns`.
pub fn run(netns: &Netns, arguments: &str) -> Finished {
    Process::spawn(&mut responder(netns, arguments)).wait()
}

#[track_caller]
pub fn ping(netns: &Netns, count: u32, arguments: &str) -> String {
    // With a deadline ping waits for its count however slow the machine is, and fails short of it.
    let output = netns.run(&format!("ping -n -i 0.2 -w 40 -c {count} {arguments}"));
    for complaint in ["wrong data", "BAD CHECKSUM", "truncated", "DUP!"] {
        assert!(!output.contains(complaint), "{output}");
    }
    output
}

/// The first frame that `wanted` accepts.
#[track_caller]
pub fn receive(socket: &PacketSocket, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let start = Instant::now();
    std::iter::from_fn(|| socket.receive(PATIENCE.saturating_sub(start.elapsed())))
        .find(|frame| wanted(frame))
        .expect("the frame never came")
}

/// The lines of `--json` that have this type. Every line must be JSON.
pub fn json_lines(stdout: &str, kind: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str::<Value>(line).expect(line);
    let lines = stdout.lines().map(parse);
    lines.filter(|line| line["type"] == kind).collect()
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().expect("a count")
}

pub fn total(group: &Value) -> u64 {
    group.as_object().unwrap().values().map(number).sum()
}

/// The JSON summary, checked for what every run must show: it is the last line, it counts each
/// frame once, and every mbuf is home.
#[track_caller]
pub fn summary(run: &Finished) -> Value {
    let summary = json_lines(&run.stdout, "summary").pop();
    let summary = summary.unwrap_or_else(|| panic!("no summary from {run}"));
    assert!(run.stdout.lines().last().unwrap().contains("summary"));
    let held = number(&summary["fragments_held"]);
    let counted = total(&summary["replies"]) + total(&summary["drops"]) + held;
    assert_eq!(summary["rx"], counted, "{run}");
    assert_eq!(summary["mbufs_leaked"], 0, "{run}");
    summary
}

/// Checks that a run ended with `status` and a message that has all of `phrases`.
#[track_caller]
pub fn assert_refused(run: &Finished, status: i32, phrases: &[&str]) {
    assert_eq!(run.status.code(), Some(status), "{run}");
    assert!(!run.stdout.contains("Usage"), "{run}");
    let (_, message) = run.stderr.split_once("error: ").unwrap_or_default();
    for phrase in phrases {
        assert!(message.contains(phrase), "no {phrase:?} from {run}");
    }
}
