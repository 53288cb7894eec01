//! `dpdk::wire` on any bytes.
#![no_main]

#[path = "../../../dpdk/tests/packets/parser_checks.rs"]
mod parser_checks;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| parser_checks::check(bytes));
