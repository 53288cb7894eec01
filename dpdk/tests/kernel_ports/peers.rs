//! Ports whose other end is another port: virtio and vhost, memif, bonds and failsafe.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use dpdk::port::{Bond, BondMode, LacpState, Memif, Vhost, VirtioUser};

use super::*;

struct End {
    rx: RxQueue,
    tx: TxQueue,
    pool: Mempool,
}

impl End {
    fn send(&mut self, frame: &[u8]) -> Result<usize, SendError> {
        self.tx.send(&mut burst_of(&self.pool, frame))
    }
}

/// A vhost port and a virtio one that is connected to it, in that order.
fn over_virtio(
    virtio: impl FnOnce(VirtioUser) -> VirtioUser,
    test: impl FnOnce(&mut End, &mut End),
) {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("vhost");
    let end = |vdev: Vdev, sleeps| {
        let pool = Mempool::new(&eal, 1023).unwrap();
        let config = PortConfig::new(&pool).rx_interrupts(sleeps);
        let (port, rx, tx) = start(eal.attach(&vdev).unwrap(), &config);
        (port, End { rx, tx, pool })
    };
    let (port, mut host) = end(Vhost::server(&socket).into(), true);
    let (_, mut guest) = end(virtio(VirtioUser::client(&socket)).into(), false);
    netns::wait_until("the link", || port.link().unwrap().is_up);
    test(&mut host, &mut guest);
}

#[test]
fn a_vector_driver_fills_any_room_in_order() {
    over_virtio(
        |it| it.vectorized(true),
        |host, guest| {
            for number in 0..20 {
                netns::wait_until("room", || host.send(&[number; 60]) == Ok(1));
            }
            let (mut numbers, mut burst) = (Vec::new(), Burst::<3>::new());
            while guest.rx.receive(&mut burst) > 0 {
                assert_eq!(burst.len(), 3.min(20 - numbers.len()));
                numbers.extend(burst.drain().map(|it| it.data()[0]));
            }
            assert_eq!(numbers, Vec::from_iter(0..20));
        },
    );
}

#[test]
fn large_rings_do_not_drain_a_small_pool() {
    over_virtio(
        |it| it.ring_size(1024),
        |host, guest| {
            for _ in 0..3000 {
                assert_eq!(guest.send(&[0; 60]), Ok(1));
                host.rx.receive(&mut Burst::<8>::new());
            }
            assert!(matches!(
                guest.send(&[]),
                Err(SendError::TooShort { len: 0, .. })
            ));
        },
    );
}

#[test]
fn an_idle_vhost_queue_sleeps() {
    over_virtio(
        |it| it,
        |host, guest| {
            let (nap, mut burst) = (Duration::from_millis(50), Burst::<8>::new());
            assert_eq!(guest.send(&[0; 60]), Ok(1));
            netns::wait_until("the frame", || host.rx.receive(&mut burst) == 1);
            // Before 22.11 it has a descriptor only once it has a peer.
            let (start, mut waits) = (Instant::now(), 0);
            while host.rx.can_wait() && start.elapsed() < 4 * nap {
                assert_eq!(host.rx.receive_or_wait(&mut burst, nap).unwrap(), 0);
                waits += 1;
            }
            assert!(
                waits < 20 && (waits > 0 || dpdk::version().as_str() < "22"),
                "{waits}"
            );
        },
    );
}

#[test]
fn a_memif_is_polled_while_its_peer_comes_and_goes() {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let config = PortConfig::new(&Mempool::new(&eal, 255).unwrap());
    let (server, mut rx, _) = start(eal.attach(&Memif::server("wire").into()).unwrap(), &config);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|threads| {
        threads.spawn(|| {
            let start = Instant::now();
            while !is_done.load(Relaxed) && start.elapsed() < Duration::from_secs(60) {
                rx.receive(&mut Burst::<32>::new());
            }
        });
        for _ in 0..20 {
            let client = start(eal.attach(&Memif::client("wire").into()).unwrap(), &config);
            netns::wait_until("the link", || server.link().unwrap().is_up);
            drop(client);
            netns::wait_until("its end", || !server.link().unwrap().is_up);
        }
        is_done.store(true, Relaxed);
    });
}

#[test]
fn failsafe_has_the_limits_of_its_member_and_is_configured_again() {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let most = eal
        .attach(&Vdev::tap("alone"))
        .unwrap()
        .info()
        .max_rx_queues();
    let id = eal
        .probe("net_failsafe0,dev(net_tap0,iface=within)")
        .unwrap()[0];
    let port = eal.open_port(id).unwrap();
    assert_eq!(port.info().max_rx_queues(), most);
    let (config, mac) = (
        PortConfig::new(&Mempool::new(&eal, 2047).unwrap()),
        port.mac().unwrap(),
    );
    let port = port
        .configure(&config)
        .unwrap()
        .configure(&config.queues(2))
        .unwrap();
    let port = port.start().unwrap();
    assert_eq!((port.id(), port.mac().unwrap()), (id, mac));
}

#[test]
fn two_lacp_bonds_that_send_nothing_come_up_and_carry_traffic() {
    let Some(eal) = eal_in_network_for(&Vdev::af_packet("near")) else {
        return;
    };
    let pool = Mempool::new(&eal, 1023).unwrap();
    let mut ends = ["near", "far"].map(|name| {
        let member = Vdev::new(format!("net_pcap_{name}"))
            .arg("rx_iface_in", name)
            .arg("tx_iface", name);
        let bond = Bond::new(BondMode::Lacp, eal.attach(&member).unwrap());
        start(bond.attach().unwrap(), &PortConfig::new(&pool))
    });
    let mut burst = Burst::<8>::new();
    netns::wait_until("the agreement", || {
        let agreed = ends.iter_mut().map(|(port, rx, _)| {
            rx.receive(&mut Burst::<8>::new());
            let lacp = port.bond_members().unwrap()[0].lacp;
            lacp.is_some_and(|it| {
                it.actor
                    .contains(LacpState::COLLECTING | LacpState::DISTRIBUTING)
            })
        });
        agreed.filter(|&it| it).count() == 2
    });
    let [(_, _, tx), (_, rx, _)] = &mut ends;
    assert_eq!(tx.send(&mut burst_of(&pool, &[0xff; 60])), Ok(1));
    netns::wait_until("the frame", || {
        burst.clear();
        rx.receive(&mut burst);
        burst.iter().any(|it| it.data() == [0xff; 60])
    });
}

