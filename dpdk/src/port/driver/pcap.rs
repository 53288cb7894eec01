//! Reads and writes captures, or a kernel interface, through libpcap.

use std::path::Path;

use super::description::Driver;
use super::quirks::{Again, Lengths, LinkChanges, Quirks};
use super::vdev::Vdev;
use crate::port::flags::TxOffloads;
use crate::runtime::release;

pub const DRIVER: Driver = Driver {
    names: &["net_pcap", "eth_pcap"],
    quirks: |args, _| {
        let mut quirks = Quirks::SOFTWARE;
        // To replay, each set-up of a queue loads the file into mbufs, and forgets the last load.
        if matches!(args.number("infinite_rx"), None | Some(0)) {
            quirks.life.reconfigure = Again::InPlace;
            // It copies a record's length modulo 65536, and may claim all of it.
            quirks.receiving.lengths = Lengths::Wrong;
            quirks.receiving.always_timestamps = true;
        }
        quirks.life.takes_settings_early = true;
        if args.last("iface").or(args.last("tx_iface")).is_some() && release() < [26, 7, 0] {
            quirks.life.link_changes = LinkChanges::Unseen;
        }
        quirks.frames.need_one_mbuf = false;
        // From 26.07 it drops a frame that one mbuf cannot hold, unless scatter is on.
        quirks.frames.always_scatter = true;
        if args.last("iface").is_some() {
            // The kernel refuses a frame that is too short or too long, and it tries that for ever.
            quirks.sending.least_len = 14;
            quirks.sending.stalls_on_kernel_mtu = true;
        }
        quirks.sending.takes_shared = true;
        quirks.sending.reads_any_memory = true;
        quirks.sending.unadvertised = TxOffloads::MULTI_SEGS;
        quirks
    },
    remedy: "the input must be a readable capture, and the output writable",
    ..Driver::UNREAD
};

impl Vdev {
    /// Receives the frames of a capture file, and discards what is sent.
    pub fn pcap(input: impl AsRef<Path>) -> Self {
        Self::of_driver("net_pcap").arg("rx_pcap", input.as_ref().display())
    }

    /// Receives the frames of one capture file, and writes what is sent to another.
    ///
    /// Each start of the port begins both afresh.
    pub fn pcap_in_out(input: impl AsRef<Path>, output: impl AsRef<Path>) -> Self {
        Self::pcap(input).arg("tx_pcap", output.as_ref().display())
    }
}
