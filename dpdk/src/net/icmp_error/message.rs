//! Reading and rewriting an error that was received.

use std::net::{IpAddr, SocketAddr};

use super::kind::IcmpErrorKind;
use super::quote::{End, Quote};
use crate::checksum::Sum;
use crate::wire::{FiveTuple, Frame, FrameMut, WireError};

/// The usual MTUs, to guess from when an old router names none (RFC 1191, section 7).
const PLATEAUS: [u16; 10] = [32000, 17914, 8166, 4352, 2002, 1492, 1006, 508, 296, 68];

/// An ICMP or ICMPv6 error, and the flow that it is about.
///
/// A NAT looks the [flow](IcmpError::flow) up, and changes it back to what its sender wrote:
///
/// ```
/// use dpdk::net::IcmpError;
/// use dpdk::wire::{FrameMut, WireError};
/// use std::net::SocketAddr;
///
/// fn translate_inward(frame: &mut FrameMut<'_>, private: SocketAddr) -> Result<(), WireError> {
///     let error = IcmpError::parse(&frame.as_frame())?;
///     println!("{} says {:?} about {}", error.reporter(), error.kind(), error.flow());
///     IcmpError::set_quoted_source(frame, private)?;
///     frame.set_destination(private.ip())
/// }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IcmpError {
    kind: IcmpErrorKind,
    reporter: IpAddr,
    flow: FiveTuple,
    echo_id: Option<u16>,
    tcp_sequence: Option<u32>,
    quote: Quote,
}

impl IcmpError {
    /// Reads the error in a frame, and checks its checksums.
    ///
    /// # Errors
    /// If the frame is no ICMP error, is a fragment, or is not all in one segment; if a checksum is
    /// wrong; or if it quotes too little to show the flow.
    pub fn parse(frame: &Frame<'_>) -> Result<Self, WireError> {
        let other = WireError::Unsuitable("it is not a whole ICMP error");
        let v4 = (frame.icmp()).map(|it| (true, it.kind().get(), it.code(), it.parameter()));
        let v6 = (frame.icmpv6()).map(|it| (false, it.kind().get(), it.code(), it.parameter()));
        let (is_ipv4, kind, code, parameter) = v4.or(v6).ok_or(other)?;
        let kind = IcmpErrorKind::from_wire(is_ipv4, kind, code, parameter);
        let mut kind = kind.filter(|_| !frame.is_fragment()).ok_or(other)?;
        frame.verify_checksums()?;
        let bytes = frame.payload();
        let quote = Quote::read(bytes, is_ipv4)?;
        if let IcmpErrorKind::PacketTooBig { mtu: mtu @ 0 } = &mut kind
            && is_ipv4
        {
            let mut plateaus = PLATEAUS.into_iter();
            *mtu = plateaus.find(|&it| quote.len > it.into()).unwrap_or(68);
        }
        let [source, destination] = [End::Source, End::Destination].map(|it| quote.end(bytes, it));
        Ok(Self {
            kind,
            reporter: frame.source().ok_or(other)?,
            flow: FiveTuple::new(quote.protocol, source, destination).ok_or(other)?,
            echo_id: quote.echo_id(bytes),
            tcp_sequence: quote.tcp_sequence(bytes),
            quote,
        })
    }

    /// What went wrong.
    pub fn kind(&self) -> IcmpErrorKind {
        self.kind
    }

    /// The router or host that sent the error.
    pub fn reporter(&self) -> IpAddr {
        self.reporter
    }

    /// The MTU, if the packet was too big. If an IPv4 router names none, it is RFC 1191's guess.
    pub fn mtu(&self) -> Option<u16> {
        match self.kind {
            IcmpErrorKind::PacketTooBig { mtu } => Some(mtu),
            _ => None,
        }
    }

    /// The flow of the packet that caused the error, in that packet's direction. The ports are 0 if
    /// the protocol has none, or the packet was a fragment other than the first.
    pub fn flow(&self) -> FiveTuple {
        self.flow
    }

    /// The identifier of the quoted packet, if that is a ping or its reply.
    pub fn echo_id(&self) -> Option<u16> {
        self.echo_id
    }

    /// The sequence number of the quoted packet, if that is TCP. Check it against the connection's
    /// window before you trust the error (RFC 5927).
    pub fn tcp_sequence(&self) -> Option<u32> {
        self.tcp_sequence
    }

    /// Changes the source address and port of the quoted packet. If that is a ping or its reply, the
    /// port is its identifier. The checksums stay right, the quoted ones too, except for SCTP's.
    ///
    /// # Errors
    /// As [`IcmpError::parse`], and if the address is of the other IP version.
    pub fn set_quoted_source(
        frame: &mut FrameMut<'_>,
        source: impl Into<SocketAddr>,
    ) -> Result<(), WireError> {
        rewrite(frame, End::Source, source.into())
    }

    /// Like [`IcmpError::set_quoted_source`], for the destination.
    ///
    /// # Errors
    /// As [`IcmpError::parse`], and if the address is of the other IP version.
    pub fn set_quoted_destination(
        frame: &mut FrameMut<'_>,
        destination: impl Into<SocketAddr>,
    ) -> Result<(), WireError> {
        rewrite(frame, End::Destination, destination.into())
    }
}

fn rewrite(frame: &mut FrameMut<'_>, end: End, new: SocketAddr) -> Result<(), WireError> {
    let quote = IcmpError::parse(&frame.as_frame())?.quote;
    let before = Sum::of(frame.payload());
    quote.set_end(frame.payload(), end, new)?;
    let change = Sum::of(frame.payload()) - before;
    let adjusted = |checksum: u16| (Sum::of_word(!checksum) + change).checksum();
    if let Some(icmp) = frame.icmp() {
        icmp.set_checksum(adjusted(icmp.checksum()));
    } else if let Some(icmp) = frame.icmpv6() {
        icmp.set_checksum(adjusted(icmp.checksum()));
    }
    Ok(())
}
