//! The way of a frame through the layers.

use dpdk::{MacAddr, VlanTag};

use super::bytes::word;
use super::clock::Clock;
use super::ethernet::{self, Link};
use super::exchange::{Exchange, Profile};
use super::host::Host;
use super::outbox::Outbox;
use super::reassembly::Reassembly;
use super::verdict::{DropReason, ReplyKind, Verdict};
use super::{addresses, arp, ipv4, ipv6};

/// Answers the frames of one queue.
#[derive(Debug)]
pub struct Responder {
    profile: Box<Profile>,
    reassembly: Reassembly,
    outbox: Outbox,
}

impl Responder {
    /// A responder for `host`. Give each queue of a port a clone of the same `reassembly`.
    pub fn new(host: Host, reassembly: Reassembly) -> Self {
        Self {
            outbox: Outbox::for_mtu(host.mtu()),
            profile: Box::new(Profile::of(host)),
            reassembly,
        }
    }

    /// The host that it answers as.
    #[inline]
    pub fn host(&self) -> &Host {
        &self.profile.host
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
            self.outbox.clear();
            return verdict;
        }
        self.rebuild(frame, stripped_vlan, clock)
    }

    /// The first step of [`answer`](Self::answer), to inline into a loop over frames that have
    /// their tags. It turns an echo request to any of our addresses into its reply, and drops most
    /// that deserves none. With `None` the frame is untouched, for [`rebuild`](Self::rebuild).
    #[inline(always)]
    pub fn turn_around(&self, frame: &mut [u8]) -> Option<Verdict> {
        let (station, head) = (&self.profile.station, frame.first_chunk()?);
        if !station.is_addressed(head) {
            return None;
        }
        // Apart, so that without tags every offset is a constant.
        if station.is_untagged() {
            self.turn_around_from(frame, ethernet::HEADER_LEN)
        } else {
            let start = station.tagged_len(head)?;
            self.turn_around_from(frame, start)
        }
    }

    #[inline(always)]
    fn turn_around_from(&self, frame: &mut [u8], start: usize) -> Option<Verdict> {
        let (header, packet) = frame.split_at_mut_checked(start)?;
        let ether_type = word(header.last_chunk::<2>()?, 0);
        let header = header.first_chunk_mut()?;
        // Not `match`, which would try the rarer type first.
        if ether_type == ethernet::IPV4 {
            let outcome = ipv4::turn_around(&self.profile, packet);
            finish(header, start, ReplyKind::EchoV4, outcome)
        } else if ether_type == ethernet::IPV6 {
            let outcome = ipv6::turn_around(&self.profile, packet);
            finish(header, start, ReplyKind::EchoV6, outcome)
        } else {
            None
        }
    }

    /// The second step of [`answer`](Self::answer), which builds a reply's headers anew. It takes
    /// any frame, and is needed for ARP, solicitations, options, fragments and stripped tags.
    #[inline(never)]
    pub fn rebuild(
        &mut self,
        frame: &mut [u8],
        stripped_vlan: Option<VlanTag>,
        clock: &dyn Clock,
    ) -> Verdict {
        self.outbox.clear();
        let (link, ether_type, start) = match ethernet::accept(self.host(), frame, stripped_vlan) {
            Ok(accepted) => accepted,
            Err(reason) => return Verdict::Drop(reason),
        };
        let exchange = &mut Exchange {
            profile: &self.profile,
            link,
            clock,
            reassembly: &self.reassembly,
            outbox: &mut self.outbox,
        };
        let outcome = match ether_type {
            ethernet::ARP => arp::answer(exchange, frame, start),
            ethernet::IPV4 => ipv4::answer(exchange, frame, start),
            ethernet::IPV6 => ipv6::answer(exchange, frame, start),
            _ => Err(DropReason::OtherProtocol),
        };
        outcome.unwrap_or_else(Verdict::Drop)
    }

    /// [`turn_around`](Self::turn_around) for untagged IPv4 alone: the length of the reply, or
    /// `None` with `frame` untouched.
    #[inline]
    pub fn answer_plain_echo(&self, frame: &mut [u8]) -> Option<usize> {
        if ethernet::payload(frame)? != (ethernet::IPV4, ethernet::HEADER_LEN) {
            return None;
        }
        match self.turn_around(frame)? {
            Verdict::InPlace { len, .. } => Some(len),
            _ => None,
        }
    }

    /// The reply, if the last verdict was [`Verdict::Frames`]: whole frames, in the order to send.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.outbox.frames()
    }
}

/// Completes what became of the packet that follows `header`, at `start`.
#[inline(always)]
fn finish(
    header: &mut [u8; ethernet::HEADER_LEN],
    start: usize,
    kind: ReplyKind,
    outcome: Result<Option<usize>, DropReason>,
) -> Option<Verdict> {
    let len = match outcome {
        Ok(len) => start + len?,
        Err(reason) => return Some(Verdict::Drop(reason)),
    };
    ethernet::turn_around(header);
    Some(Verdict::InPlace { kind, len })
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
        let heads = Link::broadcasts(self).flat_map(on);
        heads.map(|head| head.to_vec()).collect()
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
