//! Capture files, as people's tools save them.

use std::time::Duration;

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

    fn header(self) -> Vec<u8> {
        if !self.next_generation {
            let magic = if self.nanoseconds {
                0xa1b2_3c4d
            } else {
                0xa1b2_c3d4
            };
            let link = self.link_type.into();
            return self.words(&[magic, self.pair(2, 4), 0, 0, self.snap_length, link]);
        }
        let section = self.words(&[0x1a2b_3c4d, self.pair(1, 0), !0, !0]);
        let mut interface = self.words(&[self.pair(self.link_type, 0), self.snap_length]);
        if self.nanoseconds {
            interface
                .extend([self.words(&[self.pair(9, 1)]), vec![9, 0, 0, 0, 0, 0, 0, 0]].concat());
        }
        let unknown = self.block(0x0777, vec![1, 2, 3]);
        [
            self.block(0x0a0d_0d0a, section),
            self.block(1, interface),
            unknown,
        ]
        .concat()
    }

    fn block(self, kind: u32, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    /// The word that is written as `first`, then `second`.
    fn pair(self, first: u16, second: u16) -> u32 {
        let word = u32::from(first) << 16 | u32::from(second);
        word.rotate_left(if self.big_endian { 0 } else { 16 })
    }

    fn words(self, words: &[u32]) -> Vec<u8> {
        let bytes = if self.big_endian {
            u32::to_be_bytes
        } else {
            u32::to_le_bytes
        };
        words.iter().copied().flat_map(bytes).collect()
    }
}

/// The frames of a pcap file.
pub fn load(path: &std::path::Path) -> Vec<Vec<u8>> {
    let reader = pcap_file::pcap::PcapReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let frames = reader.into_iter().map(Result::unwrap);
    frames.map(|frame| frame.data().to_vec()).collect()
}
