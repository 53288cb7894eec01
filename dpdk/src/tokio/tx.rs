//! Awaiting room to send.

use ::tokio::task;

use super::backoff::Backoff;
use super::turn::Turn;
use crate::port::SendError;
use crate::{Burst, TxQueue};

/// A transmit queue that can be awaited. The [module](super) has an example.
///
/// DPDK gives no sign when a queue has room again, so a full one is polled with a [`Backoff`].
#[derive(Debug)]
pub struct AsyncTxQueue {
    queue: TxQueue,
    backoff: Backoff,
    turn: Turn,
}

impl AsyncTxQueue {
    /// With the default [`Backoff`].
    pub fn new(queue: TxQueue) -> Self {
        Self::with_backoff(queue, Backoff::default())
    }

    /// With a `backoff` of your own.
    pub fn with_backoff(queue: TxQueue, backoff: Backoff) -> Self {
        Self {
            queue,
            backoff,
            turn: Turn::begin(),
        }
    }

    /// Sends every packet of `burst`, in order, waiting for room as needed.
    ///
    /// A device may never have room, as while its link is down: use a timeout if that matters.
    ///
    /// # Cancel safety
    /// Whenever the future is dropped, `burst` holds exactly the packets that were not sent.
    ///
    /// # Errors
    /// As [`TxQueue::send`]: the packet that can never be sent is left first in `burst`.
    #[inline(always)]
    pub async fn send_all<const N: usize>(
        &mut self,
        burst: &mut Burst<N>,
    ) -> Result<(), SendError> {
        if self.turn.is_over() {
            task::yield_now().await;
        }
        self.queue.send(burst)?;
        if burst.is_empty() {
            return Ok(());
        }
        self.send_rest(burst).await
    }

    async fn send_rest<const N: usize>(&mut self, burst: &mut Burst<N>) -> Result<(), SendError> {
        let mut wait = self.backoff.start();
        while !burst.is_empty() {
            match self.queue.send(burst)? {
                0 => wait.pause().await,
                _ => wait = self.backoff.start(),
            }
        }
        Ok(())
    }

    /// The queue, for its ids and settings.
    pub fn get_ref(&self) -> &TxQueue {
        &self.queue
    }

    /// The queue, to send without waiting, or with offloads.
    pub fn get_mut(&mut self) -> &mut TxQueue {
        &mut self.queue
    }

    /// Gives the queue back.
    pub fn into_inner(self) -> TxQueue {
        self.queue
    }
}
