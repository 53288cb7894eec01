//! Writes a capture on the calling thread.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::SystemTime;

use super::encode::{Encoder, Format};
use super::entry::{Direction, Entry, io_failure};
use super::on_wire::OnWire;
use crate::{Error, Mbuf, PortId, Result};

type FileEncoder = Encoder<BufWriter<Box<dyn Write + Send>>>;

/// Writes Ethernet frames to a pcapng or pcap file, with their times in nanoseconds.
///
/// Its calls can wait for the disk. To capture on an lcore, give it to a
/// [`Recorder`](super::Recorder).
///
/// After a failure it writes nothing more, and every call returns that failure. Dropping it
/// flushes it but cannot report an error, so call [`flush`](Self::flush) at the end.
///
/// ```
/// use std::time::SystemTime;
///
/// use dpdk::PortId;
/// use dpdk::capture::{Direction, Writer};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("traffic.pcapng");
/// let port = PortId::new(0);
/// let mut writer = Writer::builder().port(port, "uplink").snap_length(128).create(&path)?;
/// writer.write(SystemTime::now(), port, Direction::Received, &[0xff; 60])?;
/// writer.flush()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Writer {
    /// What to call the destination in errors.
    name: String,
    snap_length: usize,
    encoder: io::Result<FileEncoder>,
}

/// The settings of a [`Writer`]. [`Writer::builder`] makes one.
#[derive(Debug, Clone)]
#[must_use]
pub struct WriterBuilder {
    format: Option<Format>,
    ports: Vec<(PortId, String)>,
    snap_length: usize,
}

impl Writer {
    /// The default snap length, and the largest. libpcap reads no longer frame.
    pub const MAX_SNAP_LENGTH: usize = 262_144;

    /// Starts with the default settings.
    pub fn builder() -> WriterBuilder {
        WriterBuilder {
            format: None,
            ports: Vec::new(),
            snap_length: Self::MAX_SNAP_LENGTH,
        }
    }

    /// Calls [`WriterBuilder::create`] with the default settings.
    ///
    /// # Errors
    /// If the file cannot be created or written.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::builder().create(path)
    }

    /// Adds a frame.
    ///
    /// # Errors
    /// If writing fails, or the format cannot hold `time`. Pcap holds the years 1970 to 2106, and
    /// pcapng 1970 to 2554.
    pub fn write(
        &mut self,
        time: SystemTime,
        port: PortId,
        direction: Direction,
        frame: &[u8],
    ) -> Result<()> {
        self.write_cut(time, port, direction, frame, 0)
    }

    /// Adds the `start` of a frame whose last `bytes_cut` bytes are missing.
    ///
    /// # Errors
    /// The same as [`write`](Self::write).
    pub fn write_cut(
        &mut self,
        time: SystemTime,
        port: PortId,
        direction: Direction,
        start: &[u8],
        bytes_cut: usize,
    ) -> Result<()> {
        let len = start.len().saturating_add(bytes_cut);
        self.add(Entry::new(time, port, direction), start, len)
    }

    /// Adds all segments of a packet. If the port stripped a VLAN tag from a received packet, the
    /// file has the tag.
    ///
    /// # Errors
    /// The same as [`write`](Self::write).
    pub fn write_packet(
        &mut self,
        time: SystemTime,
        port: PortId,
        direction: Direction,
        packet: &Mbuf,
    ) -> Result<()> {
        self.write(
            time,
            port,
            direction,
            &OnWire::new(packet, direction).contiguous(),
        )
    }

    /// Passes everything that is buffered to the operating system.
    ///
    /// # Errors
    /// If writing fails now, or failed earlier.
    pub fn flush(&mut self) -> Result<()> {
        self.attempt(Encoder::flush)
    }

    pub(super) fn snap_length(&self) -> usize {
        self.snap_length
    }

    pub(super) fn add(&mut self, entry: Entry, start: &[u8], len: usize) -> Result<()> {
        self.attempt(|encoder| encoder.frame(entry, start, len))
    }

    pub(super) fn note_dropped(&mut self, port: PortId, count: u64) -> Result<()> {
        self.attempt(|encoder| encoder.dropped(port, count))
    }

    #[inline]
    fn attempt(
        &mut self,
        operation: impl FnOnce(&mut FileEncoder) -> io::Result<()>,
    ) -> Result<()> {
        if let Ok(Err(error)) = self.encoder.as_mut().map(operation) {
            self.encoder = Err(error);
        }
        (self.encoder.as_ref().map(drop)).map_err(|error| failure(&self.name, error))
    }
}

