//! Corrects received packets, for drivers that hand over wrong ones.

use std::ptr::NonNull;

use dpdk_sys::{self as sys, rte_mbuf};

use crate::port::device::drops::Drops;
use crate::port::driver::Quirks;
use crate::{Mbuf, Mempool};

#[derive(Clone, Copy)]
pub(super) struct Repair {
    checks_lengths: bool,
    cut_at: Option<usize>,
    starts_at_ip: bool,
}

impl Repair {
    /// `None` if the driver gets everything right with this pool.
    pub(super) fn new(quirks: &Quirks, pool: &Mempool) -> Option<Self> {
        let repair = Self {
            checks_lengths: quirks.receiving.lengths.are_wrong_in(pool),
            cut_at: quirks.frames.are_cut_at,
            starts_at_ip: quirks.frames.start_at_ip,
        };
        (repair.checks_lengths || repair.cut_at.is_some() || repair.starts_at_ip).then_some(repair)
    }

    /// Frees and counts the packets that are beyond repair, and says how many are left at the front.
    ///
    /// # Safety
    /// The packets are the caller's.
    pub(super) unsafe fn apply(self, packets: &mut [*mut rte_mbuf], drops: &Drops) -> u16 {
        let mut kept = 0;
        for index in 0..packets.len() {
            // SAFETY: each is freed or left in the array once, and the bytes of one that ends past
            // its buffer are never touched.
            let mut packet = unsafe { Mbuf::from_raw(NonNull::new_unchecked(packets[index])) };
            if self.mend(&mut packet) {
                packets[kept] = packet.into_raw().as_ptr();
                kept += 1;
            } else {
                drops.add_damaged(packet.len());
            }
        }
        kept as u16
    }

    fn mend(self, packet: &mut Mbuf) -> bool {
        if self.checks_lengths {
            if !packet.ends_in_its_buffer() {
                return false;
            }
            packet.recount();
        }
        if self.starts_at_ip {
            // The driver has read the IP header as if it were Ethernet's.
            let packet_type = match packet.data().first().map(|byte| byte >> 4) {
                Some(4) => sys::RTE_PTYPE_L3_IPV4_EXT_UNKNOWN,
                Some(6) => sys::RTE_PTYPE_L3_IPV6_EXT_UNKNOWN,
                _ => sys::RTE_PTYPE_UNKNOWN,
            };
            // SAFETY: the packet is borrowed mutably.
            unsafe { (*packet.header()).packet_type = packet_type };
        }
        self.cut_at.is_none_or(|len| packet.len() < len) || is_whole_ip_packet(packet)
    }
}

/// A frame that just fills its buffer is told from a cut one only by its IP length.
fn is_whole_ip_packet(packet: &Mbuf) -> bool {
    let Ok(frame) = packet.parse_lenient() else {
        return false;
    };
    let at = match (frame.ipv4(), frame.ipv6()) {
        (Some(_), _) => 2,
        (_, Some(_)) => 4,
        _ => return false,
    };
    // The parser has checked the length, unless it is 0, which offloads leave in a longer packet.
    packet.data()[frame.network_offset() + at..][..2] != [0, 0]
}
