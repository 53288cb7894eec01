//! Chains, bursts and rings, in the ways that ports of C programs use them.

use dpdk::{Burst, Error, Mbuf, ring, testing};

use crate::with_pool;

#[test]
fn a_chain_is_split_anywhere_and_taken_apart() {
    with_pool(15, 64, |pool| {
        let bytes = Vec::from_iter(0..200_u8);
        for at in 0..=bytes.len() {
            let mut front = pool.alloc_from(&bytes).unwrap();
            let back = front.split_off(at, pool).unwrap();
            assert_eq!(
                [front.to_vec(), back.to_vec()],
                [&bytes[..at], &bytes[at..]]
            );
            front.chain(back).unwrap();
            let parts = Vec::from_iter(front.into_segments());
            assert!(parts.iter().all(|it| !it.is_chained() && !it.is_empty()));
            assert_eq!(Vec::from_iter(parts.iter().flat_map(Mbuf::to_vec)), bytes);
        }
        let mut packet = pool.alloc_from(&bytes).unwrap();
        packet.trim_front(64).unwrap();
        assert_eq!(packet.data(), &bytes[64..128]);
    });
}

#[test]
fn bulk_calls_move_all_or_nothing() {
    with_pool(7, 64, |pool| {
        let (mut input, mut output) = ring::spsc::<Mbuf>(testing::eal(), 4).unwrap();
        let mut burst = Burst::<8>::new();
        assert!(pool.alloc_many(&mut burst, 8).is_err() && burst.is_empty());
        assert_eq!(pool.alloc_many(&mut burst, 5), Ok(5));
        assert!(!input.enqueue_bulk(&mut burst) && input.is_empty());
        burst.truncate(3);
        assert!(input.enqueue_bulk(&mut burst));
        assert!(!output.dequeue_bulk(&mut burst, 4) && burst.is_empty());
        assert!(output.dequeue_bulk(&mut burst, 3));

        let mut one = Burst::<1>::new();
        let move_all = || {
            for packet in burst {
                one.push(packet)?;
            }
            Ok(())
        };
        assert!(matches!(move_all(), Err(Error::NoPlace)));
        assert_eq!(pool.in_use(), 1);
    });
}

#[test]
fn the_front_of_a_burst_is_dropped_and_the_rest_keeps_its_order() {
    with_pool(7, 64, |pool| {
        for count in [0, 1, 3, 5, 6, usize::MAX] {
            let mut burst = Burst::<8>::new();
            (0..5).for_each(|it| burst.push(pool.alloc_from(&[it]).unwrap()).unwrap());
            burst.drop_front(count);
            let left = Vec::from_iter(burst.iter().map(|it| it.data()[0]));
            assert_eq!(left, Vec::from_iter((0..5).skip(count)));
            assert_eq!(pool.in_use(), left.len());
        }
    });
}
