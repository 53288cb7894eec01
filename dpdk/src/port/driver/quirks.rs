//! What a driver needs and survives, as data.
//!
//! A driver that has no file here gets [`Quirks::UNREAD`]. That trusts it with what testpmd does,
//! and with no more: it has the limits that many NICs have, a reserve of memory, and no shared
//! packet. It has none of the faults that only some drivers have, since each workaround makes calls
//! that testpmd does not make. A file changes a field only for what the driver's source shows.

use crate::Mempool;
use crate::port::flags::TxOffloads;

/// The most packets in one call, as in testpmd. Some drivers size arrays on their stack by it.
pub const MOST_BURST: usize = 512;
/// Vector drivers receive nothing into less room, and whole multiples of it into more.
pub const VECTOR_BURST: usize = 8;
/// The longest ring that QEMU gives a guest, which cannot ask how long its own is.
pub const LONGEST_HOST_RING: u16 = 1024;

#[derive(Debug, Clone, Copy)]
pub struct Quirks {
    /// Why the device cannot be used at all, as it was plugged in.
    pub refusal: Option<&'static str>,
    pub life: Life,
    pub rings: Rings,
    pub frames: Frames,
    pub receiving: Receiving,
    pub sending: Sending,
}

/// Its way through configure, start, stop and close.
#[derive(Debug, Clone, Copy)]
pub struct Life {
    pub reconfigure: Again,
    pub restart: Again,
    /// Once it has been configured with several queues, their number cannot change.
    pub keeps_queue_count: bool,
    pub own_reset: OwnReset,
    /// It is a client, and never tries again once its server has gone.
    pub connects_only_at_start: bool,
    /// A failed set-up leaves pointers that even closing it would follow.
    pub is_unusable_after_failure: bool,
    /// Configured with rx interrupts, it registers a handler that only a start and a stop remove.
    pub leaves_handler_until_stopped: bool,
    /// Only a start and a stop close its sockets, which until then take frames from any successor.
    pub leaves_sockets_until_stopped: bool,
    /// It takes an address or a filter in any state.
    pub takes_settings_early: bool,
    /// It is made promiscuous unless the user says otherwise, as it filtered nothing on older releases.
    pub starts_promiscuous: bool,
    /// It accepts flow isolation at any time, and applies it only if it has queues by then.
    pub isolates_only_with_queues: bool,
    /// It reports nothing of its members until its first configure, which is checked against that.
    pub learns_members_late: bool,
    /// The port makes a kernel interface, which starts with the port's MAC address.
    pub makes_interface: bool,
    /// It takes broadcast for multicast, and drops it with that.
    pub needs_all_multicast: bool,
    /// It frees its rings with the packets still in them.
    pub needs_draining: bool,
    /// Its handlers in the EAL's interrupt thread take no lock against anything.
    pub races_interrupt_thread: bool,
    /// The same, but only its control calls are at risk.
    pub control_races_interrupt_thread: bool,
    /// The same, but only receiving and sending are at risk.
    pub bursts_race_interrupt_thread: bool,
    pub link_changes: LinkChanges,
    /// It stops and starts itself to change its RSS table.
    pub restarts_for_rss_table: bool,
    /// It arms timers, and leaves running them to the program.
    pub needs_timers: bool,
    /// The DPDK memory to have at hand for each queue, since its way out of a shortage is untried.
    pub reserve_per_queue: usize,
    /// The same for each transmit descriptor.
    pub reserve_per_descriptor: usize,
}

/// How a bond learns that a member's link has changed, ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkChanges {
    /// By an interrupt if the driver claims to have one, and otherwise by polling.
    Reported,
    /// Only by polling. The driver claims to have an interrupt, and never raises it.
    Unannounced,
    /// Not at all. The driver says that the link is up whatever happens to it.
    Unseen,
}

/// How a step is taken for a second time. Variants are ordered from least to most cautious.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Again {
    InPlace,
    /// On a device that was plugged in again, or else reset.
    Renewed,
    Refused(&'static str),
}