#[test]
fn virtio_segments_ipv4_with_no_offload_for_its_header_checksum() {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let (folder, pool) = (
        tempfile::tempdir().unwrap(),
        Mempool::new(&eal, 2047).unwrap(),
    );
    let (socket, config) = (folder.path().join("vhost"), PortConfig::new(&pool));
    let vhost = Vhost::server(&socket).tcp_segmentation(true);
    let (host, mut rx, _) = start(eal.attach(&vhost.into()).unwrap(), &config);
    let guest = eal.attach(&VirtioUser::client(&socket).into()).unwrap();
    let offloads = TxOffloads::TCP_SEGMENTATION | TxOffloads::TCP_CHECKSUM | TxOffloads::MULTI_SEGS;
    let (_, _, mut tx) = start(guest, &config.tx_offloads(offloads));
    netns::wait_until("the link", || host.link().unwrap().is_up);
    // The second needs no cutting.
    for whole in [frame(TCP, 4000), frame(TCP, 100)] {
        let request = OffloadRequest::new().segment_tcp(1460);
        assert_eq!(
            tx.send_offloaded(&mut burst_of(&pool, &whole), |_| request),
            Ok(1)
        );
        let arrived = next_of_ours(&mut rx).to_vec();
        assert!(Sum::of(&arrived[14..34]).is_valid());
        assert_eq!(arrived[54..], whole[54..]);
    }
}

#[rstest]
fn a_memif_client_comes_back_to_a_new_server(#[values(false, true)] is_file: bool) {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let (folder, pool) = (
        tempfile::tempdir().unwrap(),
        Mempool::new(&eal, 2047).unwrap(),
    );
    let socket = folder.path().join("memif").display().to_string();
    let end = |memif: Memif| {
        let port = eal.attach(&memif.socket_is_file(is_file).into()).unwrap();
        start(port, &PortConfig::new(&pool))
    };
    let mut server = end(Memif::server(&socket));
    let (client, mut rx, _) = end(Memif::client(&socket));
    for _ in 0..2 {
        // The client is polled all the while, as it would be.
        let mut burst = Burst::<8>::new();
        netns::wait_until("a frame", || {
            server
                .2
                .send(&mut burst_of(&pool, &frame(UDP, 30)))
                .unwrap();
            rx.receive(&mut burst) > 0
        });
        assert_eq!(burst[0].data(), frame(UDP, 30));
        drop(server);
        netns::wait_until("the link to fall", || !client.link().unwrap().is_up);
        server = end(Memif::server(&socket));
    }
}

#[rstest]
#[case::memif(|path: &str| Memif::server(path).socket_is_file(true).into())]
#[case::vhost(|path: &str| Vhost::server(path).into())]
fn a_server_replaces_a_socket_file_only_if_it_is_stale(#[case] server: fn(&str) -> Vdev) {
    let Some(eal) = eal_in_network_for(&Vdev::null()) else {
        return;
    };
    let (folder, pool) = (
        tempfile::tempdir().unwrap(),
        Mempool::new(&eal, 2047).unwrap(),
    );
    let starts = |name: &str| {
        let attached = eal.attach(&server(&folder.path().join(name).display().to_string()));
        attached.is_ok_and(|port| {
            port.configure(&PortConfig::new(&pool))
                .is_ok_and(|it| it.start().is_ok())
        })
    };
    let listen = |name| std::os::unix::net::UnixListener::bind(folder.path().join(name)).unwrap();
    drop(listen("stale"));
    assert!(starts("stale"));

    let _live = listen("live");
    std::fs::write(folder.path().join("text"), "text").unwrap();
    for name in ["live", "text"] {
        assert!(!starts(name) && folder.path().join(name).exists(), "{name}");
    }
}

#[test]
fn a_server_of_the_eals_own_replaces_a_stale_file_and_is_harmless_after_cleanup() {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("memif");
    drop(std::os::unix::net::UnixListener::bind(&socket).unwrap());
    let in_file = Memif::server(socket.to_str().unwrap()).socket_is_file(true);
    let name = format!("memif-{}", std::process::id());
    let builder = Eal::builder().lcores(1).vdev(in_file.into());
    let eal = builder.vdev(Memif::server(&name).into()).init().unwrap();
    assert_eq!(eal.ports().len(), 2);

    // The driver leaves its listener open, and a client wakes the interrupt thread for it.
    drop(eal);
    // SAFETY: an address is plain integers, and the kernel reads `len` bytes of it.
    let connected = unsafe {
        let mut address: libc::sockaddr_un = std::mem::zeroed();
        address.sun_family = libc::AF_UNIX as _;
        std::ptr::copy(
            name.as_ptr().cast(),
            address.sun_path[1..].as_mut_ptr(),
            name.len(),
        );
        let (client, len) = (
            libc::socket(libc::AF_UNIX, libc::SOCK_SEQPACKET, 0),
            3 + name.len(),
        );
        libc::connect(client, (&raw const address).cast(), len as _)
    };
    assert_eq!(connected, 0);
    std::thread::sleep(Duration::from_millis(50));
}
