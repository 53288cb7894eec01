//! PPPoE's session stage (RFC 2516).

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, header, length_field, numbers};

/// Version 1, type 1, and the code of session data.
const SESSION_DATA: [u8; 2] = [0x11, 0];
/// The length field counts PPP's protocol field too.
const PROTOCOL_LEN: usize = 2;

numbers! {
    /// The session of a [`Pppoe`] header.
    PppoeSession(u16, 2) {}
}

numbers! {
    /// What PPP carries.
    PppProtocol(u16, 2) {
        IPV4 = 0x0021,
        IPV6 = 0x0057,
        IPCP = 0x8021,
        IPV6CP = 0x8057,
        LCP = 0xc021,
        PAP = 0xc023,
        CHAP = 0xc223,
    }
}

header! {
    /// A PPPoE session header, together with the PPP protocol field that follows it.
    ///
    /// ```
    /// use dpdk::wire::{PppProtocol, Pppoe, PppoeSession};
    ///
    /// let header = Pppoe::new(PppoeSession::new(7), PppProtocol::IPV4);
    /// assert_eq!(header.as_bytes(), [0x11, 0, 0, 7, 0, 2, 0, 0x21]);
    /// ```
    Pppoe in Pppoe {
        version_and_code: 2;
        /// Its session.
        session: 2 => PppoeSession, set_session;
        /// The length of the protocol field and what follows it.
        payload_len: 2 => u16, set_payload_len;
        /// What it carries.
        protocol: 2 => PppProtocol, set_protocol;
    }
}

impl HeaderRules for Pppoe {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let malformed = |why| WireError::Malformed(Layer::Pppoe, why);
        let is_session = self.version_and_code == SESSION_DATA;
        require(is_session, malformed("it is not session data of version 1"))?;
        let has_protocol = usize::from(self.payload_len()) >= PROTOCOL_LEN;
        require(has_protocol, malformed("its length is under 2 bytes")).map(|()| Self::LEN)
    }

    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(Self::LEN - PROTOCOL_LEN + usize::from(self.payload_len()))
    }

    #[inline(always)]
    fn set_lengths(&mut self, _options: &[u8], payload: usize) -> Result<(), usize> {
        self.payload_len = length_field(PROTOCOL_LEN, payload)?;
        Ok(())
    }
}

impl Pppoe {
    /// A header for this session, with no payload yet.
    #[inline]
    pub fn new(session: PppoeSession, protocol: PppProtocol) -> Self {
        Self {
            version_and_code: SESSION_DATA,
            session: session.to_wire(),
            payload_len: (PROTOCOL_LEN as u16).to_wire(),
            protocol: protocol.to_wire(),
        }
    }
}