/// Whether it is known to reset itself after a fault, which frees its flow rules and interrupt
/// descriptors. Variants are ordered from least to most cautious.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum OwnReset {
    /// If it does so all the same, its events are heeded.
    Unknown,
    /// It raises ethdev's events first.
    Announced,
    /// It raises no event. The text says why it is given no flow rule.
    Silent(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub struct Rings {
    pub most_queues: u16,
    pub are_paired: bool,
    pub are_powers_of_two: bool,
    pub least_rx_descriptors: u16,
    pub least_tx_descriptors: u16,
    pub gaps: Gaps,
    /// A start does not return until the pool has filled each receive ring.
    pub wait_to_be_full: bool,
    /// A queue can be left stopped when the port starts.
    pub can_defer: bool,
    pub rx_holds: Holds,
    /// With scatter or LRO, a queue fills a second ring that is this many times as long.
    pub aggregation_factor: usize,
    /// With scatter, every packet takes as many descriptors as the longest frame would.
    pub scatter_takes_descriptors: bool,
    pub tx_holds: Holds,
    /// A ring may be this short, whatever is asked for.
    pub may_be_cut_to: u16,
    /// Where the driver has a key, and does not own to it.
    pub rss_key_len: Option<u8>,
}

/// When the unfilled places of a receive ring point to mbufs that were handed over, which the driver
/// frees as it closes. Variants are ordered from least to most cautious.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gaps {
    Harmless,
    /// Once it has found its pool empty.
    AfterShortage,
    Always,
}

/// The mbufs that one queue keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Holds {
    pub per_descriptor: usize,
    pub besides: usize,
}

impl Holds {
    pub const NOTHING: Self = Self::new(0, 0);
    pub const ITS_RING: Self = Self::new(1, 0);

    pub const fn new(per_descriptor: usize, besides: usize) -> Self {
        Self {
            per_descriptor,
            besides,
        }
    }

    pub fn with(self, descriptors: u16) -> usize {
        self.per_descriptor * usize::from(descriptors) + self.besides
    }

    pub fn plus(self, other: Self) -> Self {
        let per_descriptor = self.per_descriptor + other.per_descriptor;
        Self::new(per_descriptor, self.besides + other.besides)
    }
}

/// Frame sizes, and what they ask of a pool.
#[derive(Debug, Clone, Copy)]
pub struct Frames {
    /// Where the driver's own figure is wrong.
    pub max_mtu: Option<u16>,
    pub mtu: Mtu,
    /// A frame of the MTU must fit one mbuf, unless scatter is on.
    pub need_one_mbuf: bool,
    /// Scatter is turned on where it is offered, as older releases chained long frames unasked.
    pub always_scatter: bool,
    /// What the device keeps for itself in each buffer.
    pub overhead: usize,
    /// It uses a whole multiple of this much of each buffer.
    pub buffer_grain: usize,
    pub least_data_room: usize,
    /// The data room for datagrams that the kernel has reassembled, if it does that.
    pub datagram_room: usize,
    /// No buffer may cross a page.
    pub need_whole_pages: bool,
    /// A longer frame is received as its first this many bytes, with no sign of that.
    pub are_cut_at: Option<usize>,
    /// They have no Ethernet header.
    pub start_at_ip: bool,
}

/// What becomes of the MTU that a port is configured with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mtu {
    Set,
    /// Setting it changes a kernel interface, so by default it is that interface's.
    SharedWithKernel,
    /// The driver carries whatever fits its buffers. Told of an MTU, it refuses it or changes a
    /// kernel interface that is not ours.
    KeptFromDriver,
}

#[derive(Debug, Clone, Copy)]
pub struct Receiving {
    /// It fills any room, not only multiples of [`VECTOR_BURST`].
    pub takes_any_room: bool,
    pub most_burst: usize,
    /// It loses the start of a chain if the pool runs out before its end. Frames are at most this long.
    pub leaks_chains_of: Option<usize>,
    pub lengths: Lengths,
    pub wake: Wake,
    /// It stamps every packet, and does not offer the offload.
    pub always_timestamps: bool,
    /// Such a rule chooses the fields to hash. Other drivers may read the first queue unchecked.
    pub takes_rss_rule_without_queues: bool,
}

