//! The packet path: receiving, sending, offloads and waiting.

mod bond;
mod buffered;
mod callbacks;
mod drops;
mod handle;
mod interrupt;
mod kernel_mtu;
mod offload;
mod repair;
mod rules;
mod rx;
mod shared;
mod tx;

pub use buffered::BufferedSender;
pub use callbacks::CallbackId;
pub use drops::{DropCounts, DropReason};
pub use handle::DescriptorStatus;
pub use offload::OffloadRequest;
pub use rx::RxQueue;
pub use tx::TxQueue;

pub use crate::error::SendError;
