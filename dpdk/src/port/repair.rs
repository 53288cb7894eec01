//! Mends what some drivers receive, so that every `Mbuf` has lengths that can be trusted.
//!
//! It is one of DPDK's receive callbacks, so queues that do not need it pay nothing.

use std::ffi::c_void;
use std::ptr::{self, NonNull};
use std::slice;

use dpdk_sys::{self as sys, rte_eth_rxtx_callback, rte_mbuf};

use super::Device;
use crate::{Mbuf, QueueId, Result, ffi};

/// The callback, which is on its queue until this is dropped.
pub(super) struct Repair {
    callback: NonNull<rte_eth_rxtx_callback>,
    port: u16,
    queue: u16,
}

impl Repair {
    /// # Safety
    /// The port has this queue. Nothing polls it now or when the result is dropped, which is before
    /// the port stops.
    pub(super) unsafe fn if_needed(device: &Device, queue: QueueId) -> Result<Option<Self>> {
        if !device.info.driver.mismeasures(&device.setup().pool) {
            return Ok(None);
        }
        let (port, queue) = (device.id.get(), queue.get());
        let operation = format_args!("add a callback to rx queue {queue} of port {port}");
        // SAFETY: the caller's promise, and DPDK has a lock for its lists of callbacks.
        let callback = ffi::pointer(operation, || unsafe {
            sys::rte_eth_add_rx_callback(port, queue, Some(repair), ptr::null_mut()).cast_mut()
        })?;
        Ok(Some(Self {
            callback,
            port,
            queue,
        }))
    }
}

impl Drop for Repair {
    fn drop(&mut self) {
        let callback = self.callback.as_ptr();
        // SAFETY: the port is still started, and nothing is inside the callback. DPDK leaves it to
        // us to free, and would otherwise pass it on to the next port with this id.
        unsafe {
            if sys::rte_eth_remove_rx_callback(self.port, self.queue, callback) == 0 {
                sys::rte_free(callback.cast());
            }
        }
    }
}

/// Sets each packet's totals from its segments, and drops one that ends past its buffer.
unsafe extern "C" fn repair(
    _port: u16,
    _queue: u16,
    packets: *mut *mut rte_mbuf,
    count: u16,
    _room: u16,
    _argument: *mut c_void,
) -> u16 {
    // SAFETY: the driver has just given up that many packets. Each is freed or left in the array
    // once, and the bytes of one that ends past its buffer are never touched.
    unsafe {
        let packets = slice::from_raw_parts_mut(packets, count.into());
        let mut kept = 0;
        for index in 0..packets.len() {
            let mut packet = Mbuf::from_raw(NonNull::new_unchecked(packets[index]));
            if packet.ends_in_its_buffer() {
                packet.recount();
                packets[kept] = packet.into_raw().as_ptr();
                kept += 1;
            }
        }
        kept as u16
    }
}
