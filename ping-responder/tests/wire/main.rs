//! What the responder answers, with no port: row by row, and under random traffic.

mod properties;
mod reassembly;
mod settings;
mod table;
mod traffic;
