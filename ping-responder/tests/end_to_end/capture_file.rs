//! Capture files, as people's tools save them.

use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

pub const GAP: Duration = Duration::from_millis(250);

/// One way to save a capture, written out here so that no code is shared with the reader.
#[derive(Debug, Clone, Copy)]
pub struct Format {
    pub next_generation: bool,
    pub big_endian: bool,
    pub nanoseconds: bool,
    pub link_type: u16,
    pub snap_length: u32,
}

impl Format {
    pub const PCAP: Self = Self {
        next_generation: false,
        big_endian: false,
        nanoseconds: false,
        link_type: 1,
        snap_length: 262_144,
    };

    pub const PCAPNG: Self = Self {
        next_generation: true,
        ..Self::PCAP
    };

    /// A file of `frames`, each `gap` after the last.
    pub fn save(self, frames: &[Vec<u8>], gap: Duration) -> Vec<u8> {
        let mut file = self.header();
        let per_second = 10_u64.pow(if self.nanoseconds { 9 } else { 6 });
        for (index, frame) in (0..).zip(frames) {
            let time = Duration::from_secs(1_700_000_000) + gap * index;
            let ticks = time.as_nanos() as u64 / (1_000_000_000 / per_second);
            let kept = &frame[..frame.len().min(self.snap_length as usize)];
            let record = |high: u64, low: u64| {
                let lengths = [kept.len() as u32, frame.len() as u32];
                let head = [self.words(&[high as u32, low as u32]), self.words(&lengths)];
                [&head.concat(), kept].concat()
            };
            file.extend(if self.next_generation {
                self.block(6, [vec![0; 4], record(ticks >> 32, ticks)].concat())
            } else {
                record(ticks / per_second, ticks % per_second)
            });
        }
        file
    }

    pub fn header(self) -> Vec<u8> {
        if !self.next_generation {
            let magic = if self.nanoseconds {
                0xa1b2_3c4d
            } else {
                0xa1b2_c3d4
            };
            let link = self.link_type.into();
            return self.words(&[magic, self.pair(2, 4), 0, 0, self.snap_length, link]);
        }
        let options = match self.nanoseconds {
            true => [self.option(9, &[9]), self.option(0, &[])].concat(),
            false => Vec::new(),
        };
        let unknown = self.block(0x0777, vec![1, 2, 3]);
        [self.section(&[]), self.interface(&options), unknown].concat()
    }

    pub fn section(self, options: &[u8]) -> Vec<u8> {
        let fields = self.words(&[0x1a2b_3c4d, self.pair(1, 0), !0, !0]);
        self.block(0x0a0d_0d0a, [&fields, options].concat())
    }

    pub fn interface(self, options: &[u8]) -> Vec<u8> {
        let fields = self.words(&[self.pair(self.link_type, 0), self.snap_length]);
        self.block(1, [&fields, options].concat())
    }

    /// An enhanced packet block.
    pub fn packet(self, interface: u32, ticks: u32, frame: &[u8], options: &[u8]) -> Vec<u8> {
        let fields = self.words(&[interface, 0, ticks, frame.len() as u32, frame.len() as u32]);
        self.block(6, [&fields, &padded(frame), options].concat())
    }

    pub fn option(self, code: u16, value: &[u8]) -> Vec<u8> {
        let head = self.words(&[self.pair(code, value.len() as u16)]);
        [head, padded(value)].concat()
    }

    pub fn block(self, kind: u32, body: Vec<u8>) -> Vec<u8> {
        let body = padded(&body);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    /// The word that is written as `first`, then `second`.
    pub fn pair(self, first: u16, second: u16) -> u32 {
        let word = u32::from(first) << 16 | u32::from(second);
        word.rotate_left(if self.big_endian { 0 } else { 16 })
    }

    pub fn words(self, words: &[u32]) -> Vec<u8> {
        let bytes = if self.big_endian {
            u32::to_be_bytes
        } else {
            u32::to_le_bytes
        };
        words.iter().copied().flat_map(bytes).collect()
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The frames of a pcap file.
pub fn load(path: &std::path::Path) -> Vec<Vec<u8>> {
    load_with_times(path).into_iter().map(|it| it.1).collect()
}

pub fn load_with_times(path: &std::path::Path) -> Vec<(Duration, Vec<u8>)> {
    let reader = pcap_file::pcap::PcapReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let frames = reader.into_iter().map(Result::unwrap);
    frames
        .map(|it| (it.timestamp(), it.data().to_vec()))
        .collect()
}
