//! The port controls that no virtual device has. `ci/vm controls` runs these on two igb NICs with a
//! cable between them.

use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use dpdk::port::{
    DescriptorStatus, LinkSpeeds, RingThresholds, RxOffloads, RxQueueConfig, Stopped,
};
use dpdk::{
    Burst, Eal, MacAddr, Mbuf, Mempool, Port, PortConfig, PortId, QueueId, RxQueue, TxQueue, VlanId,
};

const PATIENCE: Duration = Duration::from_secs(30);
const EXPERIMENTAL: [u8; 2] = [0x88, 0xb5];

static EAL: LazyLock<Eal> = LazyLock::new(|| {
    Eal::from_args(["nic", "-l", "0"].map(String::from))
        .unwrap()
        .0
});
/// The port under test and the other end of its cable. A closed NIC cannot be opened again.
static PORTS: LazyLock<Mutex<Option<[Port; 2]>>> = LazyLock::new(|| {
    let start = |id| start(EAL.open_port(PortId::new(id)).unwrap(), &config());
    Mutex::new(Some([0, 1].map(start)))
});

fn config() -> PortConfig {
    static POOL: LazyLock<Mempool> = LazyLock::new(|| Mempool::new(&EAL, 8191).unwrap());
    PortConfig::new(&POOL)
}

fn start(port: Port<impl Stopped>, config: &PortConfig) -> Port {
    port.configure(config).unwrap().start().unwrap()
}

fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        sleep(Duration::from_millis(10));
    }
}

struct Cable {
    port: Port,
    far: TxQueue,
    pool: Mempool,
}

fn on_cable(config: &PortConfig, test: impl FnOnce(&mut Cable)) {
    let mut ports = PORTS.lock().unwrap_or_else(PoisonError::into_inner);
    let [near, far] = ports.take().expect("an earlier test has lost the ports");
    let port = start(near.stop().unwrap().reset().unwrap(), config);
    let mut far = far.stop().unwrap().start().unwrap();
    wait_until("both links are up", || {
        [&port, &far].iter().all(|it| it.link().unwrap().is_up)
    });
    let mut cable = Cable {
        port,
        far: far.tx_queue(QueueId::FIRST).unwrap(),
        pool: Mempool::new(&EAL, 255).unwrap(),
    };
    test(&mut cable);
    *ports = Some([cable.port, far]);
}

impl Cable {
    fn frame(&self, to: MacAddr, vlan: Option<u8>, number: u8) -> Burst<1> {
        let tag = vlan.map_or(vec![], |id| vec![0x81, 0, 0, id]);
        let bytes = [
            &to.octets()[..],
            &[2; 6],
            &tag,
            &EXPERIMENTAL,
            &[number; 50],
        ]
        .concat();
        let mut burst = Burst::new();
        burst.push(self.pool.alloc_from(&bytes).unwrap()).unwrap();
        burst
    }

    fn send(&mut self, to: MacAddr, vlan: Option<u8>, number: u8) {
        let mut burst = self.frame(to, vlan, number);
        assert_eq!(self.far.send(&mut burst), Ok(1));
    }

    /// The frame, if the port lets it in. A broadcast behind it shows that it is not just late.
    fn carry(&mut self, rx: &mut RxQueue, to: MacAddr, vlan: Option<u8>) -> Option<Mbuf> {
        self.send(to, vlan, 1);
        self.send(MacAddr::BROADCAST, None, 2);
        let mut burst = Burst::<8>::new();
        wait_until("the broadcast has come", || {
            rx.receive(&mut burst);
            burst.last().is_some_and(|it| it.data()[20] == 2)
        });
        burst.pop_front().filter(|it| it.data()[20] == 1)
    }

    fn rx(&mut self) -> RxQueue {
        self.port.rx_queue(QueueId::FIRST).unwrap()
    }
}

#[test]
#[ignore = "needs NICs: ci/vm controls"]
fn a_further_mac_lets_frames_in_until_it_is_removed_and_outlasts_a_recovery() {
    on_cable(&config(), |cable| {
        let further = MacAddr::new([2, 0, 0, 0, 0, 7]);
        let mut rx = cable.rx();
        assert!(cable.carry(&mut rx, further, None).is_none());
        cable.port.add_mac(further).unwrap();
        assert!(cable.carry(&mut rx, further, None).is_some());

        drop(rx);
        cable.port.recover().unwrap();
        wait_until("the link is up", || cable.port.link().unwrap().is_up);
        let mut rx = cable.rx();
        assert!(cable.carry(&mut rx, further, None).is_some());
        cable.port.remove_mac(further).unwrap();
        assert!(cable.carry(&mut rx, further, None).is_none());
    });
}

