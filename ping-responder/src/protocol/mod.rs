//! What the responder answers: bytes in, verdict out. Nothing here calls DPDK.
//!
//! ```
//! use ping_responder::protocol::{Host, Reassembly, ReplyKind, Responder, SystemClock, Verdict};
//!
//! let host = Host::builder("02:00:00:00:00:02".parse()?)
//!     .addresses(["10.0.0.2/24".parse()?])
//!     .build()?;
//! let mut responder = Responder::new(host, Reassembly::new());
//!
//! let mut who_has = *b"\xff\xff\xff\xff\xff\xff\x02\0\0\0\0\x01\x08\x06\0\x01\x08\0\x06\x04\0\x01\
//!                      \x02\0\0\0\0\x01\x0a\0\0\x01\0\0\0\0\0\0\x0a\0\0\x02";
//! let verdict = responder.answer(&mut who_has, None, &SystemClock);
//! assert_eq!(verdict, Verdict::InPlace { kind: ReplyKind::Arp, len: 42 });
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address_set;
mod addresses;
mod arp;
mod bytes;
mod clock;
mod context;
mod echo;
mod endpoints;
mod ethernet;
mod host;
mod in_place;
mod ipv4;
mod ipv6;
mod places;
mod reassembly;
mod reply_buffer;
mod responder;
mod sender_filter;
mod verdict;
mod vlan;

pub use clock::{Clock, SystemClock};
pub use endpoints::Endpoints;
pub use host::{Host, HostBuilder, HostError};
pub use in_place::{Answers, Outcome};
pub use places::Places;
pub use reassembly::{Reassembly, ReassemblyStats};
pub use responder::Responder;
pub use verdict::{DropReason, ReplyKind, Verdict};
pub use vlan::{ParseVlanError, TagType, VlanStack};
