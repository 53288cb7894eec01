//! Segmentation in software, for ports that have no offload for it.
//!
//! Needs the `gso` feature.

use crate::ip_frag::Fragmenter;
use crate::ip_frag::cut::{Cut, Cutter, Piece};
use crate::mbuf::Segments;
use crate::wire::{
    EtherType, Frame, FrameMut, Gre, Ipv4, Ipv6, Tcp, TcpFlags, Udp, Vxlan, WireError,
};
use crate::{Mbuf, Mempool, Refused, SharedBurst};

const CUTTER: Cutter<{ Ipv4::LEN + Tcp::LEN }> = Cutter {
    stand_in: [0; _],
    cut: dpdk_sys::dpdk_rs_gso_cut,
    grain: 1,
};

/// Cuts a large packet into frames that fit an MTU, with every checksum filled in and no copy of
/// the payload.
///
/// TCP becomes TCP segments: over IPv4 or IPv6, bare or in an Ethernet frame inside VXLAN or GRE.
/// Anything else becomes [IP fragments](Fragmenter::fragment), as UDP does in DPDK.
///
/// ```
/// use dpdk::gso::Segmenter;
/// use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, Tcp, TcpFlags};
/// use dpdk::{MacAddr, SharedBurst};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc_from(&[7; 4000])?;
/// packet.push_header(Tcp::new(4000, 80, TcpFlags::ACK))?;
/// packet.push_header(Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::TCP))?;
/// packet.push_header(Ethernet::new(MacAddr::BROADCAST, MacAddr::BROADCAST, EtherType::IPV4))?;
///
/// // These would go to `TxQueue::send_shared`.
/// let mut segments = SharedBurst::<64>::new();
/// assert_eq!(Segmenter::new(&pool).segment(packet, 1500, &mut segments)?, 3);
/// assert_eq!(segments[1].parse()?.tcp().unwrap().sequence(), 1460);
/// segments[1].verify_checksums()?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_gso_ctx", alias = "rte_gso_segment")]
#[derive(Debug)]
pub struct Segmenter {
    pool: Mempool,
    headers: Vec<u8>,
    fragmenter: Fragmenter,
}

impl Segmenter {
    /// Each segment will take two mbufs of `pool`, or more where the packet is chained. They hold
    /// only headers, so the pool's may be small.
    pub fn new(pool: &Mempool) -> Self {
        Self {
            pool: pool.clone(),
            headers: Vec::new(),
            fragmenter: Fragmenter::new(pool),
        }
    }

    /// Adds to `out` the segments of a frame, or the frame itself if it fits, and says how many.
    /// The `mtu` does not count the Ethernet header and VLAN tags.
    ///
    /// The first segment keeps CWR, and the last FIN and PSH. IPv4's id counts up. A tunnel's UDP
    /// header that has no checksum gets none over IPv4. Segments carry none of the packet's metadata.
    ///
    /// # Errors
    /// The packet comes back if it is malformed, or is too long and has SYN, RST or URG; and as
    /// [`Fragmenter::fragment`].
    #[allow(clippy::missing_panics_doc, reason = "no packet can cause it")]
    pub fn segment<const N: usize>(
        &mut self,
        mut packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, Refused<Mbuf>> {
        let shape = match Shape::if_too_long(&mut packet, mtu) {
            Ok(Some(shape)) => shape,
            Ok(None) => return self.fragmenter.fragment(packet, mtu, out),
            Err(error) => return Err(Refused::new(packet, error.into())),
        };
        self.headers.clear();
        (self.headers).extend_from_slice(&packet.data()[..shape.payload_at]);
        let cut = Cut {
            headers: &self.headers,
            link_len: shape.outer.network_at,
            payload_at: shape.payload_at,
            mtu,
            pool: &self.pool,
        };
        let mut index = 0;
        let made = cut.make(&CUTTER, packet, out, |piece| {
            let finished = shape.finish(piece, index);
            finished.expect("the headers were parsed and summed before they were copied");
            index += 1;
        });
        made.map_err(|(packet, why)| Refused::new(packet, why))
    }
}

/// Where one frame's headers lie in the packet.
#[derive(Clone, Copy)]
struct Level {
    start: usize,
    network_at: usize,
    transport_at: usize,
}

impl Level {
    fn of(frame: &Frame<'_>, start: usize) -> Self {
        Self {
            start,
            network_at: start + frame.network_offset(),
            transport_at: start + frame.transport_offset(),
        }
    }

