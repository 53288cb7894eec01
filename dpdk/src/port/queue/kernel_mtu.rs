//! The limit of a driver that sends through a kernel interface, and never gives up on a frame that
//! the kernel refuses.

use crate::Mbuf;
use crate::error::SendError;
use crate::port::info::PortInfo;
use crate::port::interface::InterfaceIndex;

const ETHERNET: usize = 14;
const VLAN_TAG: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct KernelMtu {
    interface: InterfaceIndex,
    /// The longest frame when the queue was handed out.
    pub(super) usual_frame_len: usize,
}

impl KernelMtu {
    pub(super) fn of(info: &PortInfo) -> Option<Self> {
        let interface = (info.interface()).filter(|_| info.quirks.sending.stalls_on_kernel_mtu)?;
        let usual_frame_len = usize::from(interface.mtu()?) + ETHERNET;
        Some(Self {
            interface,
            usual_frame_len,
        })
    }

    /// Asks the kernel only about a long frame, since the MTU may have been raised.
    pub(super) fn check(self, packet: &Mbuf) -> Result<(), SendError> {
        let len = packet.len();
        let mtu = (len > self.usual_frame_len).then(|| self.interface.mtu());
        let Some(mtu) = mtu.flatten() else {
            return Ok(());
        };
        let is_tagged = packet.data().get(12..ETHERNET) == Some(&[0x81, 0]);
        match usize::from(mtu) + ETHERNET + if is_tagged { VLAN_TAG } else { 0 } {
            most if len > most => Err(SendError::FrameTooLong { len, most }),
            _ => Ok(()),
        }
    }
}
