//! A kernel interface, through a packet socket with rings of fixed slots.

use std::fs;

use super::args::Args;
use super::description::{ArgNeeds, Driver};
use super::quirks::{Again, LinkChanges, Mtu, Quirks};
use super::vdev::Vdev;
use crate::PortId;
use crate::runtime::capability::{self, Capability};
use crate::runtime::release;

const USUAL_SLOT: usize = 2048;
/// The kernel's header and padding in each slot, and the Ethernet header.
const SLOT_BEYOND_MTU: usize = 96;
/// The driver wants an mbuf to hold all of a slot but this.
const SLOT_HEADER: usize = 32;
/// Where the kernel puts an Ethernet frame in its slot.
const FRAME_OFFSET: usize = 66;
const SLOT_GRAIN: usize = 128;
/// The most that fits an mbuf.
const DATAGRAM_SLOT: usize = 511 * SLOT_GRAIN;
const DATAGRAM_SLOTS: usize = 256;

pub const DRIVER: Driver = Driver {
    names: &["net_af_packet", "eth_af_packet"],
    quirks: |args, _| {
        let slot = args.number("framesz").map_or(USUAL_SLOT, |it| it as usize);
        let mut quirks = Quirks::SOFTWARE;
        quirks.life.reconfigure = Again::InPlace;
        if !keeps_sockets_when_stopped() {
            quirks.life.restart = Again::Renewed;
            quirks.life.leaves_sockets_until_stopped = true;
        }
        quirks.life.takes_settings_early = true;
        if release() < [24, 11, 0] {
            quirks.life.link_changes = LinkChanges::Unseen;
        }
        let max_mtu = slot.saturating_sub(SLOT_BEYOND_MTU);
        quirks.frames.max_mtu = Some(max_mtu.try_into().unwrap_or(u16::MAX));
        quirks.frames.mtu = Mtu::KeptFromDriver;
        quirks.frames.are_cut_at = Some(slot.saturating_sub(FRAME_OFFSET));
        quirks.frames.least_data_room = slot.saturating_sub(SLOT_HEADER);
        if !has_chosen_slots(args) {
            quirks.frames.datagram_room = DATAGRAM_SLOT - SLOT_HEADER;
        }
        // The kernel refuses less than an Ethernet header.
        quirks.sending.least_len = 14;
        quirks.sending.takes_shared = true;
        quirks.sending.reads_any_memory = true;
        quirks
    },
    better_args: with_slots_for_datagrams,
    take_missed,
    remedy: "the interface must exist, and a packet socket needs root or CAP_NET_RAW; \
             its rings count against the limit on locked memory (ulimit -l)",
    capabilities: &[Capability::NetRaw],
    ..Driver::UNREAD
};

/// If not, a send after a restart ends in a hang.
fn keeps_sockets_when_stopped() -> bool {
    let mended_in = match release() {
        [22, 11, _] => [22, 11, 8],
        [23, 11, _] => [23, 11, 4],
        _ => [24, 11, 2],
    };
    release() >= mended_in
}

/// From 25.03 the driver asks the kernel itself.
///
/// # Safety
/// The port is started and has this many rx queues, and the control path is locked.
unsafe fn take_missed(port: PortId, queues: u16) -> u64 {
    if release() >= [25, 3, 0] {
        return 0;
    }
    let of_queue = |queue| {
        let mut counts = libc::tpacket_stats {
            tp_packets: 0,
            tp_drops: 0,
        };
        let mut len = size_of_val(&counts) as libc::socklen_t;
        // SAFETY: in all those releases, a queue's state starts with its socket and lasts as long as
        // the port. The kernel fills at most `len` bytes, and starts counting again.
        unsafe {
            let state = dpdk_sys::dpdk_rs_rx_queue(port.get(), queue).usual_state;
            let socket = *state.cast::<libc::c_int>().as_ref()?;
            let place = (&raw mut counts).cast();
            libc::getsockopt(
                socket,
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                place,
                &mut len,
            );
        }
        Some(u64::from(counts.tp_drops))
    };
    (0..queues).filter_map(of_queue).sum()
}

fn has_chosen_slots(args: &Args) -> bool {
    let keys = ["blocksz", "framesz", "framecnt"];
    keys.iter().any(|key| args.last(key).is_some())
}

/// The driver has the kernel reassemble IPv4, and a datagram longer than a slot is cut short.
fn with_slots_for_datagrams(args: &Args, needs: ArgNeeds) -> Option<Args> {
    if !needs.whole_datagrams || has_chosen_slots(args) {
        return None;
    }
    // A block is whole pages, and the driver takes for granted that it is whole slots.
    // SAFETY: takes no pointer.
    let slots_in_block = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize / SLOT_GRAIN;
    let block = slots_in_block * DATAGRAM_SLOT;
    // Each queue has two rings, both in locked memory.
    let rings = 2 * args.number("qpairs").unwrap_or(1).max(1) as usize;
    let affordable = lockable_bytes() / rings / block;
    let blocks = affordable.clamp(1, DATAGRAM_SLOTS.div_ceil(slots_in_block));
    let args = args.with("blocksz", block).with("framesz", DATAGRAM_SLOT);
    Some(args.with("framecnt", blocks * slots_in_block))
}

fn lockable_bytes() -> usize {
    // The capability counts only outside user namespaces, where every user id is itself.
    let ids = fs::read_to_string("/proc/self/uid_map").unwrap_or_default();
    let is_outside = ids.is_empty() || ids.split_whitespace().eq(["0", "0", "4294967295"]);
    let mut limit = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: libc::RLIM_INFINITY,
    };
    if !(is_outside && capability::missing(&[Capability::IpcLock]).is_empty()) {
        // SAFETY: fills our struct, or fails and leaves it.
        unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit) };
    }
    limit.rlim_cur.try_into().unwrap_or(usize::MAX)
}

impl Vdev {
    /// Sends and receives on a kernel interface through a packet socket. Needs `CAP_NET_RAW`.
    ///
    /// A frame that is too long for the driver's buffers, which hold an MTU of 1952 by default, is
    /// dropped and counted in [`rx_errors`](crate::port::PortStats::rx_errors). For jumbo frames,
    /// give the driver's arguments `framesz` and `blocksz`. The kernel reassembles IPv4 first: see
    /// [`PortConfig::whole_datagrams`](crate::PortConfig::whole_datagrams).
    pub fn af_packet(interface: &str) -> Self {
        Self::of_driver("net_af_packet").arg("iface", interface)
    }
}
