//! Decisions about devices that cannot be had here, from the figures in their drivers' sources.

use dpdk_sys::{self as sys, rte_eth_desc_lim, rte_eth_dev_info};
use rstest::rstest;

use super::{PortConfig, RxQueueConfig, Setup, TxQueueConfig};
use crate::port::driver::Part;
use crate::port::registry::Held;
use crate::port::{LinkSpeeds, PortInfo, RxOffloads};
use crate::{Mempool, QueueId, Result, testing};

fn ring(nb_min: u16, nb_max: u16, nb_align: u16) -> rte_eth_desc_lim {
    rte_eth_desc_lim {
        nb_min,
        nb_max,
        nb_align,
        ..Default::default()
    }
}

fn device(driver: &str, max_mtu: u16, rings: rte_eth_desc_lim) -> PortInfo {
    let raw = rte_eth_dev_info {
        max_rx_queues: 8,
        max_tx_queues: 8,
        min_mtu: 68,
        max_mtu,
        max_rx_pktlen: u32::from(max_mtu) + 26,
        rx_desc_lim: rings,
        tx_desc_lim: rings,
        rx_offload_capa: sys::DPDK_RS_RX_OFFLOAD_SCATTER | sys::DPDK_RS_RX_OFFLOAD_TCP_LRO,
        max_lro_pkt_size: 65280,
        speed_capa: (LinkSpeeds::G1 | LinkSpeeds::G10).bits() as u32,
        ..Default::default()
    };
    PortInfo::from_report(
        "0000:03:00.0".into(),
        driver.into(),
        &raw,
        Part::absent(driver),
        Vec::new(),
    )
}

fn ixgbe() -> PortInfo {
    device("net_ixgbe", 15854, ring(32, 8192, 8))
}

fn i40e() -> PortInfo {
    device("net_i40e", 9702, ring(64, 8160, 32))
}

fn igb() -> PortInfo {
    device("net_e1000_igb", 9710, ring(32, 4096, 8))
}

fn ice() -> PortInfo {
    device("net_ice", 9702, ring(64, 4096, 32))
}

fn bnxt() -> PortInfo {
    device("net_bnxt", 9574, ring(16, 8192, 1))
}

fn ena() -> PortInfo {
    device("net_ena", 9216, ring(128, 8192, 1))
}

fn mlx5() -> PortInfo {
    device("mlx5_pci", 9978, ring(0, u16::MAX, 1))
}

fn config(capacity: usize, data_room: usize) -> PortConfig {
    let pool = Mempool::builder(capacity)
        .data_room(data_room)
        .cache_size(0);
    PortConfig::new(&pool.build(testing::eal()).unwrap())
}

fn plan(config: &PortConfig, info: &PortInfo) -> Result<Setup> {
    Setup::new(config, info, |_| Held::default())
}

fn rings(setup: &Setup) -> (u16, u16) {
    (setup.rx[0].descriptors, setup.tx[0].descriptors)
}

