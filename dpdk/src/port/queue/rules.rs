//! What may be given to a driver to send.

use dpdk_sys as sys;

use super::bond::BondRules;
use super::kernel_mtu::KernelMtu;
use crate::error::SendError;
use crate::port::config::TxSetup;
use crate::port::flags::TxOffloads;
use crate::port::info::PortInfo;
use crate::{Burst, Mbuf, Mempool};

/// Every NIC that hangs on longer frames drops these, if they are beyond its MTU.
const USUAL_JUMBO: usize = 9728;
/// An Ethernet header and two tags.
const HEADERS: usize = 22;
const ETHERNET: usize = 14;
const MOST_UNROLLED: usize = 16;

pub(super) struct Rules {
    scrutiny: Scrutiny,
    least_len: u32,
    /// The bits that a length less `least_len` has only if it needs a closer look.
    unusual_len: u32,
    needs_padding: bool,
    most_segment_len: usize,
    most_tso_segment_len: usize,
    most_frame_len: usize,
    kernel_mtu: Option<KernelMtu>,
    most_segments: u16,
    most_tso_segments: u16,
    joins_chains: bool,
    least_headroom: Option<usize>,
    minds_pools: bool,
    copies_foreign: bool,
    pub(super) bond: Option<BondRules>,
    pub(super) offloads: TxOffloads,
    pub(super) pool: Mempool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scrutiny {
    /// The driver can take any packet at all.
    None,
    Shape,
    /// Its pool, its place in the buffer or its headers too.
    ShapeAndMore,
}

impl Rules {
    pub(super) fn new(info: &PortInfo, queue: &TxSetup) -> Self {
        let (quirks, offloads) = (&info.quirks.sending, queue.offloads);
        let most_frame_len = match quirks.hangs_on_giants {
            true => USUAL_JUMBO.max(usize::from(*info.mtu_range().end()) + HEADERS),
            false => usize::MAX,
        }
        .min(quirks.most_frame_len);
        let kernel_mtu = KernelMtu::of(info);
        let usual_len = kernel_mtu.map_or(most_frame_len, |it| it.usual_frame_len);
        let lengths = (quirks.most_segment_len.min(usual_len) + 1).saturating_sub(quirks.least_len);
        let minds_pools = offloads.contains(TxOffloads::FAST_FREE) || quirks.copies_foreign;
        let bond = BondRules::new(quirks);
        Self {
            scrutiny: match offloads {
                _ if bond.is_some() => Scrutiny::ShapeAndMore,
                _ if minds_pools || quirks.least_headroom.is_some() => Scrutiny::ShapeAndMore,
                _ if offloads.contains(TxOffloads::MULTI_SEGS) && quirks.is_blind => Scrutiny::None,
                _ => Scrutiny::Shape,
            },
            least_len: quirks.least_len as u32,
            unusual_len: u32::MAX << lengths.max(1).ilog2(),
            needs_padding: quirks.needs_padding,
            most_segment_len: quirks.most_segment_len,
            most_tso_segment_len: quirks.most_tso_segment_len,
            most_frame_len,
            kernel_mtu,
            most_segments: info.limits.segments,
            most_tso_segments: info.limits.tso_segments,
            joins_chains: quirks.needs_joined_chains && offloads.contains(TxOffloads::MULTI_SEGS),
            least_headroom: quirks.least_headroom,
            minds_pools,
            copies_foreign: quirks.copies_foreign,
            bond,
            offloads,
            pool: queue.pool.clone(),
        }
    }

    pub(super) fn minds_pools(&self) -> bool {
        self.minds_pools
    }

    /// The usual case, told from the cache line of each header that the driver reads anyway.
    #[inline(always)]
    pub(super) fn are_all_usual<const N: usize>(&self, burst: &Burst<N>) -> bool {
        match self.scrutiny {
            Scrutiny::None => true,
            // Under load bursts are full, and a constant count needs no loop.
            Scrutiny::Shape if N <= MOST_UNROLLED && burst.len() == N => {
                self.have_usual_shapes(&burst[..N])
            }
            Scrutiny::Shape => self.have_usual_shapes(burst),
            Scrutiny::ShapeAndMore => self.are_all_usual_in_every_way(burst),
        }
    }

    #[inline(always)]
    fn have_usual_shapes(&self, packets: &[Mbuf]) -> bool {
        // No early exit, so that the loop unrolls with no branch for each packet.
        let (mut segments, mut flags, mut lengths) = (0, 0, 0);
        for packet in packets {
            let header = packet.header();
            // SAFETY: the packet is live, and these fields do not change while it is shared. Its
            // count of owners does, so no reference to the whole header may be made.
            unsafe {
                segments |= (*header).nb_segs;
                flags |= (*header).ol_flags;
                lengths |= u32::from((*header).data_len).wrapping_sub(self.least_len);
            }
        }
        u64::from(segments >> 1)
            | flags & sys::DPDK_RS_MBUF_TX_OFFLOAD_MASK
            | u64::from(lengths & self.unusual_len)
            == 0
    }

