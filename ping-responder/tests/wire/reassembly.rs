//! Reassembly's limits, and what plain requests do not pay for it.

use std::time::Duration;

use allocation_counter::measure;
use dpdk::{VlanId, VlanTag};
use ping_responder::protocol::{Clock, Reassembly, Responder, Verdict};
use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::*;
use traffic::layout::renumber;

fn responder() -> Checked {
    Checked::new(host().build().unwrap())
}

#[rstest]
fn a_datagram_has_thirty_seconds(
    #[values(ping(40), ping6(40))] request: Packet,
    #[values(29_999, 30_000)] milliseconds: u64,
) {
    let (mut responder, fragments) = (responder(), request.fragments(16));
    for (fragment, after) in fragments.iter().zip([0, 20_000, milliseconds]) {
        responder.now = NOW + Duration::from_millis(after);
        responder.feed(fragment, None);
    }
    let stats = responder.reassembly.stats();
    let late = u64::from(milliseconds == 30_000);
    assert_eq!((stats.reassembled, stats.timed_out), (1 - late, late));
}

#[test]
fn an_idle_table_is_emptied_by_time_but_not_by_a_clock_that_goes_back() {
    let mut responder = responder();
    responder.feed(&ping(40).fragment(0..16, true), None);
    let table = responder.reassembly;
    table.expire(&Duration::ZERO);
    assert_eq!(table.stats().datagrams_held, 1);
    table.expire(&(NOW + Reassembly::TIMEOUT));
    let stats = table.stats();
    assert_eq!(
        (stats.datagrams_held, stats.bytes_held, stats.timed_out),
        (0, 0, 1)
    );
}

#[rstest]
fn fragments_may_arrive_on_different_queues(#[values(ping(2000), ping6(2000))] request: Packet) {
    let mut one = responder();
    let mut other = Checked::sharing(one.host().clone(), one.reassembly.clone());
    let [first, last] = &request.fragments(1200)[..] else {
        panic!("not two fragments")
    };
    assert_eq!(one.answer(first, None).0, Verdict::Held);
    let (_, reply) = other.answer(last, None);
    assert_eq!(other.answer(first, None).0, Verdict::Held);
    let (_, second_reply) = one.answer(last, None);
    assert_eq!((reply.len(), second_reply.len()), (2, 2));
    assert_ne!(reply, second_reply, "two fragmented replies share an id");
}

#[test]
fn equal_ids_of_different_senders_are_kept_apart() {
    let (one, other) = (
        ping(24).fragments(16),
        ping(24).source("192.0.2.7").fragments(16),
    );
    let (verdict, _) = responder().answer_all(&[one[0].clone(), other[1].clone()]);
    assert_eq!(verdict, Verdict::Held);
}

#[rstest]
#[case::tiny(vec![ping(0).fragment(65_000..65_008, true)], 16_000)]
#[case::full(vec![ping6(0).fragment(1448..2896, true)], 5000)]
#[case::nearly_whole(ping(65_000).fragments(1480)[1..].to_vec(), 100)]
#[case::many_pieces(ping(2000).fragments(8)[1..].to_vec(), 700)]
fn a_flood_takes_no_more_heap_than_the_limit(#[case] flood: Vec<Frame>, #[case] datagrams: usize) {
    let table = Reassembly::new();
    let mut responder = Responder::new(host().build().unwrap(), table.clone());
    let heap = measure(|| {
        for serial in 0..datagrams {
            for fragment in &flood {
                let mut fragment = [fragment.clone()];
                renumber(&mut fragment, serial);
                assert_eq!(
                    responder.answer(&mut fragment[0], None, &NOW),
                    Verdict::Held
                );
            }
        }
    });
    let stats = table.stats();
    assert!(stats.evicted > 0);
    assert_eq!(stats.evicted as usize + stats.datagrams_held, datagrams);
    let allocator_headers = 16 * heap.count_current;
    assert!(
        (heap.bytes_current + allocator_headers) as usize <= stats.bytes_held,
        "{heap:?}"
    );
    assert!(stats.bytes_held <= Reassembly::MEMORY_LIMIT);
}

#[test]
fn the_oldest_datagram_is_evicted_first() {
    let mut responder = responder();
    let datagram = |serial| {
        let mut fragments = ping(1400).fragments(1400);
        renumber(&mut fragments, serial);
        fragments
    };
    let mut started = 0;
    while responder.reassembly.stats().evicted == 0 {
        responder.feed(&datagram(started)[0], None);
        started += 1;
    }
    assert_eq!(
        responder.answer(&datagram(1)[1], None).1,
        [pong(1400).id(1 ^ 4).into()] as [Frame; 1]
    );
    assert_eq!(responder.answer(&datagram(0)[1], None).0, Verdict::Held);
}

struct NoClock;

impl Clock for NoClock {
    fn monotonic(&self) -> Duration {
        panic!("the clock was read")
    }

    fn unix_time(&self) -> Duration {
        self.monotonic()
    }
}

#[rstest]
fn plain_requests_neither_allocate_nor_read_the_clock(
    #[values(arp_request(PEER, OURS), ping(1472).into(), ping6(1452).into(), solicit(OURS_V6, &[]).into())]
    request: Frame,
    #[values((None, false), (VlanId::new(7), false), (VlanId::new(7), true))] link: (
        Option<VlanId>,
        bool,
    ),
) {
    let (vlan, stripped) = link;
    let mut responder = Responder::new(host().vlan(vlan).build().unwrap(), Reassembly::new());
    let (mut frame, tag) = match vlan {
        Some(vlan) if !stripped => (request.tagged(vlan.get()), None),
        _ => (request, vlan.map(VlanTag::from)),
    };
    let heap = measure(|| {
        let verdict = responder.answer(&mut frame, tag, &NoClock);
        assert!(matches!(
            verdict,
            Verdict::InPlace { .. } | Verdict::Frames { .. }
        ));
    });
    assert_eq!(heap.count_total, 0);
}
