//! Why a packet is not sent.

use crate::macros::debug_as_display;
use crate::offloads::{self, TxOffloads};

/// Why a queue will never take a packet. The packet is left first in its burst.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 1023)?;
/// # let mut port = eal.attach(&dpdk::Vdev::null())?.configure(&dpdk::PortConfig::new(&pool))?.start()?;
/// # let (mut tx, mut burst) = (port.tx_queue(dpdk::QueueId::FIRST)?, dpdk::Burst::<8>::new());
/// burst.push(pool.alloc_from(&[0; 3000])?)?;
/// assert_eq!(tx.send(&mut burst), Err(dpdk::port::SendError::Chained));
/// drop(burst.pop_front());
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// It is chained, and the port was not configured for that.
    #[error("the packet is chained, and the port was configured without MULTI_SEGS")]
    Chained,
    /// It has more segments than the device takes.
    #[error("the packet has {count} segments, and the device takes at most {most}")]
    #[non_exhaustive]
    TooManySegments {
        /// How many it has.
        count: usize,
        /// The device's limit.
        most: usize,
    },
    /// A chain has a segment with no bytes, which hangs some NICs.
    #[error("the packet has an empty segment")]
    EmptySegment,
    /// The port was configured with fast free, and the packet is not simply one of its pool's.
    #[error("the port was configured with FAST_FREE, and the packet is not from its pool")]
    ForeignPool,
    /// The driver copies a packet from another pool into one mbuf of the port's, and it is longer.
    #[error("the packet has {len} bytes, and the port takes at most {most} from another pool")]
    #[non_exhaustive]
    TooLong {
        /// Its length.
        len: usize,
        /// The data room of the port's pool.
        most: usize,
    },
    /// It asks for offloads that the port was not configured with.
    #[error("the port was configured without {}", offloads::names(.0))]
    OffloadNotEnabled(TxOffloads),
    /// Its headers or length do not allow the offload that it asks for.
    #[error("the offload does not suit the packet: {0}")]
    Unsuitable(&'static str),
    /// It is so short that the device may hang on it.
    #[error("the packet has {len} bytes, and the device takes no fewer than {least}")]
    #[non_exhaustive]
    TooShort {
        /// Its length.
        len: usize,
        /// The device's limit.
        least: usize,
    },
    /// One segment is longer than a descriptor can say.
    #[error("the packet has a segment of {len} bytes, and the device takes at most {most} in one")]
    #[non_exhaustive]
    SegmentTooLong {
        /// The segment's length.
        len: usize,
        /// The device's limit.
        most: usize,
    },
    /// It is longer than any frame of the device, and is not to be cut into frames.
    #[error("the packet has {len} bytes, and the device sends frames of at most {most}")]
    #[non_exhaustive]
    FrameTooLong {
        /// Its length.
        len: usize,
        /// The device's limit.
        most: usize,
    },
    /// It is shared and must be copied for this port, whose pool is empty. This one may pass.
    #[error("the port cannot send shared bytes, and its pool has no mbuf for a copy")]
    NoMbufForCopy,
    /// The port is a bond that reads or rewrites headers, and the first segment ends inside them.
    #[error("the bond needs {needed} bytes of headers in the first segment, which has {len}")]
    #[non_exhaustive]
    HeadersCut {
        /// The length of the first segment.
        len: usize,
        /// The length of the headers.
        needed: usize,
    },
}

debug_as_display!(SendError);
