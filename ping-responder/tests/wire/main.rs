//! What the responder answers, with no port: row by row, and under random traffic.

mod bursts;
mod fast_path;
mod properties;
mod reassembly;
mod settings;
mod stacked_vlans;
mod table;
mod turn_around;
