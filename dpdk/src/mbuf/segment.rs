//! One buffer of a packet.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::slice;

use dpdk_sys::dpdk_rs_mbuf;

/// A segment that is live for `'a`, and whose *window* (the packet's bytes) lies in its buffer.
///
/// Fields are reached through the pointer, never a reference to the whole header, because other
/// threads may be changing the reference count of a shared packet.
#[derive(Debug, Clone, Copy)]
pub(super) struct Segment<'a>(NonNull<dpdk_rs_mbuf>, PhantomData<&'a [u8]>);

// SAFETY: its safe methods only read, like a `&[u8]`'s.
unsafe impl Send for Segment<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Segment<'_> {}

impl<'a> Segment<'a> {
    /// # Safety
    /// `header` belongs to a packet that is borrowed for `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(header: NonNull<dpdk_rs_mbuf>) -> Self {
        Self(header, PhantomData)
    }

    #[inline(always)]
    pub(super) fn header(self) -> *mut dpdk_rs_mbuf {
        self.0.as_ptr()
    }

    /// The same header, for the fields that `dpdk_rs_mbuf` leaves out.
    #[inline(always)]
    pub(super) fn as_raw(self) -> *mut dpdk_sys::rte_mbuf {
        self.header().cast()
    }

    #[inline(always)]
    pub(super) fn len(self) -> u16 {
        // SAFETY: the header is live.
        unsafe { (*self.header()).data_len }
    }

    #[inline(always)]
    pub(super) fn headroom(self) -> u16 {
        // SAFETY: the header is live.
        unsafe { (*self.header()).data_off }
    }

    #[inline(always)]
    pub(super) fn buffer_len(self) -> u16 {
        // SAFETY: the header is live.
        unsafe { (*self.header()).buf_len }
    }

    #[inline(always)]
    pub(super) fn tailroom(self) -> u16 {
        self.buffer_len() - self.headroom() - self.len()
    }

    /// Whether its bytes are in another mbuf's buffer.
    #[inline(always)]
    pub(super) fn is_indirect(self) -> bool {
        // SAFETY: the header is live.
        unsafe { (*self.header()).ol_flags & dpdk_sys::DPDK_RS_MBUF_INDIRECT != 0 }
    }

    /// Whether its bytes are in a buffer that is no mbuf's.
    #[inline(always)]
    pub(super) fn is_external(self) -> bool {
        // SAFETY: the header is live.
        unsafe { (*self.header()).ol_flags & dpdk_sys::DPDK_RS_MBUF_EXTERNAL != 0 }
    }

    /// Points it at another buffer, with an empty window. Freeing it restores its own.
    ///
    /// # Safety
    /// It is new and the caller's alone. It holds a count on the buffer, in the way that `flag` says.
    pub(super) unsafe fn set_buffer(self, start: *mut u8, iova: u64, len: u16, flag: u64) {
        // SAFETY: the caller's promise.
        unsafe {
            (*self.header()).buf_addr = start;
            (*self.header()).buf_len = len;
            (*self.header()).ol_flags |= flag;
            dpdk_sys::dpdk_rs_mbuf_set_iova(self.as_raw(), iova);
            self.set_window(0, 0);
        }
    }

    #[inline(always)]
    pub(super) fn next(self) -> Option<Self> {
        // SAFETY: the header is live, and the next segment belongs to the same packet.
        unsafe { NonNull::new((*self.header()).next).map(|next| Self::new(next)) }
    }

    #[inline(always)]
    fn start(self) -> *mut u8 {
        // SAFETY: the header is live, and the window lies in the buffer.
        unsafe {
            let start = (*self.header()).buf_addr.add(self.headroom().into());
            // Or else an `Option` of its bytes would test for it.
            std::hint::assert_unchecked(!start.is_null());
            start
        }
    }

    #[inline(always)]
    pub(super) fn bytes(self) -> &'a [u8] {
        // SAFETY: the window lies in the buffer, which was zeroed when its pool was made.
        unsafe { slice::from_raw_parts(self.start(), self.len().into()) }
    }

    /// # Safety
    /// The packet is borrowed mutably for `'a`, and nothing else uses this segment's bytes.
    #[inline(always)]
    pub(super) unsafe fn bytes_mut(self) -> &'a mut [u8] {
        // SAFETY: as in `bytes`, and the caller's promise.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len().into()) }
    }

    /// # Safety
    /// The packet is borrowed mutably, and `headroom + len` is at most the buffer's length.
    #[inline(always)]
    pub(super) unsafe fn set_window(self, headroom: u16, len: u16) {
        // SAFETY: the caller's promise.
        unsafe {
            (*self.header()).data_off = headroom;
            (*self.header()).data_len = len;
        }
    }
}
