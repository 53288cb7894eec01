//! ARP (RFC 826).

use std::net::Ipv4Addr;

use super::error::{WireError, require};
use super::header::{Field, HeaderRules, header, numbers};
use crate::MacAddr;

/// The two kinds of address, and their lengths.
const IPV4_OVER_ETHERNET: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];

numbers! {
    /// What an [`Arp`] message does.
    ArpOperation(u16, 2) {
        REQUEST = 1,
        REPLY = 2,
    }
}

header! {
    /// An ARP message for IPv4 over Ethernet.
    ///
    /// ```
    /// use dpdk::MacAddr;
    /// use dpdk::wire::{Arp, ArpOperation};
    ///
    /// let [asker, owner] = [1, 2].map(|last| MacAddr::new([2, 0, 0, 0, 0, last]));
    /// let request = Arp::request(asker, [192, 0, 2, 1].into(), [192, 0, 2, 2].into());
    /// let reply = request.reply(owner);
    /// assert_eq!((reply.operation(), reply.target_mac()), (ArpOperation::REPLY, asker));
    /// ```
    #[doc(alias = "rte_arp_hdr")]
    Arp in Arp {
        format: 6;
        /// Whether it asks or answers.
        operation: 2 => ArpOperation, set_operation;
        /// The sender's Ethernet address.
        sender_mac: 6 => MacAddr, set_sender_mac;
        /// The sender's IP address.
        sender_ip: 4 => Ipv4Addr, set_sender_ip;
        /// In a reply, the Ethernet address of who asked.
        target_mac: 6 => MacAddr, set_target_mac;
        /// The address asked for or, in a reply, that of who asked.
        target_ip: 4 => Ipv4Addr, set_target_ip;
    }
}

impl HeaderRules for Arp {
    #[inline(always)]
    fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
        let other = WireError::Unsuitable("its ARP is not for IPv4 over Ethernet");
        require(self.format == IPV4_OVER_ETHERNET, other).map(|()| Self::LEN)
    }

    #[inline(always)]
    fn stated_len(&self, _payload: &[u8]) -> Option<usize> {
        Some(Self::LEN)
    }
}

impl Arp {
    /// Asks who has `target_ip`.
    pub fn request(sender_mac: MacAddr, sender_ip: Ipv4Addr, target_ip: Ipv4Addr) -> Self {
        Self {
            format: IPV4_OVER_ETHERNET,
            operation: ArpOperation::REQUEST.to_wire(),
            sender_mac: sender_mac.octets(),
            sender_ip: sender_ip.octets(),
            target_mac: [0; 6],
            target_ip: target_ip.octets(),
        }
    }

    /// The answer to this request: that `owner` has the address.
    #[must_use]
    pub fn reply(&self, owner: MacAddr) -> Self {
        Self {
            format: IPV4_OVER_ETHERNET,
            operation: ArpOperation::REPLY.to_wire(),
            sender_mac: owner.octets(),
            sender_ip: self.target_ip,
            target_mac: self.sender_mac,
            target_ip: self.sender_ip,
        }
    }
}
