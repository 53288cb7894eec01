//! Packets are steered and dropped in `ci/vm flow`, since that needs a kernel or a NIC that can.

use std::ffi::{CString, c_int, c_void};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::process::Command;

use dpdk::flow::item::{Ethernet, Gre, Icmp, Icmpv6, Ipv4, Ipv6, Tcp, Udp, Vlan, Vxlan};
use dpdk::flow::{Action, Culprit, Group, Mark, Match, RawRule, Rule};
use dpdk::lpm::Prefix;
use dpdk::port::{Rss, RssHash};
use dpdk::sys::{self, rte_flow_action, rte_flow_attr, rte_flow_item};
use dpdk::wire::{EtherType, IcmpType, Icmpv6Type, Protocol, TcpFlags, Vni};
use dpdk::{MacAddr, PortConfig, QueueId, VlanId, testing};

use crate::refusal;

type Compare =
    unsafe extern "C" fn(&rte_flow_attr, *const rte_flow_item, *const rte_flow_action) -> c_int;

fn compile_twins() -> Compare {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let library = folder.path().join("twins.so");
    let line = r#"cc -w -shared -fPIC $(pkg-config --cflags libdpdk) "$0" -o "$1""#;
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/libraries/flow_twins.c");
    assert!(
        Command::new("sh")
            .args(["-c", line, source])
            .arg(&library)
            .status()
            .unwrap()
            .success()
    );
    let path = CString::new(library.to_str().unwrap()).unwrap();
    // SAFETY: the library is ours, and its function has this type.
    unsafe {
        let function = libc::dlsym(
            libc::dlopen(path.as_ptr(), libc::RTLD_LAZY),
            c"first_difference".as_ptr(),
        );
        std::mem::transmute::<*mut c_void, Option<Compare>>(function).unwrap()
    }
}

#[test]
fn the_structs_are_those_that_c_builds() {
    let (mac, v6) = (MacAddr::new([2, 0, 0, 0, 0, 1]), |it: &str| {
        it.parse::<Prefix<Ipv6Addr>>().unwrap()
    });
    let vendor = Match::masked(mac, MacAddr::new([0xff, 0xff, 0xff, 0, 0, 0]));
    let office = Prefix::new(Ipv4Addr::new(192, 0, 2, 0), 24).unwrap();
    let ipv4 = Ipv4::new()
        .type_of_service(4)
        .ttl(9)
        .protocol(Protocol::UDP);
    let ipv6 = Ipv6::new()
        .traffic_class(0xab)
        .flow_label(0x12345)
        .next_header(Protocol::TCP)
        .hop_limit(7);
    let syn = Match::masked(TcpFlags::SYN, TcpFlags::SYN | TcpFlags::ACK);
    let rule = Rule::new()
        .group(Group::new(2))
        .priority(3)
        .matching(
            Ethernet::new()
                .destination(mac)
                .source(vendor)
                .ether_type(EtherType::VLAN),
        )
        .matching(
            Vlan::new()
                .priority(5)
                .id(VlanId::new(100).unwrap())
                .ether_type(EtherType::IPV4),
        )
        .matching(ipv4.source(office).destination(Ipv4Addr::new(10, 0, 0, 1)))
        .matching(Udp::new().source_port(1000..=2000).destination_port(4789))
        .matching(Vxlan::new().vni(Vni::new(0x01_0203).unwrap()))
        .matching(ipv6.source(v6("2001::/16")).destination(v6("ff00::/8")))
        .matching(Tcp::new().source_port(1).destination_port(80).flags(syn))
        .matching(Icmp::new().kind(IcmpType::ECHO_REQUEST).code(1).echo_id(2))
        .matching(Icmpv6::new().kind(Icmpv6Type::ECHO_REQUEST).code(1))
        .matching(Gre::new().ether_type(EtherType::IPV6))
        .matching(Udp::new())
        .then(Action::Rss(
            Rss::new(RssHash::IPV4_UDP).with_key(*b"key"),
            [1, 3].map(QueueId::new).into(),
        ))
        .then(Action::Queue(QueueId::new(258)))
        .then(Action::Mark(Mark::new(70000)))
        .then(Action::Jump(Group::new(9)));
    let rule = [Action::Count, Action::Flag, Action::Drop, Action::Pass]
        .into_iter()
        .fold(rule, Rule::then);
    let compare = compile_twins();
    let line_of_difference = |raw: RawRule| {
        // SAFETY: both lists have their ends.
        unsafe {
            compare(
                raw.attributes(),
                raw.pattern().as_ptr(),
                raw.actions().as_ptr(),
            )
        }
    };
    assert_eq!(line_of_difference(RawRule::new(&rule)), 0);
    assert_ne!(
        line_of_difference(RawRule::new(&rule.then(Action::Drop))),
        0
    );
}

