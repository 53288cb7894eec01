//! GTP-U (3GPP TS 29.281).

use std::iter;

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, HeaderWithOptions, header, length_field, numbers};

/// Version 1, and GTP rather than GTP'.
const VERSION: u8 = 0x30;
const HAS_EXTENSIONS: u8 = 0x04;
const HAS_SEQUENCE: u8 = 0x02;
const HAS_N_PDU_NUMBER: u8 = 0x01;
/// The sequence number, the N-PDU number and the first extension's type.
const OPTIONAL_LEN: usize = 4;

numbers! {
    /// The tunnel endpoint identifier of a [`Gtpu`] header.
    Teid(u32, 4) {}
}

numbers! {
    /// The type of a [`Gtpu`] message.
    GtpuMessage(u8, 1) {
        ECHO_REQUEST = 1,
        ECHO_RESPONSE = 2,
        ERROR_INDICATION = 26,
        END_MARKER = 254,
        /// It carries a user's packet.
        G_PDU = 255,
    }
}

header! {
    /// A GTP-U header. Its sequence number, N-PDU number and extension headers count as options.
    /// The methods that read those take their bytes, which come from [`Gtpu::split_with_options`]
    /// or [`Tunnel::options`](super::Tunnel::options).
    ///
    /// ```
    /// use dpdk::wire::{Gtpu, Teid};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut packet = pool.alloc_from(b"an IP packet")?;
    /// packet.push_header_with_options(Gtpu::new(Teid::new(7)), &Gtpu::downlink_options(9))?;
    ///
    /// let (gtpu, options, _) = Gtpu::split_with_options(packet.data())?;
    /// assert_eq!((gtpu.teid().get(), gtpu.qos_flow(options)), (7, Some(9)));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "rte_gtp_hdr")]
    Gtpu in Gtpu {
        flags: 1;
        /// The type of the message.
        message: 1 => GtpuMessage, set_message;
        /// The length of all that follows these eight bytes, options included.
        payload_len: 2 => u16, set_payload_len;
        /// The tunnel, as the receiver numbers it.
        teid: 4 => Teid, set_teid;
    }
}

impl HeaderWithOptions for Gtpu {
    const MOST_OPTIONS: u16 = u16::MAX;
}

impl HeaderRules for Gtpu {
    #[inline]
    fn checked_len(&self, rest: &[u8]) -> Result<usize, WireError> {
        let malformed = |why| WireError::Malformed(Layer::Gtpu, why);
        let byte = |at: usize| {
            rest.get(at)
                .copied()
                .ok_or(WireError::Truncated(Layer::Gtpu))
        };
        require(
            self.flags[0] & 0xf0 == VERSION,
            malformed("it is not GTP version 1"),
        )?;
        let has_options = self.has(HAS_EXTENSIONS | HAS_SEQUENCE | HAS_N_PDU_NUMBER);
        let mut len = if has_options { OPTIONAL_LEN } else { 0 };
        // The last byte of each part is the type of the next, or 0.
        while self.has(HAS_EXTENSIONS) && byte(len - 1)? != 0 {
            let words = usize::from(byte(len)?);
            require(
                words != 0,
                malformed("an extension header has a length of 0"),
            )?;
            len += 4 * words;
        }
        let fits = len <= self.payload_len().into();
        require(
            fits,
            malformed("its length is less than that of its options"),
        )?;
        Ok(Self::LEN + len)
    }

    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(Self::LEN + usize::from(self.payload_len()))
    }

    /// Options with no extension header are taken to hold a sequence number.
    #[inline(always)]
    fn set_lengths(&mut self, options: &[u8], payload: usize) -> Result<(), usize> {
        self.payload_len = length_field(options.len(), payload)?;
        let numbers = self.flags[0] & (HAS_SEQUENCE | HAS_N_PDU_NUMBER);
        self.flags[0] = VERSION
            | match options.get(OPTIONAL_LEN - 1) {
                None => 0,
                Some(0) if numbers == 0 => HAS_SEQUENCE,
                Some(0) => numbers,
                Some(_) => numbers | HAS_EXTENSIONS,
            };
        Ok(())
    }
}

