//! What each checksum of a frame covers.

use super::error::{Layer, WireError, require};
use super::extension::Extensions;
use super::gre::Gre;
use super::header::never_zero;
use super::ipv4::{self, Ipv4};
use super::ipv6::Ipv6;
use super::layout::{Layout, Network, Part, Transport};
use super::numbers::Protocol;
use super::sctp::Sctp;
use crate::checksum::{Crc32c, Sum};

pub(super) const UNREADABLE: WireError =
    WireError::Unsuitable("its transport header is malformed, or not all in its first segment");
const IN_A_CHAIN: WireError =
    WireError::Unsuitable("it is chained, so the call must be made on the `Mbuf`");
const NO_IP: WireError = WireError::Unsuitable(
    "no IP header follows its Ethernet header, so its checksums cannot be found",
);
const IPV4_CHECKSUM_AT: usize = 10;

/// The `bytes` of every method are those that were parsed, and `rest` is the further segments.
impl Layout {
    #[inline(always)]
    pub fn extensions<'a>(&self, bytes: &'a [u8]) -> Extensions<'a> {
        let (next, bytes) = match Ipv6::split(&bytes[self.network_at..self.transport_at]) {
            Ok((ip, rest)) if self.network == Network::Ipv6 => (ip.next_header(), rest),
            _ => (Protocol::NO_NEXT_HEADER, &[][..]),
        };
        Extensions { next, bytes }
    }

    /// The destination that the transport checksum covers, if that is not the IP header's.
    #[inline(always)]
    pub fn end_of_route<'a>(&self, bytes: &'a [u8]) -> Result<Option<&'a [u8]>, WireError> {
        #[cold]
        fn among(extensions: Extensions<'_>) -> Result<Option<&[u8]>, WireError> {
            let mut ends = extensions.map(|it| it.end_of_route());
            ends.try_fold(None, |last, end| Ok(end?.or(last)))
        }

        match (self.network, self.transport_at - self.network_at) {
            (Network::Ipv4, Ipv4::LEN) | (Network::Ipv6, Ipv6::LEN) => Ok(None),
            (Network::Ipv4, _) => {
                let options = &bytes[self.network_at + Ipv4::LEN..self.transport_at];
                Ok(ipv4::end_of_route(options))
            }
            _ => among(self.extensions(bytes)),
        }
    }

    /// The source that the transport checksum covers, if that is not the IP header's.
    #[inline(always)]
    pub fn home_address<'a>(&self, bytes: &'a [u8]) -> Result<Option<&'a [u8]>, WireError> {
        #[cold]
        fn among(mut extensions: Extensions<'_>) -> Result<Option<&[u8]>, WireError> {
            extensions.try_fold(None, |last, it| Ok(it.home_address()?.or(last)))
        }

        match self.network == Network::Ipv6 && self.transport_at - self.network_at != Ipv6::LEN {
            true => among(self.extensions(bytes)),
            false => Ok(None),
        }
    }

    /// The transport's checksum and where it lies, if it has one that this packet can settle.
    #[inline(always)]
    fn transport_checksum(&self, bytes: &[u8]) -> Result<Option<(Layer, usize)>, WireError> {
        let gre_has_one = || {
            let header = Gre::split(&bytes[self.transport_at..self.payload_at]);
            header.is_ok_and(|(gre, _)| gre.has_checksum())
        };
        let (layer, offset) = match self.transport {
            _ if self.part != Part::Whole => return Ok(None),
            Transport::Udp => (Layer::Udp, 6),
            Transport::Tcp => (Layer::Tcp, 16),
            Transport::Sctp => (Layer::Sctp, Sctp::CHECKSUM_AT),
            Transport::Icmp => (Layer::Icmp, 2),
            Transport::Icmpv6 => (Layer::Icmpv6, 2),
            Transport::Gre if gre_has_one() => (Layer::Gre, 4),
            Transport::Other if self.network == Network::Other => {
                return require(self.ether_type.never_carries_ip(), NO_IP).map(|()| None);
            }
            Transport::Gre | Transport::Other => return Ok(None),
            Transport::Unreadable => return Err(UNREADABLE),
        };
        Ok(Some((layer, self.transport_at + offset)))
    }

    /// All that the transport's checksum covers, with the field as it is.
    #[inline(always)]
    fn transport_sum<'a>(
        &self,
        bytes: &[u8],
        rest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Sum, WireError> {
        let len = self.payload_end - self.transport_at;
        let here = &bytes[self.transport_at..self.payload_end.min(bytes.len())];
        let (mut sum, mut done) = (Sum::of(here), here.len());
        if done < len {
            for segment in rest {
                let part = &segment[..segment.len().min(len - done)];
                sum += Sum::of(part).at_offset(done);
                done += part.len();
            }
            require(done == len, IN_A_CHAIN)?;
        }
        if matches!(self.transport, Transport::Icmp | Transport::Gre) {
            return Ok(sum);
        }
        let ip = &bytes[self.network_at..];
        sum += match (
            self.network,
            self.home_address(bytes)?,
            self.end_of_route(bytes)?,
        ) {
            (Network::Ipv4, _, None) => Sum::of(&ip[12..20]),
            (Network::Ipv4, _, Some(last)) => Sum::of(&ip[12..16]) + Sum::of(last),
            (_, None, None) => Sum::of(&ip[8..40]),
            (_, home, last) => {
                Sum::of(home.unwrap_or(&ip[8..24])) + Sum::of(last.unwrap_or(&ip[24..40]))
            }
        };
        Ok(sum + Sum::of_word(self.protocol.get().into()) + Sum::of_word(len as u16))
    }

    /// The bytes that SCTP's checksum field should hold. It takes a copy, so that the caller's
    /// layout can stay in registers.
    #[inline(never)]
    fn sctp_checksum<'a>(
        self,
        bytes: &[u8],
        rest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<[u8; 4], WireError> {
        let here = &bytes[self.transport_at..self.end.min(bytes.len())];
        let mut crc = Crc32c::of(&here[..Sctp::CHECKSUM_AT])
            .and(&[0; 4])
            .and(&here[Sctp::LEN..]);
        let mut left = self.end - self.transport_at - here.len();
        for segment in rest {
            let part = &segment[..segment.len().min(left)];
            (crc, left) = (crc.and(part), left - part.len());
        }
        require(left == 0, IN_A_CHAIN).map(|()| crc.get().to_le_bytes())
    }

    #[inline(always)]
    pub fn verify_ip_checksum(&self, bytes: &[u8]) -> Result<(), WireError> {
        let header = &bytes[self.network_at..self.transport_at];
        // A constant length unrolls.
        let sum = || match <&[u8; Ipv4::LEN]>::try_from(header) {
            Ok(fixed) => Sum::of(fixed),
            Err(_) => Sum::of(header),
        };
        let is_right = self.network != Network::Ipv4 || sum().is_valid();
        require(is_right, WireError::BadChecksum(Layer::Ipv4))
    }

    #[inline(always)]
    pub fn verify_transport_checksum<'a>(
        &self,
        bytes: &[u8],
        rest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), WireError> {
        let Some((layer, at)) = self.transport_checksum(bytes)? else {
            return Ok(());
        };
        let is_right = if layer == Layer::Udp && bytes[at..][..2] == [0; 2] {
            self.network == Network::Ipv4
        } else if layer == Layer::Sctp {
            bytes[at..][..4] == self.sctp_checksum(bytes, rest)?
        } else {
            self.transport_sum(bytes, rest)?.is_valid()
        };
        require(is_right, WireError::BadChecksum(layer))
    }

    #[inline(always)]
    pub fn fill_ip_checksum(&self, bytes: &mut [u8]) {
        if self.network == Network::Ipv4 {
            let header = &mut bytes[self.network_at..self.transport_at];
            let sum = Sum::of(header) - Sum::of(&header[IPV4_CHECKSUM_AT..][..2]);
            header[IPV4_CHECKSUM_AT..][..2].copy_from_slice(&sum.checksum().to_be_bytes());
        }
    }

    #[inline(always)]
    pub fn fill_transport_checksum<'a>(
        &self,
        bytes: &mut [u8],
        rest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), WireError> {
        if let Some((layer, at)) = self.transport_checksum(bytes)? {
            if layer == Layer::Sctp {
                let checksum = self.sctp_checksum(bytes, rest)?;
                bytes[at..][..4].copy_from_slice(&checksum);
                return Ok(());
            }
            let sum = self.transport_sum(bytes, rest)? - Sum::of(&bytes[at..][..2]);
            let checksum = match (layer, sum.checksum().to_be_bytes()) {
                (Layer::Udp | Layer::Icmp, checksum) => never_zero(checksum),
                (_, checksum) => checksum,
            };
            bytes[at..][..2].copy_from_slice(&checksum);
        }
        Ok(())
    }
}
