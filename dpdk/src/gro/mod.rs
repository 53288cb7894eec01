//! Merging received TCP segments in software, so that later stages see fewer packets.
//!
//! Needs the `gro` feature.

mod run;

use std::collections::VecDeque;
use std::time::Duration;

use run::{Arrival, Run, Segment};

use crate::lcore::Tsc;
use crate::wire::FiveTuple;
use crate::{Burst, Eal, Error, Mbuf, Result};

/// Merges the segments of each TCP flow into chains, with every checksum right and no copy.
///
/// Segments merge if they carry data, follow one another, have right checksums, and are otherwise
/// alike, down to VLAN, TTL and ECN. Every other packet passes unchanged, and none overtakes a
/// segment of its own flow. A packet whose flow cannot be read, such as a fragment, ends the wait of
/// every flow that it could belong to. DPDK merges IPv6 [from 23.07](Self::MERGES_IPV6).
///
/// ```
/// use std::time::Duration;
///
/// use dpdk::gro::Coalescer;
/// use dpdk::wire::{EtherType, Ethernet, Ipv4, Protocol, Tcp, TcpFlags};
/// use dpdk::{Burst, MacAddr};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut burst = Burst::<32>::new();
/// for sequence in [0, 1000, 2000] {
///     let mut packet = pool.alloc_from(&[7; 1000])?;
///     packet.push_header(Tcp::new(4000, 80, TcpFlags::ACK))?.set_sequence(sequence);
///     let ip = Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), Protocol::TCP);
///     packet.push_header(ip)?.set_dont_fragment(true);
///     packet.push_header(Ethernet::new(MacAddr::BROADCAST, MacAddr::BROADCAST, EtherType::IPV4))?;
///     packet.fill_checksums()?;
///     burst.push(packet)?;
/// }
///
/// let mut coalescer = Coalescer::new(&eal, 32, Duration::ZERO)?;
/// coalescer.coalesce(&mut burst, eal.clock().now());
/// assert_eq!((burst.len(), burst[0].parse()?.payload_len()), (1, 3000));
/// burst[0].verify_checksums()?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_gro_reassemble", alias = "rte_gro_reassemble_burst")]
#[derive(Debug)]
pub struct Coalescer {
    /// At most one for each flow, the oldest first.
    runs: VecDeque<Run>,
    /// How many packets they have.
    waiting: usize,
    /// What has yet to find a place in a burst.
    ready: VecDeque<Mbuf>,
    most_packets: usize,
    /// In cycles.
    timeout: u64,
}

impl Coalescer {
    /// Whether this DPDK merges TCP over IPv6.
    pub const MERGES_IPV6: bool = dpdk_sys::DPDK_RS_GRO_HAS_IPV6;

    /// One in which at most `most_packets` wait for the next of their flows, each for at most
    /// `timeout`. With a timeout of zero, packets merge only within a burst.
    ///
    /// # Errors
    /// If `most_packets` is under 2.
    #[doc(alias = "rte_gro_ctx_create")]
    pub fn new(eal: &Eal, most_packets: usize, timeout: Duration) -> Result<Self> {
        if most_packets < 2 {
            let setting = "a coalescer's packets";
            return Err(Error::setting(setting, most_packets, "the least is 2"));
        }
        Ok(Self {
            runs: VecDeque::new(),
            waiting: 0,
            ready: VecDeque::new(),
            most_packets,
            timeout: eal.clock().cycles_in(timeout),
        })
    }

    /// Takes the packets of `burst`, and fills it with those that are done waiting. Call it after
    /// every poll, an empty one too.
    #[doc(alias = "rte_gro_timeout_flush")]
    pub fn coalesce<const N: usize>(&mut self, burst: &mut Burst<N>, now: Tsc) {
        let deadline = now.cycles().saturating_add(self.timeout);
        burst.drain().for_each(|packet| self.take(packet, deadline));
        while (self.runs.front()).is_some_and(|it| it.deadline <= now.cycles()) {
            self.close(0);
        }
        self.hand_over(burst);
    }

    /// Ends all waiting, and adds as many packets to `burst` as fit. Others stay
    /// [held](Self::held) until the next call.
    pub fn flush<const N: usize>(&mut self, burst: &mut Burst<N>) {
        self.close_all(|_| true);
        self.hand_over(burst);
    }

    /// How many packets it has: at most its bound, and one burst. It frees them when dropped.
    #[doc(alias = "rte_gro_get_pkt_count")]
    pub fn held(&self) -> usize {
        self.waiting + self.ready.len()
    }

    fn take(&mut self, packet: Mbuf, deadline: u64) {
        match Arrival::of(&packet) {
            Arrival::Tcp(flow, segment) => return self.take_tcp(packet, flow, segment, deadline),
            Arrival::Unrelated => {}
            Arrival::Between(flow) => self.close_all(|run| run.has_hosts_of(&flow)),
            Arrival::Unknown => self.close_all(|_| true),
        }
        self.ready.push_back(packet);
    }

    fn close_all(&mut self, is_affected: impl Fn(&Run) -> bool) {
        let mut index = 0;
        while let Some(run) = self.runs.get(index) {
            match is_affected(run) {
                true => self.close(index),
                false => index += 1,
            }
        }
    }

    fn take_tcp(&mut self, packet: Mbuf, flow: FiveTuple, segment: Option<Segment>, deadline: u64) {
        let mut index = self.runs.iter().rposition(|run| run.is_of(&flow));
        if let Some(found) = index
            && !segment.is_some_and(|it| self.runs[found].goes_on_with(&packet, &it))
        {
            self.close(found);
            index = None;
        }
        let Some(segment) = segment else {
            return self.ready.push_back(packet);
        };
        let index = index.unwrap_or_else(|| {
            self.runs.push_back(Run::new(flow, segment, deadline));
            self.runs.len() - 1
        });
        self.waiting += 1;
        if self.runs[index].add(packet, segment) {
            self.close(index);
        } else if self.waiting >= self.most_packets {
            self.close(0);
        }
    }

    fn close(&mut self, index: usize) {
        if let Some(run) = self.runs.remove(index) {
            self.waiting -= run.len();
            self.ready.extend(run.merge());
        }
    }

    fn hand_over<const N: usize>(&mut self, burst: &mut Burst<N>) {
        let count = self.ready.len().min(N - burst.len());
        for packet in self.ready.drain(..count) {
            let _has_a_place = burst.push(packet);
        }
    }
}
