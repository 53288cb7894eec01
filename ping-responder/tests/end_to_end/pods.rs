//! The variables of Kubernetes' SR-IOV device plugin. `ci/vm pod` tries them on a NIC.

use rstest::rstest;

use crate::netns::{Finished, Netns, Process};
use crate::rig::{assert_refused, responder};

const VARIABLE: &str = "PCIDEVICE_EXAMPLE_COM_DPDK";
const ABSENT: &str = "ffff:ff:1f.7";

fn run_with(netns: &Netns, variable: &str, value: &str, arguments: &str) -> Finished {
    Process::spawn(responder(netns, arguments).env(variable, value)).wait()
}

#[rstest]
fn a_device_that_is_not_there_is_named_and_no_tap_is_made(
    #[values(ABSENT, "eth1")] entry: &str,
    #[values("", "-n 4 --")] eal: &str,
) {
    let Some(netns) = Netns::new() else { return };
    let run = run_with(&netns, VARIABLE, entry, &format!("{eal} --duration 0.01"));
    assert_refused(&run, 1, &[entry, VARIABLE]);
}

#[rstest]
fn a_device_on_the_command_line_wins(#[values("--iface wire", "--vdev net_null0 --")] port: &str) {
    let Some(netns) = Netns::new() else { return };
    netns.veth("wire", "far");
    run_with(&netns, VARIABLE, ABSENT, &format!("{port} --duration 0.01")).success();
}

#[test]
fn check_reports_a_wrong_address_and_passes_over_the_json() {
    let Some(netns) = Netns::new() else { return };
    let report = |variable, value| {
        run_with(&netns, variable, value, "--check")
            .success()
            .stdout
    };
    assert!(report(VARIABLE, ABSENT).contains(ABSENT));
    let (info, json) = (
        format!("{VARIABLE}_INFO"),
        format!(r#"{{"{ABSENT}":{{}}}}"#),
    );
    assert!(!report(&info, &json).contains(ABSENT));
}
