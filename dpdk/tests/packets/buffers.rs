//! Private areas, external buffers and slices.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use dpdk::memory::DpdkSlice;
use dpdk::{Burst, Mempool, SharedMbuf, testing};
use fastrand::Rng;

use crate::frames::bytes;
use crate::with_pool;

/// Some bytes, and what to do when they are dropped.
pub struct Owner(pub Vec<u8>, pub Option<Box<dyn FnOnce() + Send>>);

impl Owner {
    pub fn new(bytes: Vec<u8>, on_drop: impl FnOnce() + Send + 'static) -> Self {
        Self(bytes, Some(Box::new(on_drop)))
    }

    pub fn counted(bytes: Vec<u8>, drops: &Arc<AtomicUsize>) -> Self {
        let drops = Arc::clone(drops);
        Self::new(bytes, move || _ = drops.fetch_add(1, Ordering::SeqCst))
    }
}

impl AsRef<[u8]> for Owner {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.1.take().unwrap()();
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(align(64))]
struct Note(&'static str, Option<char>);

#[test]
fn a_private_value_has_its_type_and_stays_with_the_packet() {
    for packed in [false, true] {
        let builder = Mempool::builder(15).data_room(64).packed(packed);
        let pool = builder
            .clone()
            .private_area(Note("new", None))
            .build(testing::eal())
            .unwrap();
        let other = builder
            .clone()
            .private_area(7_u8)
            .build(testing::eal())
            .unwrap();
        let plain = builder.build(testing::eal()).unwrap();

        let mut packet = pool.alloc_from(&[1; 100]).unwrap();
        assert_eq!(packet.private(), Some(&Note("new", None)));
        let note = Note("seen", Some('x'));
        *packet.private_mut().unwrap() = note;
        assert!(std::ptr::from_ref::<Note>(packet.private().unwrap()).is_aligned());
        packet.prepend(packet.headroom()).unwrap().fill(0xff);
        packet.trim_front(packet.data().len()).unwrap();
        assert_eq!((packet.private(), packet.len()), (Some(&note), 36));
        assert_eq!(packet.deep_copy(&pool).unwrap().private(), Some(&note));

        assert_eq!(packet.private::<u8>(), None);
        assert_eq!(packet.deep_copy(&other).unwrap().private(), Some(&7_u8));
        assert_eq!(packet.deep_copy(&plain).unwrap().private::<Note>(), None);
        let slice = packet.into_shared().slice(1.., &plain).unwrap();
        assert_eq!(
            (slice.private::<Note>(), slice.data()),
            (None, &[1; 35][..])
        );
        drop(slice);
        assert_eq!((pool.in_use(), plain.in_use()), (0, 0));
    }
    let too_large = Mempool::builder(15)
        .private_area([0_u8; 65536])
        .build(testing::eal());
    assert!(too_large.unwrap_err().to_string().contains("private area"));
}

#[test]
fn slices_of_slices_have_the_bytes_of_a_model_and_free_everything() {
    with_pool(2047, 256, |pool| {
        let (random, drops) = (&mut Rng::with_seed(50), Arc::default());
        let (mut held, mut made): (Vec<(SharedMbuf, Vec<u8>)>, _) = (Vec::new(), 0);
        for _ in 0..3000 {
            let (action, len) = (random.u8(..12), random.usize(..2000));
            if action == 0 || held.is_empty() {
                let model = bytes(random, len);
                held.push((pool.alloc_from(&model).unwrap().into_shared(), model));
            } else if action == 1 {
                let model = bytes(random, len).repeat(20);
                held.push((
                    pool.alloc_external(Owner::counted(model.clone(), &drops))
                        .unwrap(),
                    model,
                ));
                made += 1;
            } else if action < 7 && held.len() < 40 {
                let (packet, model) = &held[random.usize(..held.len())];
                let end = random.usize(..=model.len());
                let start = random.usize(..=end);
                let slice = packet.slice(start..end, pool).unwrap();
                let whole = slice
                    .behind(pool.alloc_from(&model[..start.min(2)]).unwrap())
                    .unwrap();
                held.push((whole, [&model[..start.min(2)], &model[start..end]].concat()));
            } else {
                let (packet, model) = held.swap_remove(random.usize(..held.len()));
                assert!(packet.to_vec() == model);
                // Writing to what has become unique must change no other packet.
                if let Ok(mut unique) = packet.try_into_unique() {
                    unique.segments_mut().for_each(|it| it.fill(0));
                }
            }
        }
        drop(held);
        assert_eq!(drops.load(Ordering::SeqCst), made);
    });
}

#[test]
fn a_slice_that_cannot_be_made_takes_nothing() {
    with_pool(7, 64, |pool| {
        let packet = pool.alloc_from(&[7; 300]).unwrap().into_shared();
        #[allow(clippy::reversed_empty_ranges, reason = "that is the case to test")]
        for (range, why) in [
            (0..301, "301 bytes"),
            (9..8, "9 bytes"),
            (0..200, "too few mbufs"),
        ] {
            let error = packet.slice(range, pool).unwrap_err();
            assert!(error.to_string().contains(why), "{error}");
        }
        let others = packet.clones(u16::MAX - 2).unwrap();
        let last = packet.slice(64..65, pool).unwrap();
        drop(packet.slice(..1, pool).unwrap());
        assert!(
            last.slice(.., pool)
                .unwrap_err()
                .to_string()
                .contains("65535")
        );
        drop((others, last));
        assert_eq!((packet.owners(), pool.in_use()), (1, 5));

        let refused = pool.alloc_external(vec![7; 40_000]).unwrap_err();
        assert_eq!((refused.into_inner().len(), pool.in_use()), (40_000, 5));
    });
}

#[test]
fn an_owner_is_dropped_once_with_its_last_packet_on_any_thread() {
    with_pool(63, 64, |pool| {
        let (drops, eal) = (Arc::default(), testing::eal());
        for round in 0..50 {
            let packet = pool
                .alloc_external(Owner::counted(vec![7; 20_000], &drops))
                .unwrap();
            let packet = packet.try_into_unique().unwrap_err();
            let last = thread::scope(|scope| {
                let cut = || {
                    (0..20)
                        .map(|at| packet.slice(15_990 + at.., pool).unwrap())
                        .reduce(|_, it| it)
                };
                [scope.spawn(cut), scope.spawn(cut)].map(|it| it.join().unwrap())
            });
            drop(packet);
            assert_eq!(drops.load(Ordering::SeqCst), round);
            thread::spawn(|| drop(last)).join().unwrap();
            assert_eq!(drops.load(Ordering::SeqCst), round + 1);
        }
        let in_dpdk = DpdkSlice::from_fn(eal, None, 100, |at| at as u8).unwrap();
        assert_eq!(pool.alloc_external(in_dpdk).unwrap().data()[99], 99);
    });
}

#[test]
fn an_owners_destructor_may_panic_or_free_a_long_line_of_others() {
    with_pool(20_479, 64, |pool| {
        let (ended, has_ended) = mpsc::channel();
        let mut packet = pool
            .alloc_external(Owner::new(vec![1], move || ended.send(()).unwrap()))
            .unwrap();
        for index in 0..20_000 {
            let on_drop = move || {
                drop(packet);
                assert_ne!(index, 5, "this panic is expected");
            };
            packet = pool.alloc_external(Owner::new(vec![1], on_drop)).unwrap();
        }
        let small_stack = thread::Builder::new().stack_size(256 << 10);
        small_stack.spawn(|| drop(packet)).unwrap().join().unwrap();
        has_ended.try_recv().unwrap();
    });
}

#[test]
fn a_burst_goes_to_c_and_back_as_pointers() {
    with_pool(7, 64, |pool| {
        let (mut from, mut to, mut held) = (Burst::<4>::new(), Burst::<4>::new(), Vec::new());
        (0..3).for_each(|it| from.push(pool.alloc_from(&[it]).unwrap()).unwrap());
        // SAFETY: the first two pointers are taken over, and then put in free places.
        unsafe {
            from.take_as_raw(|packets, count| {
                held.extend_from_slice(std::slice::from_raw_parts(packets, usize::from(count) - 1));
                count - 1
            });
            to.fill_from_raw(|places, _| {
                places.copy_from(held.as_ptr(), 2);
                2
            });
        }
        let firsts = |burst: &Burst<4>| Vec::from_iter(burst.iter().map(|it| it.data()[0]));
        assert_eq!((firsts(&to), firsts(&from)), (vec![0, 1], vec![2]));
    });
}
