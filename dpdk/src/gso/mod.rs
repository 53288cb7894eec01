//! Segmentation in software, for ports that have no offload for it.
//!
//! Needs the `gso` feature.

mod shape;

use shape::Shape;

use crate::ip_frag::Fragmenter;
use crate::ip_frag::cut::{Cut, Cutter};
use crate::wire::{Frame, Ipv4, Nested, StartsAt, Tcp, TcpFlags, TunnelSettings, WireError};
use crate::{Error, Mbuf, Mempool, Refused, SharedBurst};

const CUTTER: Cutter<{ Ipv4::LEN + Tcp::LEN }> = Cutter {
    stand_in: [0; _],
    cut: dpdk_sys::dpdk_rs_gso_cut,
    grain: 1,
};

/// Cuts a large packet into frames that fit an MTU, with every checksum filled in and no copy of
/// the payload.
///
/// TCP over IPv4 or IPv6 becomes TCP segments, also inside [tunnels](Frame::tunnel). Anything else
/// becomes [IP fragments](Fragmenter::fragment) of the outer packet, as UDP does in DPDK. So does
/// TCP behind a header that cannot be repeated: one with a sequence number, or an authentication
/// header. Checksums are filled in at every level of a tunnel.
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
    shape: Shape,
    tunnels: TunnelSettings,
    fragmenter: Fragmenter,
}

impl Segmenter {
    /// Each segment will take two mbufs of `pool`, or more where the packet is chained. They hold
    /// only headers, so the pool's may be small.
    pub fn new(pool: &Mempool) -> Self {
        Self {
            pool: pool.clone(),
            headers: Vec::new(),
            shape: Shape::default(),
            tunnels: TunnelSettings::new(),
            fragmenter: Fragmenter::new(pool),
        }
    }

    /// Sets the ports on which it looks for tunnels, and whether those have UDP checksums.
    #[must_use]
    pub fn tunnels(mut self, settings: TunnelSettings) -> Self {
        self.tunnels = settings;
        self
    }

    /// Adds to `out` the segments of a frame, or the frame itself if it fits, and says how many.
    /// The `mtu` does not count the Ethernet header and VLAN tags.
    ///
    /// The first segment keeps CWR, and the last FIN and PSH. IPv4's id counts up. A tunnel's UDP
    /// header that has no checksum gets none over IPv4. Segments carry none of the packet's metadata.
    ///
    /// # Errors
    /// The packet comes back if it or a packet in its tunnel is malformed, or has headers beyond
    /// the first segment; if it is too long and has SYN, RST or URG; and as
    /// [`Fragmenter::fragment`].
    pub fn segment<const N: usize>(
        &mut self,
        packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, Refused<Mbuf>> {
        self.try_segment(StartsAt::Ethernet, packet, mtu, out)
            .map_err(|(packet, why)| Refused::new(packet, why))
    }

    /// Like [`Segmenter::segment`], for a packet that starts at its IP header. So do its segments.
    ///
    /// # Errors
    /// As [`Segmenter::segment`].
    pub fn segment_ip<const N: usize>(
        &mut self,
        packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, Refused<Mbuf>> {
        self.try_segment(StartsAt::Ip, packet, mtu, out)
            .map_err(|(packet, why)| Refused::new(packet, why))
    }

    fn try_segment<const N: usize>(
        &mut self,
        start: StartsAt,
        mut packet: Mbuf,
        mtu: u16,
        out: &mut SharedBurst<N>,
    ) -> Result<usize, (Mbuf, Error)> {
        let link_len = match self.prepare(start, &mut packet, mtu) {
            Ok(Some(link_len)) => link_len,
            Ok(None) => return self.fragmenter.try_fragment(start, packet, mtu, out),
            Err(error) => return Err((packet, error.into())),
        };
        let payload_at = self.shape.payload_at;
        self.headers.clear();
        self.headers.extend_from_slice(&packet.data()[..payload_at]);
        let cut = Cut {
            headers: &self.headers,
            link_len,
            payload_at,
            mtu,
            pool: &self.pool,
        };
        let (level, mut index) = (Nested::new(&self.tunnels, true), 0);
        cut.make(&CUTTER, packet, out, |piece| {
            let finished = self.shape.finish(piece, index, start, level);
            finished.expect("the headers were parsed and summed before they were copied");
            index += 1;
        })
    }

    /// For a TCP packet that must be cut, reads its shape and gives the length of its link header.
    /// Any other packet has its checksums filled in.
    fn prepare(
        &mut self,
        start: StartsAt,
        packet: &mut Mbuf,
        mtu: u16,
    ) -> Result<Option<usize>, WireError> {
        let (len, level) = (packet.len(), Nested::new(&self.tunnels, true));
        let frame = Frame::parse_at(start, packet.data(), len, false)?;
        let (link_len, end) = (frame.network_offset(), frame.unpadded_len());
        if end - link_len > mtu.into()
            && let Some(flags) = self.shape.read(frame, level)?
        {
            if flags.intersects(TcpFlags::SYN | TcpFlags::RST | TcpFlags::URG) {
                return Err(WireError::Unsuitable("SYN, RST and URG are not segmented"));
            }
            packet.truncate(end);
            return Ok(Some(link_len));
        }
        if frame.protocol().is_some() || level.enter(&frame)?.is_some() {
            let (first, rest) = packet.first_and_rest();
            level.fill(start, first, len, rest)?;
        }
        Ok(None)
    }
}
