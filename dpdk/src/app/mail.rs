//! How a port's queues reach the workers, and are called back for a reset.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::sender::Access;
use crate::{Port, QueueId, Result, RxQueue, ffi};

/// The queues that one worker has on one port.
#[derive(Debug)]
pub(super) struct Share {
    pub(super) rx: Vec<RxQueue>,
    pub(super) tx: Access,
}

impl Share {
    pub(super) const NONE: Self = Self {
        rx: Vec::new(),
        tx: Access::NO_QUEUE,
    };

    /// Takes every queue of `port`, and gives a share for each worker. Queue 0 goes to worker `first`.
    pub(super) fn deal(port: &mut Port, workers: usize, first: usize) -> Result<Vec<Self>> {
        let mut shares = Vec::from_iter((0..workers).map(|_| Self::NONE));
        for queue in 0..port.rx_queue_count() {
            let rx = port.rx_queue(QueueId::new(queue))?;
            shares[usize::from(queue) % workers].rx.push(rx);
        }
        let count = usize::from(port.tx_queue_count());
        for queue in 0..count.min(workers) {
            let tx = port.tx_queue(QueueId::new(queue as u16))?;
            if queue + count >= workers {
                shares[queue].tx = Access::Own(tx);
            } else {
                let tx = Arc::new(Mutex::new(tx));
                let users = shares[queue..].iter_mut().step_by(count);
                users.for_each(|share| share.tx = Access::Locked(tx.clone()));
            }
        }
        shares.rotate_right(first % workers);
        Ok(shares)
    }
}

/// Shares that are to replace those of a worker, each with the index of its port.
#[derive(Debug, Default)]
pub(super) struct Mailbox {
    has_mail: AtomicBool,
    shares: Mutex<Vec<(usize, Share)>>,
}

impl Mailbox {
    pub(super) fn post(&self, port: usize, share: Share) {
        let mut shares = ffi::lock(&self.shares);
        shares.retain(|(earlier, _)| *earlier != port);
        shares.push((port, share));
        self.has_mail.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Relaxed)
    }

    pub(super) fn take(&self) -> Vec<(usize, Share)> {
        let mut shares = ffi::lock(&self.shares);
        self.has_mail.store(false, Ordering::Relaxed);
        mem::take(&mut shares)
    }
}