#[rstest]
#[case(
    ixgbe(),
    config(1023, 1600),
    "need 2048 bytes in one mbuf, or the SCATTER offload"
)]
#[case(ixgbe(), config(1023, 9100).mtu(9000), "need 9216 bytes")]
#[case(i40e(), config(1023, 9030).mtu(9000), "need 9088 bytes")]
#[case(ena(), config(1023, 2048).rx_descriptors(384), "net_ena takes 128 to 8192, a power of two")]
#[case(device("net_gve", 1460, ring(512, 4096, 1)), config(2047, 2048).mtu(1500), "net_gve takes 68 to 1460")]
#[case(igb(), config(1023, 2048).tx_descriptors(1024), "keep 1088 mbufs; a pool of 4095 would do")]
#[case(ice(), config(1023, 2048).rx_descriptors(64), "net_ice takes 128 to")]
#[case(ixgbe(), config(1023, 2048).rx_descriptors(32), "rx descriptors cannot be 32")]
#[case(bnxt(), config(1023, 2048).rx_descriptors(256).rx_offloads(RxOffloads::SCATTER), "keep 1344 mbufs")]
#[case(ixgbe(), config(63, 2048), "capacity cannot be 63")]
#[case(ixgbe(), config(1023, 2048).lro(20000), "or the SCATTER offload")]
#[case(ixgbe(), config(1023, 2048).lro(70000), "takes 64 to 65280")]
#[case(ixgbe(), config(1023, 2048).vlan_filter(true), "does not offer it")]
#[case(ixgbe(), config(1023, 2048).link_speeds(LinkSpeeds::G25), "cannot be G25: net_ixgbe offers G1 | G10")]
#[case(ixgbe(), config(1023, 2048).fixed_link_speed(LinkSpeeds::G1 | LinkSpeeds::G10), "exactly one")]
#[case(ixgbe(), config(1023, 2048).every_rx_queue(RxQueueConfig::new().free_threshold(24)), "divide the ring of 256")]
#[case(ixgbe(), config(1023, 2048).every_tx_queue(TxQueueConfig::new().free_threshold(16).report_threshold(32)), "1 to 16")]
#[case(ixgbe(), config(1023, 2048).rx_queue(QueueId::new(1), RxQueueConfig::new()), "queue 1 has settings")]
#[case(ixgbe(), PortConfig::without_pool(), "`PortConfig::pool`")]
fn what_a_nic_would_get_wrong_is_refused(
    #[case] info: PortInfo,
    #[case] config: PortConfig,
    #[case] words: &str,
) {
    let error = plan(&config, &info).unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

#[rstest]
#[case(511, (128, 128))]
#[case(1023, (256, 256))]
#[case(2047, (512, 512))]
#[case(4095, (512, 1024))]
fn default_rings_fit_the_pool(#[case] capacity: usize, #[case] sizes: (u16, u16)) {
    assert_eq!(
        rings(&plan(&config(capacity, 2048), &ixgbe()).unwrap()),
        sizes
    );
}

#[rstest]
#[case(igb(), (64, 64))]
#[case(ice(), (128, 64))]
fn the_smallest_default_ring_is_one_that_the_driver_refills(
    #[case] info: PortInfo,
    #[case] sizes: (u16, u16),
) {
    assert_eq!(rings(&plan(&config(255, 2048), &info).unwrap()), sizes);
}

#[rstest]
#[case(PortConfig::without_pool(), 512)]
#[case(PortConfig::without_pool().rx_offloads(RxOffloads::SCATTER), 5 * 512)]
#[case(PortConfig::without_pool().lro(2000), 5 * 512)]
fn the_pool_for_bnxt_fills_its_aggregation_ring(#[case] config: PortConfig, #[case] in_rx: usize) {
    assert_eq!(bnxt().pool_needs(&config).held(), in_rx + 1024);
}

#[test]
fn mlx5_has_room_for_as_many_packets_at_a_jumbo_mtu() {
    let info = mlx5().with_kernel_mtu(9000);
    // Each packet takes eight descriptors of this pool.
    assert_eq!(
        plan(&config(8191, 2048), &info).unwrap().rx[0].descriptors,
        8 * 512
    );

    let config = PortConfig::without_pool();
    let pool = info
        .pool_needs(&config)
        .builder(0)
        .build(testing::eal())
        .unwrap();
    let setup = plan(&config.pool(&pool), &info).unwrap();
    assert_eq!(
        (pool.data_room(), setup.rx_offloads, rings(&setup).0),
        (9026, 0, 512)
    );
}

#[rstest]
#[case(1, 4, true)]
#[case(4, 4, true)]
#[case(4, 2, false)]
#[case(4, 1, false)]
fn netvsc_keeps_the_further_queues_that_it_has(
    #[case] first: u16,
    #[case] second: u16,
    #[case] is_always_taken: bool,
) {
    let (info, config) = (
        device("net_netvsc", 1500, ring(1, 4096, 1)),
        config(2047, 2048),
    );
    let [first, second] =
        [first, second].map(|it| plan(&config.clone().queues(it), &info).unwrap());
    let can_change = crate::runtime::release() >= [26, 3, 0];
    assert_eq!(
        second.check_after(&first, &info).is_ok(),
        is_always_taken || can_change
    );
}

#[test]
fn default_rings_leave_what_other_ports_keep() {
    let others = |_: &Mempool| Held {
        least: 512,
        most: 512,
    };
    let setup = Setup::new(&config(1023, 2048), &ixgbe(), others).unwrap();
    assert_eq!(rings(&setup), (128, 128));
}

#[test]
fn the_pool_that_a_port_asks_for_gives_it_its_usual_rings() {
    let (info, config) = (ixgbe(), PortConfig::without_pool().mtu(3000));
    let pool = info
        .pool_needs(&config)
        .builder(0)
        .build(testing::eal())
        .unwrap();
    assert_eq!(pool.data_room(), 3072);
    assert_eq!(
        rings(&plan(&config.pool(&pool), &info).unwrap()),
        (512, 1024)
    );
}

#[rstest]
#[case(device("net_gve", 1460, ring(512, 4096, 1)), 1460, false)]
#[case(ixgbe(), 1500, false)]
#[case(mlx5().with_kernel_mtu(1450), 1450, false)]
#[case(mlx5().with_kernel_mtu(9000), 9000, true)]
fn the_default_mtu_is_the_devices(
    #[case] info: PortInfo,
    #[case] mtu: u16,
    #[case] scatters: bool,
) {
    let setup = plan(&config(2047, 2048), &info).unwrap();
    assert_eq!(
        (setup.mtu, setup.rx_offloads == RxOffloads::SCATTER.bits()),
        (mtu, scatters)
    );
}

#[test]
fn a_driver_never_gets_no_queue() {
    let netvsc = device("net_netvsc", 1500, ring(1, 4096, 1));
    let setup = plan(&config(2047, 2048).rx_queues(0), &netvsc).unwrap();
    assert_eq!((setup.rx_queues, setup.rx.len()), (0, 1));
}

#[rstest]
#[case("auto_reset=1", true)]
#[case("auto_reset=0", false)]
fn iavf_that_resets_itself_in_silence_hands_out_no_handle(
    #[case] argument: &str,
    #[case] is_silent: bool,
) {
    let info = device(&format!("net_iavf,{argument}"), 9702, ring(64, 4096, 32));
    let setup = plan(&config(2047, 2048).rx_interrupts(true), &info).unwrap();
    assert_eq!(
        (setup.rx_interrupts, info.flow_refusal().is_some()),
        (!is_silent, is_silent)
    );
}

#[test]
fn netvsc_with_buffers_of_its_own_is_refused() {
    let refusal = |devargs| Part::absent(devargs).quirks().refusal;
    assert!(refusal("net_netvsc,rx_extmbuf_enable=1").is_some());
    assert_eq!(refusal("net_netvsc,rx_extmbuf_enable=0"), None);
}
