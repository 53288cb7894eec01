//! The checksums of a packet and of everything in its tunnels.

use super::error::{WireError, require};
use super::frame::Frame;
use super::frame_mut::FrameMut;
use super::start::StartsAt;
use super::tunnel::{Tunnel, TunnelSettings};

const MOST_TUNNELS: usize = 8;

/// One level of a walk into a packet's tunnels.
#[derive(Clone, Copy)]
pub(crate) struct Nested<'a> {
    settings: &'a TunnelSettings,
    /// Whether a tunnel over IPv4 that has no UDP checksum is left without one.
    keeps_missing_checksum: bool,
    depth: usize,
}

impl<'a> Nested<'a> {
    pub fn new(settings: &'a TunnelSettings, keeps_missing_checksum: bool) -> Self {
        Self {
            settings,
            keeps_missing_checksum,
            depth: 0,
        }
    }

    /// The tunnel of `frame`, and the level inside it. UDP that goes to a tunnel's port and does
    /// not hold that tunnel's header is plain UDP.
    #[inline]
    pub fn enter<'b>(self, frame: &Frame<'b>) -> Result<Option<(Tunnel<'b>, Self)>, WireError> {
        let tunnel = match frame.tunnel_with(self.settings) {
            Ok(Some(tunnel)) => tunnel,
            Ok(None) => return Ok(None),
            Err(error @ WireError::Malformed(_, WireError::TOO_LONG)) => return Err(error),
            Err(WireError::Truncated(_) | WireError::Malformed(..)) if frame.udp().is_some() => {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let too_deep = WireError::Unsuitable("it has more than 8 tunnels inside one another");
        require(self.depth < MOST_TUNNELS, too_deep)?;
        let depth = self.depth + 1;
        Ok(Some((tunnel, Self { depth, ..self })))
    }

    /// A frame that is not IP has none of its own. Alone, it is left for the plain call to judge.
    fn has_no_checksums(self, frame: &Frame<'_>, is_tunnel: bool) -> bool {
        frame.protocol().is_none() && (is_tunnel || self.depth != 0)
    }

    /// Fills them from the inside out, since a tunnel's checksum covers those in it. `first` is the
    /// first segment of a packet of `len`, and `rest` the others.
    pub fn fill<'b>(
        self,
        start: StartsAt,
        first: &mut [u8],
        len: usize,
        rest: impl Iterator<Item = &'b [u8]> + Clone,
    ) -> Result<(), WireError> {
        let mut frame = FrameMut::parse_at(start, first, len, false)?;
        let outer = frame.as_frame();
        let inside = self.enter(&outer)?;
        let (is_tunnel, is_ipv4) = (inside.is_some(), outer.ipv4().is_some());
        let has_no_checksums = self.has_no_checksums(&outer, is_tunnel);
        if let Some((tunnel, level)) = inside {
            // Nothing may fail once the inner checksums are written.
            outer.check_summable()?;
            let (start, len) = (tunnel.starts_at(), tunnel.payload_len());
            let skipped = tunnel.payload_offset() - outer.payload_offset();
            let here = skipped..skipped + tunnel.payload().len();
            level.fill(start, &mut frame.payload()[here], len, rest.clone())?;
        }
        match frame.udp().filter(|_| is_tunnel) {
            _ if has_no_checksums => {}
            Some(udp) if self.settings.zero_udp_checksum => udp.set_checksum(0),
            Some(udp) if self.keeps_missing_checksum && is_ipv4 && udp.checksum() == 0 => {}
            _ => frame.fill_transport_checksum_with(rest)?,
        }
        frame.fill_ip_checksum();
        Ok(())
    }

    /// Verifies them from the outside in.
    pub fn verify<'b>(
        self,
        frame: &Frame<'_>,
        rest: impl Iterator<Item = &'b [u8]> + Clone,
    ) -> Result<(), WireError> {
        let inside = self.enter(frame)?;
        let may_go_without = inside.is_some() && self.settings.zero_udp_checksum;
        if may_go_without && frame.udp().is_some_and(|it| it.checksum() == 0) {
            frame.verify_ip_checksum()?;
        } else if !self.has_no_checksums(frame, inside.is_some()) {
            frame.verify_checksums_with(rest.clone())?;
        }
        match inside {
            Some((tunnel, level)) => level.verify(&tunnel.parse()?, rest),
            None => Ok(()),
        }
    }
}
