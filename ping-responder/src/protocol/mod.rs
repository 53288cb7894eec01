//! What the responder answers: bytes in, verdict out. Nothing here calls DPDK.
//!
//! ```
//! use ping_responder::protocol::{Host, Reassembly, ReplyKind, Responder, SystemClock, Verdict};
//!
//! let host = Host::builder("02:00:00:00:00:02".parse()?)
//!     .addresses(["10.0.0.2/24".parse()?])
//!     .build()?;
//! let mut responder = Responder::new(host, Reassembly::new());
//!
//! let mut who_has = *b"\xff\xff\xff\xff\xff\xff\x02\0\0\0\0\x01\x08\x06\0\x01\x08\0\x06\x04\0\x01\
//!                      \x02\0\0\0\0\x01\x0a\0\0\x01\0\0\0\0\0\0\x0a\0\0\x02";
//! let verdict = responder.answer(&mut who_has, None, &SystemClock);
//! assert_eq!(verdict, Verdict::InPlace { kind: ReplyKind::Arp, len: 42 });
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arp;
mod bytes;
mod clock;
mod echo;
mod endpoints;
mod ethernet;
mod host;
mod ipv4;
mod ipv6;
mod outbox;
mod plain_echo;
mod reassembly;
mod verdict;

use dpdk::VlanTag;

pub use clock::{Clock, SystemClock};
pub use endpoints::Endpoints;
pub use host::{Host, HostBuilder, HostError};
pub use reassembly::{Reassembly, ReassemblyStats};
pub use verdict::{DropReason, ReplyKind, Verdict};

use ethernet::Link;
use outbox::Outbox;
use plain_echo::PlainEcho;

/// Answers the frames of one queue.
#[derive(Debug)]
pub struct Responder {
    host: Host,
    reassembly: Reassembly,
    outbox: Outbox,
    plain_echo: PlainEcho,
}

/// What every layer needs to answer one frame.
struct Exchange<'a> {
    host: &'a Host,
    link: Link,
    clock: &'a dyn Clock,
    reassembly: &'a Reassembly,
    outbox: &'a mut Outbox,
}

impl Responder {
    /// A responder for `host`. Give each queue of a port a clone of the same `reassembly`.
    pub fn new(host: Host, reassembly: Reassembly) -> Self {
        Self {
            outbox: Outbox::for_mtu(host.mtu()),
            plain_echo: PlainEcho::new(&host),
            host,
            reassembly,
        }
    }

    /// The host that it answers as.
    #[inline]
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Decides what becomes of `frame`, a whole Ethernet frame.
    ///
    /// `stripped_vlan` is the tag that the device took off it, if any. Replies carry their tag in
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
        self.outbox.clear();
        self.dispatch(frame, stripped_vlan, clock)
            .unwrap_or_else(Verdict::Drop)
    }

    /// A faster way to the commonest verdict of [`answer`](Self::answer): if `frame` is a sound,
    /// untagged IPv4 echo request, it may be turned into its reply, whose length is returned.
    /// Otherwise it is untouched, and `answer` must decide.
    #[inline(always)]
    pub fn answer_plain_echo(&self, frame: &mut [u8]) -> Option<usize> {
        self.plain_echo.answer(frame)
    }

    /// The reply, if the last verdict was [`Verdict::Frames`]: whole frames, in the order to send.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.outbox.frames()
    }

    fn dispatch(
        &mut self,
        frame: &mut [u8],
        stripped_vlan: Option<VlanTag>,
        clock: &dyn Clock,
    ) -> Result<Verdict, DropReason> {
        let (link, ether_type, start) = ethernet::accept(&self.host, frame, stripped_vlan)?;
        let exchange = &mut Exchange {
            host: &self.host,
            link,
            clock,
            reassembly: &self.reassembly,
            outbox: &mut self.outbox,
        };
        match ether_type {
            ethernet::ARP => arp::answer(exchange, frame, start),
            ethernet::IPV4 => ipv4::answer(exchange, frame, start),
            ethernet::IPV6 => ipv6::answer(exchange, frame, start),
            _ => Err(DropReason::OtherProtocol),
        }
    }
}

impl Host {
    /// The frames to send at start, so that neighbours forget an earlier owner of our addresses: a
    /// gratuitous ARP for each IPv4 address and an unsolicited advert for each IPv6 address.
    pub fn announcements(&self) -> Vec<Vec<u8>> {
        let link = Link::broadcast(self);
        let arps = (self.ipv4().iter()).map(|net| arp::announcement(link, net.addr()));
        let adverts = (self.ipv6().iter()).map(|net| ipv6::announcement(link, net.addr()));
        arps.chain(adverts).map(|head| head.to_vec()).collect()
    }
}
