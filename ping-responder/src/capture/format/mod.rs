//! Finds the records in pcap and pcapng, plain or packed with gzip.
//!
//! It reads only the fields that lead to a frame and its time, so that no option or block of any
//! other kind can stop it. It holds one record at a time, and resumes where its source ran dry.

mod link;
mod pcap;
mod pcapng;
mod record;
mod window;

use std::io::Read;

pub use link::LinkType;
pub use record::{Flaw, Item};

use pcap::Pcap;
use pcapng::PcapNg;
use window::Window;

enum Format {
    Pcap(Pcap),
    PcapNg(PcapNg),
}

pub struct Parser {
    window: Window,
    /// Known once the first bytes have come.
    format: Option<Format>,
}

impl Parser {
    /// `source` may fail with `WouldBlock`, which is passed on as [`Flaw::NotYet`].
    pub fn new(source: impl Read + 'static) -> Self {
        Self {
            window: Window::new(source),
            format: None,
        }
    }

    pub fn next_item(&mut self) -> Result<Item<'_>, Flaw> {
        match &mut self.format {
            Some(Format::Pcap(pcap)) => pcap.next_item(&mut self.window),
            Some(Format::PcapNg(pcapng)) => pcapng.next_item(&mut self.window),
            None => {
                self.format = Some(recognise(&mut self.window)?);
                Ok(Item::Other)
            }
        }
    }
}

fn recognise(window: &mut Window) -> Result<Format, Flaw> {
    if !window.is_unpacking() && window.peek_up_to(2)? == [0x1f, 0x8b] {
        window.unpack_gzip();
    }
    let tool = match *window.peek_up_to(4)? {
        [] => return Err(Flaw::Empty),
        [0x0a, 0x0d, 0x0d, 0x0a] => return Ok(Format::PcapNg(PcapNg::default())),
        [0x1f, 0x8b, ..] => "zcat",
        [0x28, 0xb5, 0x2f, 0xfd] => "zstdcat",
        [0x04, 0x22, 0x4d, 0x18] => "lz4cat",
        [0xfd, b'7', b'z', b'X'] => "xzcat",
        [b'B', b'Z', b'h', _] => "bzcat",
        [b'P', b'K', 3, 4] => "funzip",
        [_, _, _, _] => return Pcap::open(window).map(Format::Pcap),
        _ => return Err(Flaw::NoCapture),
    };
    Err(Flaw::Packed { tool })
}
