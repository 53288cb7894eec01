//! Reads the Ethernet frames of a pcap or pcapng file.

use std::error::Error;
use std::fs::File;
use std::io::{self, Chain, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgReader};

/// The file, with the bytes that told its format put back: it may be a pipe.
type Source = Chain<Cursor<Vec<u8>>, File>;

enum Format {
    Pcap(PcapReader<Source>),
    PcapNg(PcapNgReader<Source>),
}

pub struct Reader {
    path: PathBuf,
    format: Format,
    frames_read: u64,
    /// The last frame's time, which also serves frames that have none.
    time: Duration,
}

/// One frame of a capture.
pub struct Frame {
    /// Since 1970.
    pub time: Duration,
    pub bytes: Vec<u8>,
    /// More than `bytes` has, if a snap length cut it.
    pub length_on_wire: usize,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let format = Format::of(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            format,
            frames_read: 0,
            time: Duration::ZERO,
        })
    }

    /// The next frame, or `None` at a proper end of the file.
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        let frame = match &mut self.format {
            Format::Pcap(reader) => next_of_pcap(reader),
            Format::PcapNg(reader) => next_of_pcapng(reader, self.time),
        };
        self.frames_read += 1;
        let (number, path) = (self.frames_read, self.path.display());
        let frame = frame.with_context(|| format!("cannot read frame {number} of {path}"))?;
        Ok(frame.inspect(|frame| self.time = frame.time))
    }
}

impl Format {
    fn of(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let mut magic = Vec::new();
        (&file).take(4).read_to_end(&mut magic)?;
        let source = Cursor::new(magic.clone()).chain(file);
        match magic[..] {
            [0x0a, 0x0d, 0x0d, 0x0a] => Ok(Self::PcapNg(PcapNgReader::new(source).map_err(flaw)?)),
            [0xa1, 0xb2, 0xc3, 0xd4]
            | [0xd4, 0xc3, 0xb2, 0xa1]
            | [0xa1, 0xb2, 0x3c, 0x4d]
            | [0x4d, 0x3c, 0xb2, 0xa1] => {
                let reader = PcapReader::new(source).map_err(flaw)?;
                require_ethernet(reader.header().datalink)?;
                Ok(Self::Pcap(reader))
            }
            [] => bail!("the file is empty"),
            [0x1f, 0x8b, ..] => bail!("it is compressed: unpack it with gunzip"),
            [0x28, 0xb5, 0x2f, 0xfd] => bail!("it is compressed: unpack it with unzstd"),
            [0x04, 0x22, 0x4d, 0x18] => bail!("it is compressed: unpack it with unlz4"),
            _ => bail!("it is neither pcap nor pcapng: save it with `tcpdump -w` or Wireshark"),
        }
    }
}

fn next_of_pcap(reader: &mut PcapReader<Source>) -> Result<Option<Frame>> {
    let tick = match reader.header().ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(1),
        PcapTsResolution::NanoSecond => Duration::from_nanos(1),
    };
    // Raw, because writers often state a snap length of 0, or one that they then exceed.
    let record = reader.next_raw_packet().transpose().map_err(flaw)?;
    Ok(record.map(|record| Frame {
        time: Duration::from_secs(record.ts_sec.into()) + tick * record.ts_frac,
        length_on_wire: record.orig_len as usize,
        bytes: record.data.into_owned(),
    }))
}

fn next_of_pcapng(reader: &mut PcapNgReader<Source>, last_time: Duration) -> Result<Option<Frame>> {
    while let Some((block, state)) = reader.next_raw_block().transpose().map_err(flaw)? {
        if ![ENHANCED_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK].contains(&block.type_) {
            continue;
        }
        let (interface, time, length, bytes) = match block.try_into_block(state).map_err(flaw)? {
            Block::EnhancedPacket(b) => (b.interface_id, b.timestamp, b.original_len, b.data),
            Block::Packet(b) => (b.interface_id.into(), b.timestamp, b.original_len, b.data),
            Block::SimplePacket(b) => (0, last_time, b.original_len, b.data),
            _ => continue,
        };
        let interface = state.interfaces().get(interface as usize);
        require_ethernet(
            interface
                .context("its interface is not described")?
                .linktype,
        )?;
        return Ok(Some(Frame {
            time,
            bytes: bytes.into_owned(),
            length_on_wire: length as usize,
        }));
    }
    Ok(None)
}

fn require_ethernet(link: DataLink) -> Result<()> {
    // The upper bits may say that frames end in their check sequence, which does no harm.
    match DataLink::from(u32::from(link) & 0xffff) {
        DataLink::ETHERNET => Ok(()),
        link @ (DataLink::LINUX_SLL | DataLink::LINUX_SLL2) => bail!(
            "its link type is {link:?} (from `tcpdump -i any`), not Ethernet: \
             capture on one interface"
        ),
        link => bail!("its link type is {link:?}, not Ethernet: capture on an Ethernet interface"),
    }
}

/// Says what a parser's error means for the file.
fn flaw(error: impl Error + Send + Sync + 'static) -> anyhow::Error {
    let error = anyhow::Error::new(error);
    match error.root_cause().downcast_ref().map(io::Error::kind) {
        Some(ErrorKind::UnexpectedEof) => anyhow!("the file is truncated"),
        Some(_) => anyhow!("{}", error.root_cause()),
        None => error.context("the file is damaged"),
    }
}
