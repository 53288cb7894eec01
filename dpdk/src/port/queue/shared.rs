//! Sending packets that others own too.

use super::tx::TxQueue;
use crate::error::SendError;
use crate::{Burst, SharedBurst};

impl TxQueue {
    /// Like [`TxQueue::send`], for shared packets.
    ///
    /// The device reads the shared bytes where they lie, if its driver is known not to write to
    /// them or hand them on, fast free is off, and the port takes the packet's segments. Otherwise
    /// it is sent a copy, in mbufs of the port's pool. Either way, no other owner sees a change.
    ///
    /// ```
    /// use dpdk::{PortConfig, QueueId, SharedBurst, Vdev};
    ///
    /// # let eal = dpdk::Eal::builder().init()?;
    /// # let pool = dpdk::Mempool::new(&eal, 1023)?;
    /// let port = eal.attach(&Vdev::null())?.configure(&PortConfig::new(&pool))?;
    /// let mut tx = port.start()?.tx_queue(QueueId::FIRST)?;
    /// let mut burst = SharedBurst::<8>::new();
    /// for clone in pool.alloc_from(&[7; 60])?.fan_out(4) {
    ///     burst.push(clone)?;
    /// }
    /// assert_eq!(tx.send_shared(&mut burst)?, 4);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`TxQueue::send`], for a packet whose copy cannot be sent either; or if the pool has no
    /// mbuf for that copy. [`SharedBurst::pop_front`] removes the packet.
    #[inline(always)]
    pub fn send_shared<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
    ) -> Result<usize, SendError> {
        // SAFETY: the packets are only read.
        if self.takes_shared() && self.rules.are_all_usual(unsafe { burst.disguised() }) {
            let count = burst.len();
            // SAFETY: the driver only reads packets and drops their counts, and the port takes
            // these. They have right totals and no offload flags.
            return Ok(unsafe { self.transmit(burst.disguised(), count) });
        }
        self.send_shared_in_turns(burst)
    }

    /// Takes turns between packets that can go as they are and ones that need a copy.
    fn send_shared_in_turns<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
    ) -> Result<usize, SendError> {
        let mut total = 0;
        while let Some(first) = burst.first() {
            let can_go = |packet| self.takes_shared() && self.check_readonly(packet, false).is_ok();
            let in_place = can_go(first);
            let count = burst.iter().take_while(|it| can_go(it) == in_place).count();
            let sent = match in_place {
                // SAFETY: as in `send_shared`, and that many were checked against the port.
                true => unsafe { self.transmit(burst.disguised(), count) },
                false => match self.send_copies(burst, count) {
                    Err(error) if total == 0 => return Err(error),
                    sent => sent.unwrap_or(0),
                },
            };
            total += sent;
            if sent < count {
                break;
            }
        }
        Ok(total)
    }

    /// Sends copies of up to `count` packets from the front, and drops those whose copy went.
    fn send_copies<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
        count: usize,
    ) -> Result<usize, SendError> {
        let mut copies = Burst::<N>::new();
        for copy in (burst[..count].iter()).map_while(|it| it.deep_copy(self.pool()).ok()) {
            let _has_a_place = copies.push(copy);
        }
        if copies.is_empty() {
            return Err(SendError::NoMbufForCopy);
        }
        let mut made = [std::ptr::null_mut(); N];
        (made.iter_mut().zip(&copies)).for_each(|(place, copy)| *place = copy.as_ptr());
        let sent = self.send(&mut copies)?;
        // A bond does not send from the front, so the copies that are left say which must stay.
        let went = |&index: &usize| copies.iter().all(|it| it.as_ptr() != made[index]);
        for (place, index) in (0..sent + copies.len()).filter(went).enumerate() {
            // SAFETY: the packets only change places.
            unsafe { burst.disguised() }.swap(place, index);
        }
        burst.drop_front(sent);
        Ok(sent)
    }
}
