//! DPDK's own tools. Those that need hugepages are in `ci/vm tools`.

use std::process::Command;

use serde_json::Value;

use crate::netns::{Netns, Process, wait_until};
use crate::rig::{ADDRESSES, BINARY, KERNEL, READY, assert_refused, number, ping, run, summary};

const COUNTERS: &str = "/ping_responder/counters";

/// The responder with a `/run` of its own, so that the default socket is no other program's.
fn start(netns: &Netns, arguments: &str) -> Process {
    let script = format!("mount -t tmpfs tmpfs /run && exec \"$0\" {arguments}");
    let mut command = netns.command("unshare");
    let responder = Process::spawn(command.args(["--mount", "sh", "-c", &script, BINARY]));
    responder.wait_for(READY);
    responder
}

/// A shell command that sees the responder's `/run`.
fn beside(netns: &Netns, responder: &Process, script: &str) -> Command {
    let mut command = netns.command("nsenter");
    let target = responder.id().to_string();
    command.args(["--mount", "--target", &target, "sh", "-c", script]);
    // Older clients look there too.
    command.env("XDG_RUNTIME_DIR", "/run/absent");
    command
}

fn ask(netns: &Netns, responder: &Process, request: &str) -> Value {
    let script = format!("echo {request} | dpdk-telemetry.py");
    let run = Process::spawn(&mut beside(netns, responder, &script)).wait();
    let command = request.split(',').next().unwrap();
    let start = run.stdout.find(&format!("{{\"{command}\""));
    let reply = &run.stdout[start.unwrap_or_else(|| panic!("no reply from {run}"))..];
    serde_json::from_str::<Value>(reply.lines().next().unwrap()).unwrap()[command].take()
}

fn keys(value: &Value) -> Vec<String> {
    let fields = value.as_object().into_iter().flatten();
    let nested = fields.map(|(key, inner)| format!("{key} {:?}", keys(inner)));
    nested.collect()
}

#[test]
fn dpdk_telemetry_reads_the_counters_and_the_port() {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    let arguments = format!("--telemetry -- --tap {KERNEL} {ADDRESSES} --json");
    let responder = start(&netns, &arguments);
    let ask = |request| ask(&netns, &responder, request);
    assert!(ask("/").as_array().unwrap().contains(&COUNTERS.into()));
    assert_eq!(ask(COUNTERS)["replies"]["echo_v4"], 0);

    ping(&netns, 3, "192.0.2.2");
    let echoes = |counters: &Value| number(&counters["replies"]["echo_v4"]);
    wait_until("the pings are counted", || echoes(&ask(COUNTERS)) >= 3);
    assert!(number(&ask("/ethdev/xstats,0")["tx_good_packets"]) >= 3);

    let counters = ask(COUNTERS);
    let summary = summary(&responder.interrupt().success());
    assert_eq!(keys(&counters), keys(&summary));
    assert!(echoes(&counters) <= echoes(&summary));
}

#[test]
fn without_the_option_there_is_no_socket() {
    let Some(netns) = Netns::new() else { return };
    for (option, sockets) in [("", 0), ("--telemetry", 1)] {
        let responder = start(&netns, &format!("--no-huge --vdev net_null0 {option}"));
        let mut find = beside(&netns, &responder, "find /run -type s -name '*telemetry*'");
        let found = Process::spawn(&mut find).wait().success();
        assert_eq!(found.stdout.lines().count(), sockets, "{found}");
    }
}

#[test]
fn dumpcap_is_refused_where_it_could_not_attach() {
    let Some(netns) = Netns::new() else { return };
    let arguments = "--no-huge --no-shconf --vdev net_null0 -- --dumpcap";
    assert_refused(&run(&netns, arguments), 2, &["--no-huge", "hugepages"]);
}
