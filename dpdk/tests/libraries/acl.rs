use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;

use dpdk::acl::{Acl, AclBuilder, Category, Method, Rule};
use dpdk::lpm::{IpPrefix, Prefix};
use dpdk::wire::{EtherType, Ethernet, FiveTuple, Ipv4, Ipv6, Ipv6Fragment, Protocol, Udp};
use dpdk::{MacAddr, Mbuf, Mempool, VlanTag, testing};
use fastrand::Rng;

use crate::refusal;

const PROTOCOLS: [Protocol; 4] = [Protocol::TCP, Protocol::UDP, Protocol::SCTP, Protocol::ESP];

fn address(random: &mut Rng, is_v4: bool) -> IpAddr {
    match is_v4 {
        true => Ipv4Addr::from_bits(random.u32(..) & 0x8001_0081).into(),
        false => Ipv6Addr::from_bits(random.u128(..) & (1 << 127 | 1 << 70 | 1 << 40 | 1)).into(),
    }
}

/// A rule that the test can read.
struct Plain {
    prefixes: [Option<IpPrefix>; 2],
    protocol: Option<Protocol>,
    ports: Option<[RangeInclusive<u16>; 2]>,
    priority: i32,
    categories: [usize; 2],
}

impl Plain {
    fn random(random: &mut Rng) -> Self {
        let is_v4 = random.bool();
        let prefixes = [(); 2].map(|()| match address(random, is_v4) {
            _ if random.u8(..5) == 0 => None,
            IpAddr::V4(it) => Prefix::new(it, random.u8(..=32)).map(IpPrefix::V4),
            IpAddr::V6(it) => Prefix::new(it, random.u8(..=128)).map(IpPrefix::V6),
        });
        let protocol = PROTOCOLS.get(random.usize(..6)).copied();
        let ports = [(); 2].map(|()| random.u16(..300)..=random.u16(300..600));
        Self {
            prefixes,
            protocol,
            ports: (protocol != Some(Protocol::ESP) && random.bool()).then_some(ports),
            priority: random.i32(-2..3),
            categories: [(); 2].map(|()| random.usize(..5)),
        }
    }

    fn rule(&self, value: usize) -> Rule<usize> {
        let categories = self.categories.map(|it| Category::new(it).unwrap());
        let mut rule = Rule::new(value)
            .priority(self.priority)
            .categories(categories);
        rule = self.prefixes[0].into_iter().fold(rule, Rule::source);
        rule = self.prefixes[1].into_iter().fold(rule, Rule::destination);
        rule = self.protocol.into_iter().fold(rule, Rule::protocol);
        match self.ports.clone() {
            Some([from, to]) => rule.source_ports(from).destination_ports(to),
            None => rule,
        }
    }

    fn matches(&self, flow: &FiveTuple, category: usize) -> bool {
        let ends = [flow.source(), flow.destination()];
        self.categories.contains(&category)
            && self.protocol.is_none_or(|it| it == flow.protocol())
            && (0..2).all(|end| {
                self.prefixes[end].is_none_or(|it| it.contains(ends[end].ip()))
                    && self.ports.as_ref().is_none_or(|it| {
                        flow.protocol() != Protocol::ESP && it[end].contains(&ends[end].port())
                    })
            })
    }
}

/// Shapes: 0 is plain, 1 tagged, 2 has options or an extension, 3 and 4 are a first and a later fragment.
fn frame(pool: &Mempool, flow: &FiveTuple, shape: u8) -> Mbuf {
    let (from, to, protocol) = (flow.source(), flow.destination(), flow.protocol());
    let mut packet = pool.alloc().unwrap();
    packet
        .push_header(Udp::new(from.port(), to.port()))
        .unwrap();
    let offset = if shape == 4 { 8 } else { 0 };
    let kind = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let mut ip = Ipv4::new(from, to, protocol);
            ip.set_fragment(offset, shape >= 3);
            packet
                .push_header_with_options(ip, if shape == 2 { &[1; 4] } else { &[] })
                .unwrap();
            EtherType::IPV4
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            if shape >= 2 {
                packet
                    .push_header(Ipv6Fragment::new(protocol, 1, offset, shape >= 3))
                    .unwrap();
            }
            let next = if shape >= 2 {
                Protocol::FRAGMENT
            } else {
                protocol
            };
            packet.push_header(Ipv6::new(from, to, next)).unwrap();
            EtherType::IPV6
        }
        _ => unreachable!(),
    };
    packet
        .push_header(Ethernet::new(MacAddr::BROADCAST, MacAddr::BROADCAST, kind))
        .unwrap();
    if shape == 1 {
        packet.push_vlan(VlanTag::from_bits(5)).unwrap();
    }
    packet
}

