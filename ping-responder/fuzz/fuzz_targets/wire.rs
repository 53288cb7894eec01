//! `dpdk::wire` on any bytes.
#![no_main]

use test_support::parser_checks;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| parser_checks::check(bytes));