#[test]
fn what_no_driver_should_see_is_refused_by_name() {
    let (port, _peer) = testing::started_pair(&testing::pool(63));
    let (drop, queue) = (
        Rule::new().matching(Ethernet::new()).then(Action::Drop),
        QueueId::new,
    );
    let spread = |rss, queues: &[u16]| {
        drop.clone().then(Action::Rss(
            rss,
            queues.iter().copied().map(queue).collect(),
        ))
    };
    let rss = || Rss::new(RssHash::IPV4);
    for (rule, culprit, words) in [
        (Rule::new(), Culprit::Actions, "at least one"),
        (
            drop.clone().then(Action::Queue(queue(1))),
            Culprit::Action(1),
            "action 1 (queue 1)",
        ),
        (spread(rss(), &[]), Culprit::Action(1), "at least one queue"),
        (spread(rss(), &[0, 0]), Culprit::Action(1), "none twice"),
        (
            spread(rss().with_key([1]), &[0]),
            Culprit::Action(1),
            "keys have",
        ),
        (
            drop.clone().matching(Vlan::new().priority(8)),
            Culprit::Item(1),
            "at most 7",
        ),
        (
            drop.clone()
                .matching(Udp::new().source_port(RangeInclusive::new(2, 1))),
            Culprit::Item(1),
            "item 1 (UDP)",
        ),
    ] {
        let error = port.create_flow(&rule).unwrap_err();
        assert!(
            error.culprit() == Some(culprit) && error.to_string().contains(words),
            "{error}"
        );
    }
    assert!(port.validate_flow(&drop).unwrap_err().is_unsupported());
}

#[test]
fn a_rule_ends_with_its_flow_a_flush_a_stop_or_its_port() {
    // While its member is absent, it takes any rule.
    let ids = testing::eal()
        .probe("net_failsafe_flows,exec(true)")
        .unwrap();
    let outer = testing::eal().open_port(ids[0]).unwrap();
    let mut port = outer
        .configure(&PortConfig::new(&testing::pool(1023)))
        .unwrap()
        .start()
        .unwrap();
    let rule = Rule::new().then(Action::Drop);
    let counting = rule.clone().then(Action::Count);
    port.validate_flow(&rule).unwrap();
    port.create_flow(&rule).unwrap().remove().unwrap();

    let [plain, counted] = [&rule, &counting].map(|it| port.create_flow(it).unwrap());
    assert!(refusal(plain.count()).contains("no count action"));
    assert!(refusal(counted.take_count()).starts_with("cannot read the count"));
    port.flush_flows().unwrap();
    assert!(!plain.is_installed() && refusal(counted.count()).contains("removed the rule"));

    let stopped = port.create_flow(&rule).unwrap();
    let port = port.stop().unwrap().start().unwrap();
    let last = port.create_flow(&rule).unwrap();
    assert!(stopped.as_ptr().is_null());
    drop((plain, counted, stopped));
    assert!(last.is_installed());
    drop(port);
    assert!(!last.is_installed());
}

#[test]
fn marks_are_read_where_drivers_write_them() {
    let packet = testing::pool(7).alloc().unwrap();
    assert_eq!(
        (packet.flow_mark(), packet.is_flow_flagged()),
        (None, false)
    );
    // SAFETY: the header is ours. `hash.fdir.hi` is at 48 in every release.
    unsafe {
        packet.as_ptr().byte_add(48).cast::<u32>().write(77);
        (*packet.as_ptr().cast::<sys::dpdk_rs_mbuf>()).ol_flags |= 1 << 2 | 1 << 13;
    }
    assert_eq!(
        (packet.flow_mark(), packet.is_flow_flagged()),
        (Some(Mark::new(77)), true)
    );
}
