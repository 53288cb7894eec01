//! Settings of single queues, bonds, recovery, and what is kept from drivers.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dpdk::port::{
    Bond, BondHash, BondMode, BufferedSender, DropReason, PortEvent, RxQueueConfig, SendError,
    TxOffloads,
};
use dpdk::{Burst, MacAddr, Port, PortConfig, QueueId, Vdev, sys, testing};
use rstest::rstest;

use crate::{assert_every_mbuf_is_home_once, assert_fails, burst_of};

fn start(vdev: &Vdev, config: &PortConfig) -> Port {
    let port = testing::eal().attach(vdev).unwrap();
    port.configure(config).unwrap().start().unwrap()
}

fn bond_of_nulls(mode: BondMode) -> Bond {
    let null = || testing::eal().attach(&Vdev::null()).unwrap();
    Bond::new(mode, null()).member(null())
}

#[test]
fn a_queue_receives_into_its_own_pool_once_it_is_started() {
    let (pool, own) = (testing::pool(15), testing::pool(15));
    let second = RxQueueConfig::new().pool(&own).deferred_start(true);
    let config = PortConfig::new(&pool)
        .queues(2)
        .rx_queue(QueueId::new(1), second);
    let mut rx = start(&Vdev::null(), &config)
        .rx_queue(QueueId::new(1))
        .unwrap();
    let mut burst = Burst::<8>::new();
    assert_eq!((rx.is_started(), rx.receive(&mut burst)), (false, 0));
    assert_fails(rx.depth(), "start the queue first");
    rx.start().unwrap();
    assert_eq!(rx.receive(&mut burst), 8);
    assert!(burst[0].is_from(&own));
    assert_fails(rx.descriptor_status(512), "the ring has 512");
}

#[test]
fn callbacks_see_every_packet_until_they_are_removed() {
    let pool = testing::pool(63);
    let mut port = start(&Vdev::loopback(), &PortConfig::new(&pool));
    let (mut rx, mut tx) = port.queue_pair(QueueId::FIRST).unwrap();
    let seen = Arc::new(AtomicUsize::new(0));
    let count = seen.clone();
    let counter = tx.add_callback(move |packets| {
        count.fetch_add(packets.len(), Relaxed);
    });
    rx.add_callback(|packets| packets.retain(|it| it.data()[0] % 2 == 0));
    let mut burst: Burst<8> = burst_of((0..8).map(|byte| pool.alloc_from(&[byte]).unwrap()));
    assert_eq!(tx.send(&mut burst), Ok(8));
    rx.receive(&mut burst);
    assert_eq!(crate::contents(&burst), [[0], [2], [4], [6]]);
    assert!(tx.remove_callback(counter) && !tx.remove_callback(counter));
    assert_eq!((tx.send(&mut burst), seen.load(Relaxed)), (Ok(4), 8));
}

#[test]
fn flags_that_a_driver_left_on_a_packet_do_not_go_out() {
    let pool = testing::pool(7);
    let mut port = start(&Vdev::loopback(), &PortConfig::new(&pool));
    let (mut rx, mut tx) = port.queue_pair(QueueId::FIRST).unwrap();
    let mut burst: Burst<8> = burst_of([pool.alloc_from(&[1; 60]).unwrap()]);
    let header = burst[0].as_ptr().cast::<sys::dpdk_rs_mbuf>();
    // SAFETY: the packet is ours. This stands for a driver that does not clear old flags.
    unsafe { (*header).ol_flags |= sys::DPDK_RS_MBUF_TX_UDP_CKSUM };
    assert_eq!((tx.send(&mut burst), rx.receive(&mut burst)), (Ok(1), 1));
    // SAFETY: it is ours again.
    assert_eq!(unsafe { (*header).ol_flags }, 0);
}

#[test]
fn a_buffered_sender_counts_its_drops_by_reason() {
    let pool = testing::pool(2047);
    let (left, _right) = testing::port_pair(1);
    let mut port = left
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    let mut sender = BufferedSender::<8>::new(port.tx_queue(QueueId::FIRST).unwrap());
    sender.push(pool.alloc_from(&[0; 3000]).unwrap());
    let tagged = dpdk::port::OffloadRequest::new().insert_vlan(dpdk::VlanId::new(5).unwrap());
    sender.push_offloaded(pool.alloc_from(&[0; 60]).unwrap(), tagged);
    for _ in 0..testing::WIRE_CAPACITY + 3 {
        sender.push(pool.alloc_from(&[0; 60]).unwrap());
    }
    sender.flush();
    let lacking = SendError::OffloadNotEnabled(TxOffloads::VLAN_INSERT);
    let refused = DropReason::Refused;
    assert_eq!(
        sender.drops(),
        [
            (refused(SendError::Chained), 1),
            (refused(lacking), 1),
            (DropReason::NotTaken, 3)
        ]
    );
    assert_eq!(sender.dropped(), 5);
}

