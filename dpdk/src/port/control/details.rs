//! What only a started device can say of itself.

use std::ptr;

use dpdk_sys as sys;

use crate::mbuf::PacketType;
use crate::port::state::{Port, Started};
use crate::{Result, ffi};

impl Port<Started> {
    /// The device's firmware version, in its maker's notation.
    ///
    /// # Errors
    /// An [unsupported](crate::Error::is_unsupported) one if the driver does not say.
    #[doc(alias = "rte_eth_dev_fw_version_get")]
    pub fn firmware_version(&self) -> Result<String> {
        let mut text = [0; 256];
        // SAFETY: a control call that only reads the device. It is not told of the last byte, which
        // stays a NUL.
        unsafe {
            self.device.call("read the firmware version of", |id| {
                sys::rte_eth_dev_fw_version_get(id, text.as_mut_ptr(), text.len() - 1)
            })?;
            Ok(ffi::owned_string(text.as_ptr()))
        }
    }

    /// The headers that it can name in [`Mbuf::packet_type`](crate::Mbuf::packet_type), as it is now
    /// configured. Each entry stands for one header.
    ///
    /// # Errors
    /// If the driver fails.
    #[doc(alias = "rte_eth_dev_get_supported_ptypes")]
    pub fn packet_types(&self) -> Result<Vec<PacketType>> {
        let ask = |types: *mut u32, room: usize| {
            // SAFETY: a control call that only reads the device, and fills at most `room` entries.
            self.device.call("list the packet types of", |id| unsafe {
                sys::rte_eth_dev_get_supported_ptypes(
                    id,
                    sys::RTE_PTYPE_ALL_MASK,
                    types,
                    room as i32,
                )
            })
        };
        let mut types = vec![0; ask(ptr::null_mut(), 0)? as usize];
        let count = ask(types.as_mut_ptr(), types.len())?;
        Ok(types
            .into_iter()
            .take(count as usize)
            .map(PacketType::from_bits)
            .collect())
    }
}
