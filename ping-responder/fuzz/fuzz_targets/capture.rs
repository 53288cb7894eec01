//! Looks for a capture that makes the reader panic, hang, or read it differently from a pipe.

#![no_main]

#[path = "../../src/capture/exercise.rs"]
mod exercise;
#[path = "../../src/capture/format/mod.rs"]
#[allow(unused_imports, reason = "some exports serve only the program")]
mod format;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    exercise::exercise(input);
});
