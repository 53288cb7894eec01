//! Packets with several owners.

use dpdk::SharedBurst;

use crate::with_pool;

#[test]
fn a_chain_behind_private_headers_goes_home_with_its_last_owner_on_any_thread() {
    with_pool(63, 64, |pool| {
        for _ in 0..100 {
            let mut letters = SharedBurst::<4>::new();
            for (name, payload) in (0..).zip(pool.alloc_from(&[9; 150]).unwrap().fan_out(5)) {
                let _ = letters.push(payload.behind(pool.alloc_from(&[name]).unwrap()).unwrap());
            }
            assert_eq!(pool.in_use(), 3 + 4);
            letters.drop_front(1);
            let shared = letters[0].clone().try_into_unique().unwrap_err();
            std::thread::scope(|scope| {
                for (name, letter) in (1..).zip(letters.drain()) {
                    let expected = [&[name][..], &[9; 150]].concat();
                    scope.spawn(move || assert_eq!(letter.clone().to_vec(), expected));
                }
            });
            assert_eq!(shared.try_into_unique().unwrap().len(), 151);
        }
    });
}
