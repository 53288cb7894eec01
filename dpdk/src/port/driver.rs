//! Where particular drivers depart from what they advertise.

use super::{PortConfig, TxOffloads};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Driver {
    AfPacket { frame_size: u32 },
    AfXdp,
    Null { packet_size: u32 },
    Pcap,
    Ring,
    Tap,
    Other,
}

impl Driver {
    /// From the driver's name and the device's `key=value` list.
    pub(super) fn identify(name: &str, args: &str) -> Self {
        match name {
            "net_af_packet" => Self::AfPacket {
                frame_size: number(args, "framesz").unwrap_or(2048),
            },
            "net_af_xdp" => Self::AfXdp,
            "net_null" => Self::Null {
                packet_size: number(args, "size").unwrap_or(64),
            },
            "net_pcap" => Self::Pcap,
            "net_ring" => Self::Ring,
            "net_tap" | "net_tun" => Self::Tap,
            _ => Self::Other,
        }
    }

    /// The largest MTU, where the driver's own figure is wrong.
    pub(super) fn max_mtu(self) -> Option<u16> {
        /// The kernel's header and padding in each slot, and the Ethernet header.
        const AF_PACKET_OVERHEAD: u32 = 96;
        match self {
            Self::AfPacket { frame_size } => {
                let mtu = frame_size.saturating_sub(AF_PACKET_OVERHEAD);
                Some(mtu.try_into().unwrap_or(u16::MAX))
            }
            _ => None,
        }
    }

    /// The MTU to tell DPDK of. These drivers carry whatever fits their buffers; told of another
    /// MTU, they refuse it or change the kernel's interface, which is not ours.
    pub(super) fn mtu_to_set(self, wanted: u16) -> u16 {
        match self {
            Self::AfPacket { .. } | Self::AfXdp => PortConfig::DEFAULT_MTU,
            _ => wanted,
        }
    }

    /// What suits the driver in every release, though only later ones let it be asked for.
    pub(super) fn unadvertised_tx_offloads(self) -> TxOffloads {
        match self {
            Self::Null { .. } => TxOffloads::MULTI_SEGS | TxOffloads::FAST_FREE,
            Self::Pcap => TxOffloads::MULTI_SEGS,
            _ => TxOffloads::empty(),
        }
    }

    /// Whether it chains what it receives without being asked.
    pub(super) fn always_scatters(self) -> bool {
        matches!(self, Self::Pcap | Self::Ring)
    }

    /// Whether it sends a packet without reading its lengths or bytes.
    pub(super) fn is_blind_to_packets(self) -> bool {
        matches!(self, Self::Null { .. } | Self::Ring)
    }
}

/// The largest value given for `key`, read as C's `strtoul` may. One that cannot be read counts as
/// the largest of all, which is the cautious side for a packet size.
fn number(args: &str, key: &str) -> Option<u32> {
    let value = |arg: &str| {
        let text = arg.strip_prefix(key)?.strip_prefix('=')?;
        let parsed = match text.strip_prefix("0x") {
            Some(hex) => u32::from_str_radix(hex, 16),
            None => text.parse(),
        };
        Some(parsed.unwrap_or(u32::MAX))
    };
    args.split(',').filter_map(value).max()
}
