//! A packet's protocol headers.

use super::{Mbuf, NoRoom};
use crate::VlanTag;
use crate::wire::{
    EtherType, Ethernet, Frame, FrameMut, Header, HeaderWithOptions, IpPacket, IpPacketMut, Layer,
    StartsAt, Vlan, WireError,
};

impl Mbuf {
    /// Finds the headers of an Ethernet frame.
    ///
    /// # Errors
    /// As [`Frame::parse`], and if a header is not all in the first segment.
    #[inline(always)]
    pub fn parse(&self) -> Result<Frame<'_>, WireError> {
        Frame::parse_start(self.data(), self.len(), false)
    }

    /// Finds the headers of an Ethernet frame, to change them.
    ///
    /// # Errors
    /// As [`Mbuf::parse`].
    #[inline(always)]
    pub fn parse_mut(&mut self) -> Result<FrameMut<'_>, WireError> {
        let len = self.len();
        FrameMut::parse_start(self.data_mut(), len, false)
    }

    /// Like [`Mbuf::parse`], for a router: a transport header that cannot be read is left as payload.
    ///
    /// # Errors
    /// As [`Mbuf::parse`], for the headers up to IP's.
    #[inline(always)]
    pub fn parse_lenient(&self) -> Result<Frame<'_>, WireError> {
        Frame::parse_start(self.data(), self.len(), true)
    }

    /// Like [`Mbuf::parse_lenient`], to change the headers.
    ///
    /// # Errors
    /// As [`Mbuf::parse_lenient`].
    #[inline(always)]
    pub fn parse_lenient_mut(&mut self) -> Result<FrameMut<'_>, WireError> {
        let len = self.len();
        FrameMut::parse_start(self.data_mut(), len, true)
    }

    /// Finds the headers of a packet that starts at its IP header.
    ///
    /// # Errors
    /// As [`IpPacket::parse`], and if a header is not all in the first segment.
    #[inline(always)]
    pub fn parse_ip(&self) -> Result<IpPacket<'_>, WireError> {
        Frame::parse_at(StartsAt::Ip, self.data(), self.len(), false).map(IpPacket)
    }

    /// Like [`Mbuf::parse_ip`], to change the headers.
    ///
    /// # Errors
    /// As [`Mbuf::parse_ip`].
    #[inline(always)]
    pub fn parse_ip_mut(&mut self) -> Result<IpPacketMut<'_>, WireError> {
        let len = self.len();
        FrameMut::parse_at(StartsAt::Ip, self.data_mut(), len, false).map(IpPacketMut)
    }

    /// Like [`Mbuf::parse_ip`], but a transport header that cannot be read is left as payload.
    ///
    /// # Errors
    /// As [`Mbuf::parse_ip`], for the IP header and its extensions.
    #[inline(always)]
    pub fn parse_ip_lenient(&self) -> Result<IpPacket<'_>, WireError> {
        Frame::parse_at(StartsAt::Ip, self.data(), self.len(), true).map(IpPacket)
    }

    /// Like [`Mbuf::parse_ip_lenient`], to change the headers.
    ///
    /// # Errors
    /// As [`Mbuf::parse_ip_lenient`].
    #[inline(always)]
    pub fn parse_ip_lenient_mut(&mut self) -> Result<IpPacketMut<'_>, WireError> {
        let len = self.len();
        FrameMut::parse_at(StartsAt::Ip, self.data_mut(), len, true).map(IpPacketMut)
    }

    /// Like [`Mbuf::verify_checksums`], for a packet that starts at its IP header.
    ///
    /// # Errors
    /// As [`Mbuf::parse_ip`] and [`Frame::verify_checksums`].
    #[inline]
    pub fn verify_checksums_from_ip(&self) -> Result<(), WireError> {
        self.parse_ip()?
            .0
            .verify_checksums_with(self.segments().skip(1))
    }

    /// Like [`Mbuf::fill_checksums`], for a packet that starts at its IP header.
    ///
    /// # Errors
    /// As [`Mbuf::parse_ip`] and [`FrameMut::fill_checksums`].
    #[inline]
    pub fn fill_checksums_from_ip(&mut self) -> Result<(), WireError> {
        self.fill_checksums_over(StartsAt::Ip, self.len(), std::iter::empty())
    }

    /// [`Frame::verify_checksums`], over every segment.
    ///
    /// # Errors
    /// As [`Mbuf::parse`] and [`Frame::verify_checksums`].
    #[doc(
        alias = "rte_ipv4_udptcp_cksum_verify",
        alias = "rte_ipv6_udptcp_cksum_verify"
    )]
    #[inline]
    pub fn verify_checksums(&self) -> Result<(), WireError> {
        self.parse()?.verify_checksums_with(self.segments().skip(1))
    }

    /// [`FrameMut::fill_checksums`], over every segment.
    ///
    /// # Errors
    /// As [`Mbuf::parse`] and [`FrameMut::fill_checksums`].
    #[doc(alias = "rte_ipv4_udptcp_cksum", alias = "rte_ipv6_udptcp_cksum")]
    #[doc(
        alias = "rte_ipv4_udptcp_cksum_mbuf",
        alias = "rte_ipv6_udptcp_cksum_mbuf"
    )]
    #[inline]
    pub fn fill_checksums(&mut self) -> Result<(), WireError> {
        self.fill_checksums_over(StartsAt::Ethernet, self.len(), std::iter::empty())
    }

    /// Puts `header` in front, in the headroom, and gives it to change further.
    ///
    /// Its lengths are set to cover what the packet holds, and IPv4's checksum is computed.
    /// [`Mbuf::fill_checksums`] does the others, once the frame is whole.
    ///
    /// # Errors
    /// If the headroom is too small, or the packet is too long for the header's length field.
    #[inline(always)]
    pub fn push_header<H: Header>(&mut self, header: H) -> Result<&mut H, NoRoom> {
        self.push_covering(header, self.len())
    }

    /// Like [`Mbuf::push_header`], with `options` behind it, padded with zeros to whole words.
    ///
    /// # Errors
    /// As [`Mbuf::push_header`], and if there are more options than the header can describe, which
    /// is 40 bytes for IPv4 and TCP.
    #[inline]
    pub fn push_header_with_options<H: HeaderWithOptions>(
        &mut self,
        mut header: H,
        options: &[u8],
    ) -> Result<&mut H, NoRoom> {
        NoRoom::check(options.len(), H::MOST_OPTIONS & !3)?;
        let (wanted, len) = (
            self.len(),
            size_of::<H>() + options.len().next_multiple_of(4),
        );
        let padded = &mut self.prepend(len)?[size_of::<H>()..];
        padded[..options.len()].copy_from_slice(options);
        if let Err(available) = header.set_lengths(padded, wanted) {
            self.trim_front(len)?;
            return Err(NoRoom { wanted, available });
        }
        let added = &mut self.data_mut()[..size_of::<H>()];
        added.copy_from_slice(header.bytes());
        // SAFETY: these are the bytes of an `H`, which may lie at any address.
        Ok(unsafe { &mut *added.as_mut_ptr().cast() })
    }

    /// Like [`Mbuf::push_header`], for a header that will have `payload` [behind](crate::SharedMbuf::behind) it.
    ///
    /// # Errors
    /// As [`Mbuf::push_header`].
    #[inline(always)]
    pub fn push_header_for<H: Header>(
        &mut self,
        header: H,
        payload: &Self,
    ) -> Result<&mut H, NoRoom> {
        self.push_covering(header, self.len() + payload.len())
    }

    /// Like [`Mbuf::fill_checksums`], for headers that will have `payload`
    /// [behind](crate::SharedMbuf::behind) them.
    ///
    /// # Errors
    /// As [`Mbuf::fill_checksums`].
    #[inline]
    pub fn fill_checksums_for(&mut self, payload: &Self) -> Result<(), WireError> {
        let len = self.len() + payload.len();
        self.fill_checksums_over(StartsAt::Ethernet, len, payload.segments())
    }

    #[inline(always)]
    fn fill_checksums_over<'a>(
        &'a mut self,
        start: StartsAt,
        len: usize,
        beyond: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), WireError> {
        let (first, rest) = self.first_and_rest();
        let mut frame = FrameMut::parse_at(start, first, len, false)?;
        frame.fill_transport_checksum_with(rest.chain(beyond))?;
        frame.fill_ip_checksum();
        Ok(())
    }

    #[inline(always)]
    fn push_covering<H: Header>(
        &mut self,
        mut header: H,
        payload: usize,
    ) -> Result<&mut H, NoRoom> {
        let wanted = payload;
        let covered = header.set_lengths(&[], payload);
        covered.map_err(|available| NoRoom { wanted, available })?;
        let added = self.prepend_with(size_of::<H>(), |added| {
            added.copy_from_slice(header.bytes())
        })?;
        // SAFETY: these start with the bytes of an `H`, which may lie at any address.
        Ok(unsafe { &mut *added.as_mut_ptr().cast() })
    }

    /// Takes the header at the front, and drops its options. Their bytes become headroom.
    ///
    /// Padding is removed too, so that a header that is pushed later does not count it as payload.
    /// That is any bytes beyond the length that the header states, or for a short Ethernet frame,
    /// beyond the end of its IP packet or ARP message.
    ///
    /// # Errors
    /// If it is cut short, malformed, or not all in the first segment.
    #[inline(always)]
    pub fn pop_header<H: Header>(&mut self) -> Result<H, WireError> {
        let (header, len) = Frame::first_header::<H>(self.data(), self.len())?;
        if let Some(end) = header.stated_len(&self.data()[len..])
            && end >= len
            // A short first segment says nothing about where a long frame ends.
            && !(self.is_chained() && matches!(H::LAYER, Layer::Ethernet | Layer::Vlan | Layer::Mpls))
        {
            self.truncate(end);
        }
        if matches!(
            H::LAYER,
            Layer::Vxlan | Layer::Geneve | Layer::Gre | Layer::Gtpu | Layer::Esp
        ) {
            self.forget_outer_headers();
        }
        let trimmed = self.trim_front(len);
        trimmed.map_err(|_| WireError::Truncated(H::LAYER))?;
        Ok(header)
    }

    /// Gives an Ethernet frame an 802.1Q tag, outside any that it has.
    ///
    /// # Errors
    /// If the headroom is too small, or the first segment is shorter than an Ethernet header.
    #[doc(alias = "rte_vlan_insert")]
    #[inline]
    pub fn push_vlan(&mut self, tag: impl Into<VlanTag>) -> Result<(), NoRoom> {
        let (&(mut ethernet), _) = Ethernet::split(self.data()).map_err(|_| NoRoom {
            wanted: Ethernet::LEN,
            available: self.data().len(),
        })?;
        let vlan = Vlan::new(tag, ethernet.ether_type());
        ethernet.set_ether_type(EtherType::VLAN);
        self.prepend(Vlan::LEN)?;
        let (outer, rest) = self.data_mut().split_at_mut(Ethernet::LEN);
        outer.copy_from_slice(ethernet.as_bytes());
        rest[..Vlan::LEN].copy_from_slice(vlan.as_bytes());
        Ok(())
    }

    /// Takes the outermost VLAN tag out of an Ethernet frame, if it has one.
    ///
    /// # Errors
    /// If the header or the tag is cut short, or not all in the first segment.
    #[doc(alias = "rte_vlan_strip")]
    #[inline]
    pub fn pop_vlan(&mut self) -> Result<Option<VlanTag>, WireError> {
        let (mut ethernet, at) = Frame::first_header::<Ethernet>(self.data(), self.len())?;
        if !ethernet.ether_type().is_vlan() {
            return Ok(None);
        }
        let (vlan, _) = Frame::first_header::<Vlan>(&self.data()[at..], self.len() - at)?;
        ethernet.set_ether_type(vlan.ether_type());
        let trimmed = self.trim_front(Vlan::LEN);
        trimmed.map_err(|_| WireError::Truncated(Layer::Vlan))?;
        self.data_mut()[..at].copy_from_slice(ethernet.as_bytes());
        Ok(Some(vlan.tag()))
    }

    /// Removes the padding that Ethernet adds to a short IP or ARP frame.
    ///
    /// # Errors
    /// As [`Mbuf::parse_lenient`], and if the packet is too long for IP to state its length.
    #[inline]
    pub fn trim_padding(&mut self) -> Result<(), WireError> {
        let end = self.parse_lenient()?.unpadded_len();
        if self.len() - end > usize::from(u16::MAX) {
            return Err(WireError::Unsuitable(
                "it is longer than its IP header can state",
            ));
        }
        self.truncate(end);
        Ok(())
    }
}
