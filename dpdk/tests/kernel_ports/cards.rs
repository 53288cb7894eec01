//! What the drivers of physical NICs do, given to virtual devices by the preloaded `cards.c`.

use std::ffi::CString;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use dpdk::WaitableRxQueue;
use dpdk::flow::{Action, Rule};
use dpdk::port::{Bond, BondMode, Rss, RssHash};

use super::*;

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/kernel_ports/cards.c");
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("cards.so");
    let script = r#"cc -shared -fPIC -o "$1" "$0" $(pkg-config --cflags --libs libdpdk) -ldl"#;
    let mut build = Command::new("sh");
    netns::Process::spawn(build.args(["-c", script, source]).arg(&library))
        .wait()
        .success();
    library
});

/// Runs `test` in a process of its own, where the cards have this driver.
fn as_card(driver: &str, test: impl FnOnce(&Eal, PortConfig, &Mempool)) {
    if !alone::is_alone() {
        return alone::run_again(|program| {
            let mut command = Command::new(program);
            command.env("LD_PRELOAD", &*LIBRARY).env("CARD", driver);
            command
        });
    }
    let eal = Eal::builder().lcores(1).memory_mib(32).init().unwrap();
    let pool = Mempool::new(&eal, 2047).unwrap();
    test(&eal, PortConfig::new(&pool), &pool);
}

/// Calls one of the library's `card_` functions.
fn card(function: &str) -> i32 {
    let name = CString::new(format!("card_{function}")).unwrap();
    // SAFETY: each of them takes nothing, and returns an `int`.
    unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        let function: Option<extern "C" fn() -> i32> = std::mem::transmute(address);
        function.unwrap()()
    }
}

fn silent_card() -> Vdev {
    Vdev::new("net_null_card").arg("no-rx", 1)
}

/// Receives what it sends.
fn looped_card() -> Vdev {
    Vdev::new("net_ring_card")
}

/// Whether ethdev has the events by which a driver tells of its own reset.
fn resets_are_announced() -> bool {
    dpdk::version().trim_start_matches("DPDK ") >= "22.11"
}

fn is_readable(queue: &WaitableRxQueue) -> bool {
    let mut watched = libc::pollfd {
        fd: queue.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    };
    // SAFETY: one entry, which is ours.
    unsafe { libc::poll(&mut watched, 1, 0) == 1 && watched.revents == libc::POLLIN }
}

#[rstest]
fn a_nic_is_configured_again_in_place_and_its_close_may_return_1(
    #[values("net_i40e", "net_unread")] driver: &str,
) {
    as_card(driver, |eal, config, _| {
        let (port, ..) = start(eal.attach(&silent_card()).unwrap(), &config);
        assert_eq!(port.info().driver_name(), driver);
        let (port, ..) = start(port.stop().unwrap(), &config.clone().queues(2));
        assert_eq!((card("probes"), port.rx_queue_count()), (1, 2));

        let (port, ..) = start(port.stop().unwrap().reset().unwrap(), &config);
        assert_eq!(card("probes"), 2);
        port.stop().unwrap().close().unwrap();
        eal.attach(&silent_card()).unwrap();
    });
}

#[test]
fn rules_end_when_the_driver_resets_itself() {
    as_card("net_bnxt", |eal, config, _| {
        let (port, ..) = start(eal.attach(&silent_card()).unwrap(), &config);
        let rule = Rule::new().then(Action::Count);
        if !resets_are_announced() {
            return assert_says(&port.create_flow(&rule).unwrap_err(), "without notice");
        }
        let [dropped_during, dropped_after, kept] =
            [(); 3].map(|()| port.create_flow(&rule).unwrap());
        kept.keep();
        assert_eq!((card("rules"), card("begin_reset")), (3, 1));
        assert!(!dropped_after.is_installed() && dropped_after.as_ptr().is_null());
        assert_says(&port.create_flow(&rule).unwrap_err(), "recovering");
        drop(dropped_during);

        card("end_reset");
        assert_says(&dropped_after.count().unwrap_err(), "removed the rule");
        let fresh = port.create_flow(&rule).unwrap();
        drop(dropped_after);
        assert!(fresh.is_installed() && card("rules") == 1);
        port.stop().unwrap();
        assert!(!fresh.is_installed() && card("rules") == 0);
    });
}

#[test]
fn a_bond_takes_no_rule_for_a_member_that_resets_itself() {
    as_card("net_bnxt", |eal, config, _| {
        let bond = Bond::new(BondMode::RoundRobin, eal.attach(&silent_card()).unwrap());
        let (port, ..) = start(bond.attach().unwrap(), &config);
        let refusal = port
            .create_flow(&Rule::new().then(Action::Drop))
            .unwrap_err();
        assert!(refusal.is_unsupported(), "{refusal}");
        assert_says(&refusal, "flow rules");
    });
}

