//! A device that asks for a reset. No virtual one does, so a preloaded library raises DPDK's event.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use rstest::rstest;

use crate::netns::{Process, wait_until};
use crate::rig::{Link, READY, number, ping, summary};

const TWO_PORTS: &str = "--vdev net_af_packet0,iface=wire --vdev net_null0,no-rx=1";
const TWO_PORTS_SWAPPED: &str = "--vdev net_null0,no-rx=1 --vdev net_af_packet0,iface=wire";

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/end_to_end/ask_for_reset.c"
    );
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ask_for_reset.so");
    let script = r#"cc -shared -fPIC -pthread -o "$1" "$0" $(pkg-config --cflags libdpdk) -ldl"#;
    Process::spawn(
        Command::new("sh")
            .args(["-c", script, source])
            .arg(&library),
    )
    .wait()
    .success();
    library
});

#[rstest]
#[case::one_queue(Link::AfPacket, "")]
#[case::two_queues(Link::AfPacket, "--queues 2")]
#[case::beside_another_port(Link::Eal(TWO_PORTS), "--port 0 --port 1")]
#[case::of_another_port(Link::Eal(TWO_PORTS_SWAPPED), "--port 0 --port 1")]
fn it_recovers_counts_and_loses_no_mbuf(#[case] link: Link, #[case] flags: &str) {
    const PINGS: u32 = 2;
    let Some(netns) = link.netns() else { return };
    let mut command = link.command(&netns, &format!("--json {flags}"));
    let responder = Process::spawn(command.env("LD_PRELOAD", &*LIBRARY));
    responder.wait_for(READY);
    ping(&netns, PINGS, "192.0.2.2");
    for resets in 1..=2 {
        responder.signal(libc::SIGUSR1);
        wait_until("it has recovered", || {
            responder.stderr().matches("was reset").count() == resets
        });
        ping(&netns, PINGS, "192.0.2.2");
    }
    let summary = summary(&responder.interrupt().success());
    assert_eq!(summary["device"]["resets"], 2);
    assert!(number(&summary["replies"]["echo_v4"]) >= 3 * u64::from(PINGS));
}