    #[inline(never)]
    fn are_all_usual_in_every_way(&self, packets: &[Mbuf]) -> bool {
        let are_placed = |least| packets.iter().all(|packet| is_placed(packet, least));
        self.have_usual_shapes(packets)
            && (!self.minds_pools || packets.iter().all(|packet| self.is_simply_ours(packet)))
            && self.least_headroom.is_none_or(are_placed)
            && (self.bond).is_none_or(|bond| packets.iter().all(|it| bond.check(it).is_ok()))
    }

    #[inline]
    fn check_for_bond(&self, packet: &Mbuf) -> Result<(), SendError> {
        self.bond.map_or(Ok(()), |bond| bond.check(packet))
    }

    #[inline]
    fn is_simply_ours(&self, packet: &Mbuf) -> bool {
        // SAFETY: the packet is live.
        unsafe { sys::inline::is_plain(packet.as_ptr()) && packet.is_from(&self.pool) }
    }

    /// Checks a packet, and takes off it whatever the driver that received it left there.
    #[inline(never)]
    pub(super) fn admit(&self, packet: &mut Mbuf, segments_tcp: bool) -> Result<(), SendError> {
        if self.joins_chains || self.check_for_bond(packet).is_err() {
            // One that does not fit is refused next.
            let _ = packet.linearize();
        }
        if self.needs_padding && (ETHERNET..self.least_len as usize).contains(&packet.len()) {
            // One that has no room is refused next.
            let _ = packet.append(self.least_len as usize - packet.len());
        }
        self.check(packet, segments_tcp)?;
        if let Some(least) = self.least_headroom.filter(|&it| !is_placed(packet, it)) {
            let moved = packet.move_bytes_to(least);
            moved.map_err(|room| SendError::FrameTooLong {
                len: room.wanted,
                most: room.available,
            })?;
        }
        // SAFETY: the packet is borrowed mutably, and without these flags it asks for nothing.
        unsafe { (*packet.header()).ol_flags &= !sys::DPDK_RS_MBUF_TX_OFFLOAD_MASK };
        // Drivers size their copies by the totals.
        packet.recount();
        Ok(())
    }

    pub(super) fn check(&self, packet: &Mbuf, segments_tcp: bool) -> Result<(), SendError> {
        if self.scrutiny == Scrutiny::None {
            return Ok(());
        }
        if packet.is_chained() {
            self.check_chain(packet, segments_tcp)?;
        }
        let len = packet.len();
        if self.minds_pools() && !self.is_simply_ours(packet) {
            let most = self.pool.data_room();
            if self.offloads.contains(TxOffloads::FAST_FREE) {
                return Err(SendError::ForeignPool);
            } else if self.copies_foreign && len > most {
                return Err(SendError::TooLong { len, most });
            }
        }
        self.kernel_mtu.map_or(Ok(()), |mtu| mtu.check(packet))?;
        let least = self.least_len as usize;
        let most = match segments_tcp {
            true => self.most_tso_segment_len,
            false => self.most_segment_len,
        };
        if len < least {
            Err(SendError::TooShort { len, least })
        } else if let Some(len) = packet.segments().map(<[u8]>::len).find(|&len| len > most) {
            Err(SendError::SegmentTooLong { len, most })
        } else if len > self.most_frame_len && !segments_tcp {
            Err(SendError::FrameTooLong {
                len,
                most: self.most_frame_len,
            })
        } else {
            self.check_for_bond(packet)
        }
    }

    fn check_chain(&self, packet: &Mbuf, segments_tcp: bool) -> Result<(), SendError> {
        let most = match segments_tcp {
            _ if self.joins_chains => 1,
            true => self.most_tso_segments,
            false => self.most_segments,
        };
        let (count, most) = (packet.segment_count(), usize::from(most));
        if !self.offloads.contains(TxOffloads::MULTI_SEGS) {
            Err(SendError::Chained)
        } else if count > most {
            Err(SendError::TooManySegments { count, most })
        } else if packet.segments().any(<[u8]>::is_empty) {
            Err(SendError::EmptySegment)
        } else {
            Ok(())
        }
    }
}

fn is_placed(packet: &Mbuf, least_headroom: usize) -> bool {
    packet.headroom() >= least_headroom && packet.headroom().is_multiple_of(2)
}
