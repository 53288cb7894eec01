//! The way of a frame through the layers.

use dpdk::wire::{EtherType, Ethernet};
use dpdk::{MacAddr, VlanTag};
use fearless_simd::Level;

use super::clock::Clock;
use super::context::{Context, HostTables};
use super::ethernet::{self, ReturnPath};
use super::host::Host;
use super::in_place::{Answers, Outcome, Patterns};
use super::reassembly::Reassembly;
use super::reply_buffer::ReplyBuffer;
use super::verdict::{DropReason, ReplyKind, Verdict};
use super::{addresses, arp, in_place, ipv4, ipv6};

/// Answers the frames of one queue.
#[derive(Debug)]
pub struct Responder {
    tables: Box<HostTables>,
    patterns: Box<Patterns>,
    reassembly: Reassembly,
    replies: ReplyBuffer,
    /// The best that the processor has.
    vectors: Level,
}

impl Responder {
    /// A responder for `host`. Give each queue of a port a clone of the same `reassembly`.
    pub fn new(host: Host, reassembly: Reassembly) -> Self {
        Self {
            replies: ReplyBuffer::for_mtu(host.mtu()),
            patterns: Box::new(Patterns::of(&host)),
            tables: Box::new(HostTables::of(host)),
            reassembly,
            vectors: Level::new(),
        }
    }

    /// For tests, which try each instruction set that the processor has.
    #[doc(hidden)]
    #[must_use]
    pub fn with_vectors(self, vectors: Level) -> Self {
        Self { vectors, ..self }
    }

    /// The host that it answers as.
    #[inline]
    pub fn host(&self) -> &Host {
        &self.tables.host
    }

    /// Decides what becomes of `frame`, a whole Ethernet frame.
    ///
    /// `stripped_vlan` is the outer tag, if the device took it off. Replies carry their tags in
    /// their bytes. `frame` is left as it was if the verdict is [`Verdict::Drop`] or
    /// [`Verdict::Held`].
    ///
    /// Only fragments and timestamp options read `clock`. Only fragments, received or sent, lock or
    /// allocate.
    pub fn answer(
        &mut self,
        frame: &mut [u8],
        stripped_vlan: Option<VlanTag>,
        clock: &dyn Clock,
    ) -> Verdict {
        if stripped_vlan.is_none()
            && let Some(verdict) = self.turn_around(frame)
        {
            self.replies.clear();
            return verdict;
        }
        self.rebuild(frame, stripped_vlan, clock)
    }

    /// The first step of [`answer`](Self::answer), for a frame that has its tags. It turns an echo
    /// request to any of our addresses into its reply, and drops one with a wrong checksum. With
    /// `None` the frame is untouched, for [`rebuild`](Self::rebuild).
    pub fn turn_around(&self, frame: &mut [u8]) -> Option<Verdict> {
        let outcome = self.turn_each_around([&mut *frame]);
        if !outcome.undecided.is_empty() {
            return None;
        }
        if !outcome.damaged.is_empty() {
            return Some(Verdict::Drop(DropReason::BadChecksum));
        }
        let kind = match outcome.echo_v6.is_empty() {
            true => ReplyKind::EchoV4,
            false => ReplyKind::EchoV6,
        };
        let len = match outcome.padded.is_empty() {
            true => frame.len(),
            false => Self::reply_len(frame)?,
        };
        Some(Verdict::InPlace { kind, len })
    }

