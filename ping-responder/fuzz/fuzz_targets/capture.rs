//! Looks for a capture that makes the reader panic, hang, or read it differently from a pipe.

#![no_main]

use test_support::capture_checks;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    capture_checks::exercise(input);
});
