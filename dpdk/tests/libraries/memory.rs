use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use dpdk::memory::{DpdkBox, DpdkSlice};
use dpdk::{SocketId, testing};

use crate::refusal;

#[test]
fn values_are_aligned_and_on_their_node() {
    #[repr(align(4096))]
    struct Page(u8);
    let eal = testing::eal();
    let node = eal.sockets()[0];
    let page = DpdkBox::new(eal, node, Page(7)).unwrap();
    assert_eq!(DpdkBox::as_ptr(&page).addr() % 4096, 0);
    assert_eq!((DpdkBox::socket(&page), page.0), (Some(node), 7));
    assert!(
        DpdkSlice::<u64>::from_slice(eal, None, &[])
            .unwrap()
            .is_empty()
    );
    assert_eq!(DpdkSlice::from_fn(eal, None, 3, |_| ()).unwrap().len(), 3);
}

#[test]
fn each_value_is_dropped_once() {
    let (eal, counted) = (testing::eal(), Rc::new(()));
    let slice = DpdkSlice::from_fn(eal, None, 5, |_| counted.clone()).unwrap();
    let moved = DpdkBox::into_inner(DpdkBox::new(eal, None, counted.clone()).unwrap());
    assert_eq!(Rc::strong_count(&counted), 7);
    drop((slice, moved));
    let make = |index| (index < 3).then(|| counted.clone()).unwrap();
    assert!(catch_unwind(AssertUnwindSafe(|| DpdkSlice::from_fn(eal, None, 5, make))).is_err());
    assert_eq!(Rc::strong_count(&counted), 1);
}

#[test]
fn what_cannot_be_had_is_named() {
    let eal = testing::eal();
    let (value, error) = DpdkBox::new(eal, SocketId::new(99), 5)
        .unwrap_err()
        .into_parts();
    assert!(
        value == 5 && error.to_string().contains("no such node"),
        "{error}"
    );
    assert!(refusal(DpdkSlice::from_fn(eal, None, 1 << 40, |_| 0_u8)).contains("does not fit"));
    assert!(refusal(DpdkSlice::from_fn(eal, None, usize::MAX, |_| 0_u16)).contains("length"));
}