    /// [`turn_around`](Self::turn_around) for a burst, whose frames share vectors.
    ///
    /// # Panics
    /// If there are more frames than [`Places::CAPACITY`](super::Places::CAPACITY).
    #[inline(always)]
    pub fn turn_each_around<'a>(
        &self,
        frames: impl IntoIterator<
            Item = &'a mut [u8],
            IntoIter: DoubleEndedIterator + ExactSizeIterator,
        >,
    ) -> Outcome {
        let frames = frames.into_iter();
        in_place::answer_each::<false>(self.vectors, &self.tables, &self.patterns, frames)
            .into_outcome()
    }

    /// Like [`turn_each_around`](Self::turn_each_around), but it also answers the usual ARP requests
    /// and neighbour solicitations, and counts the replies.
    ///
    /// # Panics
    /// If there are more frames than [`Places::CAPACITY`](super::Places::CAPACITY).
    #[inline(always)]
    pub fn answer_each_in_place<'a>(
        &self,
        frames: impl IntoIterator<
            Item = &'a mut [u8],
            IntoIter: DoubleEndedIterator + ExactSizeIterator,
        >,
    ) -> Answers {
        let frames = frames.into_iter();
        in_place::answer_each::<true>(self.vectors, &self.tables, &self.patterns, frames)
    }

    /// The length, less any padding, of a frame that was answered in place.
    #[inline]
    pub fn reply_len(frame: &[u8]) -> Option<usize> {
        in_place::reply_len(frame)
    }

    /// The second step of [`answer`](Self::answer), which builds a reply's headers anew. It takes
    /// any frame, and is needed for ARP, solicitations, options, fragments and stripped tags.
    #[inline(always)]
    pub fn rebuild(
        &mut self,
        frame: &mut [u8],
        stripped_vlan: Option<VlanTag>,
        clock: &dyn Clock,
    ) -> Verdict {
        self.replies.clear();
        (self.dispatch(frame, stripped_vlan, clock)).unwrap_or_else(Verdict::Drop)
    }

    /// Most frames that deserve no answer are refused here, before any call.
    #[inline(always)]
    fn dispatch(
        &mut self,
        frame: &mut [u8],
        stripped_vlan: Option<VlanTag>,
        clock: &dyn Clock,
    ) -> Result<Verdict, DropReason> {
        let (tables, reassembly, replies) = (&*self.tables, &self.reassembly, &mut self.replies);
        let (link, ether_type, start) = ethernet::accept(&tables.host, frame, stripped_vlan)?;
        let context = |replies| Context {
            tables,
            link,
            clock,
            reassembly,
            replies,
        };
        match ether_type {
            EtherType::ARP => arp::answer(&mut context(replies), frame, start),
            EtherType::IPV4 => {
                ipv4::accept(tables, &frame[start..])?;
                ipv4::answer(&mut context(replies), frame, start)
            }
            EtherType::IPV6 => {
                ipv6::accept(tables, &frame[start..])?;
                ipv6::answer(&mut context(replies), frame, start)
            }
            _ => Err(DropReason::OtherProtocol),
        }
    }

    /// [`turn_around`](Self::turn_around) for untagged IPv4 alone: the length of the reply, or
    /// `None` with `frame` untouched.
    #[inline]
    pub fn answer_plain_echo(&self, frame: &mut [u8]) -> Option<usize> {
        if Ethernet::split(frame).ok()?.0.ether_type() != EtherType::IPV4 {
            return None;
        }
        match self.turn_around(frame)? {
            Verdict::InPlace { len, .. } => Some(len),
            _ => None,
        }
    }

    /// The reply, if the last verdict was [`Verdict::Frames`]: whole frames, in the order to send.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.replies.frames()
    }
}

impl Host {
    /// The frames to send at start, so that neighbours forget an earlier owner of our addresses: a
    /// gratuitous ARP for each IPv4 address and an unsolicited advert for each IPv6 address. A host
    /// that may have either outer tag sends them with each.
    pub fn announcements(&self) -> Vec<Vec<u8>> {
        let on = |link| {
            let arps = (self.ipv4().iter()).map(move |net| arp::announcement(link, net.addr()));
            arps.chain((self.ipv6().iter()).map(move |net| ipv6::announcement(link, net.addr())))
        };
        ReturnPath::broadcasts(self).flat_map(on).collect()
    }

    /// The Ethernet groups that a port must let in, each once: those of all IPv6 nodes, and of the
    /// solicitations for each address.
    pub fn multicast_macs(&self) -> Vec<MacAddr> {
        let mut macs = Vec::from_iter(addresses::groups(self).map(|group| {
            let [.., a, b, c, d] = group.octets();
            MacAddr::new([0x33, 0x33, a, b, c, d])
        }));
        macs.sort_unstable();
        macs.dedup();
        macs
    }
}
