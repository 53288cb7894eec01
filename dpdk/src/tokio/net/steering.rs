//! Which of a stack's queues a flow belongs to.

use crate::QueueId;
use crate::wire::{FiveTuple, Toeplitz};

/// How a port spreads flows over its queues.
#[derive(Debug, Clone)]
pub(super) struct Spread {
    pub(super) hash: Toeplitz,
    pub(super) table: Vec<QueueId>,
}

pub(super) struct Steering {
    spread: Option<Spread>,
    queues: Vec<QueueId>,
}

impl Steering {
    pub(super) fn new(spread: Option<Spread>, queues: Vec<QueueId>) -> Self {
        // A queue that RSS never chooses could otherwise open no connection.
        let serves_all = |it: &Spread| queues.iter().all(|queue| it.table.contains(queue));
        let spread = spread.filter(|it| queues.len() > 1 && serves_all(it));
        Self { spread, queues }
    }

    pub(super) fn len(&self) -> usize {
        self.queues.len()
    }

    /// The index of the only queue that may open `flow`, which is given as it is received. With no
    /// known hash, the ports are dealt out in turn.
    pub(super) fn opener(&self, flow: &FiveTuple) -> Option<usize> {
        let Some(Spread { hash, table }) = &self.spread else {
            return Some(usize::from(flow.destination().port()) % self.len());
        };
        let queue = Toeplitz::queue(hash.hash_flow(flow), table)?;
        self.queues.iter().position(|it| *it == queue)
    }
}
