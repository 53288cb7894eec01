//! The bytes of pcap and pcapng, in this machine's byte order and with times in nanoseconds.

use std::io::{self, Write};

use super::entry::Entry;
use super::numbers::pcapng::*;
use super::numbers::{LINK_ETHERNET, PCAP_NANOSECOND_MAGIC};
use crate::PortId;

const NANOSECONDS: u64 = 1_000_000_000;

/// A format of capture file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// The older format, which has no place for a frame's port or direction.
    Pcap,
    /// Wireshark's own format, which tcpdump reads too.
    PcapNg,
}

pub(super) struct Encoder<W> {
    out: W,
    format: Format,
    snap_length: u32,
    /// The port of each interface that has been described.
    ports: Vec<PortId>,
    /// The latest time of any frame.
    latest: u64,
}

impl<W: Write> Encoder<W> {
    pub(super) fn start(mut out: W, format: Format, snap_length: u32) -> io::Result<Self> {
        match format {
            Format::Pcap => {
                let (version, link) = (pair(2, 4), LINK_ETHERNET.into());
                words(
                    &mut out,
                    [PCAP_NANOSECOND_MAGIC, version, 0, 0, snap_length, link],
                )?;
            }
            // The length of the section is not known.
            Format::PcapNg => block(
                &mut out,
                SECTION,
                [BYTE_ORDER_MAGIC, pair(1, 0), !0, !0],
                &[],
                &[],
            )?,
        }
        Ok(Self {
            out,
            format,
            snap_length,
            ports: Vec::new(),
            latest: 0,
        })
    }

    /// Gives the number of the new interface. `name` has fewer than 65536 bytes.
    pub(super) fn describe(&mut self, port: PortId, name: &str) -> io::Result<u32> {
        if self.format == Format::PcapNg {
            let fields = [pair(LINK_ETHERNET, 0), self.snap_length];
            let options = [(INTERFACE_NAME, name.as_bytes()), (TIME_RESOLUTION, &[9])];
            block(&mut self.out, INTERFACE, fields, &[], &options)?;
        }
        self.ports.push(port);
        Ok(self.ports.len() as u32 - 1)
    }

    /// The interface that stands for `port`, which is described if it is new.
    pub(super) fn interface(&mut self, port: PortId) -> io::Result<u32> {
        match self.ports.iter().position(|&it| it == port) {
            Some(interface) => Ok(interface as u32),
            None => self.describe(port, &format!("port {port}")),
        }
    }

    /// Adds a frame of `len` bytes that begins with `start`.
    pub(super) fn frame(&mut self, entry: Entry, start: &[u8], len: usize) -> io::Result<()> {
        let kept = start.get(..self.snap_length as usize).unwrap_or(start);
        let (kept_len, len) = (kept.len() as u32, len.try_into().unwrap_or(u32::MAX));
        let out_of_range = |year| {
            io::Error::other(format!(
                "a frame's time is outside the years 1970 to {year}"
            ))
        };
        let time = entry.nanoseconds;
        if self.format == Format::Pcap {
            let seconds = (time / NANOSECONDS)
                .try_into()
                .map_err(|_| out_of_range(2106))?;
            words(
                &mut self.out,
                [seconds, (time % NANOSECONDS) as u32, kept_len, len],
            )?;
            return self.out.write_all(kept);
        }
        if time == Entry::OUT_OF_RANGE {
            return Err(out_of_range(2554));
        }
        self.latest = self.latest.max(time);
        let fields = [
            self.interface(entry.port)?,
            (time >> 32) as u32,
            time as u32,
            kept_len,
            len,
        ];
        let flags = (entry.direction as u32).to_ne_bytes();
        block(
            &mut self.out,
            ENHANCED_PACKET,
            fields,
            kept,
            &[(PACKET_FLAGS, &flags)],
        )
    }

    /// Notes how many frames of `port` are missing. Pcap has no place for that.
    pub(super) fn dropped(&mut self, port: PortId, count: u64) -> io::Result<()> {
        if self.format == Format::Pcap {
            return Ok(());
        }
        let fields = [
            self.interface(port)?,
            (self.latest >> 32) as u32,
            self.latest as u32,
        ];
        let options = [(PACKETS_DROPPED, &count.to_ne_bytes()[..])];
        block(&mut self.out, INTERFACE_STATISTICS, fields, &[], &options)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[inline]
fn block<const N: usize>(
    out: &mut impl Write,
    kind: u32,
    fields: [u32; N],
    data: &[u8],
    options: &[(u16, &[u8])],
) -> io::Result<()> {
    let end = (!options.is_empty()).then_some((END_OF_OPTIONS, &[][..]));
    let options = options.iter().copied().chain(end);
    let options_len: usize = (options.clone())
        .map(|it| 4 + it.1.len().next_multiple_of(4))
        .sum();
    let len = (4 * (3 + N) + data.len().next_multiple_of(4) + options_len) as u32;
    words(out, [kind, len])?;
    words(out, fields)?;
    padded(out, data)?;
    for (code, value) in options {
        words(out, [pair(code, value.len() as u16)])?;
        padded(out, value)?;
    }
    words(out, [len])
}

#[inline]
fn words<const N: usize>(out: &mut impl Write, words: [u32; N]) -> io::Result<()> {
    out.write_all(words.map(u32::to_ne_bytes).as_flattened())
}

#[inline]
fn padded(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(bytes)?;
    out.write_all(&[0; 3][..bytes.len().wrapping_neg() % 4])
}

/// The word that is written as `first` and then `second`.
#[inline]
fn pair(first: u16, second: u16) -> u32 {
    let ([a, b], [c, d]) = (first.to_ne_bytes(), second.to_ne_bytes());
    u32::from_ne_bytes([a, b, c, d])
}