/// When what it receives can have wrong lengths. Variants are ordered from least to most cautious.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lengths {
    Right,
    /// The kernel fills the padding after a buffer too.
    WrongInPaddedBuffers,
    Wrong,
}

impl Lengths {
    pub fn are_wrong_in(self, pool: &Mempool) -> bool {
        match self {
            Self::Right => false,
            Self::WrongInPaddedBuffers => {
                // SAFETY: the pool is live, and its layout never changes.
                let trailer = unsafe { (*pool.as_ptr()).trailer_size };
                let buffer = crate::Mbuf::DEFAULT_HEADROOM + pool.data_room();
                trailer != 0 || !buffer.is_multiple_of(8)
            }
            Self::Wrong => true,
        }
    }
}

/// What a queue's descriptor is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    /// It has none, and may fail to start if asked for one.
    Never,
    /// The device itself, which is readable whenever it has packets.
    WhileReadable,
    /// An interrupt, to arm before each wait.
    OnInterrupt,
    /// The same, on a descriptor that is not ours to read.
    OnEdge,
}

#[derive(Debug, Clone, Copy)]
pub struct Sending {
    pub least_len: usize,
    /// A frame shorter than `least_len` is padded with zeros, not refused.
    pub needs_padding: bool,
    pub most_segment_len: usize,
    /// The same, in a packet that it cuts into TCP segments.
    pub most_tso_segment_len: usize,
    /// The most frames that it cuts one packet into.
    pub most_tso_frames: usize,
    /// It cuts a packet only if each whole frame, with its Ethernet header, is within the MTU.
    pub keeps_tso_frames_in_mtu: bool,
    /// It never takes a frame that is longer than its MTU and this many bytes.
    pub most_beyond_mtu: Option<usize>,
    /// It never takes a frame that is over the MTU of its kernel interface.
    pub stalls_on_kernel_mtu: bool,
    pub most_segments: u16,
    pub most_frame_len: usize,
    /// It takes chains, and corrupts them, so they are made one segment first.
    pub needs_joined_chains: bool,
    /// A packet must have this much headroom, and start at an even address, or it is moved.
    pub least_headroom: Option<usize>,
    /// A frame beyond the device's largest may hang the queue.
    pub hangs_on_giants: bool,
    /// It reads no packet's lengths, flags or bytes.
    pub is_blind: bool,
    /// The very mbuf that was sent comes out of a receive queue.
    pub passes_mbufs_on: bool,
    /// With no offload asked for, it neither writes to a packet nor minds its reference count.
    pub takes_shared: bool,
    /// The processor reads what it sends, so the bytes need not be in DPDK's memory.
    pub reads_any_memory: bool,
    /// It copies a packet from another pool into one mbuf of its own, unchecked.
    pub copies_foreign: bool,
    /// Its checksum offloads are not to be used; the library stands in for them.
    pub needs_software_checksums: bool,
    pub segments_ipv6: bool,
    /// It sends frames of its own, but only inside a call to send, even an empty one.
    pub needs_empty_sends: bool,
    /// What suits it in every release, though only later ones let it be asked for.
    pub unadvertised: TxOffloads,
    /// What it offers, and cannot do safely.
    pub withheld: TxOffloads,
    pub unsent: Unsent,
    /// It reads IP headers and ports in the first segment, without checking that they are there.
    pub hashes_headers: bool,
    /// It writes the source MAC address in the first segment, also of packets that it leaves.
    pub rewrites_source: bool,
}

/// What becomes of the packets that a driver does not take, ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unsent {
    Kept,
    /// They are at the end of the array, and may have been anywhere in it.
    Reordered,
    /// They are all freed if none is taken, unless the link is down.
    MayBeFreed,
    /// If an ARP packet is sent with any other, wrong pointers take their places.
    LostBesideArp,
}