#[test]
#[ignore = "needs NICs: ci/vm controls"]
fn the_vlan_filter_lets_in_what_is_allowed_and_the_tag_is_stripped() {
    let config = config()
        .vlan_filter(true)
        .rx_offloads(RxOffloads::VLAN_STRIP);
    on_cable(&config, |cable| {
        let (mac, vlan, mut rx) = (
            cable.port.mac().unwrap(),
            VlanId::new(5).unwrap(),
            cable.rx(),
        );
        assert!(cable.carry(&mut rx, mac, Some(5)).is_none());
        cable.port.allow_vlan(vlan, true).unwrap();
        assert!(cable.carry(&mut rx, mac, Some(6)).is_none());
        let packet = cable.carry(&mut rx, mac, Some(5)).unwrap();
        assert_eq!(packet.stripped_vlan().unwrap().id(), Some(vlan));
        assert_eq!(packet.data()[12..14], EXPERIMENTAL);
        cable.port.allow_vlan(vlan, false).unwrap();
    });
}

#[test]
#[ignore = "needs NICs: ci/vm controls"]
fn rings_show_what_waits_in_them_and_give_up_what_was_sent() {
    let queue = RxQueueConfig::new().drop_when_full(true).free_threshold(16);
    let queue = queue.thresholds(RingThresholds::new(8, 8, 1));
    on_cable(&config().every_rx_queue(queue), |cable| {
        let (mut rx, mut tx) = cable.port.queue_pair(QueueId::FIRST).unwrap();
        assert_eq!(rx.depth().unwrap(), 0);
        (0..12).for_each(|number| cable.send(MacAddr::BROADCAST, None, number));
        wait_until("all have come", || {
            rx.descriptor_status(11).unwrap() == DescriptorStatus::Done
        });
        assert_eq!(
            rx.descriptor_status(12).unwrap(),
            DescriptorStatus::WithDevice
        );
        assert_eq!(rx.depth().unwrap(), 12);

        let before = cable.pool.in_use();
        for number in 0..5 {
            let mut burst = cable.frame(MacAddr::BROADCAST, None, number);
            assert_eq!(tx.send(&mut burst), Ok(1));
        }
        assert_eq!(cable.pool.in_use(), before + 5);
        wait_until("they are home", || {
            tx.free_sent().unwrap();
            cable.pool.in_use() == before
        });
    });
}

#[test]
#[ignore = "needs NICs: ci/vm controls"]
fn the_link_is_set_up_as_asked_and_the_device_describes_itself() {
    on_cable(&config().link_speeds(LinkSpeeds::G1), |cable| {
        let port = &mut cable.port;
        assert_eq!(port.link().unwrap().megabits_per_second, Some(1000));
        assert!(!port.firmware_version().unwrap().is_empty());
        let types = port.packet_types().unwrap();
        assert!(types.iter().any(|it| it.transport().is_some()), "{types:?}");

        let mut control = port.flow_control().unwrap();
        for (quanta, honours) in [(0x123, true), (0x456, false)] {
            (control.pause_quanta, control.honours_pause) = (Some(quanta), honours);
            control.is_autonegotiated = true;
            port.set_flow_control(control).unwrap();
            assert_eq!(port.flow_control().unwrap().pause_quanta, Some(quanta));
        }
    });
}

#[cfg(feature = "tokio")]
#[tokio::test]
#[ignore = "needs two igb NICs: ci/vm controls"]
async fn one_listener_serves_a_stack_on_each_rss_queue() {
    use std::sync::Arc;

    use dpdk::port::{Rss, RssHash};
    use dpdk::tokio::net::{Stack, StackConfig};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let ports = PORTS
        .lock()
        .unwrap()
        .take()
        .expect("an earlier test has lost the ports");
    let pool = Mempool::new(&EAL, 16383).unwrap();
    let spread = PortConfig::new(&pool)
        .queues(4)
        .rss(Rss::new(RssHash::IPV4_TCP));
    let mut ports = ports.map(|port| start(port.stop().unwrap(), &spread));
    wait_until("both links are up", || {
        ports.iter().all(|it| it.link().unwrap().is_up)
    });

    let mut tasks = tokio::task::JoinSet::new();
    let [servers, clients] = [0, 1].map(|index| {
        let config = StackConfig::for_port(&ports[index], &pool).unwrap();
        let config = config.address([192, 0, 2, 1 + index as u8], 24);
        let stacks = Stack::with_queues(ports[index].queue_pairs().unwrap(), &config).unwrap();
        Vec::from_iter(stacks.into_iter().map(|(stack, driver)| {
            tasks.spawn(async { drop(driver.run().await) });
            stack
        }))
    });
    let address = "192.0.2.1:80".parse().unwrap();
    let listener = Arc::new(servers[0].bind_tcp(address).unwrap());
    for (queue, stack) in (0..).zip(servers) {
        let listener = listener.clone();
        tasks.spawn(async move {
            while let Ok((mut stream, _)) = stack.accept(&listener).await {
                stream.write_u8(queue).await.unwrap();
            }
        });
    }

    let mut served = [0; 4];
    for client in clients.iter().cycle().take(64) {
        let exchange = async { client.connect(address).await?.read_u8().await };
        let queue = tokio::time::timeout(PATIENCE, exchange).await.unwrap();
        served[usize::from(queue.unwrap())] += 1;
    }
    assert!(served.iter().all(|&count| count > 0), "{served:?}");

    tasks.shutdown().await;
    drop((listener, clients));
    let ports = ports.map(|port| start(port.stop().unwrap(), &config()));
    *PORTS.lock().unwrap() = Some(ports);
}
