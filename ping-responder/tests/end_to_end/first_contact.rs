//! The first run, and each way that it can go wrong.

use std::process::Command;

use rstest::rstest;

use crate::netns::{Netns, Process};
use crate::rig::{BINARY, READY, assert_refused, json_lines, ping, responder, run};

#[rstest]
#[case("", libc::SIGINT)]
#[case("-n 4 --no-pci", libc::SIGTERM)]
fn with_no_device_it_makes_a_tap_and_removes_it(#[case] arguments: &str, #[case] signal: i32) {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    let report = run(&netns, "--check").success().stdout;
    if ["driver vfio", "driver uio", "driver igb_uio"]
        .iter()
        .any(|d| report.contains(d))
    {
        return crate::netns::cannot_run("this machine has a NIC bound for DPDK");
    }
    let responder = Process::spawn(&mut responder(&netns, arguments));
    responder.wait_for(READY);
    assert!(responder.stdout().contains("ping 192.168.131.153\n"));
    assert!(netns.ip("address show dpdk0").contains("192.168.131.1/24"));
    ping(&netns, 1, "192.168.131.153");
    responder.signal(signal);
    let run = responder.wait().success();
    assert!(run.stdout.contains("echo_v4"), "{run}");
    assert_eq!(run.stderr, "");
    assert!(!netns.ip("link").contains("dpdk0"));
}

#[rstest]
#[case::own("--tap kernel")]
#[case::eal("--vdev net_tap0,iface=kernel --")]
fn the_two_sides_of_a_tap_have_different_addresses(#[case] device: &str) {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    let arguments = format!("{device} --ip fe80::2 --json");
    let responder = Process::spawn(&mut responder(&netns, &arguments));
    responder.wait_for(READY);
    let port = &json_lines(&responder.stdout(), "ready")[0]["ports"][0];
    let derived = port["addresses"][1].as_str().unwrap().replace("/64", "");
    crate::netns::wait_until("the kernel has its link-local address", || {
        netns.ip("address show kernel -tentative").contains("fe80")
    });
    let kernel = netns.ip("address show kernel");
    assert!(!kernel.contains(port["mac"].as_str().unwrap()), "{kernel}");
    assert!(!kernel.contains(&derived), "{kernel}");
    ping(&netns, 1, &format!("{derived}%kernel"));
}

#[rstest]
#[case("192.168.131.0/24", true)]
#[case("192.168.0.0/16", true)]
#[case("192.168.131.200/30", true)]
#[case("192.168.132.0/24", false)]
#[case("default", false)]
fn a_subnet_that_is_routed_already_is_left_alone(#[case] route: &str, #[case] clashes: bool) {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    netns.veth("lan", "far");
    netns.ip(&format!("route add {route} dev lan"));
    let before = netns.ip("-4 route show table all");
    let run = run(&netns, "--no-pci -- --duration 0.01");
    if clashes {
        assert_refused(&run, 1, &[&format!("{route} dev lan"), "--ip"]);
    } else {
        run.success();
    }
    assert_eq!(netns.ip("-4 route show table all"), before);
}

#[rstest]
#[case("--tap new", &["CAP_NET_ADMIN", "sudo "])]
#[case("--iface wire", &["CAP_NET_RAW", "sudo "])]
fn a_lack_of_permission_is_named(#[case] arguments: &str, #[case] phrases: &[&str]) {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    netns.veth("wire", "far");
    let mut command = netns.command("setpriv");
    command.args([
        "--bounding-set",
        "-net_admin,-net_raw",
        "--inh-caps",
        "-net_admin,-net_raw",
    ]);
    let run = Process::spawn(command.arg(BINARY).args(arguments.split(' '))).wait();
    assert_refused(&run, 1, phrases);
}

#[rstest]
#[case(4 << 20, true)]
#[case(64 << 10, false)]
fn rings_shrink_to_the_locked_memory_allowed(#[case] bytes: u32, #[case] fits: bool) {
    let Some(netns) = Netns::new() else { return };
    netns.veth("wire", "far");
    let limited = format!("prlimit --memlock={bytes} setpriv --bounding-set -ipc_lock");
    let run = netns.try_run(&format!(
        "{limited} --inh-caps -ipc_lock {BINARY} --iface wire --duration 0.01"
    ));
    if fits {
        run.success();
    } else {
        assert_refused(&run, 1, &["locked memory", "ulimit -l"]);
    }
}

