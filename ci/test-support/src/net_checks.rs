//! What holds for any frame that `dpdk::net` is given. The fuzz target shares it.

use dpdk::net::{Host, IcmpError, IcmpErrorKind, Interface, NeighborTable, Recipient};
use dpdk::wire::FrameMut;
use dpdk::{Eal, MacAddr, Mempool, PortId, lcore::Tsc};

const PORT: PortId = PortId::new(0);
const MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);

/// An error that can be read can be rewritten, and then reads as it was written.
pub fn check_error(bytes: &[u8]) {
    let mut copy = bytes.to_vec();
    let Ok(mut frame) = FrameMut::parse(&mut copy) else {
        return;
    };
    // Random bytes would hardly ever get past the checksum.
    _ = frame.fill_checksums();
    let Ok(error) = IcmpError::parse(&frame.as_frame()) else {
        return;
    };
    let flow = error.flow();
    IcmpError::set_quoted_source(&mut frame, flow.destination()).unwrap();
    IcmpError::set_quoted_destination(&mut frame, flow.source()).unwrap();
    let again = IcmpError::parse(&frame.as_frame()).unwrap();
    assert_eq!(
        (again.kind(), again.flow()),
        (error.kind(), flow.reversed())
    );
}

/// A host at 10.0.0.1 and 2001:db8::1, which forwards everything back to its link.
pub struct CheckedHost {
    host: Host,
    pool: Mempool,
    now: Tsc,
}

impl CheckedHost {
    pub fn new(eal: &Eal) -> Self {
        let pool = Mempool::new(eal, 511).unwrap();
        let neighbors = NeighborTable::builder(16)
            .held_packets(4, 16)
            .build()
            .unwrap();
        let mut host = Host::new(&pool, &neighbors);
        let addresses = ["10.0.0.1/8", "2001:db8::1/64"].map(|it| it.parse().unwrap());
        let interface = Interface::new(PORT, MAC).with_mtu(1280);
        host.add_interface(interface.with_addresses(addresses))
            .unwrap();
        let now = eal.clock().now();
        Self { host, pool, now }
    }

    /// Nothing panics, and all that the host sends is well formed and fits the link. Gives how much
    /// it sent.
    pub fn feed(&mut self, bytes: &[u8]) -> usize {
        let Self { host, pool, now } = self;
        *now += std::time::Duration::from_millis(100);
        let Ok(mut packet) = pool.alloc_from(bytes) else {
            return 0;
        };
        _ = packet.fill_checksums();
        if let Some(received) = host.receive(PORT, packet, *now) {
            host.send_error(&received, IcmpErrorKind::Prohibited, *now);
            if received.recipient == Recipient::Other {
                let next_hop = received.packet.parse_lenient().unwrap().destination();
                _ = host.forward(received, next_hop.map(|it| (PORT.into(), it)), *now);
            }
        }
        host.poll(*now);
        let check = |(_, packet): &(PortId, dpdk::Mbuf)| {
            let frame = packet.parse_lenient().unwrap();
            assert!(packet.len() <= 14 + 1280 && frame.ethernet().source() == MAC);
            assert_eq!(frame.verify_ip_checksum(), Ok(()));
        };
        host.outgoing().inspect(check).count()
    }
}
