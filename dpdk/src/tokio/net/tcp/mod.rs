//! TCP for one queue, with no I/O of its own.
//!
//! smoltcp buffers, reassembles, cuts segments and closes. Its clock stands still, and it sees one
//! connection at a time. The handshake, every timer, loss recovery and congestion control are
//! here, since its own neither scale nor use selective acknowledgements.

mod congestion;
mod connection;
mod handshake;
mod machine;
mod recovery;
mod segment;
mod table;
mod time_wait;
mod timers;
mod transfer;

pub(super) use handshake::Secret;
pub(super) use segment::Segment;
pub(super) use table::{Connections, Id};