impl Gtpu {
    /// Its standard UDP port.
    pub const PORT: u16 = 2152;

    /// A header for a user's packet in this tunnel, with no options or payload yet.
    #[inline]
    pub fn new(teid: Teid) -> Self {
        Self {
            flags: [VERSION],
            message: GtpuMessage::G_PDU.to_wire(),
            payload_len: [0; 2],
            teid: teid.to_wire(),
        }
    }

    /// The options of a 5G packet towards the user: a PDU session container (TS 38.415) with the
    /// low six bits of `qos_flow`.
    #[inline]
    pub const fn downlink_options(qos_flow: u8) -> [u8; 8] {
        [
            0,
            0,
            0,
            GtpuExtension::PDU_SESSION,
            1,
            0,
            qos_flow & 0x3f,
            0,
        ]
    }

    /// Like [`Gtpu::downlink_options`], for a packet from the user.
    #[inline]
    pub const fn uplink_options(qos_flow: u8) -> [u8; 8] {
        [
            0,
            0,
            0,
            GtpuExtension::PDU_SESSION,
            1,
            0x10,
            qos_flow & 0x3f,
            0,
        ]
    }

    #[inline(always)]
    fn has(&self, flags: u8) -> bool {
        self.flags[0] & flags != 0
    }

    /// Whether the first two bytes of its options are a sequence number.
    #[inline(always)]
    pub fn has_sequence(&self) -> bool {
        self.has(HAS_SEQUENCE)
    }

    /// Sets [`Self::has_sequence`]. Call it before the header is pushed with its options.
    #[inline]
    pub fn set_has_sequence(&mut self, on: bool) {
        self.flags[0] = self.flags[0] & !HAS_SEQUENCE | if on { HAS_SEQUENCE } else { 0 };
    }

    /// The sequence number in its `options`, if it has one.
    #[inline]
    pub fn sequence(&self, options: &[u8]) -> Option<u16> {
        let bytes = options.first_chunk().filter(|_| self.has_sequence())?;
        Some(u16::from_be_bytes(*bytes))
    }

    /// The extension headers in its `options`, in order.
    #[inline]
    pub fn extensions<'a>(
        &self,
        options: &'a [u8],
    ) -> impl Iterator<Item = GtpuExtension<'a>> + use<'a> {
        let (mut kind, mut rest) = match options {
            [_, _, _, kind, rest @ ..] if self.has(HAS_EXTENSIONS) => (*kind, rest),
            _ => (0, options),
        };
        iter::from_fn(move || {
            let words = usize::from(*rest.first().filter(|_| kind != 0)?);
            let [_, content @ .., next] = rest.split_off(..4 * words)? else {
                return None;
            };
            let kind = std::mem::replace(&mut kind, *next);
            Some(GtpuExtension { kind, content })
        })
    }

    /// The QoS flow identifier in its `options`, if they have a PDU session container.
    #[doc(alias = "qfi")]
    #[inline]
    pub fn qos_flow(&self, options: &[u8]) -> Option<u8> {
        let container = self
            .extensions(options)
            .find(|it| it.kind == GtpuExtension::PDU_SESSION)?;
        Some(container.content.get(1)? & 0x3f)
    }
}

/// One extension header, from [`Gtpu::extensions`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct GtpuExtension<'a> {
    kind: u8,
    content: &'a [u8],
}

impl<'a> GtpuExtension<'a> {
    /// The [kind](Self::kind) of 5G's PDU session container.
    pub const PDU_SESSION: u8 = 0x85;

    /// Its type.
    pub fn kind(self) -> u8 {
        self.kind
    }

    /// Its bytes, without its length and the type of the next one.
    pub fn content(self) -> &'a [u8] {
        self.content
    }
}
