//! Work that a device does on one packet as it sends it.
//!
//! Drivers trust the flags and header lengths in an mbuf, so users never write them. They are
//! derived here from the packet's bytes, and are on the mbuf only during the call that sends it.

use dpdk_sys as sys;

use super::drops::{DropCounts, DropReason};
use super::tx::{TxQueue, count_passing};
use crate::checksum::Sum;
use crate::error::SendError;
use crate::port::driver::quirks::{MOST_BURST, Sending};
use crate::port::flags::TxOffloads;
use crate::wire::{Frame, FrameMut, Ipv4, Ipv6, Layer, Protocol, WireError};
use crate::{Burst, Mbuf, VlanTag};

const ETHERNET: usize = 14;
const VLAN_TAG: usize = 4;
/// Linux's floor. Some NICs hang below it.
const LEAST_SEGMENT: u16 = 88;
/// Tap copies each segment's headers into a buffer of this size, unchecked.
const MOST_SEGMENT_HEADERS: usize = 128;

/// What the device is to do to one packet, for
/// [`TxQueue::send_offloaded`].
///
/// Checksums and segmentation need IPv4, or IPv6 with no extension header, behind at most two VLAN
/// tags, and every header in the first segment. Padding after the IP packet is removed.
///
/// ```
/// use dpdk::port::{OffloadRequest, SendError};
///
/// // On a port configured with `TxOffloads::IPV4_CHECKSUM | TxOffloads::UDP_CHECKSUM`.
/// fn send_udp(tx: &mut dpdk::TxQueue, burst: &mut dpdk::Burst) -> Result<usize, SendError> {
///     let checksums = OffloadRequest::new().ip_checksum().transport_checksum();
///     tx.send_offloaded(burst, |_| checksums)
/// }
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[must_use]
pub struct OffloadRequest {
    ip_checksum: bool,
    transport_checksum: bool,
    segment_size: Option<u16>,
    vlan: Option<VlanTag>,
}

impl OffloadRequest {
    /// Nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fills in the IPv4 header checksum. IPv6 has none, and passes.
    pub fn ip_checksum(mut self) -> Self {
        self.ip_checksum = true;
        self
    }

    /// Fills in the TCP or UDP checksum.
    pub fn transport_checksum(mut self) -> Self {
        self.transport_checksum = true;
        self
    }

    /// Cuts a TCP packet into segments of at most `payload` bytes, and fills in their checksums.
    ///
    /// The IP packet of each segment must fit the MTU. VLAN tags do not count. The port needs
    /// [`TxOffloads::IPV4_CHECKSUM`] for IPv4 only if the device offers it, which virtio does not.
    ///
    /// Tap cuts only IPv4, into at most 64 segments. It counts the Ethernet header against the MTU,
    /// so its segments can be a few bytes shorter than `payload`.
    #[doc(alias = "tso_segsz", alias = "TSO")]
    pub fn segment_tcp(mut self, payload: u16) -> Self {
        self.segment_size = Some(payload);
        self.ip_checksum().transport_checksum()
    }

    /// Inserts a VLAN tag. The packet needs 4 bytes of headroom, which software drivers use.
    pub fn insert_vlan(mut self, tag: impl Into<VlanTag>) -> Self {
        self.vlan = Some(tag.into());
        self
    }
}

