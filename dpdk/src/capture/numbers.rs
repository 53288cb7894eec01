//! The numbers of the file formats.

pub(super) const LINK_ETHERNET: u16 = 1;
pub(super) const PCAP_NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;

pub(super) mod pcapng {
    pub const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

    // Types of block.
    pub const SECTION: u32 = 0x0a0d_0d0a;
    pub const INTERFACE: u32 = 1;
    pub const OBSOLETE_PACKET: u32 = 2;
    pub const SIMPLE_PACKET: u32 = 3;
    pub const INTERFACE_STATISTICS: u32 = 5;
    pub const ENHANCED_PACKET: u32 = 6;

    // Options. Each type of block numbers its own.
    pub const END_OF_OPTIONS: u16 = 0;
    pub const INTERFACE_NAME: u16 = 2;
    pub const TIME_RESOLUTION: u16 = 9;
    pub const TIME_OFFSET: u16 = 14;
    pub const PACKET_FLAGS: u16 = 2;
    pub const PACKETS_DROPPED: u16 = 5;
}
