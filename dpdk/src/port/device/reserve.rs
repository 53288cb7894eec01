//! Free memory that must be there before a driver is allowed to allocate.
//!
//! What a driver does when an allocation fails is its least tested code, and some follow the null
//! pointer. So a call that may allocate is refused while DPDK's heap is nearly full.

use std::fmt::Display;

use crate::heap::Request;
use crate::{Eal, Error, Result, SocketId};

/// For ethdev's table of ports, without which it aborts, and a driver's own state.
pub(super) const PER_DEVICE: usize = 1 << 20;
/// For ethdev's own arrays, and the small allocations of any one call.
pub(super) const PER_CALL: usize = 64 << 10;
pub(super) const PER_QUEUE: usize = 1 << 10;

pub(super) fn is_free(_eal: &Eal, bytes: usize, socket: Option<SocketId>) -> bool {
    // SAFETY: the EAL runs.
    unsafe { dpdk_sys::dpdk_rs_heap_has_room(bytes, SocketId::to_raw(socket)) }
}

pub(super) fn require(eal: &Eal, bytes: usize, what: &dyn Display) -> Result<()> {
    if is_free(eal, bytes, None) {
        return Ok(());
    }
    let (socket, bytes) = (None, bytes as u64);
    let request = Request {
        eal,
        socket,
        what,
        bytes,
    };
    Err(request.shortage(Error::call(request.operation(), libc::ENOMEM)))
}