impl TxQueue {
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
        self.run_callbacks(burst);
        // No packet is marked until all are planned, since `offload` may panic.
        let mut plans = [(0, Plan::NONE); N];
        let quirks = self.handle.device.info.quirks.sending;
        let target = Target {
            enabled: self.offloads(),
            offered: self.handle.device.info.tx_offloads(),
            mtu: self.mtu().into(),
            quirks,
        };
        let most = burst.len().min(MOST_BURST);
        let planned = count_passing(&mut burst[..most], |index, packet| {
            let plan = Plan::new(offload(packet), packet, &target)?;
            plans[index] = (packet.as_ptr().addr(), plan);
            self.rules.admit(packet, plan.segments_tcp())
        })?;
        if planned == 0 || !self.is_started() {
            return Ok(0);
        }
        let plans = &mut plans[..planned];
        if quirks.needs_software_checksums {
            let to_sum = burst.iter_mut().zip(&mut *plans);
            to_sum.for_each(|(packet, (_, plan))| plan.sum_in_software(packet));
        }
        let marked = burst.iter_mut().zip(&*plans);
        // SAFETY: each plan was made for its packet, and is taken off below unless it is sent. The
        // queue is ours and started, and `prepare` returns at most the count that it is given.
        let (prepared, sent) = unsafe {
            marked.for_each(|(packet, (_, plan))| plan.apply(packet));
            let (port, queue) = (self.port().get(), self.id().get());
            let packets = burst.as_mut_ptr().cast();
            let prepared = sys::dpdk_rs_tx_prepare(port, queue, packets, planned as u16);
            (prepared, self.transmit(burst, prepared.into()))
        };
        for packet in &mut burst[..planned - sent] {
            // A bond leaves those that it did not send in another order.
            let address = packet.as_ptr().addr();
            let own = plans.iter().find(|(of, _)| *of == address);
            own.inspect(|(_, plan)| plan.take_off(packet));
        }
        require(prepared != 0, "the driver refuses it").map(|()| sent)
    }

    /// Like [`TxQueue::send_or_drop`], with offloads as in [`TxQueue::send_offloaded`]. After a
    /// drop, `offload` and the callbacks see the packets that are left again.
    pub fn send_offloaded_or_drop<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
        drops: &mut DropCounts,
        mut offload: impl FnMut(&Mbuf) -> OffloadRequest,
    ) -> usize {
        let mut total = 0;
        while !burst.is_empty() {
            match self.send_offloaded(burst, &mut offload) {
                Ok(sent @ 1..) => total += sent,
                failed => {
                    burst.pop_front();
                    drops.add(
                        failed.map_or_else(DropReason::Refused, |_| DropReason::NotTaken),
                        1,
                    );
                }
            }
        }
        total
    }
}

/// The queue that a packet is planned for.
struct Target {
    enabled: TxOffloads,
    offered: TxOffloads,
    mtu: usize,
    quirks: Sending,
}

impl Target {
    /// The payload of each segment, if the packet has more than `wanted` and so must be cut.
    fn segment_size(
        &self,
        wanted: u16,
        packet: &Mbuf,
        ip: &Headers,
        tcp_len: usize,
    ) -> Result<Option<u16>, SendError> {
        let headers = ip.start + ip.len + tcp_len;
        require(ip.is_tcp, "only TCP is segmented")?;
        require(
            headers <= MOST_SEGMENT_HEADERS,
            "a segment has at most 128 bytes of headers",
        )?;
        let fits = ip.len + tcp_len + usize::from(wanted) <= self.mtu;
        require(fits, "a segment would be longer than the MTU")?;
        let size = match self.quirks.keeps_tso_frames_in_mtu {
            true => wanted.min(self.mtu.saturating_sub(headers) as u16),
            false => wanted,
        };
        require(size >= LEAST_SEGMENT, "a segment has at least 88 bytes")?;
        let payload = packet.len() - headers;
        if payload <= wanted.into() {
            return Ok(None);
        }
        require(
            ip.is_v4 || self.quirks.segments_ipv6,
            "this driver segments only IPv4",
        )?;
        let is_few = payload.div_ceil(size.into()) <= self.quirks.most_tso_frames;
        require(
            is_few,
            "it would make more segments than this driver takes from one packet",
        )?;
        Ok(Some(size))
    }
}

/// What to write in one mbuf's header.
#[derive(Clone, Copy)]
struct Plan {
    flags: u64,
    lengths: u64,
    /// The tag to insert, and the field's value before.
    vlan: Option<(VlanTag, u16)>,
    /// Where the IPv4 and the transport checksum are, and what the driver is to find there.
    ip_checksum: Option<(u16, u16)>,
    transport_checksum: Option<(u16, u16)>,
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), SendError> {
    holds.then_some(()).ok_or(SendError::Unsuitable(otherwise))
}

impl Plan {
    const NONE: Self = Self {
        flags: 0,
        lengths: 0,
        vlan: None,
        ip_checksum: None,
        transport_checksum: None,
    };

