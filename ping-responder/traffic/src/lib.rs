//! Frames and the checks on their replies, shared by the tests and the fuzzer. No frame is built
//! or read with the code under test.

pub mod checker;
pub mod frames;
pub mod generate;
pub mod layout;
pub mod rows;