impl WriterBuilder {
    /// Sets the format, whatever the name of the file is.
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// Lists `port` in a pcapng file, as an interface called `name`. Interfaces are numbered from 0
    /// in the order of these calls. Any other port is added, as `port N`, with its first frame.
    pub fn port(mut self, port: PortId, name: impl Into<String>) -> Self {
        self.ports.push((port, name.into()));
        self
    }

    /// Keeps only the first `bytes` of each frame. The file still has each frame's full length.
    pub fn snap_length(mut self, bytes: usize) -> Self {
        self.snap_length = bytes;
        self
    }

    /// Creates the file at `path`, or empties it, and writes its header. Unless a format was set,
    /// it is pcap if the name ends in `.pcap`, and otherwise pcapng.
    ///
    /// # Errors
    /// If a setting is invalid, or the file cannot be created or written.
    pub fn create(mut self, path: impl AsRef<Path>) -> Result<Writer> {
        self.check()?;
        let path = path.as_ref();
        if path.extension().is_some_and(|ending| ending == "pcap") {
            self.format.get_or_insert(Format::Pcap);
        }
        let name = path.display().to_string();
        let file = File::create(path).map_err(|error| failure(&name, &error))?;
        self.start(name, Box::new(file))
    }

    /// Writes to `destination`, such as a pipe to Wireshark. It needs no buffering. The format is
    /// pcapng unless another was set.
    ///
    /// # Errors
    /// If a setting is invalid, or the header cannot be written.
    pub fn write_to(self, destination: impl Write + Send + 'static) -> Result<Writer> {
        self.check()?;
        self.start("the capture".to_owned(), Box::new(destination))
    }

    fn check(&self) -> Result<()> {
        if !(1..=Writer::MAX_SNAP_LENGTH).contains(&self.snap_length) {
            let limit = format!("it must be from 1 to {}", Writer::MAX_SNAP_LENGTH);
            return Err(Error::setting("the snap length", self.snap_length, limit));
        }
        for (index, (port, name)) in self.ports.iter().enumerate() {
            if self.ports[..index].iter().any(|earlier| earlier.0 == *port) {
                return Err(Error::setting(
                    "a capture's next port",
                    port,
                    "it is listed already",
                ));
            }
            if name.len() > u16::MAX.into() {
                let setting = "the length of a port's name";
                return Err(Error::setting(
                    setting,
                    name.len(),
                    "the limit is 65535 bytes",
                ));
            }
        }
        Ok(())
    }

    fn start(self, name: String, destination: Box<dyn Write + Send>) -> Result<Writer> {
        let out = BufWriter::with_capacity(1 << 16, destination);
        let format = self.format.unwrap_or(Format::PcapNg);
        let mut writer = Writer {
            name,
            snap_length: self.snap_length,
            encoder: Encoder::start(out, format, self.snap_length as u32),
        };
        for (port, name) in &self.ports {
            writer.attempt(|encoder| encoder.describe(*port, name).map(drop))?;
        }
        if self.ports.is_empty() {
            // libpcap refuses a file that has no interface.
            writer.attempt(|encoder| encoder.interface(PortId::new(0)).map(drop))?;
        }
        writer.flush().map(|()| writer)
    }
}

fn failure(name: &str, error: &io::Error) -> Error {
    io_failure(format_args!("write {name}"), error)
}

impl fmt::Debug for Writer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Writer"))
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
