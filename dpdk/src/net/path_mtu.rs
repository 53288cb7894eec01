//! The MTUs that routers have reported (RFC 1191, RFC 8201).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::index::{Index, Key, Writer};
use super::interface::LEAST_IPV6_MTU;
use crate::lcore::Tsc;

const CAPACITY: usize = 4096;
/// After this time, a larger MTU is tried again.
const LIFETIME: Duration = Duration::from_secs(600);
/// Linux's bound, which keeps a forged error from making packets tiny.
const LEAST_IPV4_MTU: u16 = 552;

/// Each value is the time at which it expires, with the MTU in place of the low 16 bits.
pub(super) struct PathMtus {
    index: Index,
    /// With the places in use, oldest first.
    writer: Mutex<(Writer, VecDeque<u32>)>,
}

impl PathMtus {
    pub fn new() -> Self {
        let (index, writer) = Index::new(CAPACITY);
        let writer = Mutex::new((writer, VecDeque::new()));
        Self { index, writer }
    }

    #[inline]
    pub fn get(&self, destination: IpAddr, now: Tsc) -> Option<u16> {
        let value = self.index.find(Key::new(0, destination))?.value;
        (now.cycles() < value).then_some(value as u16)
    }

    /// An error never raises an MTU.
    pub fn lower(&self, destination: IpAddr, mtu: u16, now: Tsc) {
        let mtu = match destination {
            IpAddr::V4(_) => mtu.max(LEAST_IPV4_MTU),
            IpAddr::V6(_) if mtu < LEAST_IPV6_MTU => return,
            IpAddr::V6(_) => mtu,
        };
        let (writer, places) = &mut *self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        if self.get(destination, now).is_some_and(|known| known <= mtu) {
            return;
        }
        let key = Key::new(0, destination);
        let value = (now + LIFETIME).cycles() & !0xffff | u64::from(mtu);
        if let Some(found) = self.index.find(key) {
            return self.index.value(found.place).store(value, Relaxed);
        }
        if places.len() == CAPACITY
            && let Some(oldest) = places.pop_front()
        {
            self.index.remove(writer, oldest);
        }
        places.push_back(self.index.insert(writer, key, value));
    }
}
