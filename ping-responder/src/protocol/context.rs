//! What the layers are given to answer a frame with.

use std::fmt;

use super::addresses::Addresses;
use super::clock::Clock;
use super::ethernet::ReturnPath;
use super::host::Host;
use super::reassembly::Reassembly;
use super::reply_buffer::ReplyBuffer;

/// A host, and its addresses in the form for looking them up.
pub(super) struct HostTables {
    pub(super) host: Host,
    pub(super) addresses: Addresses,
}

impl HostTables {
    pub(super) fn of(host: Host) -> Self {
        let addresses = Addresses::of(&host);
        Self { host, addresses }
    }
}

impl fmt::Debug for HostTables {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.host.fmt(out)
    }
}

/// All that is needed to build a reply anew.
pub(super) struct Context<'a> {
    pub(super) tables: &'a HostTables,
    pub(super) link: ReturnPath,
    pub(super) clock: &'a dyn Clock,
    pub(super) reassembly: &'a Reassembly,
    pub(super) replies: &'a mut ReplyBuffer,
}
