//! Writes a capture on a thread of its own.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fmt, panic};

use super::entry::io_failure;
use super::queue::{self, DropCounts, QueueReader, RecordQueue};
use super::writer::Writer;
use crate::{Error, PortId, Result};

/// The thread sleeps for this long after a round in which it found less than `BUSY_BYTES`.
const NAP: Duration = Duration::from_millis(2);
const BUSY_BYTES: usize = 1 << 16;

/// Writes a capture on a thread of its own, so that a slow disk never holds up an lcore.
///
/// Each lcore adds packets through its own [`RecordQueue`]. The packets of one queue keep their
/// order in the file. Those of different queues are not sorted by time; Wireshark's `reordercap`
/// does that. The [module's example](super) shows a whole capture.
///
/// Dropping a recorder finishes the file too, and logs any error.
pub struct Recorder {
    shared: Arc<Shared>,
    snap_length: usize,
    thread: Option<JoinHandle<Result<()>>>,
}

/// What has become of the packets that were given to a [`Recorder`]'s queues. A packet that is
/// still waiting in a queue is in neither count.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecorderStats {
    /// The number of packets that were written.
    pub written: u64,
    /// The number of packets that were left out, because a queue was full or writing had failed.
    pub dropped: u64,
}

#[derive(Default)]
struct Shared {
    /// The queues that the thread has not seen yet.
    new_queues: Mutex<Vec<QueueReader>>,
    dropped: Mutex<Vec<Arc<DropCounts>>>,
    written: AtomicU64,
    /// The packets that were taken from a queue and could not be written.
    lost: AtomicU64,
    has_failed: AtomicBool,
    must_finish: AtomicBool,
}

impl Recorder {
    /// The size of a queue from [`queue`](Self::queue), in bytes.
    pub const DEFAULT_QUEUE_SIZE: usize = 8 << 20;

    /// Starts the thread, which may run on the same CPUs as the caller. So call this before you
    /// pin the calling thread, or while you hold [`Eal::unpin_thread`](crate::Eal::unpin_thread).
    ///
    /// # Errors
    /// If `writer` has failed already, or the thread cannot be started.
    pub fn start(mut writer: Writer) -> Result<Self> {
        writer.flush()?;
        let (shared, snap_length) = (Arc::<Shared>::default(), writer.snap_length());
        let theirs = shared.clone();
        let thread = (thread::Builder::new().name("capture".into()))
            .spawn(move || theirs.write_until_finished(writer))
            .map_err(|error| io_failure("start the thread that writes the capture", &error))?;
        Ok(Self {
            shared,
            snap_length,
            thread: Some(thread),
        })
    }

    /// Makes a queue of the default size. Call it once for each lcore, before the lcore polls.
    pub fn queue(&self) -> RecordQueue {
        self.add_queue(Self::DEFAULT_QUEUE_SIZE)
    }

    /// Makes a queue that holds `bytes`. A packet takes 20 bytes more than what is kept of it. A
    /// larger queue lasts through a longer pause of the disk.
    ///
    /// # Errors
    /// If `bytes` is over 4 GiB, or too small for a packet of the snap length.
    pub fn queue_with_size(&self, bytes: usize) -> Result<RecordQueue> {
        let least = queue::HEADER_LEN + self.snap_length;
        if bytes < least || u32::try_from(bytes - 1).is_err() {
            let limit = format!("with this snap length it must be from {least} bytes to 4 GiB");
            return Err(Error::setting(
                "the size of a capture's queue",
                bytes,
                limit,
            ));
        }
        Ok(self.add_queue(bytes))
    }

    fn add_queue(&self, bytes: usize) -> RecordQueue {
        let (queue, reader, dropped) = queue::new(bytes, self.snap_length);
        lock(&self.shared.dropped).push(dropped);
        lock(&self.shared.new_queues).push(reader);
        queue
    }

    /// The counts so far.
    pub fn stats(&self) -> RecorderStats {
        let no_room: u64 = lock(&self.shared.dropped).iter().map(|it| it.total()).sum();
        RecorderStats {
            written: self.shared.written.load(Ordering::Relaxed),
            dropped: no_room + self.shared.lost.load(Ordering::Relaxed),
        }
    }

    /// Whether writing has failed, so that all further packets are left out.
    /// [`finish`](Self::finish) returns the reason. This is cheap enough to ask for each burst.
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.shared.has_failed.load(Ordering::Relaxed)
    }

    /// Waits until everything in the queues is written, and closes the file. A pcapng file also
    /// gets each port's count of dropped packets, which Wireshark shows in the file's properties.
    ///
    /// Stop the lcores first. What they add from now on is not written, and not in the counts.
    ///
    /// # Errors
    /// If writing failed at any time. The message includes the counts.
    ///
    /// # Panics
    /// If the destination given to [`write_to`](super::WriterBuilder::write_to) panicked.
    pub fn finish(mut self) -> Result<RecorderStats> {
        let outcome = self.join().unwrap_or_else(|it| panic::resume_unwind(it));
        let stats @ RecorderStats { written, dropped } = self.stats();
        let counts = format_args!("{written} packets were written and {dropped} were left out");
        outcome.map(|()| stats).map_err(|it| it.diagnosed(counts))
    }

    fn join(&mut self) -> thread::Result<Result<()>> {
        self.shared.must_finish.store(true, Ordering::Release);
        self.thread.take().map_or(Ok(Ok(())), |thread| {
            thread.thread().unpark();
            thread.join()
        })
    }
}

impl Shared {
    fn write_until_finished(&self, mut writer: Writer) -> Result<()> {
        let written = panic::catch_unwind(panic::AssertUnwindSafe(|| self.write(&mut writer)));
        written.unwrap_or_else(|payload| {
            self.has_failed.store(true, Ordering::Relaxed);
            panic::resume_unwind(payload)
        })
    }

    fn write(&self, writer: &mut Writer) -> Result<()> {
        let (mut queues, mut buffer) = (Vec::new(), vec![0; writer.snap_length()]);
        loop {
            let is_last_round = self.must_finish.load(Ordering::Acquire);
            queues.append(&mut lock(&self.new_queues));
            let (mut packets, mut bytes, mut is_sound) = (0, 0, true);
            for queue in &mut queues {
                bytes += queue.drain(&mut buffer, |entry, start, len| {
                    packets += 1;
                    is_sound = is_sound && writer.add(entry, start, len).is_ok();
                });
            }
            queues.retain(|queue| !queue.has_ended());
            // A packet counts as written only once the operating system has it.
            if packets == 0 || writer.flush().is_ok() {
                self.written.fetch_add(packets, Ordering::Relaxed);
            } else {
                self.lost.fetch_add(packets, Ordering::Relaxed);
                self.has_failed.store(true, Ordering::Relaxed);
            }
            if is_last_round {
                break;
            }
            if bytes < BUSY_BYTES {
                thread::park_timeout(NAP);
            }
        }
        for (port, count) in self.dropped_by_port() {
            writer.note_dropped(port, count)?;
        }
        writer.flush()
    }

    fn dropped_by_port(&self) -> BTreeMap<PortId, u64> {
        let mut totals = BTreeMap::new();
        for counts in lock(&self.dropped).iter() {
            for (port, count) in counts.by_port().filter(|it| it.1 > 0) {
                *totals.entry(port).or_default() += count;
            }
        }
        totals
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Ok(Err(error)) = self.join() {
            log::error!("{error}");
        }
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Recorder"))
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}