#[test]
fn every_method_matches_a_linear_scan() {
    let (eal, pool, mut random) = (testing::eal(), testing::pool(511), Rng::with_seed(14));
    for (count, is_plain) in [
        (0, false),
        (1, false),
        (20, true),
        (60, false),
        (200, false),
    ] {
        let rules = Vec::from_iter((0..count).map(|_| Plain::random(&mut random)));
        let flows = Vec::from_iter((0..301).map(|_| {
            let is_v4 = is_plain || random.bool();
            let [from, to] =
                [(); 2].map(|()| SocketAddr::new(address(&mut random, is_v4), random.u16(..600)));
            FiveTuple::new(
                PROTOCOLS[random.usize(..if is_plain { 2 } else { 4 })],
                from,
                to,
            )
            .unwrap()
        }));
        let mut shape = || if is_plain { 0 } else { random.u8(..4) };
        let packets = Vec::from_iter(flows.iter().map(|flow| frame(&pool, flow, shape())));
        let scan = |flow, category| {
            let matching = (0..count).filter(|&it| rules[it].matches(flow, category));
            matching.min_by_key(|&it| -rules[it].priority)
        };
        let expected = Vec::from_iter(
            flows
                .iter()
                .map(|flow| [0, 1, 2, 3, 4, 5].map(|it| scan(flow, it))),
        );
        assert!(count < 200 || expected.iter().filter(|it| it[0].is_some()).count() > 150);

        for method in [Method::Best, Method::Scalar, Method::Sse, Method::Neon] {
            let typed = rules.iter().enumerate().map(|(index, it)| it.rule(index));
            let acl = match AclBuilder::new().method(method).build(eal, typed) {
                Err(dpdk::Error::Setting { .. })
                    if matches!(method, Method::Sse | Method::Neon) =>
                {
                    continue;
                }
                built => built.unwrap(),
            };
            let (mut all, mut first) = ([[None; 6]; 301], [None; 301]);
            acl.classify_categories(&packets, &mut all);
            assert_eq!(all.map(|it| it.map(Option::<&usize>::copied)), *expected);
            acl.classify_bulk(&flows, &mut first);
            assert_eq!(first, all.map(|it| it[0]));
        }
    }
}

#[test]
fn no_byte_past_a_short_packet_is_read() {
    let dns = Rule::new("dns").destination_ports(53..=53);
    let acl = Acl::new(testing::eal(), [dns, Rule::new("other")]).unwrap();
    let pool = testing::pool(7);
    // SAFETY: maps two new pages of up to 64 KiB, and makes the second a guard.
    let page = unsafe {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let start = libc::mmap(
            std::ptr::null_mut(),
            2 << 16,
            libc::PROT_READ | libc::PROT_WRITE,
            flags,
            -1,
            0,
        );
        assert_eq!(
            libc::mprotect(start.byte_add(1 << 16), 1 << 16, libc::PROT_NONE),
            0
        );
        std::slice::from_raw_parts_mut(start.cast::<u8>(), 1 << 16)
    };
    for (end, shape) in ["10.0.0.1:53", "[::1]:53"]
        .into_iter()
        .flat_map(|it| (0..5).map(move |shape| (it, shape)))
    {
        let flow = FiveTuple::new(Protocol::UDP, end.parse().unwrap(), end.parse().unwrap());
        let mut packet = frame(&pool, &flow.unwrap(), shape);
        let (whole, verdict) = (packet.to_vec(), if shape == 4 { "other" } else { "dns" });
        for len in 0..=whole.len() {
            let cut = &mut page[(1 << 16) - len..];
            cut.copy_from_slice(&whole[..len]);
            let mut found = [None; 16];
            acl.classify_bulk(&[&*cut; 16], &mut found);
            assert_eq!(
                found,
                [(len == whole.len()).then_some(&verdict); 16],
                "{len} of {whole:x?}"
            );
        }
        packet.truncate(20);
        packet
            .chain(pool.alloc_from(&whole[20..]).unwrap())
            .unwrap();
        assert_eq!(acl.classify(&packet), Some(&verdict));
    }
}

#[test]
fn a_rule_that_cannot_match_is_named() {
    let [v4, v6] = ["10.0.0.0/8", "::/0"].map(|it| it.parse::<IpPrefix>().unwrap());
    for (rule, words) in [
        (
            Rule::new(()).source(v4).destination(v6),
            "different IP versions",
        ),
        (
            Rule::new(()).source_ports(RangeInclusive::new(9, 8)),
            "from 9 to 8",
        ),
        (
            Rule::new(()).protocol(Protocol::ICMP).source_ports(1..=1),
            "has no ports",
        ),
        (Rule::new(()).categories([]), "no category"),
    ] {
        let text = refusal(Acl::new(testing::eal(), [Rule::new(()), rule]));
        assert!(text.contains(words) && text.contains("index 1"), "{text}");
    }
    let tiny = AclBuilder::new().max_bytes(1);
    assert!(refusal(tiny.build(testing::eal(), [Rule::new(())])).contains("max_bytes"));
}
