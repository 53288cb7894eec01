//! `dpdk::net` on any frame. One host takes them all, so it also meets neighbours and fragments.
#![no_main]

use std::cell::RefCell;

use test_support::net_checks::{self, CheckedHost};

thread_local! {
    static HOST: RefCell<CheckedHost> = CheckedHost::new(dpdk::testing::eal()).into();
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    net_checks::check_error(bytes);
    HOST.with_borrow_mut(|host| host.feed(bytes));
});