#[test]
fn a_port_with_no_address_gets_a_local_one() {
    let mac = testing::eal()
        .attach(&Vdev::loopback())
        .unwrap()
        .mac()
        .unwrap();
    assert!(mac.is_unicast() && mac.octets()[0] & 2 != 0, "{mac}");
}

#[rstest]
fn a_bond_owns_its_members(
    #[values(BondMode::RoundRobin, BondMode::ActiveBackup, BondMode::Lacp)] mode: BondMode,
) {
    let (eal, pool) = (testing::eal(), testing::pool(63));
    let port = bond_of_nulls(mode)
        .hash(BondHash::Layers3And4)
        .attach()
        .unwrap();
    let (mac, members) = (port.mac().unwrap(), port.info().members().to_vec());
    assert_eq!(members.len(), 2);
    assert_eq!(eal.find_port(members[0].name()), None);

    let mut port = port
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    assert_eq!(port.mac().unwrap(), mac);
    let states = port.bond_members().unwrap();
    assert!(states[0].is_primary && !states[1].is_primary);
    assert_fails(eal.open_port(states[1].port), "it is a member of port");
    assert_fails(port.set_bond_primary(port.id()), "no member");
    drop(port);
    // Only a device that is gone can be attached again.
    eal.attach(&Vdev::new(members[1].name())).unwrap();
    assert_every_mbuf_is_home_once(&pool);
}

#[test]
fn an_open_port_cannot_be_made_a_member() {
    let member = testing::eal().attach(&Vdev::null()).unwrap();
    let bond = Vdev::new("net_bonding_thief")
        .arg("mode", 0)
        .arg("slave", member.id());
    assert_fails(testing::eal().attach(&bond), "it is open");
}

#[test]
fn a_reset_keeps_the_id_and_the_address() {
    let config = PortConfig::new(&testing::pool(15));
    let _gap = testing::eal().attach(&Vdev::null()).unwrap();
    let port = bond_of_nulls(BondMode::ActiveBackup).attach().unwrap();
    let (id, mac) = (port.id(), port.mac().unwrap());
    let port = port
        .configure(&config)
        .unwrap()
        .start()
        .unwrap()
        .stop()
        .unwrap();
    drop(_gap);
    let port = port
        .reset()
        .unwrap()
        .configure(&config)
        .unwrap()
        .start()
        .unwrap();
    assert_eq!((port.id(), port.mac().unwrap()), (id, mac));
}

unsafe extern "C" {
    /// How drivers raise events.
    fn rte_eth_dev_callback_process(
        port: *mut std::ffi::c_void,
        event: u32,
        detail: *mut std::ffi::c_void,
    ) -> i32;
    fn rte_eth_dev_allocated(name: *const std::ffi::c_char) -> *mut std::ffi::c_void;
}

#[test]
fn a_port_that_asks_for_a_reset_comes_back_as_it_was() {
    let (pool, mac) = (testing::pool(15), MacAddr::new([2, 0, 0, 0, 0, 7]));
    let mut port = start(&Vdev::null(), &PortConfig::new(&pool).queues(2));
    port.set_mac(mac).unwrap();
    let queues = port.queue_pairs().unwrap();
    let name = std::ffi::CString::new(port.info().name()).unwrap();
    // SAFETY: the port is ours, and this is the call that a VF's driver makes.
    unsafe {
        let device = rte_eth_dev_allocated(name.as_ptr());
        rte_eth_dev_callback_process(device, sys::RTE_ETH_EVENT_INTR_RESET, std::ptr::null_mut());
    }
    assert_eq!(port.events().poll(), Some(PortEvent::ResetNeeded));
    assert_fails(port.recover(), "queues in use");
    drop(queues);
    port.recover().unwrap();
    assert_eq!((port.needs_reset(), port.mac().unwrap()), (false, mac));
    assert_eq!(
        port.queue_pairs().unwrap()[1]
            .0
            .receive(&mut Burst::<8>::new()),
        8
    );
    drop(port);
    assert_every_mbuf_is_home_once(&pool);
}
