//! Sending.

use std::fmt;
use std::sync::Arc;

use super::driver::Driver;
use super::offload::Plan;
use super::{Device, OffloadRequest, TxOffloads};
use crate::{Burst, Mbuf, PortId, QueueId};

/// Why a queue will never take a packet. The packet is left first in its burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// It is chained, and the port was not configured for that.
    #[error("the packet is chained, and the port was configured without MULTI_SEGS")]
    Chained,
    /// It has more segments than the device takes.
    #[error("the packet has {count} segments, and the device takes at most {most}")]
    #[non_exhaustive]
    TooManySegments {
        /// How many it has.
        count: usize,
        /// The device's limit.
        most: usize,
    },
    /// A chain has a segment with no bytes, which hangs some NICs.
    #[error("the packet has an empty segment")]
    EmptySegment,
    /// The port was configured with fast free, and the packet is not simply one of its pool's.
    #[error("the port was configured with FAST_FREE, and the packet is not from its pool")]
    ForeignPool,
    /// The driver copies a packet from another pool into one mbuf of the port's, and it is longer.
    #[error("the packet has {len} bytes, and the port takes at most {most} from another pool")]
    #[non_exhaustive]
    TooLong {
        /// Its length.
        len: usize,
        /// The data room of the port's pool.
        most: usize,
    },
    /// It asks for offloads that the port was not configured with.
    #[error("the port was configured without {}", super::flags::names(.0))]
    OffloadNotEnabled(TxOffloads),
    /// Its headers or length do not allow the offload that it asks for.
    #[error("the offload does not suit the packet: {0}")]
    Unsuitable(&'static str),
}

/// One transmit queue of a started port, which it keeps started.
pub struct TxQueue {
    raw: dpdk_sys::dpdk_rs_queue,
    /// False where the driver can take any packet at all.
    checks_packets: bool,
    /// Whether a packet from another pool than the port's needs a closer look.
    minds_pools: bool,
    device: Arc<Device>,
}

// SAFETY: a queue may be used from any thread, one at a time, which `&mut self` sees to.
unsafe impl Send for TxQueue {}
// SAFETY: `&self` gives only ids and settings.
unsafe impl Sync for TxQueue {}

impl TxQueue {
    /// # Safety
    /// The port is started and has this queue, and no other value stands for it.
    pub(super) unsafe fn new(device: Arc<Device>, queue: QueueId) -> Self {
        let offloads = device.setup().tx_offloads;
        let takes_chains = offloads.contains(TxOffloads::MULTI_SEGS);
        Self {
            // SAFETY: the caller's promise.
            raw: unsafe { dpdk_sys::dpdk_rs_tx_queue(device.id.get(), queue.get()) },
            checks_packets: !(takes_chains && device.info.driver.is_blind_to_packets()),
            minds_pools: offloads.contains(TxOffloads::FAST_FREE)
                || device.info.driver == Driver::AfXdp,
            device,
        }
    }

    /// Its port.
    pub fn port(&self) -> PortId {
        self.device.id
    }

    /// Its number on the port.
    pub fn id(&self) -> QueueId {
        QueueId::new(self.raw.queue_id)
    }

    /// The MTU that the port was configured with.
    pub fn mtu(&self) -> u16 {
        self.device.setup().mtu
    }

    /// The offloads that the port was configured with.
    pub fn offloads(&self) -> TxOffloads {
        self.device.setup().tx_offloads
    }

    /// Sends packets from the front of `burst`, and says how many. Those that the device has no
    /// room for stay in the burst.
    ///
    /// Put a limit on retries: tap never takes a frame that is over its MTU.
    ///
    /// # Errors
    /// If the first packet can never be sent on this queue; [`Burst::pop_front`] removes it. Such
    /// a packet further back ends this call early, and is the next call's error.
    #[doc(alias = "rte_eth_tx_burst")]
    #[inline(always)]
    pub fn send<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<usize, SendError> {
        if self.checks_packets && !self.are_all_simple(burst) {
            return self.send_checking_each(burst);
        }
        // SAFETY: the packets suit the port, and an `Mbuf` has no offload flags.
        Ok(unsafe { self.transmit(burst, burst.len()) })
    }

