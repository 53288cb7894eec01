//! What holds for any traffic.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use traffic::checker::{Checked, message_of};
use traffic::frames::*;
use traffic::generate::{exercise, exercise_verbatim};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn no_traffic_gets_a_malformed_reply(input in prop::collection::vec(any::<u8>(), 0..400)) {
        exercise(&input).unwrap();
        exercise_verbatim(&input);
    }
}

/// The length of a payload, whether it goes over IPv6, and its fragments in any order.
fn shuffled_fragments() -> impl Strategy<Value = (usize, bool, Vec<Frame>)> {
    (0..4000_usize, any::<bool>(), 4..180_usize).prop_flat_map(|(len, v6, units)| {
        let request = if v6 { ping6(len) } else { ping(len) };
        (
            Just(len),
            Just(v6),
            Just(request.fragments(units * 8)).prop_shuffle(),
        )
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn fragments_in_any_order_are_echoed((len, v6, fragments) in shuffled_fragments(), mtu in 68..2000_u16) {
        let host = if v6 { host().mtu(mtu.max(1280)) } else { ipv4_host().mtu(mtu) };
        let mut responder = Checked::new(host.build().unwrap());
        let (_, reply) = responder.answer_all(&fragments);
        prop_assert_eq!(&message_of(&reply)[4..], &echo_message(0, len)[4..]);
        prop_assert_eq!(responder.reassembly.stats().bytes_held, 0);
    }
}
