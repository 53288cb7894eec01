//! The hash by which NICs spread flows over queues.

use std::fmt;

use super::flow::FiveTuple;
use crate::QueueId;

/// Two IPv6 addresses and two ports.
const LONGEST_INPUT: usize = 36;

/// The Toeplitz hash with one key, to tell which queue RSS gives a flow.
///
/// A port says what it uses: the key and what it hashes in `Port::rss`, and the table in
/// `Port::rss_table`.
///
/// ```
/// use dpdk::QueueId;
/// use dpdk::wire::{FiveTuple, Protocol, Toeplitz};
///
/// let (from, to) = ("66.9.149.187:2794".parse()?, "161.142.100.80:1766".parse()?);
/// let flow = FiveTuple::new(Protocol::TCP, from, to).unwrap();
/// let hash = Toeplitz::new(&Toeplitz::MICROSOFT_KEY).unwrap().hash_flow(&flow);
/// assert_eq!(hash, 0x51cc_c178);
///
/// let table = Vec::from_iter((0..128).map(|entry| QueueId::new(entry % 7)));
/// assert_eq!(Toeplitz::queue(hash, &table), Some(QueueId::new(1)));
/// # Ok::<(), std::net::AddrParseError>(())
/// ```
#[doc(alias = "rte_softrss", alias = "rte_thash")]
#[derive(Clone)]
pub struct Toeplitz {
    /// For each byte of input, what each value of its upper and lower half adds.
    halves: Box<[[[u32; 16]; 2]; LONGEST_INPUT]>,
}

impl Toeplitz {
    /// The key of Microsoft's specification, which many drivers use unless given another.
    pub const MICROSOFT_KEY: [u8; 40] = [
        0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3, 0x8f,
        0xb0, 0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3, 0x80, 0x30,
        0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa,
    ];

    /// The hash with `key`, unless that has under 40 bytes. No flow reaches those after them.
    pub fn new(key: &[u8]) -> Option<Self> {
        let key = key.get(..LONGEST_INPUT + 4)?;
        let mut halves = Box::new([[[0; 16]; 2]; LONGEST_INPUT]);
        for (tables, bytes) in halves.iter_mut().zip(key.windows(5)) {
            let window = bytes.iter().fold(0, |all, &it| all << 8 | u64::from(it));
            let of_byte = |byte: usize| {
                let set_bits = (0..8).filter(|bit| byte >> bit & 1 == 1);
                set_bits.fold(0, |hash, bit| hash ^ (window >> (bit + 1)) as u32)
            };
            *tables = [4, 0].map(|shift| std::array::from_fn(|half| of_byte(half << shift)));
        }
        Some(Self { halves })
    }

    /// The hash of the addresses and ports, as for TCP and UDP.
    #[inline]
    pub fn hash_flow(&self, flow: &FiveTuple) -> u32 {
        self.hash(&flow.parts())
    }

    /// The hash of the addresses alone, as for fragments and protocols whose ports are not hashed.
    #[inline]
    pub fn hash_addresses(&self, flow: &FiveTuple) -> u32 {
        self.hash(&flow.parts()[..2])
    }

    #[inline]
    fn hash(&self, parts: &[&[u8]]) -> u32 {
        let (mut hash, mut tables) = (0, self.halves.iter());
        for part in parts {
            for (&byte, [upper, lower]) in part.iter().zip(&mut tables) {
                hash ^= upper[usize::from(byte >> 4)] ^ lower[usize::from(byte & 0xf)];
            }
        }
        hash
    }

    /// The queue that a redirection `table` gives `hash`, unless the table is empty.
    #[inline]
    pub fn queue(hash: u32, table: &[QueueId]) -> Option<QueueId> {
        Some(table[(hash as usize).checked_rem(table.len())?])
    }
}

impl fmt::Debug for Toeplitz {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Toeplitz").finish_non_exhaustive()
    }
}
