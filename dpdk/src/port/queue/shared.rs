//! Sending packets that others own too.

use super::drops::{DropCounts, DropReason};
use super::tx::TxQueue;
use crate::error::SendError;
use crate::mbuf::drop_returned_owners;
use crate::{Burst, SharedBurst, SharedMbuf};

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
        match self.send_shared_directly(burst) {
            Some(sent) => Ok(sent),
            None => self.send_shared_in_runs(burst),
        }
    }

    /// Like [`TxQueue::send_or_drop`], for shared packets, which are sent as
    /// [`TxQueue::send_shared`] describes. The burst is empty afterwards.
    #[inline(always)]
    pub fn send_shared_or_drop<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
        drops: &mut DropCounts,
    ) -> usize {
        match self.send_shared_directly(burst) {
            Some(sent) if burst.is_empty() => sent,
            sent => sent.unwrap_or(0) + self.send_rest_of_shared_or_drop(burst, drops),
        }
    }

    #[inline(always)]
    fn send_shared_directly<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
    ) -> Option<usize> {
        let count = burst.len();
        // SAFETY: the check only reads the packets. So does the driver, which then drops their
        // counts. They have right totals and no offload flags.
        unsafe {
            (self.takes_shared()
                && self.can_read(burst)
                && self.rules.are_all_usual(burst.disguised()))
            .then(|| self.transmit_shared(burst, count))
        }
    }

    /// Whether the device can reach these packets' bytes, which an external buffer may prevent.
    #[inline(always)]
    fn can_read(&self, packets: &[SharedMbuf]) -> bool {
        self.handle.device.info.quirks.sending.reads_any_memory
            || packets.iter().all(SharedMbuf::has_device_addresses)
    }

    /// # Safety
    /// The driver takes shared packets, and the first `count` suit the port.
    #[inline(always)]
    unsafe fn transmit_shared<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
        count: usize,
    ) -> usize {
        // SAFETY: the caller's promise.
        let sent = unsafe { self.transmit(burst.disguised(), count) };
        drop_returned_owners();
        sent
    }

    /// How many packets from the front are sent in the same way as the first, and which way.
    fn next_run(&self, packets: &[SharedMbuf]) -> Option<(Run, usize)> {
        let run_of = |packet: &SharedMbuf| match self.takes_shared()
            && self.can_read(std::slice::from_ref(packet))
            && self.rules.check(packet, false).is_ok()
        {
            true => Run::InPlace,
            false => Run::Copied,
        };
        let run = run_of(packets.first()?);
        Some((
            run,
            packets.iter().take_while(|it| run_of(it) == run).count(),
        ))
    }

    fn send_shared_in_runs<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
    ) -> Result<usize, SendError> {
        let mut total = 0;
        while let Some((run, count)) = self.next_run(burst) {
            // A callback may replace or reorder copies, and then nothing says whose copy was sent.
            let count = if self.has_callbacks() { 1 } else { count };
            let sent = match run {
                // SAFETY: as in `send_shared_directly`, and that many were checked against the port.
                Run::InPlace => unsafe { self.transmit_shared(burst, count) },
                Run::Copied => match self.send_copies(burst, count) {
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

    #[cold]
    fn send_rest_of_shared_or_drop<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
        drops: &mut DropCounts,
    ) -> usize {
        let mut total = 0;
        while let Some((run, count)) = self.next_run(burst) {
            let failure = match run {
                Run::InPlace => {
                    // SAFETY: as in `send_shared_in_runs`.
                    let sent = unsafe { self.transmit_shared(burst, count) };
                    total += sent;
                    (sent == 0).then_some(DropReason::NotTaken)
                }
                Run::Copied => match self.copy::<N>(&burst[..count]) {
                    Ok(mut copies) => {
                        burst.drop_front(copies.len());
                        total += self.send_or_drop(&mut copies, drops);
                        None
                    }
                    Err(error) => Some(DropReason::Refused(error)),
                },
            };
            if let Some(reason) = failure {
                burst.pop_front();
                drops.add(reason, 1);
            }
        }
        total
    }

    /// Copies of as many packets from the front as the port's pool has mbufs for.
    fn copy<const N: usize>(&self, packets: &[SharedMbuf]) -> Result<Burst<N>, SendError> {
        let mut copies = Burst::new();
        for copy in (packets.iter()).map_while(|it| it.deep_copy(self.pool()).ok()) {
            let _has_a_place = copies.push(copy);
        }
        match copies.is_empty() {
            true => Err(SendError::NoMbufForCopy),
            false => Ok(copies),
        }
    }

    /// Sends copies of up to `count` packets from the front, and drops those whose copy was sent.
    fn send_copies<const N: usize>(
        &mut self,
        burst: &mut SharedBurst<N>,
        count: usize,
    ) -> Result<usize, SendError> {
        let mut copies = self.copy::<N>(&burst[..count])?;
        let mut made = [std::ptr::null_mut(); N];
        (made.iter_mut().zip(&copies)).for_each(|(place, copy)| *place = copy.as_ptr());
        let sent = self.send(&mut copies)?;
        if sent != 0 && !copies.is_empty() {
            // A bond does not send from the front, so the copies that are left say which packets
            // must stay. With several copies there is no callback, so their addresses are unchanged.
            let went = |&index: &usize| copies.iter().all(|it| it.as_ptr() != made[index]);
            for (place, index) in (0..sent + copies.len()).filter(went).enumerate() {
                // SAFETY: the packets only change places.
                unsafe { burst.disguised()[place..=index].rotate_right(1) };
            }
        }
        burst.drop_front(sent);
        Ok(sent)
    }
}

/// How a run of shared packets is sent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Run {
    InPlace,
    Copied,
}
