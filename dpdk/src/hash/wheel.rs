//! A timing wheel over a table's positions, which also keeps the list of the free ones.
//!
//! Using a flow does not move it here. It is filed again when its old time comes.

use crate::memory::DpdkSlice;
use crate::{Eal, Result, SocketId, cache};

const SPOKES: u64 = 1024;
/// The usual timeout spans at least this many ticks, and under twice as many.
const TICKS_PER_TIMEOUT: u64 = 256;
const NONE: u32 = u32::MAX;

/// Part of a circular list. The links after those of the positions are the heads of the spokes.
#[derive(Clone, Copy)]
struct Link {
    next: u32,
    previous: u32,
    /// The hash of the flow that has this position.
    hash: u32,
}

pub(super) struct Wheel {
    links: DpdkSlice<Link>,
    capacity: u32,
    /// The first free position. Each names the next.
    free: u32,
    /// A tick is 2 to this power of cycles.
    shift: u32,
    /// The earliest tick whose spoke may have positions.
    tick: u64,
}

impl Wheel {
    pub(super) fn new(
        eal: &Eal,
        socket: Option<SocketId>,
        capacity: u32,
        timeout: u64,
    ) -> Result<Self> {
        let link = |index: usize| {
            let previous = index as u32;
            let next = match previous + 1 {
                next if next < capacity => next,
                next if next == capacity => NONE,
                _ => previous,
            };
            Link {
                next,
                previous,
                hash: 0,
            }
        };
        let len = capacity as usize + SPOKES as usize;
        Ok(Self {
            links: DpdkSlice::from_fn(eal, socket, len, link)?,
            capacity,
            free: 0,
            shift: (timeout / TICKS_PER_TIMEOUT).max(2).ilog2(),
            tick: 0,
        })
    }

    fn link(&mut self, index: u32) -> &mut Link {
        &mut self.links[index as usize]
    }

    fn head(&self, tick: u64) -> u32 {
        self.capacity + (tick % SPOKES) as u32
    }

    /// Sets the time of a wheel that is empty.
    pub(super) fn restart(&mut self, now: u64) {
        self.tick = now >> self.shift;
    }

    /// Takes a free position, and files it under `deadline`.
    pub(super) fn add(&mut self, hash: u32, deadline: u64) -> Option<u32> {
        let position = Some(self.free).filter(|&it| it != NONE)?;
        self.free = self.link(position).next;
        self.link(position).hash = hash;
        self.file(position, deadline);
        Some(position)
    }

    /// Frees a position that is in use, and gives its hash.
    pub(super) fn remove(&mut self, position: u32) -> u32 {
        self.unlink(position);
        self.link(position).next = self.free;
        self.free = position;
        self.link(position).hash
    }

    pub(super) fn refile(&mut self, position: u32, deadline: u64) {
        self.unlink(position);
        self.file(position, deadline);
    }

    /// A deadline beyond the wheel's reach goes to the farthest spoke.
    fn file(&mut self, position: u32, deadline: u64) {
        let ahead = ((deadline >> self.shift) + 1).saturating_sub(self.tick);
        let next = self.head(self.tick + ahead.min(SPOKES - 1));
        let previous = self.link(next).previous;
        self.link(previous).next = position;
        self.link(next).previous = position;
        let link = self.link(position);
        (link.next, link.previous) = (next, previous);
    }

    fn unlink(&mut self, position: u32) {
        let Link { next, previous, .. } = *self.link(position);
        self.link(previous).next = next;
        self.link(next).previous = previous;
    }

    /// Whether [`Wheel::due`] may have anything to give.
    #[inline(always)]
    pub(super) fn is_behind(&self, now: u64) -> bool {
        self.tick <= now >> self.shift
    }

    /// Turns to the first spoke that is due and not empty, and gives its positions and their hashes.
    pub(super) fn due(&mut self, now: u64) -> impl Iterator<Item = (u32, u32)> {
        // After a long pause, each spoke is still visited only once.
        self.tick = (self.tick).max((now >> self.shift).saturating_sub(SPOKES - 1));
        let mut next = NONE;
        while self.is_behind(now) {
            next = self.links[self.head(self.tick) as usize].next;
            if next < self.capacity {
                break;
            }
            self.tick += 1;
        }
        std::iter::from_fn(move || {
            let position = Some(next).filter(|&it| it < self.capacity)?;
            let link = self.links[position as usize];
            next = link.next;
            cache::prefetch(self.links.as_ptr().wrapping_add(next as usize));
            Some((position, link.hash))
        })
    }
}
