//! Random operations on a packet, against the same on a `Vec<u8>`.

use dpdk::{Mbuf, Mempool};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{assert_every_mbuf_is_home_once, seeded, small_pool};

#[derive(Debug, Clone)]
enum Step {
    Prepend(Vec<u8>),
    Append(usize),
    Extend(Vec<u8>),
    ExtendChained(Vec<u8>),
    Chain(Vec<u8>),
    TrimFront(usize),
    TrimBack(usize),
    Truncate(usize),
    Reset(usize),
    Write(usize, Vec<u8>),
    Read(usize, usize),
    Linearize,
    DeepCopy,
    Share,
}

fn step() -> impl Strategy<Value = Step> {
    let bytes = |most| vec(any::<u8>(), 0..most);
    prop_oneof![
        bytes(80).prop_map(Step::Prepend),
        (0..80usize).prop_map(Step::Append),
        bytes(80).prop_map(Step::Extend),
        bytes(400).prop_map(Step::ExtendChained),
        bytes(200).prop_map(Step::Chain),
        (0..80usize).prop_map(Step::TrimFront),
        (0..200usize).prop_map(Step::TrimBack),
        (0..400usize).prop_map(Step::Truncate),
        (0..250usize).prop_map(Step::Reset),
        (0..200usize, bytes(150)).prop_map(|(at, bytes)| Step::Write(at, bytes)),
        (0..200usize, 0..150usize).prop_map(|(at, len)| Step::Read(at, len)),
        Just(Step::Linearize),
        Just(Step::DeepCopy),
        Just(Step::Share),
    ]
}

/// Checks that an operation worked exactly when it should, and says whether it did.
#[track_caller]
fn worked<T, E>(result: Result<T, E>, should: bool) -> bool {
    assert_eq!(result.is_ok(), should);
    should
}

fn apply(step: Step, mut packet: Mbuf, model: &mut Vec<u8>, pool: &Mempool) -> Mbuf {
    let (headroom, tailroom, first) = (packet.headroom(), packet.tailroom(), packet.data().len());
    let (room, spare) = (pool.data_room(), pool.available());
    let buffer = room + Mbuf::DEFAULT_HEADROOM;
    match step {
        Step::Prepend(bytes) => {
            let added = packet.prepend(bytes.len());
            if worked(
                added.map(|it| it.copy_from_slice(&bytes)),
                bytes.len() <= headroom,
            ) {
                model.splice(..0, bytes);
            }
        }
        Step::Append(count) => {
            if worked(packet.append(count), count <= tailroom) {
                model.resize(model.len() + count, 0);
            }
        }
        Step::Extend(bytes) => {
            if worked(packet.extend_from_slice(&bytes), bytes.len() <= tailroom) {
                model.extend(bytes);
            }
        }
        Step::ExtendChained(bytes) => {
            let fits = bytes.len() <= tailroom + spare * room;
            if worked(packet.extend_chained(&bytes, pool), fits) {
                model.extend(bytes);
            }
        }
        Step::Chain(bytes) => {
            if let Ok(rest) = pool.alloc_from(&bytes) {
                packet.chain(rest).unwrap();
                model.extend(bytes);
            }
        }
        Step::TrimFront(count) => {
            if worked(packet.trim_front(count), count <= first) {
                model.drain(..count);
            }
        }
        Step::TrimBack(count) => {
            if worked(packet.trim_back(count), count <= model.len()) {
                model.truncate(model.len() - count);
            }
        }
        Step::Truncate(len) => {
            packet.truncate(len);
            model.truncate(len);
        }
        Step::Reset(headroom) => {
            if worked(packet.reset(headroom), headroom <= buffer) {
                assert_eq!(packet.headroom(), headroom);
                model.clear();
            }
        }
        Step::Write(at, bytes) => {
            if worked(packet.write_at(at, &bytes), at + bytes.len() <= model.len()) {
                model[at..][..bytes.len()].copy_from_slice(&bytes);
            }
        }
        Step::Read(at, len) => {
            let mut bytes = vec![0; len];
            if worked(packet.read_at(at, &mut bytes), at + len <= model.len()) {
                assert_eq!(bytes, model[at..][..len]);
            }
        }
        Step::Linearize => {
            if worked(packet.linearize(), headroom + model.len() <= buffer) {
                assert_eq!(packet.data(), model);
            }
        }
        Step::DeepCopy => return packet.deep_copy(pool).unwrap_or(packet),
        Step::Share => {
            let first = packet.into_shared();
            let second = first.clone();
            drop(first.try_into_unique().unwrap_err());
            return second.try_into_unique().unwrap();
        }
    }
    packet
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_packet_behaves_as_a_vector(steps in vec(step(), 0..60)) {
        // Small enough to run out.
        let pool = small_pool(12);
        let (mut packet, mut model) = (pool.alloc().unwrap(), Vec::new());
        for step in steps {
            packet = apply(step, packet, &mut model, &pool);
            prop_assert_eq!(&packet.to_vec(), &model);
            prop_assert_eq!(packet.len(), model.len());
            prop_assert_eq!(packet.segment_count(), pool.in_use());
            // SAFETY: the packet is live. DPDK ends the process if its header is inconsistent.
            unsafe { dpdk::sys::rte_mbuf_sanity_check(packet.as_ptr(), 1) };
        }
        drop(packet);
        assert_every_mbuf_is_home_once(&pool);
    }
}
