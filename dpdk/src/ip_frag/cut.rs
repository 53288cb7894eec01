//! Cutting a packet's payload into pieces, each behind headers of its own.
//!
//! DPDK's libraries trust the headers that they are shown, and each release handles other ones. So
//! they are shown a fixed stand-in, and only cut. The real headers are written here afterwards.

use std::ffi::c_int;

use dpdk_sys::{rte_mbuf, rte_mempool};

use crate::mbuf::Segments;
use crate::mempool::PoolEmpty;
use crate::wire::WireError;
use crate::{Error, Mbuf, Mempool, Result, SharedBurst, SharedMbuf};

/// DPDK wants an MTU of 68, with 20 bytes of header.
pub(super) const LEAST_STEP: usize = 48;

/// One of the shim's `dpdk_rs_*_cut`, and the header that it is to find.
pub(crate) struct Cutter<const LEN: usize> {
    pub(crate) stand_in: [u8; LEN],
    pub(crate) cut: unsafe extern "C" fn(
        *mut rte_mbuf,
        u16,
        *mut rte_mempool,
        *mut *mut rte_mbuf,
        u16,
    ) -> c_int,
    /// What the size of every piece but the last is a multiple of.
    pub(crate) grain: usize,
}

/// How to cut one packet.
pub(crate) struct Cut<'a> {
    /// What each piece starts with.
    pub(crate) headers: &'a [u8],
    /// How many of those bytes the MTU does not count.
    pub(crate) link_len: usize,
    /// Where the bytes to share out start, in the first segment.
    pub(crate) payload_at: usize,
    pub(crate) mtu: u16,
    pub(crate) pool: &'a Mempool,
}

/// A piece whose headers are still those of the [`Cut`].
pub(crate) struct Piece<'a> {
    pub(crate) headers: &'a mut [u8],
    #[allow(dead_code, reason = "only segmentation sums it")]
    pub(crate) payload: Segments<'a>,
    /// Where its payload lies in the packet's.
    pub(crate) offset: usize,
    pub(crate) len: usize,
    pub(crate) is_last: bool,
}

impl Cut<'_> {
    /// The size of a piece's payload, if the packet can be cut into `room` pieces or fewer.
    #[inline(always)]
    fn step(&self, packet: &Mbuf, len: usize, grain: usize, room: usize) -> Result<usize> {
        let counted = self.headers.len() - self.link_len;
        let step = usize::from(self.mtu).saturating_sub(counted) / grain * grain;
        if step < LEAST_STEP {
            let least = counted + LEAST_STEP;
            let limit = format_args!("this packet's headers need at least {least}");
            return Err(Error::setting("the MTU", self.mtu, limit));
        }
        if len > step * room {
            let limit = format_args!("the packet makes {} pieces", len.div_ceil(step));
            return Err(Error::setting("the room in the burst", room, limit));
        }
        if self.headers.len() > self.pool.data_room() {
            let (room, least) = (self.pool.data_room(), self.headers.len());
            let limit = format_args!("this packet's headers need at least {least}");
            return Err(Error::setting("the pool's data room", room, limit));
        }
        // A piece of such a buffer could not be told from its sole owner.
        if packet.has_external_buffer() {
            return Err(WireError::Unsuitable("its buffer is not its own; cut a deep copy").into());
        }
        Ok(step)
    }

    /// Adds the pieces to `out`, has `finish` make each one's headers right, and says how many.
    /// The packet is longer than the MTU, and ends with its payload. If this fails, it comes
    /// back as it was.
    #[inline(always)]
    pub(crate) fn make<const LEN: usize, const N: usize>(
        &self,
        cutter: &Cutter<LEN>,
        mut packet: Mbuf,
        out: &mut SharedBurst<N>,
        mut finish: impl FnMut(Piece<'_>),
    ) -> Result<usize, (Mbuf, Error)> {
        let (before, len) = (out.len(), packet.len() - self.payload_at);
        let step = match self.step(&packet, len, cutter.grain, N - before) {
            Ok(step) => step,
            Err(error) => return Err((packet, error)),
        };
        // DPDK would write past its array for an empty last segment, and counts bytes in 16 bits.
        let is_chained = packet.is_chained();
        if is_chained {
            packet.drop_empty_segments();
        }
        assert!(step < len && len <= u16::MAX.into());
        let start = self.payload_at - LEN;
        let place = &mut packet.data_mut()[start..self.payload_at];
        let mut hidden = cutter.stand_in;
        place.swap_with_slice(&mut hidden);

        // SAFETY: the window moves to the stand-in, which the slicing above found in it, and back.
        // The totals are right, and there is a place for every piece. Each piece is a new direct
        // segment of its own, and then indirect ones, whose bytes are only read below.
        let (count, pieces) = unsafe {
            packet.move_start(start as i32);
            let (raw, pool) = (packet.as_ptr(), self.pool.as_ptr());
            let count = out.disguised().fill(|places, room| {
                (cutter.cut)(raw, step as u16, pool, places, room).max(0) as u16
            });
            packet.move_start(-(start as i32));
            (count, &mut out.disguised()[before..])
        };
        if count == 0 {
            packet.data_mut()[start..self.payload_at].copy_from_slice(&hidden);
            return Err((packet, PoolEmpty.into()));
        }
        // SAFETY: the pieces hold counts on its segments now, and this gives up ours.
        drop(unsafe { SharedMbuf::from_disguise(packet) });

        for (index, piece) in pieces.iter_mut().enumerate() {
            piece.clear_offloads();
            piece.replace_first_segment(self.headers);
            if is_chained {
                piece.drop_empty_segments();
            }
            let (offset, (headers, payload)) = (index * step, piece.first_and_rest());
            finish(Piece {
                headers,
                payload,
                offset,
                len: step.min(len - offset),
                is_last: index + 1 == count,
            });
        }
        Ok(count)
    }
}

/// Adds a packet that needs no cutting to `out`.
#[inline]
pub(crate) fn pass<const N: usize>(
    packet: Mbuf,
    out: &mut SharedBurst<N>,
) -> Result<usize, (Mbuf, Error)> {
    if out.is_full() {
        return Err((packet, Error::NoPlace));
    }
    let _has_a_place = out.push(packet.into_shared());
    Ok(1)
}
