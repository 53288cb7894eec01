//! The packet path: receiving, sending, offloads and waiting.

mod buffered;
mod callbacks;
mod handle;
mod interrupt;
mod offload;
mod rules;
mod rx;
mod shared;
mod tx;

pub use buffered::{BufferedSender, DropReason};
pub use callbacks::CallbackId;
pub use handle::DescriptorStatus;
pub use offload::OffloadRequest;
pub use rx::RxQueue;
pub use tx::TxQueue;

pub use crate::error::SendError;