#[test]
fn a_wait_descriptor_lasts_through_the_drivers_own_reset() {
    as_card("net_bnxt", |eal, config, _| {
        let (_, rx, _) = start(
            eal.attach(&silent_card()).unwrap(),
            &config.rx_interrupts(true),
        );
        assert_eq!(rx.can_wait(), resets_are_announced());
        let Ok(mut rx) = WaitableRxQueue::new(rx) else {
            return;
        };
        let descriptor = rx.as_raw_fd();
        let arm = |rx: &mut WaitableRxQueue| {
            assert_eq!(rx.receive_or_arm(&mut Burst::<8>::new()).unwrap(), 0);
            assert!(!is_readable(rx));
        };
        for _ in 0..2 {
            arm(&mut rx);
            assert!(card("interrupt") == 1 && is_readable(&rx));
            card("begin_reset");
            arm(&mut rx);
            card("end_reset");
            assert!(
                is_readable(&rx),
                "a sleeper must wake, to arm the new interrupt"
            );
        }
        assert_eq!(rx.as_raw_fd(), descriptor);
    });
}

#[test]
fn arming_an_interrupt_does_not_wait_for_a_control_call() {
    as_card("net_ixgbe", |eal, config, _| {
        let (port, mut rx, _) = start(
            eal.attach(&silent_card()).unwrap(),
            &config.rx_interrupts(true),
        );
        card("hold_counters");
        let counting = std::thread::spawn(move || port.stats());
        netns::wait_until("the control call", || card("is_in_counters") == 1);
        let waiting =
            std::thread::spawn(move || rx.receive_or_wait(&mut Burst::<8>::new(), Duration::ZERO));
        netns::wait_until("the wait", || waiting.is_finished());
        card("release_counters");
        assert_eq!(waiting.join().unwrap().unwrap(), 0);
        counting.join().unwrap().unwrap();
    });
}

#[rstest]
#[case("net_ice", true)]
#[case("net_unread", false)]
fn an_rss_rule_needs_no_queues_where_it_only_chooses_fields(
    #[case] driver: &str,
    #[case] is_taken: bool,
) {
    as_card(driver, |eal, config, _| {
        let (port, ..) = start(eal.attach(&silent_card()).unwrap(), &config);
        let flow =
            port.create_flow(&Rule::new().then(Action::Rss(Rss::new(RssHash::IPV4), Vec::new())));
        assert_eq!(
            (flow.is_ok(), card("rules")),
            (is_taken, is_taken.into()),
            "{flow:?}"
        );
    });
}

#[test]
fn a_short_frame_is_padded_for_bnxt() {
    as_card("net_bnxt", |eal, config, pool| {
        let (_, mut rx, mut tx) = start(eal.attach(&looped_card()).unwrap(), &config);
        let short = frame(UDP, 0);
        assert_eq!(
            (short.len(), tx.send(&mut burst_of(pool, &short))),
            (42, Ok(1))
        );
        assert_eq!(
            next_of_ours(&mut rx).data(),
            [&short[..], &[0; 10]].concat()
        );
    });
}

#[test]
fn a_driver_that_prepares_nothing_finds_the_sum_of_the_pseudo_header() {
    as_card("net_gve", |eal, config, pool| {
        let (_, mut rx, mut tx) =
            start(eal.attach(&looped_card()).unwrap(), &every_offload(config));
        let mut as_the_driver_sees = |frame: &[u8], request| {
            assert_eq!(
                tx.send_offloaded(&mut burst_of(pool, frame), |_| request),
                Ok(1)
            );
            next_of_ours(&mut rx).to_vec()
        };
        // 192.0.2.1 and 192.0.2.2 sum to 0x8404. The protocol and the length come on top.
        let udp = as_the_driver_sees(&frame(UDP, 30), checksums());
        assert_eq!(udp[40..42], (0x8404_u16 + 17 + 38).to_be_bytes());
        let tcp = as_the_driver_sees(&frame(TCP, 30), checksums());
        assert_eq!(tcp[50..52], (0x8404_u16 + 6 + 50).to_be_bytes());
        let to_cut = as_the_driver_sees(&frame(TCP, 900), OffloadRequest::new().segment_tcp(100));
        assert_eq!(to_cut[50..52], (0x8404_u16 + 6).to_be_bytes());
        // Sixteen words of 0x2020 sum to 0x0202.
        let ipv6 = as_the_driver_sees(&ipv6_frame(UDP, 30), checksums());
        assert_eq!(ipv6[60..62], (0x0202_u16 + 17 + 38).to_be_bytes());
    });
}

#[rstest]
#[case("net_unread", true)]
#[case("net_i40e", true)]
#[case("net_vmxnet3", false)]
fn one_long_tagged_mbuf_is_cut_into_full_segments(
    #[case] driver: &str,
    #[case] takes_long_mbufs: bool,
) {
    as_card(driver, |eal, config, _| {
        let (_, _, mut tx) = start(eal.attach(&looped_card()).unwrap(), &every_offload(config));
        let large = Mempool::builder(7).data_room(65_000).build(eal).unwrap();
        let mut send = |len, size| {
            let mut burst = burst_of(&large, &tagged(&frame(TCP, len)));
            tx.send_offloaded(&mut burst, |_| OffloadRequest::new().segment_tcp(size))
        };
        assert_eq!(send(4000, 1460), Ok(1));
        assert_says(&send(4000, 1461).unwrap_err(), "longer than the MTU");
        for len in [16_384, 60_000] {
            assert_eq!(send(len, 1460).is_ok(), takes_long_mbufs);
        }
    });
}
