//! Bonds whose members refuse packets or lose their links.

use dpdk::SharedBurst;
use dpdk::port::{Bond, BondMode, Unconfigured};

use super::*;

const TAPS: [&str; 2] = ["first", "second"];

fn eal() -> Option<Eal> {
    eal_in_network_for(&Vdev::af_packet("near"))
}

fn bond_of(eal: &Eal, mode: BondMode, members: &[Vdev]) -> Port<Unconfigured> {
    let mut ports = members.iter().map(|it| eal.attach(it).unwrap());
    let bond = Bond::new(mode, ports.next().unwrap());
    ports.fold(bond, Bond::member).attach().unwrap()
}

fn await_active(port: &Port, expected: &[bool]) {
    let deadline = Instant::now() + PATIENCE;
    let active = || Vec::from_iter(port.bond_members().unwrap().iter().map(|it| it.is_active));
    while active() != expected {
        assert!(Instant::now() < deadline, "{:?}", active());
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn start_when_up(bond: Port<Unconfigured>, eal: &Eal) -> (Port, TxQueue) {
    let pool = Mempool::new(eal, 2047).unwrap();
    let (port, _, tx) = start(bond, &PortConfig::new(&pool));
    await_active(&port, &vec![true; port.info().members().len()]);
    (port, tx)
}

fn arp_reply(source: [u8; 6]) -> Vec<u8> {
    let header = [8, 6, 0, 1, 8, 0, 6, 4, 0, 2];
    [&SOURCE[..], &source, &header, &source, &[1; 14]].concat()
}

fn plain(source: [u8; 6], len: usize) -> Vec<u8> {
    [&SOURCE[..], &source, &[0x88, 0xb5], &vec![7; len - 14]].concat()
}

#[rstest]
#[case(BondMode::RoundRobin, false)]
#[case(BondMode::Balance, false)]
#[case(BondMode::Broadcast, false)]
#[case(BondMode::Broadcast, true)]
#[case(BondMode::TransmitLoadBalancing, false)]
#[case(BondMode::AdaptiveLoadBalancing, false)]
#[case(BondMode::AdaptiveLoadBalancing, true)]
fn what_no_member_takes_stays_as_it_was(#[case] mode: BondMode, #[case] bond_notices: bool) {
    let Some(eal) = eal() else { return };
    let bond = bond_of(&eal, mode, &TAPS.map(Vdev::tap));
    // A tap whose interface is down takes no packet. The bond finds that out when it next polls.
    let poll_ms = if bond_notices { 1 } else { 3_600_000 };
    // SAFETY: the port is a bond that is ours and stopped.
    let status = unsafe { dpdk::sys::rte_eth_bond_link_monitoring_set(bond.id().get(), poll_ms) };
    assert_eq!(status, 0);
    let (port, mut tx) = start_when_up(bond, &eal);

    let (pool, mac) = (
        Mempool::new(&eal, 63).unwrap(),
        port.mac().unwrap().octets(),
    );
    let frames = [
        arp_reply(mac),
        plain(mac, 60),
        plain(mac, 61),
        arp_reply(mac),
    ];
    let mut burst = Burst::<4>::new();
    let fill = |burst: &mut Burst<4>| {
        for frame in &frames {
            burst.push(pool.alloc_from(frame).unwrap()).unwrap();
        }
    };
    fill(&mut burst);
    assert_eq!((tx.send(&mut burst), pool.in_use()), (Ok(4), 0));

    for name in TAPS {
        ip(&format!("link set {name} down"));
    }
    await_active(&port, &[!bond_notices; 2]);
    fill(&mut burst);
    let mut left = Vec::new();
    while !burst.is_empty() {
        assert_eq!((tx.send(&mut burst), pool.in_use()), (Ok(0), burst.len()));
        left.extend(burst.pop_front().map(|packet| packet.to_vec()));
    }
    let mut frames = frames.to_vec();
    frames.sort();
    left.sort();
    assert_eq!((left, pool.in_use()), (frames, 0));
}

#[test]
fn an_active_backup_bond_of_taps_fails_over() {
    let Some(eal) = eal() else { return };
    let bond = bond_of(&eal, BondMode::ActiveBackup, &TAPS.map(Vdev::tap));
    let (port, mut tx) = start_when_up(bond, &eal);
    ip("link set first down");
    await_active(&port, &[false, true]);
    let pool = Mempool::new(&eal, 63).unwrap();
    assert_eq!(tx.send(&mut burst_of(&pool, &plain(SOURCE, 60))), Ok(1));
}

#[test]
fn an_active_backup_bond_of_packet_sockets_fails_over_or_is_refused() {
    let Some(eal) = eal() else { return };
    let members = [Vdev::af_packet("near"), Vdev::tap("second")];
    let bond = bond_of(&eal, BondMode::ActiveBackup, &members);
    if *dpdk::version() < *"24.11" {
        let refused = bond.configure(&PortConfig::new(&Mempool::new(&eal, 2047).unwrap()));
        assert!(refused.unwrap_err().to_string().contains("never fail over"));
    } else {
        let (port, _tx) = start_when_up(bond, &eal);
        ip("link set far down");
        await_active(&port, &[false, true]);
    }
}

#[test]
fn a_broadcast_does_not_add_to_the_count_of_a_packet_with_the_most_owners() {
    let Some(eal) = eal() else { return };
    let nulls = [(); 3].map(|()| Vdev::null());
    let (_port, mut tx) = start_when_up(bond_of(&eal, BondMode::Broadcast, &nulls), &eal);
    let pool = Mempool::new(&eal, 63).unwrap();
    let mut owners = pool.alloc_from(&[1; 60]).unwrap().fan_out(u16::MAX);
    let (kept, mut burst) = (owners.next().unwrap(), SharedBurst::<1>::new());
    burst.push(owners.next().unwrap()).unwrap();
    assert_eq!(tx.send_shared(&mut burst), Ok(1));
    assert_eq!((kept.owners(), pool.in_use()), (65534, 1));
}

#[rstest]
#[case::arp(BondMode::AdaptiveLoadBalancing, [0x08, 0x06], 42)]
#[case::tag(BondMode::TransmitLoadBalancing, [0x81, 0x00], 18)]
#[case::ipv6(BondMode::Balance, [0x86, 0xdd], 58)]
fn headers_that_a_bond_would_follow_out_of_the_buffer_are_refused(
    #[case] mode: BondMode,
    #[case] ether_type: [u8; 2],
    #[case] expected: usize,
) {
    let Some(eal) = eal() else { return };
    let (_port, mut tx) = start_when_up(bond_of(&eal, mode, &[Vdev::null()]), &eal);
    let pool = Mempool::new(&eal, 63).unwrap();
    let mut burst = burst_of(&pool, &[]);
    let at_the_end = Mbuf::DEFAULT_HEADROOM + pool.data_room() - 14;
    burst[0].reset(at_the_end).unwrap();
    burst[0].append(14).unwrap()[12..].copy_from_slice(&ether_type);
    let sent = tx.send(&mut burst);
    assert!(
        matches!(sent, Err(SendError::HeadersCut { len: 14, needed, .. }) if needed == expected),
        "{sent:?}"
    );
}

#[rstest]
#[case(BondMode::ActiveBackup, BondMode::Broadcast, "cannot be a member")]
#[case(BondMode::Broadcast, BondMode::RoundRobin, "reorders it")]
fn a_bond_that_is_unsafe_inside_another_is_refused(
    #[case] outer: BondMode,
    #[case] inner: BondMode,
    #[case] reason: &str,
) {
    let Some(eal) = eal() else { return };
    let bond = Bond::new(outer, bond_of(&eal, inner, &[Vdev::null()]));
    let config = PortConfig::new(&Mempool::new(&eal, 63).unwrap());
    let refused = bond.attach().unwrap().configure(&config).unwrap_err();
    assert!(refused.to_string().contains(reason), "{refused}");
}
