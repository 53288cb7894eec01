//! The files of `--capture` and `--pcap-out`.

use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use dpdk::PortId;
use dpdk::capture::{self, Direction, Format};

/// A capture being written. After a failure it writes no more, and `flush` tells why.
pub struct Writer(capture::Writer);

impl Writer {
    /// Creates a pcapng file if the name ends in `.pcapng`, else a pcap file. Only pcapng keeps
    /// each frame's direction, and which of `interfaces` it crossed.
    pub fn create(path: &Path, interfaces: &[String]) -> Result<Self> {
        if path.as_os_str() == "-" {
            log::warn!("standard output carries the summary, so frames go to a file named `-`");
        }
        let is_pcapng = path.extension().is_some_and(|ending| ending == "pcapng");
        let format = if is_pcapng {
            Format::PcapNg
        } else {
            Format::Pcap
        };
        let mut builder = capture::Writer::builder().format(format);
        for (index, name) in (0..).zip(interfaces) {
            builder = builder.port(PortId::new(index), name);
        }
        Ok(Self(builder.create(path)?))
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
        let (time, port) = (SystemTime::UNIX_EPOCH + time, PortId::new(interface as u16));
        // The failure is kept, for `flush`.
        let _ = self.0.write_cut(time, port, direction, start, bytes_cut);
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}
