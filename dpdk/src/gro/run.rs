//! Segments of one flow that follow one another.
//!
//! DPDK trusts header lengths, reads no checksum, ignores VLANs, TTL and ECN, and lets a FIN overtake
//! its data. So it is given one checked run at a time.

use dpdk_sys as sys;

use crate::mbuf::ChecksumStatus;
use crate::wire::{Extension, FiveTuple, Frame, Ipv4, Ipv6, Protocol, TcpFlags};
use crate::{Burst, Mbuf};

const MOST_PACKETS: usize = 64;
/// So that a whole run stays within what a chain can have.
const MOST_SEGMENTS: usize = 64;
/// An mbuf has seven bits for it.
const MOST_LINK_LEN: usize = 127;

/// What a packet is to the runs that are waiting.
pub(super) enum Arrival {
    /// It is not TCP, and may pass every run.
    Unrelated,
    /// TCP of this flow, with its segment if it may merge.
    Tcp(FiveTuple, Option<Segment>),
    /// Its ports cannot be read, so it may be of any flow between these two hosts.
    Between(FiveTuple),
    /// Its addresses cannot be read or are not its flow's, so it may be of any flow.
    Unknown,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Segment {
    shape: Shape,
    sequence: u32,
    len: usize,
    is_pushed: bool,
}

/// What the segments of a run share, beside their link headers and TCP options.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Shape {
    network_at: usize,
    transport_at: usize,
    payload_at: usize,
    /// The traffic class, the hops left, and the flow label or the flag against fragmenting.
    network: (u8, u8, u32),
    acknowledgment: u32,
    window: u16,
}

impl Arrival {
    pub fn of(packet: &Mbuf) -> Self {
        let Ok(frame) = packet.parse_lenient() else {
            return Self::Unknown;
        };
        let Some(flow) = frame.five_tuple() else {
            return Self::Unrelated;
        };
        // A later fragment names only the first header after the fragment header.
        if flow.protocol() != Protocol::TCP && !Extension::is_one(flow.protocol()) {
            Self::Unrelated
        } else if frame.has_other_end_points() {
            Self::Unknown
        } else if frame.tcp().is_none() || frame.is_fragment() {
            Self::Between(flow)
        } else {
            Self::Tcp(flow, Segment::of(packet, &frame))
        }
    }
}

impl Segment {
    fn of(packet: &Mbuf, frame: &Frame<'_>) -> Option<Self> {
        let tcp = frame.tcp().filter(|_| !frame.is_fragment())?;
        let (network_at, transport_at) = (frame.network_offset(), frame.transport_offset());
        let network = match (frame.ipv4(), frame.ipv6(), transport_at - network_at) {
            (Some(ip), _, Ipv4::LEN) => (ip.traffic_class(), ip.ttl(), ip.dont_fragment().into()),
            (_, Some(ip), Ipv6::LEN) if sys::DPDK_RS_GRO_HAS_IPV6 => {
                (ip.traffic_class(), ip.hop_limit(), ip.flow_label())
            }
            _ => return None,
        };
        let is_intact = || match packet.transport_checksum_status() {
            ChecksumStatus::Good | ChecksumStatus::NotFilledIn => frame.verify_ip_checksum(),
            _ => frame.verify_checksums_with(packet.segments().skip(1)),
        };
        let may_merge = tcp.flags() - TcpFlags::PSH == TcpFlags::ACK
            && frame.payload_len() != 0
            && network_at <= MOST_LINK_LEN
            && packet.segment_count() <= MOST_SEGMENTS
            && is_intact().is_ok();
        may_merge.then(|| Self {
            shape: Shape {
                network_at,
                transport_at,
                payload_at: frame.payload_offset(),
                network,
                acknowledgment: tcp.acknowledgment(),
                window: tcp.window(),
            },
            sequence: tcp.sequence(),
            len: frame.payload_len(),
            is_pushed: tcp.flags().contains(TcpFlags::PSH),
        })
    }
}

