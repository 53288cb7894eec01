//! Writes Ethernet frames to a pcap or pcapng file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

/// The most that libpcap reads, and more than any frame on a wire has.
const SNAP_LENGTH: u32 = 262_144;

/// Which way a frame went, numbered as pcapng does.
#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Received = 1,
    Sent = 2,
}

enum Format {
    Pcap(PcapWriter<BufWriter<File>>),
    PcapNg(PcapNgWriter<BufWriter<File>>),
}

/// A capture being written. After a failure it writes no more, and `flush` tells why.
pub struct Writer {
    path: PathBuf,
    format: Result<Format>,
}

impl Writer {
    /// Creates a pcapng file if the name ends in `.pcapng`, else a pcap file. Only pcapng keeps
    /// each frame's direction, and which of `interfaces` it crossed.
    pub fn create(path: &Path, interfaces: &[String]) -> Result<Self> {
        if path.as_os_str() == "-" {
            log::warn!("standard output carries the summary, so frames go to a file named `-`");
        }
        let mut writer = Self {
            path: path.to_owned(),
            format: Format::create(path, interfaces),
        };
        writer.flush()?;
        Ok(writer)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Adds a frame. `interface` is a place in the list given to `create`.
    pub fn write(&mut self, time: Duration, interface: usize, direction: Direction, frame: &[u8]) {
        self.write_cut(time, interface, direction, frame, 0);
    }

    /// Adds the start of a frame that had `bytes_cut` more.
    pub fn write_cut(
        &mut self,
        time: Duration,
        interface: usize,
        direction: Direction,
        start: &[u8],
        bytes_cut: usize,
    ) {
        let length = u32::try_from(start.len() + bytes_cut).unwrap_or(u32::MAX);
        let kept = start.get(..SNAP_LENGTH as usize).unwrap_or(start);
        self.attempt(|format| format.write(time, interface, direction, kept, length));
    }

    pub fn flush(&mut self) -> Result<()> {
        self.attempt(|format| match format {
            Format::Pcap(writer) => Ok(writer.flush()?),
            Format::PcapNg(writer) => Ok(writer.get_mut().flush()?),
        });
        (self.format.as_ref().map(drop))
            .map_err(|error| anyhow!("{}", error.root_cause()))
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn attempt(&mut self, operation: impl FnOnce(&mut Format) -> Result<()>) {
        if let Ok(Err(error)) = self.format.as_mut().map(operation) {
            self.format = Err(error);
        }
    }
}

impl Format {
    fn create(path: &Path, interfaces: &[String]) -> Result<Self> {
        let file = BufWriter::with_capacity(1 << 16, File::create(path)?);
        if path.extension().is_none_or(|ending| ending != "pcapng") {
            let header = PcapHeader {
                snaplen: SNAP_LENGTH,
                datalink: DataLink::ETHERNET,
                ts_resolution: PcapTsResolution::NanoSecond,
                ..PcapHeader::default()
            };
            return Ok(Self::Pcap(PcapWriter::with_header(file, header)?));
        }
        let mut writer = PcapNgWriter::new(file)?;
        for name in interfaces {
            writer.write_pcapng_block(InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: SNAP_LENGTH,
                options: vec![
                    InterfaceDescriptionOption::IfName(name.into()),
                    InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
                ],
            })?;
        }
        Ok(Self::PcapNg(writer))
    }

    fn write(
        &mut self,
        timestamp: Duration,
        interface: usize,
        direction: Direction,
        frame: &[u8],
        length: u32,
    ) -> Result<()> {
        match self {
            Self::Pcap(writer) => {
                writer.write_packet(&PcapPacket::new(timestamp, length, frame)?)?
            }
            Self::PcapNg(writer) => writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id: interface.try_into()?,
                timestamp,
                original_len: length,
                data: frame.into(),
                options: vec![EnhancedPacketOption::Flags(direction as u32)],
            })?,
        };
        Ok(())
    }
}
