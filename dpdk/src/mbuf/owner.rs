//! The owner of an external buffer, and when it is dropped.
//!
//! DPDK reports the last use of such a buffer from inside a free, which may be in a driver and under
//! a lock. So the report only puts the owner on the calling thread's list, and
//! [`drop_returned_owners`] runs the user's destructor once that call is over.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{Ordering, fence};

use dpdk_sys::rte_mbuf_ext_shared_info;

use super::segment::Segment;
use crate::ffi;

/// One buffer. DPDK counts the segments that use it in `info`.
#[repr(C)]
pub(super) struct Buffer {
    info: rte_mbuf_ext_shared_info,
    /// Whether devices can read all of it, which they can only in DPDK's own memory.
    pub has_device_address: bool,
    /// From a `Box`. Nothing uses it until it is dropped, so its bytes stay as they are.
    owner: *mut dyn Send,
    next_returned: *mut Buffer,
}

impl Buffer {
    /// The description of a buffer that `segments` will use. It goes in their `shinfo`.
    pub fn new(owner: *mut dyn Send, segments: u16) -> *mut Self {
        let buffer = Box::into_raw(Box::new(Self {
            info: rte_mbuf_ext_shared_info {
                free_cb: Some(return_buffer),
                fcb_opaque: ptr::null_mut(),
                refcnt: segments,
            },
            has_device_address: true,
            owner,
            next_returned: ptr::null_mut(),
        }));
        // SAFETY: it is new.
        unsafe { (*buffer).info.fcb_opaque = buffer.cast() };
        buffer
    }
}

thread_local! {
    static RETURNED: Cell<*mut Buffer> = const { Cell::new(ptr::null_mut()) };
    static IS_DROPPING: Cell<bool> = const { Cell::new(false) };
    static AT_THREAD_EXIT: DropReturnedOwners = const { DropReturnedOwners };
}

struct DropReturnedOwners;

impl Drop for DropReturnedOwners {
    fn drop(&mut self) {
        drop_returned_owners();
    }
}

/// It has one address, since it is neither generic nor inlined, and that marks a buffer as ours.
#[inline(never)]
unsafe extern "C" fn return_buffer(_bytes: *mut c_void, buffer: *mut c_void) {
    // DPDK's last owner reads the count with no ordering.
    fence(Ordering::Acquire);
    let buffer = buffer.cast::<Buffer>();
    // SAFETY: DPDK passes the pointer that we gave it, once, when no segment uses the buffer.
    unsafe { (*buffer).next_returned = RETURNED.replace(buffer) };
    let _is_ending = AT_THREAD_EXIT.try_with(|_| ());
}

/// Drops the owners of the buffers that this thread has freed. The caller holds none of our locks.
#[inline(always)]
pub(crate) fn drop_returned_owners() {
    #[cold]
    fn drop_all() {
        // A destructor may free more buffers. They join this loop, so the stack does not grow.
        if IS_DROPPING.replace(true) {
            return;
        }
        while let buffer = RETURNED.get()
            && !buffer.is_null()
        {
            // SAFETY: both came from boxes, and only this list still pointed at the buffer.
            let owner = unsafe {
                let buffer = Box::from_raw(buffer);
                RETURNED.set(buffer.next_returned);
                Box::from_raw(buffer.owner)
            };
            ffi::swallow_panic(|| drop(owner));
        }
        IS_DROPPING.set(false);
    }

    if !RETURNED.get().is_null() {
        drop_all();
    }
}

impl Segment<'_> {
    pub(super) fn users_buffer(self) -> Option<*const Buffer> {
        let ours: unsafe extern "C" fn(*mut c_void, *mut c_void) = return_buffer;
        // SAFETY: a live segment with an external buffer holds a count on its description.
        let info = self
            .is_external()
            .then(|| unsafe { (*self.as_raw()).shinfo })?;
        // SAFETY: as above, and this field is never written while the buffer is in use.
        let callback = unsafe { (*info).free_cb }?;
        ptr::fn_addr_eq(callback, ours).then_some(info.cast_const().cast())
    }

    /// Whether its bytes belong to a user's value, and so must never be written.
    #[inline]
    pub(super) fn has_users_buffer(self) -> bool {
        self.is_external() && self.users_buffer().is_some()
    }
}
