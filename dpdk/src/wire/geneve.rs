//! Geneve (RFC 8926).

use std::iter;

use super::error::{Layer, WireError, require};
use super::header::{Field, HeaderRules, HeaderWithOptions, header};
use super::numbers::EtherType;
use super::vxlan::Vni;

const OPTION_WORDS: u8 = 0x3f;
const IS_CONTROL: u8 = 0x80;
const HAS_CRITICAL_OPTIONS: u8 = 0x40;

header! {
    /// A Geneve header. Push its options with
    /// [`Mbuf::push_header_with_options`](crate::Mbuf::push_header_with_options).
    ///
    /// ```
    /// use dpdk::wire::{EtherType, Geneve, GeneveOption, Vni};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 63)?;
    /// let mut packet = pool.alloc_from(b"a frame")?;
    /// let header = Geneve::new(Vni::new(42).unwrap(), EtherType::ETHERNET);
    /// packet.push_header_with_options(header, &[0xff, 0x01, 7, 1, 0, 0, 0, 9])?;
    ///
    /// let (_, options, _) = Geneve::split_with_options(packet.data())?;
    /// let option = GeneveOption::all_in(options).next().unwrap();
    /// assert_eq!((option.class(), option.kind(), option.data()), (0xff01, 7, &[0, 0, 0, 9][..]));
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "rte_geneve_hdr")]
    Geneve in Geneve {
        version_and_len: 1;
        flags: 1;
        /// What it carries.
        ether_type: 2 => EtherType, set_ether_type;
        /// Its network.
        vni: 3 => Vni, set_vni;
        reserved: 1;
    }
}

impl HeaderWithOptions for Geneve {
    const MOST_OPTIONS: u16 = 4 * OPTION_WORDS as u16;
}

impl HeaderRules for Geneve {
    #[inline]
    fn checked_len(&self, rest: &[u8]) -> Result<usize, WireError> {
        let malformed = |why| WireError::Malformed(Layer::Geneve, why);
        require(
            self.version_and_len[0] >> 6 == 0,
            malformed("its version is not 0"),
        )?;
        let options = rest.get(..self.header_len() - Self::LEN);
        let options = options.ok_or(WireError::Truncated(Layer::Geneve))?;
        let found: usize = GeneveOption::all_in(options).map(|it| it.0.len()).sum();
        require(
            found == options.len(),
            malformed("an option runs past its end"),
        )?;
        Ok(self.header_len())
    }

    #[inline]
    fn set_lengths(&mut self, options: &[u8], _payload: usize) -> Result<(), usize> {
        self.version_and_len = [(options.len() / 4) as u8 & OPTION_WORDS];
        let has_critical = GeneveOption::all_in(options).any(GeneveOption::is_critical);
        self.flags[0] = self.flags[0] & IS_CONTROL
            | if has_critical {
                HAS_CRITICAL_OPTIONS
            } else {
                0
            };
        Ok(())
    }
}

impl Geneve {
    /// Its standard UDP port.
    pub const PORT: u16 = 6081;

    /// A header for this network, with no options yet.
    #[inline]
    pub fn new(vni: Vni, ether_type: EtherType) -> Self {
        Self {
            version_and_len: [0],
            flags: [0],
            ether_type: ether_type.to_wire(),
            vni: vni.to_wire(),
            reserved: [0],
        }
    }

    /// Its length with options.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        Self::LEN + 4 * usize::from(self.version_and_len[0] & OPTION_WORDS)
    }

    /// Whether it carries a control message, which must not be forwarded.
    #[inline(always)]
    pub fn is_control(&self) -> bool {
        self.flags[0] & IS_CONTROL != 0
    }

    /// Whether it says that one of its options is [critical](GeneveOption::is_critical).
    #[inline(always)]
    pub fn has_critical_options(&self) -> bool {
        self.flags[0] & HAS_CRITICAL_OPTIONS != 0
    }
}

/// One option of a [`Geneve`] header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct GeneveOption<'a>(
    /// At least four bytes.
    &'a [u8],
);

impl<'a> GeneveOption<'a> {
    /// The options in these bytes, which come from [`Geneve::split_with_options`] or
    /// [`Tunnel::options`](super::Tunnel::options).
    #[inline]
    pub fn all_in(mut options: &'a [u8]) -> impl Iterator<Item = Self> {
        iter::from_fn(move || {
            let len = 4 + 4 * usize::from(options.get(3)? & 0x1f);
            options.split_off(..len).map(Self)
        })
    }

    /// The namespace of its [kind](Self::kind), which IANA assigns.
    pub fn class(self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    /// Its type, with the critical bit.
    pub fn kind(self) -> u8 {
        self.0[2]
    }

    /// Whether a tunnel endpoint that does not know this option must drop the packet.
    pub fn is_critical(self) -> bool {
        self.kind() & 0x80 != 0
    }

    /// The bytes after its four bytes of header.
    pub fn data(self) -> &'a [u8] {
        &self.0[4..]
    }
}
