//! Looks for traffic that makes the responder panic, send a malformed reply or hold too much.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    traffic::generate::exercise(input).expect("running out of input is no error");
    traffic::generate::exercise_verbatim(input);
});
