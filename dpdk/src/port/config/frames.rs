//! How long frames may be, and the mbufs that they need.

use super::PortConfig;
use crate::port::flags::RxOffloads;
use crate::port::info::PortInfo;
use crate::{Error, Mempool, Result};

/// An Ethernet header, two VLAN tags and the CRC: the most that a NIC adds to the MTU.
const FRAME_OVERHEAD: usize = 26;

impl PortConfig {
    pub(super) fn mtu_on(&self, info: &PortInfo) -> u16 {
        self.mtu.unwrap_or_else(|| info.default_mtu())
    }

    /// The data room in which no received frame is chained.
    pub(super) fn whole_frame_room(&self, info: &PortInfo) -> usize {
        let frames = &info.quirks.frames;
        let frame = usize::from(self.mtu_on(info)) + FRAME_OVERHEAD;
        let longest = frame.max(self.lro_size.unwrap_or(0) as usize);
        let room = (longest + frames.overhead).next_multiple_of(frames.buffer_grain);
        room.max(self.room_of_any_mbuf(info))
    }

    /// The least data room of a queue with these offloads.
    pub(super) fn least_room(&self, info: &PortInfo, offloads: RxOffloads) -> usize {
        let frames = &info.quirks.frames;
        let scatters = offloads.contains(RxOffloads::SCATTER) && frames.overhead == 0;
        match frames.need_one_mbuf && !scatters {
            true => self.whole_frame_room(info),
            false => self.room_of_any_mbuf(info),
        }
    }

    fn room_of_any_mbuf(&self, info: &PortInfo) -> usize {
        let frames = &info.quirks.frames;
        let for_datagrams = if self.whole_datagrams {
            frames.datagram_room
        } else {
            0
        };
        frames.least_data_room.max(for_datagrams)
    }

    /// The port's receive offloads. A jumbo MTU that nobody asked for brings scatter with it.
    pub(super) fn rx_offloads_on(&self, info: &PortInfo, least_room: usize) -> RxOffloads {
        let is_jumbo = info.default_mtu() > crate::port::limits::STANDARD_MTU;
        let is_needed = self.mtu.is_none() && is_jumbo && least_room < self.whole_frame_room(info);
        match is_needed || info.quirks.frames.always_scatter {
            true => self.rx_offloads | (info.rx_offloads() & RxOffloads::SCATTER),
            false => self.rx_offloads,
        }
    }

    /// How many descriptors each received packet takes, however short it is.
    pub(super) fn descriptors_per_packet(&self, info: &PortInfo, data_room: usize) -> usize {
        match info.quirks.rings.scatter_takes_descriptors {
            true => (self.whole_frame_room(info).div_ceil(data_room.max(1))).next_power_of_two(),
            false => 1,
        }
    }

    pub(super) fn check_mtu(&self, info: &PortInfo) -> Result<()> {
        let (mtu, range) = (self.mtu_on(info), info.mtu_range());
        if range.contains(&mtu) {
            return Ok(());
        }
        let (driver, (least, most)) = (info.driver_name(), range.into_inner());
        let limit = format_args!("{driver} takes {least} to {most}");
        Err(Error::setting("the MTU", mtu, limit))
    }

    pub(super) fn check_room(
        &self,
        info: &PortInfo,
        pool: &Mempool,
        offloads: RxOffloads,
    ) -> Result<()> {
        let (room, needed) = (pool.data_room(), self.least_room(info, offloads));
        if room >= needed {
            return Ok(());
        }
        let scatter = info.rx_offloads() & RxOffloads::SCATTER;
        let would_do = room >= self.least_room(info, scatter);
        let or = if would_do {
            ", or the SCATTER offload"
        } else {
            ""
        };
        let driver = info.driver_name();
        let limit = format_args!("frames on {driver} need {needed} bytes in one mbuf{or}");
        Err(Error::setting("the pool's data room", room, limit))
    }
}
