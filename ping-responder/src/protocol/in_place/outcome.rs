//! What became of a burst.

use crate::protocol::places::Places;
use crate::protocol::verdict::ReplyKind;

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

/// What [`Responder::answer_each_in_place`](crate::protocol::Responder::answer_each_in_place) made
/// of a burst. A frame that is neither `undecided` nor `damaged` is now a reply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Answers {
    /// The same as [`Outcome::undecided`].
    pub undecided: Places,
    /// The same as [`Outcome::damaged`].
    pub damaged: Places,
    /// The same as [`Outcome::padded`].
    pub padded: Places,
    pub(super) echo_v6: Places,
    /// A byte for each kind.
    replies: u64,
}

impl Answers {
    /// How many frames became replies of this kind.
    #[inline(always)]
    pub fn replies(&self, kind: ReplyKind) -> usize {
        usize::from((self.replies >> (8 * kind.index())) as u8)
    }

    /// Whether every frame is now a reply that is ready to send.
    #[inline(always)]
    pub fn are_all_ready(&self) -> bool {
        self.undecided.is_empty() && self.damaged.is_empty() && self.padded.is_empty()
    }

    #[inline(always)]
    pub(super) fn count(&mut self, kind: ReplyKind, count: usize) {
        self.replies += (count as u64) << (8 * kind.index());
    }

    /// Completes the account of a burst of `len` frames.
    #[inline(always)]
    pub(super) fn settle(mut self, len: usize) -> Self {
        self.padded.remove(&self.undecided);
        self.padded.remove(&self.damaged);
        let neighbors = self.replies(ReplyKind::Arp) + self.replies(ReplyKind::NeighborAdvert);
        let others = neighbors + self.undecided.len() + self.damaged.len() + self.echo_v6.len();
        self.count(ReplyKind::EchoV6, self.echo_v6.len());
        self.count(ReplyKind::EchoV4, len - others);
        self
    }

    /// For a burst in which only echo requests were answered.
    #[inline(always)]
    pub(in crate::protocol) fn into_outcome(self) -> Outcome {
        Outcome {
            undecided: self.undecided,
            damaged: self.damaged,
            echo_v6: self.echo_v6,
            padded: self.padded,
        }
    }
}