    #[cold]
    fn send_checking_each<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
    ) -> Result<usize, SendError> {
        let sendable = count_passing(burst, |_, packet| self.check(packet, false))?;
        // SAFETY: that many packets suit the port, and an `Mbuf` has no offload flags.
        Ok(unsafe { self.transmit(burst, sendable) })
    }

    /// Like [`TxQueue::send`], with the device doing for each packet what `offload` asks.
    ///
    /// Header lengths are read from the packets. One that is not sent keeps no request, and its
    /// checksum fields may have been overwritten: send it with the same offload again.
    ///
    /// # Errors
    /// As [`TxQueue::send`], and if the port or the first packet does not allow its offload.
    #[doc(alias = "rte_eth_tx_prepare", alias = "ol_flags")]
    pub fn send_offloaded<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        mut offload: impl FnMut(&Mbuf) -> OffloadRequest,
    ) -> Result<usize, SendError> {
        // No packet is marked until all are planned, since `offload` may panic.
        let mut plans = [Plan::NONE; N];
        let is_tap = self.device.info.driver == Driver::Tap;
        let planned = count_passing(burst, |index, packet| {
            plans[index] = Plan::new(offload(packet), packet, self.offloads(), self.mtu())?;
            if plans[index].segments_ipv6() && is_tap {
                return Err(SendError::Unsuitable("tap segments only IPv4"));
            }
            self.check(packet, plans[index].segments_tcp())
        })?;
        // Tap would do this in software too. From 23.11 on it moves the headers to a new mbuf of
        // the packet's pool, which may be retired or too small, and loses them if the write fails.
        if is_tap {
            let to_sum = burst.iter_mut().zip(&mut plans[..planned]);
            to_sum.for_each(|(packet, plan)| plan.sum_in_software(packet));
        }
        let marked = burst.iter_mut().zip(&plans[..planned]);
        // SAFETY: each plan was made for its packet, and is taken off below unless it is sent. The
        // queue is ours, and `prepare` returns at most the count that it is given.
        let (prepared, sent) = unsafe {
            marked.for_each(|(packet, plan)| plan.apply(packet));
            let (port, queue) = (self.raw.port_id, self.raw.queue_id);
            let packets = burst.as_mut_ptr().cast();
            let prepared = dpdk_sys::dpdk_rs_tx_prepare(port, queue, packets, planned as u16);
            (prepared, self.transmit(burst, prepared.into()))
        };
        for (packet, plan) in burst.iter_mut().zip(&plans[sent..planned]) {
            plan.take_off(packet);
        }
        if prepared == 0 && planned != 0 {
            return Err(SendError::Unsuitable("the driver refuses it"));
        }
        Ok(sent)
    }

    /// # Safety
    /// The first `count` packets of `burst` suit the port's offloads.
    #[inline(always)]
    unsafe fn transmit<const N: usize>(&mut self, burst: &mut Burst<N>, count: usize) -> usize {
        // SAFETY: our clone of the device keeps the port started, and the queue is ours alone. The
        // driver takes over as many packets as it returns, and may write to them, since an `Mbuf`
        // has one owner. Their pools stay until they are home.
        unsafe {
            burst.give_up(|packets, _| dpdk_sys::inline::tx_burst(&self.raw, packets, count as u16))
        }
    }

    /// The usual case, told from the cache line of each header that the driver reads anyway.
    #[inline(always)]
    fn are_all_simple(&self, packets: &[Mbuf]) -> bool {
        if self.minds_pools {
            return self.are_all_simply_ours(packets);
        }
        // No early exit, so that the loop unrolls with no branch for each packet.
        // SAFETY: the packets are live.
        let more_segments = |packet: &Mbuf| unsafe { (*packet.header()).nb_segs } ^ 1;
        packets.iter().fold(0, |any, it| any | more_segments(it)) == 0
    }

    fn are_all_simply_ours(&self, packets: &[Mbuf]) -> bool {
        packets.iter().all(|packet| self.is_simply_ours(packet))
    }

    #[inline]
    fn is_simply_ours(&self, packet: &Mbuf) -> bool {
        // SAFETY: the packet is live.
        let is_plain = unsafe { dpdk_sys::inline::is_plain(packet.as_ptr()) };
        is_plain && packet.is_from(&self.device.setup().pool)
    }

    fn check_foreign(&self, packet: &Mbuf) -> Result<(), SendError> {
        if self.offloads().contains(TxOffloads::FAST_FREE) {
            return Err(SendError::ForeignPool);
        }
        let (len, most) = (packet.len(), self.device.setup().pool.data_room());
        (len <= most)
            .then_some(())
            .ok_or(SendError::TooLong { len, most })
    }

    #[inline(never)]
    fn check(&self, packet: &mut Mbuf, segments_tcp: bool) -> Result<(), SendError> {
        if !packet.is_chained() {
            let is_foreign = self.minds_pools && !self.is_simply_ours(packet);
            return if is_foreign {
                self.check_foreign(packet)
            } else {
                Ok(())
            };
        }
        if !self.offloads().contains(TxOffloads::MULTI_SEGS) {
            return Err(SendError::Chained);
        }
        let info = &self.device.info;
        let most = if segments_tcp {
            info.max_tso_segments
        } else {
            info.max_segments
        };
        let (count, most) = (packet.segment_count(), most.into());
        if count > most {
            return Err(SendError::TooManySegments { count, most });
        }
        if packet.segments().any(<[u8]>::is_empty) {
            return Err(SendError::EmptySegment);
        }
        // Drivers size their copies by the totals, which the one that received it may have got wrong.
        packet.recount();
        Ok(())
    }
}

/// How many packets from the front pass `check`, or its error if the very first does not.
#[inline(never)]
fn count_passing(
    packets: &mut [Mbuf],
    mut check: impl FnMut(usize, &mut Mbuf) -> Result<(), SendError>,
) -> Result<usize, SendError> {
    for (index, packet) in packets.iter_mut().enumerate() {
        if let Err(error) = check(index, packet) {
            return if index == 0 { Err(error) } else { Ok(index) };
        }
    }
    Ok(packets.len())
}

impl fmt::Debug for TxQueue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("TxQueue");
        out.field("port", &self.port()).field("id", &self.id());
        out.finish_non_exhaustive()
    }
}
