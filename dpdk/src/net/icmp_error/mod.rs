//! ICMP and ICMPv6 errors.

mod kind;
mod message;
mod quote;

pub use kind::IcmpErrorKind;
pub(super) use kind::is_allowed;
pub use message::IcmpError;