impl Quirks {
    pub const UNREAD: Self = Self {
        refusal: None,
        life: Life {
            reconfigure: Again::InPlace,
            restart: Again::InPlace,
            keeps_queue_count: false,
            own_reset: OwnReset::Unknown,
            connects_only_at_start: false,
            is_unusable_after_failure: false,
            leaves_handler_until_stopped: false,
            leaves_sockets_until_stopped: false,
            takes_settings_early: false,
            starts_promiscuous: false,
            isolates_only_with_queues: false,
            learns_members_late: false,
            makes_interface: false,
            needs_all_multicast: false,
            needs_draining: false,
            races_interrupt_thread: false,
            control_races_interrupt_thread: false,
            bursts_race_interrupt_thread: false,
            link_changes: LinkChanges::Reported,
            restarts_for_rss_table: true,
            needs_timers: false,
            reserve_per_queue: 128 << 10,
            reserve_per_descriptor: 128,
        },
        rings: Rings {
            most_queues: dpdk_sys::RTE_MAX_QUEUES_PER_PORT as u16,
            are_paired: false,
            are_powers_of_two: false,
            least_rx_descriptors: 1,
            least_tx_descriptors: 1,
            gaps: Gaps::Harmless,
            wait_to_be_full: false,
            can_defer: true,
            rx_holds: Holds::ITS_RING,
            aggregation_factor: 0,
            scatter_takes_descriptors: false,
            tx_holds: Holds::ITS_RING,
            may_be_cut_to: u16::MAX,
            rss_key_len: None,
        },
        frames: Frames {
            max_mtu: None,
            mtu: Mtu::Set,
            need_one_mbuf: true,
            always_scatter: false,
            overhead: 0,
            buffer_grain: 128,
            least_data_room: 0,
            datagram_room: 0,
            need_whole_pages: false,
            are_cut_at: None,
            start_at_ip: false,
        },
        receiving: Receiving {
            takes_any_room: false,
            most_burst: MOST_BURST,
            leaks_chains_of: None,
            lengths: Lengths::Right,
            wake: Wake::OnInterrupt,
            always_timestamps: false,
            takes_rss_rule_without_queues: false,
        },
        sending: Sending {
            least_len: 17,
            needs_padding: false,
            most_segment_len: (16 << 10) - 1,
            most_tso_segment_len: u16::MAX as usize,
            most_tso_frames: usize::MAX,
            keeps_tso_frames_in_mtu: false,
            most_beyond_mtu: None,
            stalls_on_kernel_mtu: false,
            most_segments: u16::MAX,
            most_frame_len: usize::MAX,
            needs_joined_chains: false,
            least_headroom: None,
            hangs_on_giants: true,
            is_blind: false,
            passes_mbufs_on: false,
            takes_shared: false,
            reads_any_memory: false,
            copies_foreign: false,
            needs_software_checksums: false,
            segments_ipv6: true,
            needs_empty_sends: false,
            unadvertised: TxOffloads::empty(),
            withheld: TxOffloads::empty(),
            unsent: Unsent::Kept,
            hashes_headers: false,
            rewrites_source: false,
        },
    };

    /// A driver with no hardware and no rings of mbufs: a plain loop over the packets.
    pub const SOFTWARE: Self = {
        let mut quirks = Self::UNREAD;
        // Several forget to release their queues, and plugging such a device in again costs little.
        quirks.life.reconfigure = Again::Renewed;
        quirks.life.restarts_for_rss_table = false;
        quirks.life.reserve_per_queue = 0;
        quirks.life.reserve_per_descriptor = 0;
        quirks.rings.rx_holds = Holds::NOTHING;
        quirks.rings.tx_holds = Holds::NOTHING;
        quirks.frames.buffer_grain = 1;
        quirks.receiving.takes_any_room = true;
        quirks.receiving.wake = Wake::Never;
        quirks.sending.least_len = 0;
        quirks.sending.most_segment_len = u16::MAX as usize;
        quirks.sending.hangs_on_giants = false;
        quirks
    };

    /// The same, but as particular about what it sends as a NIC with this limit on a chain.
    pub fn strict(mut self, most_segments: u16) -> Self {
        let nic = Sending {
            most_segments,
            ..Self::UNREAD.sending
        };
        self.sending.narrow(&nic);
        self
    }

