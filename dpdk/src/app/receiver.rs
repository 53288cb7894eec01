//! One of a worker's receive queues.

use std::sync::Arc;

use super::counters::PortCounts;
use crate::{PortId, RxQueue};

#[derive(Debug)]
pub(super) struct Receiver {
    pub(super) queue: RxQueue,
    pub(super) port: PortId,
    pub(super) counts: Arc<PortCounts>,
}
