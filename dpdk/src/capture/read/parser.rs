//! Finds the records in pcap and pcapng, plain or packed with gzip.
//!
//! It reads only the fields that lead to a frame and its time, so that no option or block of any
//! other kind can stop it. It holds one record at a time, and resumes where its source ran dry.

use std::io::Read;

use super::error::ReadError;
use super::pcap::Pcap;
use super::pcapng::PcapNg;
use super::record::Item;
use super::window::Window;

enum Format {
    Pcap(Pcap),
    PcapNg(PcapNg),
}

pub(super) struct Parser<'a> {
    window: Window<'a>,
    /// Known once the first bytes have come.
    format: Option<Format>,
}

impl<'a> Parser<'a> {
    /// `source` may fail with `WouldBlock`, which is passed on as [`ReadError::WouldBlock`].
    pub(super) fn new(source: impl Read + Send + 'a) -> Self {
        Self {
            window: Window::new(source),
            format: None,
        }
    }

    pub(super) fn next_item(&mut self) -> Result<Item<'_>, ReadError> {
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

fn recognise(window: &mut Window<'_>) -> Result<Format, ReadError> {
    if !window.is_unpacking() && window.peek_up_to(2)? == [0x1f, 0x8b] {
        window.unpack_gzip();
    }
    let tool = match *window.peek_up_to(4)? {
        [] => return Err(ReadError::Empty),
        [0x0a, 0x0d, 0x0d, 0x0a] => return Ok(Format::PcapNg(PcapNg::default())),
        [0x1f, 0x8b, ..] => "zcat",
        [0x28, 0xb5, 0x2f, 0xfd] => "zstdcat",
        [0x04, 0x22, 0x4d, 0x18] => "lz4cat",
        [0xfd, b'7', b'z', b'X'] => "xzcat",
        [b'B', b'Z', b'h', _] => "bzcat",
        [b'P', b'K', 3, 4] => "funzip",
        [_, _, _, _] => return Pcap::open(window).map(Format::Pcap),
        _ => return Err(ReadError::UnknownFormat),
    };
    Err(ReadError::Compressed { tool })
}