    /// An interrupt cannot be armed safely if its descriptor may be freed without notice.
    pub fn without_interrupts_if_silent(mut self) -> Self {
        if matches!(self.life.own_reset, OwnReset::Silent(_)) {
            self.receiving.wake = Wake::Never;
        }
        self
    }

    /// Those of a port that is built on `member` too, and so has its limits.
    pub fn over(mut self, member: &Self) -> Self {
        self.refusal = self.refusal.or(member.refusal);
        self.life.narrow(&member.life);
        self.rings.narrow(&member.rings);
        self.frames.narrow(&member.frames);
        self.receiving.narrow(&member.receiving);
        self.sending.narrow(&member.sending);
        self
    }
}

// Each `narrow` names every field of the member, so that a new field cannot be forgotten.
impl Life {
    fn narrow(&mut self, member: &Self) {
        let Self {
            reconfigure,
            restart,
            keeps_queue_count,
            own_reset,
            // Each member is reconnected by itself.
            connects_only_at_start: _,
            is_unusable_after_failure,
            leaves_handler_until_stopped,
            leaves_sockets_until_stopped,
            takes_settings_early,
            starts_promiscuous,
            isolates_only_with_queues,
            // Only the outermost port is configured by the library.
            learns_members_late: _,
            // The member's interface has the member's address, not this port's.
            makes_interface: _,
            needs_all_multicast,
            // Each member is drained by itself.
            needs_draining: _,
            races_interrupt_thread,
            control_races_interrupt_thread,
            bursts_race_interrupt_thread,
            link_changes,
            restarts_for_rss_table,
            needs_timers,
            reserve_per_queue,
            reserve_per_descriptor,
        } = *member;
        self.reconfigure = self.reconfigure.max(reconfigure);
        self.restart = self.restart.max(restart);
        self.keeps_queue_count |= keeps_queue_count;
        self.own_reset = self.own_reset.max(own_reset);
        self.is_unusable_after_failure |= is_unusable_after_failure;
        self.leaves_handler_until_stopped |= leaves_handler_until_stopped;
        self.leaves_sockets_until_stopped |= leaves_sockets_until_stopped;
        self.takes_settings_early &= takes_settings_early;
        self.starts_promiscuous |= starts_promiscuous;
        self.isolates_only_with_queues |= isolates_only_with_queues;
        self.needs_all_multicast |= needs_all_multicast;
        self.races_interrupt_thread |= races_interrupt_thread;
        self.control_races_interrupt_thread |= control_races_interrupt_thread;
        self.bursts_race_interrupt_thread |= bursts_race_interrupt_thread;
        self.link_changes = self.link_changes.max(link_changes);
        self.restarts_for_rss_table |= restarts_for_rss_table;
        self.needs_timers |= needs_timers;
        self.reserve_per_queue += reserve_per_queue;
        self.reserve_per_descriptor += reserve_per_descriptor;
    }
}

impl Rings {
    fn narrow(&mut self, member: &Self) {
        let Self {
            most_queues,
            are_paired,
            are_powers_of_two,
            least_rx_descriptors,
            least_tx_descriptors,
            gaps,
            wait_to_be_full,
            can_defer,
            rx_holds,
            aggregation_factor,
            scatter_takes_descriptors,
            tx_holds,
            may_be_cut_to,
            // The port reports the key length that its members report.
            rss_key_len: _,
        } = *member;
        self.most_queues = self.most_queues.min(most_queues);
        self.are_paired |= are_paired;
        self.are_powers_of_two |= are_powers_of_two;
        self.least_rx_descriptors = self.least_rx_descriptors.max(least_rx_descriptors);
        self.gaps = self.gaps.max(gaps);
        self.wait_to_be_full |= wait_to_be_full;
        self.least_tx_descriptors = self.least_tx_descriptors.max(least_tx_descriptors);
        self.can_defer &= can_defer;
        self.rx_holds = self.rx_holds.plus(rx_holds);
        self.aggregation_factor += aggregation_factor;
        self.scatter_takes_descriptors |= scatter_takes_descriptors;
        self.tx_holds = self.tx_holds.plus(tx_holds);
        self.may_be_cut_to = self.may_be_cut_to.min(may_be_cut_to);
    }
}