    fn new(offload: OffloadRequest, packet: &mut Mbuf, target: &Target) -> Result<Self, SendError> {
        let mut plan = Self::NONE;
        let mut needed = TxOffloads::empty();
        let longest_frame = target.mtu + ETHERNET;
        if offload.ip_checksum || offload.transport_checksum {
            needed |= plan.add_checksums(offload, packet, target)?;
        }
        if let Some(tag) = offload.vlan {
            needed |= TxOffloads::VLAN_INSERT;
            // vhost frees a packet twice if it cannot insert the tag, and af_packet checks the
            // length before it does.
            require(packet.data().len() >= ETHERNET, "it has no Ethernet header")?;
            require(
                packet.headroom() >= VLAN_TAG,
                "it has no headroom for a tag",
            )?;
            let fits = plan.segments_tcp() || packet.len() <= longest_frame;
            require(fits, "it is longer than the MTU")?;
            // SAFETY: the packet is live.
            let (is_plain, before) = unsafe {
                let borrowed = sys::DPDK_RS_MBUF_EXTERNAL | sys::DPDK_RS_MBUF_INDIRECT;
                (packet.flags() & borrowed == 0, (*packet.header()).vlan_tci)
            };
            require(is_plain, "its buffer is not its own")?;
            plan.flags |= sys::DPDK_RS_MBUF_TX_VLAN;
            plan.vlan = Some((tag, before));
        }
        match needed - target.enabled {
            lacking if lacking.is_empty() => Ok(plan),
            lacking => Err(SendError::OffloadNotEnabled(lacking)),
        }
    }

    fn add_checksums(
        &mut self,
        offload: OffloadRequest,
        packet: &mut Mbuf,
        target: &Target,
    ) -> Result<TxOffloads, SendError> {
        let ip = Headers::find(packet)?;
        let mut needed = TxOffloads::empty();
        if ip.is_v4 && offload.ip_checksum {
            let at = ip.start as u16 + 10;
            // A device that segments and has no such offload wants a header that is right already.
            if offload.segment_size.is_some() && !target.offered.contains(TxOffloads::IPV4_CHECKSUM)
            {
                let header = &packet.data()[ip.start..][..ip.len];
                let sum = Sum::of(&header[..10]) + Sum::of(&header[12..]);
                self.ip_checksum = Some((at, sum.checksum()));
            } else {
                needed |= TxOffloads::IPV4_CHECKSUM;
                self.flags |= sys::DPDK_RS_MBUF_TX_IP_CKSUM;
                self.ip_checksum = Some((at, 0));
            }
        }
        let mut transport_len = 0;
        if offload.transport_checksum {
            transport_len = ip.transport_len.map_err(SendError::Unsuitable)?;
            let (capability, flag) = match ip.is_tcp {
                true => (TxOffloads::TCP_CHECKSUM, sys::DPDK_RS_MBUF_TX_TCP_CKSUM),
                false => (TxOffloads::UDP_CHECKSUM, sys::DPDK_RS_MBUF_TX_UDP_CKSUM),
            };
            needed |= capability;
            self.flags |= flag;
        }
        if let Some(size) = offload.segment_size {
            needed |= TxOffloads::TCP_SEGMENTATION;
            if let Some(size) = target.segment_size(size, packet, &ip, transport_len)? {
                self.flags |= sys::DPDK_RS_MBUF_TX_TCP_SEG;
                self.lengths |= u64::from(size) << sys::DPDK_RS_TSO_SEGSZ_SHIFT;
            }
        }
        if offload.transport_checksum {
            // Most drivers write this as they prepare a packet. gve, netvsc and failsafe do not.
            let at = ip.start + ip.len + if ip.is_tcp { 16 } else { 6 };
            let sum = ip.pseudo_header_sum(packet, self.segments_tcp());
            self.transport_checksum = Some((at as u16, sum.fold()));
        }
        if self.flags != 0 {
            self.flags |= if ip.is_v4 {
                sys::DPDK_RS_MBUF_TX_IPV4
            } else {
                sys::DPDK_RS_MBUF_TX_IPV6
            };
            // At most 22, 60 and 60, so each fits its bit field.
            self.lengths |= (ip.start as u64) << sys::DPDK_RS_L2_LEN_SHIFT
                | (ip.len as u64) << sys::DPDK_RS_L3_LEN_SHIFT
                | (transport_len as u64) << sys::DPDK_RS_L4_LEN_SHIFT;
        }
        Ok(needed)
    }

    fn segments_tcp(&self) -> bool {
        self.flags & sys::DPDK_RS_MBUF_TX_TCP_SEG != 0
    }

    /// Fills in the checksums here, and leaves them out of the plan, unless it is for segments.
    fn sum_in_software(&mut self, packet: &mut Mbuf) {
        if self.segments_tcp() || self.flags & !sys::DPDK_RS_MBUF_TX_VLAN == 0 {
            return;
        }
        let len = packet.len();
        let (first, rest) = packet.first_and_rest();
        if let Ok(mut frame) = FrameMut::parse_start(first, len, true) {
            if self.ip_checksum.take().is_some() {
                frame.fill_ip_checksum();
            }
            if self.transport_checksum.take().is_some() {
                let _was_checked = frame.fill_transport_checksum_with(rest);
            }
        }
        self.flags &= sys::DPDK_RS_MBUF_TX_VLAN;
    }

