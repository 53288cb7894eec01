//! The wait-free queue from one lcore to the thread that writes.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use rtrb::{Consumer, Producer, RingBuffer};

use super::entry::{Direction, Entry};
use super::on_wire::OnWire;
use crate::{Mbuf, PortId};

/// The time in two words, the port and the direction, the bytes kept, and the frame's length.
type Header = [[u8; 4]; 5];
pub(super) const HEADER_LEN: usize = size_of::<Header>();
const PORTS: usize = dpdk_sys::RTE_MAX_ETHPORTS as usize;

/// The packets that one queue had no room for, by port. The last count is for ids that no port
/// can have. Only the queue's owner writes, so no addition needs to be atomic.
#[repr(align(128))]
pub(super) struct DropCounts([AtomicU64; PORTS + 1]);

impl DropCounts {
    fn add_one(&self, port: PortId) {
        let count = &self.0[usize::from(port.get()).min(PORTS)];
        count.store(count.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
    }

    pub(super) fn total(&self) -> u64 {
        self.0.iter().map(|it| it.load(Ordering::Relaxed)).sum()
    }

    pub(super) fn by_port(&self) -> impl Iterator<Item = (PortId, u64)> {
        let counts = self.0[..PORTS].iter().map(|it| it.load(Ordering::Relaxed));
        (0..).map(PortId::new).zip(counts)
    }
}

/// One lcore's way to add packets to a capture. [`Recorder::queue`](super::Recorder::queue) makes
/// one.
///
/// It copies packets, so you keep them and the capture holds no mbuf. It never waits, takes a lock,
/// allocates or makes a system call. A packet that does not fit is left out and counted.
pub struct RecordQueue {
    producer: Producer<u8>,
    snap_length: usize,
    dropped: Arc<DropCounts>,
}

/// The writing thread's end of a [`RecordQueue`].
pub(super) struct QueueReader {
    consumer: Consumer<u8>,
    /// Of a frame whose bytes have not all arrived.
    header: Option<Header>,
}

pub(super) fn new(
    capacity: usize,
    snap_length: usize,
) -> (RecordQueue, QueueReader, Arc<DropCounts>) {
    let (mut producer, mut consumer) = RingBuffer::new(capacity);
    // Touches every page now, so that the lcore meets no page fault.
    let mut page = [0; 4096];
    for _ in 0..capacity.div_ceil(page.len()) {
        let _ = producer.push_partial_slice(&page);
        let _ = consumer.pop_partial_slice(&mut page);
    }
    let dropped = Arc::new(DropCounts([const { AtomicU64::new(0) }; _]));
    let queue = RecordQueue {
        producer,
        snap_length,
        dropped: dropped.clone(),
    };
    let header = None;
    (queue, QueueReader { consumer, header }, dropped)
}

impl RecordQueue {
    /// Adds `packets`, such as a whole `&Burst`, and returns how many of them had to be left out.
    ///
    /// All segments of a packet are copied, up to the snap length. If the port stripped a VLAN tag
    /// from a received packet, the file has the tag.
    #[inline]
    pub fn record<'a>(
        &mut self,
        time: SystemTime,
        port: PortId,
        direction: Direction,
        packets: impl IntoIterator<Item = &'a Mbuf>,
    ) -> usize {
        let (entry, mut left_out) = (Entry::new(time, port, direction), 0);
        for packet in packets {
            let frame = OnWire::new(packet, direction);
            match self.begin(entry, frame.len()) {
                Some(kept) => frame.copy(kept, |piece| self.push(piece)),
                None => left_out += 1,
            }
        }
        left_out
    }

    /// Adds a frame that is not in an mbuf, and returns whether there was room for it.
    pub fn record_frame(
        &mut self,
        time: SystemTime,
        port: PortId,
        direction: Direction,
        frame: &[u8],
    ) -> bool {
        let kept = self.begin(Entry::new(time, port, direction), frame.len());
        kept.map(|kept| self.push(&frame[..kept])).is_some()
    }

    /// Adds the header of a frame if the whole has room, and gives how many bytes must follow.
    #[inline]
    fn begin(&mut self, entry: Entry, len: usize) -> Option<usize> {
        let kept = len.min(self.snap_length);
        let needed = HEADER_LEN + kept;
        let has_room = self.producer.cached_slots() >= needed || self.producer.slots() >= needed;
        if !has_room || self.producer.is_abandoned() {
            self.dropped.add_one(entry.port);
            return None;
        }
        let header: Header = [
            (entry.nanoseconds >> 32) as u32,
            entry.nanoseconds as u32,
            u32::from(entry.port.get()) << 16 | entry.direction as u32,
            kept as u32,
            len.try_into().unwrap_or(u32::MAX),
        ]
        .map(u32::to_ne_bytes);
        self.push(header.as_flattened());
        Some(kept)
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        (self.producer.push_entire_slice(bytes)).expect("`begin` found room");
    }
}

impl QueueReader {
    /// Passes on each whole frame that was queued before this call, with its length on the wire.
    /// Gives the number of bytes that were waiting.
    pub(super) fn drain(
        &mut self,
        buffer: &mut [u8],
        mut take: impl FnMut(Entry, &[u8], usize),
    ) -> usize {
        let waiting = self.consumer.slots();
        let mut left = waiting;
        let mut pop = |bytes: &mut [u8]| {
            left = left.checked_sub(bytes.len())?;
            self.consumer.pop_entire_slice(bytes).ok()
        };
        loop {
            if self.header.is_none() {
                let mut header = Header::default();
                self.header = pop(header.as_flattened_mut()).map(|()| header);
            }
            let Some(header) = self.header else {
                return waiting;
            };
            let [high, low, place, kept, len] = header.map(u32::from_ne_bytes);
            let frame = &mut buffer[..kept as usize];
            if pop(frame).is_none() {
                return waiting;
            }
            self.header = None;
            let entry = Entry {
                nanoseconds: u64::from(high) << 32 | u64::from(low),
                port: PortId::new((place >> 16) as u16),
                direction: Direction::from_flags(place).expect("`begin` wrote one"),
            };
            take(entry, frame, len as usize);
        }
    }

    /// Whether the [`RecordQueue`] has been dropped, and all that it queued has been taken.
    pub(super) fn has_ended(&self) -> bool {
        let is_abandoned = self.consumer.is_abandoned();
        // The owner's last frames must be visible before the queue is found empty.
        std::sync::atomic::fence(Ordering::Acquire);
        is_abandoned && self.consumer.is_empty()
    }
}

impl fmt::Debug for RecordQueue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("RecordQueue"))
            .field("dropped", &self.dropped.total())
            .finish_non_exhaustive()
    }
}
