//! `dpdk::net::Host` answers the rows of the responder's table, which are held to Linux.

use dpdk::net::{Host, Interface, NeighborTable};
use dpdk::wire::{Frame, FrameMut};
use dpdk::{Mempool, PortId, testing};
use traffic::frames::{ADDRESSES, OUR_MAC, STAMP};
use traffic::rows::{self, Outcome};

const PORT: PortId = PortId::new(0);

/// The rows where the library is not as Linux is.
const DIFFERENCES: &[&str] = &[
    // It adds the entries that fit, and does not mind a full overflow count.
    "record_route_one_and_a_half",
    "timestamps_overflowing",
    // It keeps the order of options.
    "timestamps_then_route",
    // It skips the options that it does not know.
    "option_security_label",
    // Its later fragments leave options out, where Linux blanks them.
    "fragments_with_record_route",
    // These are decided by `dpdk::ip_frag`.
    "fragment_with_odd_bytes",
    "fragment_within_a_run",
    "fragments_with_and_without_ecn",
    // RFC 8200 allows these, and Linux has limits of its own.
    "v6_padding_not_zero",
    "v6_padding_too_long",
    "v6_nine_options",
    "v6_segment_routing",
    // RFC 8200 wants every header in the first fragment.
    "v6_headers_across_fragments",
];

/// Without what each host chooses for itself: identifications, and the time in a timestamp option.
fn comparable(mut bytes: Vec<u8>, time: [u8; 4]) -> Vec<u8> {
    let frame = Frame::parse_lenient(&bytes).unwrap();
    assert_eq!(frame.verify_checksums(), Ok(()));
    if frame.is_fragment() && frame.ipv6().is_some() {
        bytes[58..62].fill(0);
    }
    let mut frame = FrameMut::parse_lenient(&mut bytes).unwrap();
    if let Some(ip) = frame.ipv4() {
        ip.set_id(0);
        ip.set_checksum(0);
        let options = frame.ip_options();
        while let Some(at) = options.windows(4).position(|it| it == time || it == STAMP) {
            options[at..at + 4].fill(0);
        }
    }
    bytes
}

#[test]
fn the_librarys_host_answers_as_linux_does() {
    let (eal, mut differing) = (testing::eal(), Vec::new());
    let (pool, now) = (Mempool::new(eal, 511).unwrap(), eal.clock().now());
    let milliseconds = (now.cycles() / eal.clock().hz().div_ceil(1000)) as u32;
    let time = (milliseconds | 1 << 31).to_be_bytes();
    let neighbors = NeighborTable::new(8).unwrap();
    for row in rows::all() {
        let mut host = Host::new(&pool, &neighbors);
        let addresses = ADDRESSES.map(|it| it.parse().unwrap());
        let interface = Interface::new(PORT, OUR_MAC.into()).with_addresses(addresses);
        host.add_interface(interface).unwrap();
        for request in &row.requests {
            host.receive(PORT, pool.alloc_from(request).unwrap(), now);
        }
        let replies = host.outgoing().map(|(_, it)| comparable(it.to_vec(), time));
        let expected = match row.outcome {
            Outcome::Reply(frames) => frames,
            Outcome::Silence(_) => Vec::new(),
        };
        if !replies.eq(expected.into_iter().map(|it| comparable(it, STAMP))) {
            differing.push(row.name);
        }
    }
    assert_eq!(differing, DIFFERENCES);
}
