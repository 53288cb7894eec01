//! Where particular drivers depart from what they advertise.

use super::{PortConfig, TxOffloads};
use crate::{Mbuf, Mempool, eal};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Driver {
    AfPacket { frame_size: u32 },
    AfXdp,
    Null { packet_size: u32 },
    Pcap { reads_a_file: bool },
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
            "net_pcap" => Self::Pcap {
                reads_a_file: number(args, "rx_pcap").is_some()
                    && matches!(number(args, "infinite_rx"), None | Some(0)),
            },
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

    /// The most queues each way that it survives, whatever it offers.
    pub(super) fn max_queues(self) -> u16 {
        match self {
            // As it starts, it copies two descriptors a queue into an array of eight on its stack.
            Self::Tap if eal::release() < [24, 11, 0] => 4,
            _ => dpdk_sys::RTE_MAX_QUEUES_PER_PORT as u16,
        }
    }

    /// The most segments in a sent packet that it survives, whatever it offers.
    pub(super) fn max_segments(self) -> u16 {
        match self {
            // It lists them on its stack with two entries of its own, and `writev` takes 1024.
            Self::Tap => 1022,
            _ => u16::MAX,
        }
    }

    /// Whether it still sends once it has been stopped and started. If not, sending ends in a hang.
    pub(super) fn can_restart(self) -> bool {
        let release = eal::release();
        let mended_in = match release {
            [22, 11, _] => [22, 11, 8],
            [23, 11, _] => [23, 11, 4],
            _ => [24, 11, 2],
        };
        !matches!(self, Self::AfPacket { .. }) || release >= mended_in
    }

    /// Whether packets that it receives into `pool` can have wrong lengths.
    pub(super) fn mismeasures(self, pool: &Mempool) -> bool {
        match self {
            // It copies a record's length modulo 65536, and may claim all of it.
            Self::Pcap { reads_a_file } => reads_a_file,
            // The kernel fills the padding after a buffer too.
            Self::AfXdp => {
                // SAFETY: the pool is live, and its layout never changes.
                let trailer = unsafe { (*pool.as_ptr()).trailer_size };
                trailer != 0 || !(Mbuf::DEFAULT_HEADROOM + pool.data_room()).is_multiple_of(8)
            }
            _ => false,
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
            Self::Pcap { .. } => TxOffloads::MULTI_SEGS,
            _ => TxOffloads::empty(),
        }
    }

    /// Whether it chains what it receives without being asked.
    pub(super) fn always_scatters(self) -> bool {
        matches!(self, Self::Pcap { .. } | Self::Ring)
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