#[rstest]
#[case("--iface nope", &["no interface named nope", "wire"])]
#[case("--iface lo", &["lo is not an Ethernet interface"])]
#[case("--iface wire --mtu 9000", &["MTU of 1500", "ip link set wire mtu 9000"])]
#[case("--tap wire", &["wire exists already"])]
#[case("--tap new --ip 10.0.0.1/32", &["no address left"])]
#[case("-a 0000:ff:1f.7", &["--check"])]
#[case("--no-huge -a 0000:ff:1f.7", &["0000:ff:1f.7", "--check"])]
#[case("--vdev net_nonesuch0", &["net_nonesuch0", "driver"])]
#[case("--vdev net_af_packet0,iface=nope", &["no interface named nope"])]
#[case("--vdev net_null0 -- --port 3", &["no port 3", "0 (net_null0)"])]
#[case("--no-huge -m 8 --vdev net_null0", &["pool", "-m"])]
#[case("--lcores 0@0 --vdev net_null0 -- --queues 2", &["2 lcores", "has 1", "-l"])]
#[case("--vdev net_pcap0,iface=wire -- --queues 2", &["2", "queue", "1"])]
#[case("--iface wire --capture /nonexistent/x", &["/nonexistent/x", "No such file"])]
fn a_failure_to_start_names_cause_and_remedy(#[case] arguments: &str, #[case] phrases: &[&str]) {
    let Some(netns) = Netns::with_tap() else {
        return;
    };
    netns.veth("wire", "far");
    assert_refused(&run(&netns, arguments), 1, phrases);
}

#[rstest]
#[case("--ip 10.0.0", "expected an IP address")]
#[case("--ip 10.0.0.2/33", "from 0 to 32")]
#[case("--ip 224.0.0.1", "224.0.0.1 is a multicast address")]
#[case("--ip 10.0.0.255", "broadcast")]
#[case("--mac 01:00:5e:00:00:01", "not a unicast MAC")]
#[case("--ttl 0", "1 to 255")]
#[case("--vlan 4095", "1 to 4094")]
#[case("--vlan 7.5.3", "more than two VLANs")]
#[case("--mtu 9001", "68 to 9000")]
#[case("--queues 0", "1 or more")]
#[case("--duration nan", "seconds above 0")]
#[case("--stats 0", "seconds above 0")]
#[case("--port 0 --port 0", "twice")]
#[case("--tap a,remote=eth0", "interface name")]
#[case("--tap a --iface b", "cannot be used with")]
#[case("--pcap-out x", "--pcap-in")]
#[case("--vdev net_null0 -- --pcap-in x", "reads no device")]
#[case("--frobnicate", "--frobnicate")]
#[case("-l 0 --ip 10.0.0.2", "--ip is not an EAL option: put it after `--`")]
#[case("--ip 10.0.0.2 -l 0", "-l is an EAL option")]
#[case("--no-pci --frobnicate -- --iface wire", "--frobnicate")]
#[case("-l banana -- --iface wire", "banana")]
fn bad_usage_is_status_2(#[case] arguments: &str, #[case] phrase: &str) {
    let Some(netns) = Netns::new() else { return };
    netns.veth("wire", "far");
    assert_refused(&run(&netns, arguments), 2, &[phrase]);
}

#[rstest]
#[case("--help", "--pcap-in <FILE>")]
#[case("-l 0 --help", "--pcap-in <FILE>")]
#[case("--version", env!("CARGO_PKG_VERSION"))]
#[case("--check", &dpdk::version())]
#[case("--check --json", r#"{"subject":"hugepages","status":"#)]
fn reports_go_to_standard_output(#[case] arguments: &str, #[case] phrase: &str) {
    let run = Process::spawn(Command::new(BINARY).args(arguments.split(' '))).wait();
    assert!(run.stdout.contains(phrase), "{run}");
    run.success();
}