    /// Makes its IP header that of the piece with this `index`, which ends at `end`.
    fn fit(self, headers: &mut [u8], end: usize, index: u16) -> Result<(), WireError> {
        let (bytes, len) = (&mut headers[self.network_at..], end - self.network_at);
        if let Ok((ip, _)) = Ipv4::split_mut(bytes) {
            ip.set_total_len(len as u16);
            ip.set_id(ip.id().wrapping_add(index));
        } else {
            (Ipv6::split_mut(bytes)?.0).set_payload_len((len - Ipv6::LEN) as u16);
        }
        Ok(())
    }
}

/// The headers of a TCP packet.
struct Shape {
    outer: Level,
    /// The frame in a tunnel.
    inner: Option<Level>,
    is_vxlan: bool,
    payload_at: usize,
}

impl Shape {
    /// The shape of a TCP packet that must be cut. Any other has its checksums filled in.
    fn if_too_long(packet: &mut Mbuf, mtu: u16) -> Result<Option<Self>, WireError> {
        let frame = packet.parse()?;
        let end = frame.unpadded_len();
        let Some((shape, flags)) = Self::of(&frame, packet.data())? else {
            return packet.fill_checksums().map(|()| None);
        };
        if end - shape.outer.network_at <= mtu.into() {
            let (headers, rest) = packet.first_and_rest();
            return shape.fill_checksums(headers, rest, end).map(|()| None);
        }
        if flags.intersects(TcpFlags::SYN | TcpFlags::RST | TcpFlags::URG) {
            return Err(WireError::Unsuitable("SYN, RST and URG are not segmented"));
        }
        packet.truncate(end);
        Ok(Some(shape))
    }

    /// Unless it is not TCP, or in a tunnel that we cannot cut.
    fn of(frame: &Frame<'_>, bytes: &[u8]) -> Result<Option<(Self, TcpFlags)>, WireError> {
        let is_bridged = |gre: &Gre| gre.ether_type() == EtherType::ETHERNET && !gre.has_sequence();
        let is_vxlan = frame.vxlan().is_some();
        let start = match frame.gre() {
            _ if frame.is_fragment() => return Ok(None),
            Some(gre) if is_bridged(gre) => frame.payload_offset(),
            _ if is_vxlan => frame.payload_offset() + Vxlan::LEN,
            _ => 0,
        };
        let len = frame.unpadded_len() - start;
        let bytes = &bytes[start..bytes.len().min(start + len)];
        let carrier = Frame::parse_start(bytes, len, false).ok();
        let carrier = carrier.filter(|it| it.unpadded_len() == len && !it.is_fragment());
        let Some((carrier, tcp)) = carrier.and_then(|it| Some((it, it.tcp()?))) else {
            return Ok(None);
        };
        frame.check_summable()?;
        carrier.check_summable()?;
        let shape = Self {
            outer: Level::of(frame, 0),
            inner: (start != 0).then(|| Level::of(&carrier, start)),
            is_vxlan,
            payload_at: start + carrier.payload_offset(),
        };
        Ok(Some((shape, tcp.flags())))
    }

    fn finish(&self, piece: Piece<'_>, index: u16) -> Result<(), WireError> {
        let (headers, end) = (piece.headers, self.payload_at + piece.len);
        for level in self.inner.into_iter().chain([self.outer]) {
            level.fit(headers, end, index)?;
        }
        if self.is_vxlan {
            let at = self.outer.transport_at;
            (Udp::split_mut(&mut headers[at..])?.0).set_total_len((end - at) as u16);
        }
        let carrier = self.inner.unwrap_or(self.outer);
        let (tcp, _) = Tcp::split_mut(&mut headers[carrier.transport_at..])?;
        tcp.set_sequence(tcp.sequence().wrapping_add(piece.offset as u32));
        if index != 0 {
            tcp.set_flags(tcp.flags() - TcpFlags::CWR);
        }
        if !piece.is_last {
            tcp.set_flags(tcp.flags() - TcpFlags::FIN - TcpFlags::PSH);
        }
        self.fill_checksums(headers, piece.payload, end)
    }

    /// From the inside out, since a tunnel's checksum covers those in it.
    fn fill_checksums(
        &self,
        first: &mut [u8],
        rest: Segments<'_>,
        end: usize,
    ) -> Result<(), WireError> {
        for level in self.inner.into_iter().chain([self.outer]) {
            let here = level.start..first.len().min(end);
            let mut frame = FrameMut::parse_start(&mut first[here], end - level.start, false)?;
            let goes_without = frame.udp().is_some_and(|it| it.checksum() == 0);
            if !(goes_without && frame.ipv4().is_some()) {
                frame.fill_transport_checksum_with(rest.clone())?;
            }
            frame.fill_ip_checksum();
        }
        Ok(())
    }
}