    /// # Safety
    /// The plan was made for `packet` as it is now, and is taken off before safe code has it again.
    unsafe fn apply(&self, packet: &mut Mbuf) {
        for (at, value) in self.ip_checksum.into_iter().chain(self.transport_checksum) {
            packet.data_mut()[at.into()..][..2].copy_from_slice(&value.to_be_bytes());
        }
        let header = packet.header();
        // SAFETY: the packet is borrowed mutably, and the lengths are its headers'.
        unsafe {
            (*header).ol_flags |= self.flags;
            (*header).tx_offload = self.lengths;
            if let Some((tag, _)) = self.vlan {
                (*header).vlan_tci = tag.bits();
            }
        }
    }

    /// Undoes [`Plan::apply`] on a packet that was not sent.
    fn take_off(&self, packet: &mut Mbuf) {
        // A software driver clears the flag as it inserts the tag, and may then find its ring full.
        let was_tagged = self.vlan.is_some() && packet.flags() & sys::DPDK_RS_MBUF_TX_VLAN == 0;
        if was_tagged && packet.data().len() >= ETHERNET + VLAN_TAG {
            packet.data_mut().copy_within(..12, VLAN_TAG);
            let _ = packet.trim_front(VLAN_TAG);
        }
        let header = packet.header();
        // SAFETY: the packet is borrowed mutably, and no driver reads the lengths without a flag.
        unsafe {
            (*header).ol_flags &= !sys::DPDK_RS_MBUF_TX_OFFLOAD_MASK;
            if let Some((_, before)) = self.vlan {
                (*header).vlan_tci = before;
            }
        }
    }
}

struct Headers {
    start: usize,
    len: usize,
    is_v4: bool,
    is_tcp: bool,
    /// The length of the TCP or UDP header, or why its checksum cannot be offloaded.
    transport_len: Result<usize, &'static str>,
}

const CUT_SHORT: &str = "its headers are not all in its first segment";

impl Headers {
    /// Finds them, and removes the padding of a short frame, which devices would sum.
    fn find(packet: &mut Mbuf) -> Result<Self, SendError> {
        let frame = packet.parse_lenient().map_err(|error| {
            SendError::Unsuitable(match error {
                WireError::Malformed(_, WireError::TOO_LONG) => "its IP length is not its length",
                WireError::Malformed(..) => "it is not IPv4 or IPv6",
                _ => CUT_SHORT,
            })
        })?;
        let is_ip = frame.protocol().is_some() && frame.vlans().len() <= 2;
        require(is_ip, "it is not IPv4 or IPv6")?;
        let (start, end) = (frame.network_offset(), frame.unpadded_len());
        let headers = Self {
            start,
            len: frame.ipv4().map_or(Ipv6::LEN, Ipv4::header_len),
            is_v4: frame.ipv4().is_some(),
            is_tcp: frame.tcp().is_some(),
            transport_len: Self::transport_len(packet, &frame),
        };
        packet.truncate(end);
        Ok(headers)
    }

    /// A device that cuts segments adds the length of each by itself.
    fn pseudo_header_sum(&self, packet: &Mbuf, is_for_segments: bool) -> Sum {
        let addresses = if self.is_v4 { 12..20 } else { 8..40 };
        let protocol: u16 = if self.is_tcp { 6 } else { 17 };
        let len = match is_for_segments {
            true => 0,
            false => packet.len() - self.start - self.len,
        };
        Sum::of(&packet.data()[self.start..][addresses])
            + Sum::of_word(protocol)
            + Sum::of_word(len as u16)
    }

    fn transport_len(packet: &Mbuf, frame: &Frame<'_>) -> Result<usize, &'static str> {
        let is_known = matches!(frame.protocol(), Some(Protocol::TCP | Protocol::UDP));
        let end = frame.payload_offset() + frame.payload_len();
        match packet.parse() {
            _ if frame.ipv4().is_some() && frame.is_fragment() => Err("it is a fragment"),
            _ if !is_known || frame.extensions().next().is_some() => Err("it is not TCP or UDP"),
            Ok(_) if end == frame.unpadded_len() => {
                Ok(frame.payload_offset() - frame.transport_offset())
            }
            Ok(_) | Err(WireError::Malformed(Layer::Udp, _)) => {
                Err("its UDP length is not its length")
            }
            Err(WireError::Malformed(..)) => Err("its TCP header is too short"),
            Err(_) => Err(CUT_SHORT),
        }
    }
}
