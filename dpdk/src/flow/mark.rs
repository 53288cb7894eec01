//! What a rule writes on a packet.

use dpdk_sys as sys;

use crate::Mbuf;

/// A number that a rule puts on its packets. Many devices have fewer than 32 bits for it.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let packet = dpdk::Mempool::new(&eal, 63)?.alloc()?;
/// const SUSPECT: dpdk::flow::Mark = dpdk::flow::Mark::new(7);
/// assert_ne!(packet.flow_mark(), Some(SUSPECT));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mark(u32);

impl Mark {
    /// The mark with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl Mbuf {
    /// The mark that a flow rule gave it. Some drivers must be [asked](crate::Port::request_marks).
    #[doc(alias = "RTE_MBUF_F_RX_FDIR_ID")]
    #[inline]
    pub fn flow_mark(&self) -> Option<Mark> {
        // SAFETY: the header is live, and has an aligned `u32` there.
        let mark = unsafe {
            *self
                .as_ptr()
                .byte_add(sys::DPDK_RS_FLOW_MARK_OFFSET)
                .cast::<u32>()
        };
        self.has_flow_flag(sys::DPDK_RS_FLOW_MARKED)
            .then_some(Mark(mark))
    }

    /// Whether a flow rule flagged or marked it.
    #[doc(alias = "RTE_MBUF_F_RX_FDIR")]
    #[inline]
    pub fn is_flow_flagged(&self) -> bool {
        self.has_flow_flag(sys::DPDK_RS_FLOW_FLAGGED | sys::DPDK_RS_FLOW_MARKED)
    }

    #[inline]
    fn has_flow_flag(&self, flags: u64) -> bool {
        // SAFETY: the header is live, and the shim asserts this layout.
        unsafe { (*self.as_ptr().cast::<sys::dpdk_rs_mbuf>()).ol_flags & flags != 0 }
    }
}
