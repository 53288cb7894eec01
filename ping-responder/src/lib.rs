//! The protocol logic of `ping-responder`: bytes in, verdict out.

#![forbid(unsafe_code)]

pub mod protocol;