#[derive(Debug)]
pub(super) struct Run {
    flow: FiveTuple,
    /// Each has the shape of the last.
    packets: Burst<MOST_PACKETS>,
    last: Segment,
    pub deadline: u64,
}

impl Run {
    /// A run that is yet to be given `first`.
    pub fn new(flow: FiveTuple, first: Segment, deadline: u64) -> Self {
        Self {
            flow,
            packets: Burst::new(),
            last: first,
            deadline,
        }
    }

    pub fn len(&self) -> usize {
        self.packets.len()
    }

    pub fn is_of(&self, flow: &FiveTuple) -> bool {
        self.flow == *flow
    }

    pub fn has_hosts_of(&self, flow: &FiveTuple) -> bool {
        let hosts = |it: &FiveTuple| [it.source().ip(), it.destination().ip()];
        hosts(&self.flow) == hosts(flow)
    }

    pub fn goes_on_with(&self, packet: &Mbuf, next: &Segment) -> bool {
        let (first, shape) = (&self.packets[0], self.last.shape);
        next.shape == shape
            && next.sequence == self.last.sequence.wrapping_add(self.last.len as u32)
            && (packet.port(), packet.stripped_vlan()) == (first.port(), first.stripped_vlan())
            && packet.data()[..shape.network_at] == first.data()[..shape.network_at]
    }

    /// Says whether the run is over. `segment` is the packet's, and goes on from the last.
    pub fn add(&mut self, packet: Mbuf, segment: Segment) -> bool {
        assert!(segment.shape == self.last.shape && self.packets.push(packet).is_ok());
        self.last = segment;
        segment.is_pushed || self.packets.is_full()
    }

    pub fn merge(mut self) -> impl Iterator<Item = Mbuf> {
        if self.len() > 1 {
            self.merge_in_place();
        }
        self.packets.into_iter()
    }

    fn merge_in_place(&mut self) {
        let (last, shape) = (self.len() - 1, self.last.shape);
        // Only some releases merge a segment that has it.
        set_push(&mut self.packets[last], false);
        for packet in &mut self.packets {
            let _was_parsed = packet.trim_padding();
            packet.recount();
        }
        let mut merged = Burst::new();
        let (link_len, tcp_len) = (shape.network_at, shape.payload_at - shape.transport_at);
        let is_ipv6 = !self.flow.is_ipv4();
        // SAFETY: each packet is ours alone, has right totals, and has headers of these lengths in
        // its first segment. DPDK only trims and chains them, and leaves those that remain at the
        // front of the array, which is copied to a burst as large.
        unsafe {
            self.packets.give_up(|packets, count| {
                merged.fill(|places, _| {
                    let (link_len, tcp_len) = (link_len as u8, tcp_len as u8);
                    let left = sys::dpdk_rs_gro_merge(packets, count, is_ipv6, link_len, tcp_len);
                    places.copy_from_nonoverlapping(packets, left.into());
                    left
                });
                count
            });
        }
        self.packets = merged;
        for packet in self.packets.iter_mut().filter(|it| it.is_chained()) {
            packet.drop_empty_segments();
            let _was_parsed = packet.fill_checksums();
        }
        // DPDK can put a later segment before an earlier one.
        let end = self.last.sequence;
        self.packets.sort_by_key(|packet| {
            let sequence = packet
                .parse()
                .ok()
                .and_then(|it| Some(it.tcp()?.sequence()));
            sequence.unwrap_or(end).wrapping_sub(end).cast_signed()
        });
        if let Some(packet) = self.packets.last_mut() {
            set_push(packet, self.last.is_pushed);
        }
    }
}

fn set_push(packet: &mut Mbuf, on: bool) {
    if let Ok(mut frame) = packet.parse_mut()
        && let Some(tcp) = frame.tcp()
        && tcp.flags().contains(TcpFlags::PSH) != on
    {
        tcp.set_flags(tcp.flags() ^ TcpFlags::PSH);
    }
}