impl Frames {
    fn narrow(&mut self, member: &Self) {
        let Self {
            max_mtu,
            mtu,
            need_one_mbuf,
            always_scatter,
            overhead,
            buffer_grain,
            least_data_room,
            datagram_room,
            need_whole_pages,
            are_cut_at,
            start_at_ip,
        } = *member;
        self.max_mtu = self.max_mtu.into_iter().chain(max_mtu).min();
        self.mtu = self.mtu.max(mtu);
        self.need_one_mbuf |= need_one_mbuf;
        self.always_scatter |= always_scatter;
        self.overhead = self.overhead.max(overhead);
        self.buffer_grain = self.buffer_grain.max(buffer_grain);
        self.least_data_room = self.least_data_room.max(least_data_room);
        self.datagram_room = self.datagram_room.max(datagram_room);
        self.need_whole_pages |= need_whole_pages;
        self.are_cut_at = self.are_cut_at.into_iter().chain(are_cut_at).min();
        self.start_at_ip |= start_at_ip;
    }
}

impl Receiving {
    fn narrow(&mut self, member: &Self) {
        let Self {
            takes_any_room,
            most_burst,
            leaks_chains_of,
            lengths,
            // Neither a bond nor failsafe passes on its members' interrupts.
            wake: _,
            // The port reports only the offloads that its members advertise.
            always_timestamps: _,
            // The port's own driver copies the rule first.
            takes_rss_rule_without_queues: _,
        } = *member;
        self.takes_any_room &= takes_any_room;
        self.most_burst = self.most_burst.min(most_burst);
        self.leaks_chains_of = self.leaks_chains_of.max(leaks_chains_of);
        self.lengths = self.lengths.max(lengths);
    }
}

impl Sending {
    fn narrow(&mut self, member: &Self) {
        let Self {
            least_len,
            needs_padding,
            most_segment_len,
            most_tso_segment_len,
            most_tso_frames,
            keeps_tso_frames_in_mtu,
            most_beyond_mtu,
            // The port has no interface of its own to ask.
            stalls_on_kernel_mtu: _,
            most_segments,
            most_frame_len,
            needs_joined_chains,
            least_headroom,
            hangs_on_giants,
            is_blind,
            passes_mbufs_on,
            takes_shared,
            reads_any_memory,
            copies_foreign,
            needs_software_checksums,
            segments_ipv6,
            needs_empty_sends,
            // The port refuses an offload that its members do not advertise.
            unadvertised: _,
            withheld,
            unsent,
            hashes_headers,
            rewrites_source,
        } = *member;
        self.least_len = self.least_len.max(least_len);
        self.needs_padding |= needs_padding;
        self.most_segment_len = self.most_segment_len.min(most_segment_len);
        self.most_tso_segment_len = self.most_tso_segment_len.min(most_tso_segment_len);
        self.most_tso_frames = self.most_tso_frames.min(most_tso_frames);
        self.keeps_tso_frames_in_mtu |= keeps_tso_frames_in_mtu;
        self.most_beyond_mtu = self
            .most_beyond_mtu
            .into_iter()
            .chain(most_beyond_mtu)
            .min();
        self.most_segments = self.most_segments.min(most_segments);
        self.most_frame_len = self.most_frame_len.min(most_frame_len);
        self.needs_joined_chains |= needs_joined_chains;
        self.least_headroom = self.least_headroom.max(least_headroom);
        self.hangs_on_giants |= hangs_on_giants;
        self.is_blind &= is_blind;
        self.passes_mbufs_on |= passes_mbufs_on;
        self.takes_shared &= takes_shared;
        self.reads_any_memory &= reads_any_memory;
        self.copies_foreign |= copies_foreign;
        self.needs_software_checksums |= needs_software_checksums;
        self.segments_ipv6 &= segments_ipv6;
        self.needs_empty_sends |= needs_empty_sends;
        self.withheld |= withheld;
        self.unsent = self.unsent.max(unsent);
        self.hashes_headers |= hashes_headers;
        self.rewrites_source |= rewrites_source;
    }
}
