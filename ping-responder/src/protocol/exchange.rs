//! What the layers are given to answer a frame with.

use std::fmt;

use super::addresses::Addresses;
use super::clock::Clock;
use super::ethernet::Link;
use super::host::Host;
use super::in_place::Patterns;
use super::outbox::Outbox;
use super::reassembly::Reassembly;

/// A host, and what requests to it look like, worked out once.
pub(super) struct Profile {
    pub(super) host: Host,
    pub(super) patterns: Patterns,
    pub(super) addresses: Addresses,
}

impl Profile {
    pub(super) fn of(host: Host) -> Self {
        Self {
            patterns: Patterns::of(&host),
            addresses: Addresses::of(&host),
            host,
        }
    }
}

impl fmt::Debug for Profile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.host.fmt(out)
    }
}

/// All that is needed to build a reply anew.
pub(super) struct Exchange<'a> {
    pub(super) profile: &'a Profile,
    pub(super) link: Link,
    pub(super) clock: &'a dyn Clock,
    pub(super) reassembly: &'a Reassembly,
    pub(super) outbox: &'a mut Outbox,
}
