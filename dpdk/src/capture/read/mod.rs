//! Reads a capture as Ethernet frames.

mod error;
mod link;
mod parser;
mod pcap;
mod pcapng;
mod reader;
mod record;
mod window;

pub use error::ReadError;
pub use reader::{Frame, Reader, Step};
