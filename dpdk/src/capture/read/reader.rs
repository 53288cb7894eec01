//! Turns the parser's records into Ethernet frames.

use std::collections::BTreeSet;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::error::ReadError;
use super::link::LinkType;
use super::parser::Parser;
use super::record::Item;
use crate::MacAddr;
use crate::capture::entry::{Direction, io_failure};

/// Reads the frames of a pcap or pcapng capture, which may be compressed with gzip.
///
/// Every frame is given as Ethernet. The frames of `tcpdump -i any` get an Ethernet header in place
/// of their own. Frames of any other link type are [skipped and counted](Self::frames_skipped).
/// The reader holds one frame at a time, so a capture can be of any size.
///
/// ```
/// use dpdk::capture::{Direction, Reader, Writer};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("traffic.pcapng");
/// # let (now, port) = (std::time::SystemTime::now(), dpdk::PortId::new(0));
/// # Writer::create(&path)?.write(now, port, Direction::Sent, &[0; 60])?;
/// let mut reader = Reader::open(&path)?;
/// while let Some(frame) = reader.next_frame()? {
///     println!("frame {} has {} bytes", frame.number, frame.bytes.len());
/// }
/// assert_eq!(reader.frames_read(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Reader<'a> {
    parser: Parser<'a>,
    local_mac: MacAddr,
    frame: Vec<u8>,
    frames_read: u64,
    frames_skipped: u64,
    links_skipped: BTreeSet<LinkType>,
}

/// One frame of a capture.
#[derive(Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Its position in the capture. The first frame is number 1, as in Wireshark.
    pub number: u64,
    /// When it was captured.
    pub time: SystemTime,
    /// The position of its interface in the capture's list. This is always 0 in a pcap file.
    pub interface: usize,
    /// Its direction, if the capture is pcapng and records it.
    pub direction: Option<Direction>,
    /// The frame, from the start of its Ethernet header. You may change it in place.
    pub bytes: &'a mut [u8],
    /// The number of bytes that a snap length removed from its end.
    pub bytes_cut: usize,
}

/// What [`Reader::step`] found.
#[derive(Debug)]
pub enum Step<'a> {
    /// A frame.
    Frame(Frame<'a>),
    /// A part of the capture that is not a frame, or a frame that was skipped.
    Other,
    /// The end of the capture.
    End,
}

impl<'a> Reader<'a> {
    /// Opens the file at `path`.
    ///
    /// # Errors
    /// If the file cannot be opened. Its contents are checked as they are read.
    pub fn open(path: impl AsRef<Path>) -> crate::Result<Self> {
        let path = path.as_ref();
        let failure = |error| io_failure(format_args!("read {}", path.display()), &error);
        File::open(path).map(Self::new).map_err(failure)
    }

    /// Reads from `source`, which needs no buffering and may be non-blocking.
    pub fn new(source: impl Read + Send + 'a) -> Self {
        Self {
            parser: Parser::new(source),
            local_mac: MacAddr::default(),
            frame: Vec::new(),
            frames_read: 0,
            frames_skipped: 0,
            links_skipped: BTreeSet::new(),
        }
    }

    /// Sets the destination of the unicast frames of `tcpdump -i any`, which does not save one.
    /// The default is all zeros.
    #[must_use]
    pub fn local_mac(self, local_mac: MacAddr) -> Self {
        Self { local_mac, ..self }
    }

    /// Reads the next frame, or returns `None` at the end.
    ///
    /// # Errors
    /// If the source fails or is not a valid capture, or if every one of its frames was skipped.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, ReadError> {
        loop {
            match self.step()? {
                // Taken apart, since a loop cannot return a borrow from only one of its turns.
                Step::Frame(frame) => {
                    let frame = Frame {
                        bytes: &mut [],
                        ..frame
                    };
                    let bytes = &mut self.frame;
                    return Ok(Some(Frame { bytes, ..frame }));
                }
                Step::Other => {}
                Step::End => return Ok(None),
            }
        }
    }

    /// Reads one record or block. Use this if you must stay in control while a pipe sends a long
    /// run of things that are not frames.
    ///
    /// # Errors
    /// The same as [`next_frame`](Self::next_frame).
    pub fn step(&mut self) -> Result<Step<'_>, ReadError> {
        /// `SystemTime` has no later second.
        const LATEST: Duration = Duration::from_secs(i64::MAX as u64);

        let has_skipped_all = self.frames_skipped > 0 && self.frames_skipped == self.frames_read;
        let record = match self.parser.next_item()? {
            Item::Record(record) => record,
            Item::Other => return Ok(Step::Other),
            Item::End if has_skipped_all => {
                return Err(ReadError::LinkType(self.link_types_skipped().join(" or ")));
            }
            Item::End => return Ok(Step::End),
        };
        self.frames_read += 1;
        if !record.link.is_usable() {
            self.frames_skipped += 1;
            self.links_skipped.insert(record.link);
            return Ok(Step::Other);
        }
        (record.link).to_ethernet(record.bytes, self.local_mac.octets(), &mut self.frame);
        Ok(Step::Frame(Frame {
            number: self.frames_read,
            time: SystemTime::UNIX_EPOCH + record.time.min(LATEST),
            interface: record.interface as usize,
            direction: record.direction,
            bytes: &mut self.frame,
            bytes_cut: record.bytes_cut,
        }))
    }

    /// The number of frames read so far, including those that were skipped.
    pub fn frames_read(&self) -> u64 {
        self.frames_read
    }

    /// The number of frames that were skipped because of their link type.
    pub fn frames_skipped(&self) -> u64 {
        self.frames_skipped
    }

    /// The names of the link types of the frames that were skipped.
    pub fn link_types_skipped(&self) -> Vec<String> {
        self.links_skipped.iter().map(LinkType::to_string).collect()
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Reader"))
            .field("frames_read", &self.frames_read)
            .finish_non_exhaustive()
    }
}
