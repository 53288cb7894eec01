//! Programs that would break the safety promise, each with the compiler's reason for refusing it.
//! After a compiler upgrade rewords them, run this with `TRYBUILD=overwrite` and read the diff.

#[test]
fn unsound_programs_do_not_compile() {
    trybuild::TestCases::new().compile_fail("tests/compile_fail/*.rs");
}
