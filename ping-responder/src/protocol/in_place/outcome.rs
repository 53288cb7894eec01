//! What became of a burst.

use crate::protocol::places::Places;

/// What [`Responder::turn_each_around`](crate::protocol::Responder::turn_each_around) made of each
/// frame. One that is not `undecided`, `damaged` or `echo_v6` is now an IPv4 echo reply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Untouched, for [`Responder::rebuild`](crate::protocol::Responder::rebuild).
    pub undecided: Places,
    /// Untouched, and to be dropped for a wrong checksum.
    pub damaged: Places,
    /// Now IPv6 echo replies.
    pub echo_v6: Places,
    /// Replies that are longer than their IP packets, and must be cut to
    /// [`Responder::reply_len`](crate::protocol::Responder::reply_len).
    pub padded: Places,
}

impl Outcome {
    /// Whether every frame is now an IPv4 echo reply, ready to send.
    #[inline(always)]
    pub fn is_all_echo_v4(&self) -> bool {
        let others = [&self.undecided, &self.damaged, &self.echo_v6, &self.padded];
        others.into_iter().all(Places::is_empty)
    }
}
