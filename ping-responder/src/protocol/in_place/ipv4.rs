//! IPv4 requests with no options, eight at a time: each field of the header is one vector.

use dpdk::wire::{Icmp, IcmpType, Ipv4, Protocol};
use fearless_simd::{prelude::*, u16x16, u32x4, u32x8};

use super::offsets::ipv4::{FRAGMENT, SOURCE, TOTAL_LEN};
use super::outcome::Answers;
use super::vector::{self, HALF, LANES, LaneSum, VALID, transposed, words_added};
use super::{rarely, unpadded};
use crate::protocol::bytes::{field, word};
use crate::protocol::context::HostTables;
use crate::protocol::host::Host;
use crate::protocol::places::{PlaceBit, Places};

pub(super) const SHORTEST: usize = Ipv4::LEN + Icmp::LEN;
/// A reply differs from its request up to the end of the ICMP checksum.
pub(super) const CHANGED_LEN: usize = Ipv4::LEN + 4;

/// The frame less its padding, if its addresses and its length are those of a request.
#[inline(always)]
pub(super) fn accept<'a>(
    tables: &HostTables,
    frame: &'a mut [u8],
    start: usize,
    place: PlaceBit,
    answers: &mut Answers,
) -> Option<&'a mut [u8]> {
    let header = &frame[start..][..Ipv4::LEN];
    // In one load, or the compiler picks the source out of the pattern's vector, which is slower.
    let addresses = u64::from_le_bytes(field(header, SOURCE));
    let [source, destination] = [addresses, addresses >> 32].map(|it| (it as u32).to_le_bytes());
    if !tables
        .addresses
        .is_surely_valid_ipv4(&source, destination.into())
    {
        return None;
    }
    let end = start + usize::from(word(header, TOTAL_LEN));
    unpadded(frame, (start + SHORTEST, end), place, &mut answers.padded)
}

/// What a lane holds before its first frame. It is aligned, like a batch, since both are filled for
/// each burst, and a store across two pages of the stack is slow.
#[repr(align(64))]
pub(super) struct Placeholders([[u8; 48]; LANES]);

impl Placeholders {
    pub(super) const NEW: Self = Self([[0; _]; _]);
}

/// Frames that wait for the rest of their checks. Lanes that are not in use hold placeholders, or frames
/// that are done with.
#[repr(align(64))]
pub(super) struct Batch<'a, S: Simd, const HEAD: usize> {
    simd: S,
    heads: [&'a mut [u8; HEAD]; LANES],
    messages: [LaneSum<S>; LANES],
    places: [PlaceBit; LANES],
}

impl<'a, S: Simd, const HEAD: usize> Batch<'a, S, HEAD> {
    const START: usize = HEAD - CHANGED_LEN;

    #[inline(always)]
    pub(super) fn new(simd: S, placeholders: &'a mut Placeholders) -> Self {
        Self {
            simd,
            heads: placeholders
                .0
                .each_mut()
                .map(|bytes| bytes.first_chunk_mut().expect("it is longer")),
            messages: [LaneSum::zero(simd); _],
            places: [PlaceBit::default(); _],
        }
    }

    #[inline(always)]
    pub(super) fn set(&mut self, lane: usize, place: PlaceBit, frame: &'a mut [u8]) {
        assert!(frame.len() >= Self::START + SHORTEST, "it was accepted");
        self.messages[lane] = LaneSum::of(self.simd, frame, Self::START + Ipv4::LEN);
        self.places[lane] = place;
        self.heads[lane] = frame.first_chunk_mut().expect("it was accepted");
    }

    /// Decides on the frames in the first `len` lanes.
    #[inline(always)]
    pub(super) fn turn_around(&mut self, len: usize, host: &Host, answers: &mut Answers) {
        /// From here up, the ICMP checksum would carry or become the other zero.
        const NEAR_WRAP: u32 = 0xfff7;
        /// Added to the first four bytes of ICMP, this moves 8 from the type to the checksum.
        const REQUEST_TO_REPLY: u32 = (8 << 16) - 8;

        let [version_and_len, id_and_flags, ..] = self.columns(Self::START);
        let [ttl_to_checksum, source, destination, icmp] = self.columns(HEAD - HALF);
        let kept = words_added(version_and_len)
            + (id_and_flags & 0xffff)
            + words_added(source)
            + words_added(destination);
        let header = kept + (id_and_flags >> 16) + words_added(ttl_to_checksum);
        let is_intact = words_added(header).simd_eq(VALID)
            & words_added(LaneSum::totals(&self.messages)).simd_eq(VALID);
        let total_len =
            (version_and_len.bitcast::<u16x16<S>>().swap_bytes()).bitcast::<u32x8<S>>() >> 16;
        let is_request = (icmp & 0xff).simd_eq(u32::from(IcmpType::ECHO_REQUEST.get()))
            & (icmp >> 16).simd_lt(NEAR_WRAP)
            & total_len.simd_le(u32::from(host.mtu()));

        // No flags, and our TTL.
        let ttl_and_protocol = u32::from_le_bytes([host.ttl().get(), Protocol::ICMP.get(), 0, 0]);
        let checksum = !words_added(words_added(kept + ttl_and_protocol)) << 16;
        let reply = [
            checksum | ttl_and_protocol,
            destination,
            source,
            icmp + REQUEST_TO_REPLY,
        ];
        let [a, b, c, d] = transposed(reply);
        let ((a, e), (b, f), (c, g), (d, h)) = (a.split(), b.split(), c.split(), d.split());
        let ends = [a, b, c, d, e, f, g, h];

        let used = (1 << len) - 1;
        let answered = (is_request & is_intact).to_bitmask() & used;
        if answered == (1 << LANES) - 1 {
            for (lane, end) in ends.iter().enumerate() {
                Self::write(self.heads[lane], *end);
            }
            return;
        }
        rarely();
        for lane in Places::from_bits(answered) {
            Self::write(self.heads[lane], ends[lane]);
        }
        let requests = is_request.to_bitmask();
        for lane in Places::from_bits(used & !requests) {
            answers.undecided.include(self.places[lane]);
        }
        for lane in Places::from_bits(used & requests & !answered) {
            answers.damaged.include(self.places[lane]);
        }
    }

    /// The four 32-bit fields from `at` on, each with a lane for each frame.
    #[inline(always)]
    fn columns(&self, at: usize) -> [u32x8<S>; 4] {
        transposed([
            self.row(0, at),
            self.row(1, at),
            self.row(2, at),
            self.row(3, at),
        ])
    }

    #[inline(always)]
    fn row(&self, lane: usize, at: usize) -> u32x8<S> {
        let (low, high) = (&self.heads[lane][at..], &self.heads[lane + LANES / 2][at..]);
        vector::load_half(self.simd, low).combine(vector::load_half(self.simd, high))
    }

    #[inline(always)]
    fn write(head: &mut [u8; HEAD], end: u32x4<S>) {
        vector::swap_macs(end.simd, head);
        head[Self::START + FRAGMENT..][..2].fill(0);
        vector::store_half(end, &mut head[HEAD - HALF..]);
    }
}
