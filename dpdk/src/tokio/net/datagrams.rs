//! Sending UDP.
//!
//! A smoltcp socket sends strictly in order, so one datagram for a host that is not there would
//! stop it for good. Here each goes out through a socket of its own, which nothing is delivered to.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use ::smoltcp::iface::{SocketHandle, SocketSet};
use ::smoltcp::socket::udp::{PacketBuffer, PacketMetadata, Socket};
use ::smoltcp::time::{Duration, Instant};

use super::link::{Link, endpoint};

/// As long as Linux looks for a neighbour.
const PATIENCE: Duration = Duration::from_secs(3);
const MOST_PARKED: usize = 256;

#[derive(Default)]
pub(super) struct Datagrams {
    /// Used again while datagrams leave at once, as they mostly do.
    spare: Option<Envelope>,
    /// Waiting for a neighbour's MAC address, oldest first, and until when.
    parked: VecDeque<(Envelope, Instant)>,
}

struct Envelope {
    set: SocketSet<'static>,
    handle: SocketHandle,
}

impl Envelope {
    fn new(room: usize) -> Self {
        let no_inbox = PacketBuffer::new(Vec::new(), Vec::new());
        let outbox = PacketBuffer::new(vec![PacketMetadata::EMPTY], vec![0; room]);
        let mut set = SocketSet::new(Vec::new());
        let handle = set.add(Socket::new(no_inbox, outbox));
        Self { set, handle }
    }

    /// Says whether the datagram has left.
    fn post(&mut self, now: Instant, link: &mut Link) -> bool {
        link.send_from(now, &mut self.set);
        self.set.get::<Socket>(self.handle).can_send()
    }
}

impl Datagrams {
    pub(super) fn send(
        &mut self,
        link: &mut Link,
        (from, to): (SocketAddr, SocketAddr),
        payload: &[u8],
    ) -> io::Result<()> {
        let mut envelope = self
            .spare
            .take()
            .unwrap_or_else(|| Envelope::new(link.mtu()));
        let socket = envelope.set.get_mut::<Socket>(envelope.handle);
        socket.close();
        socket.bind(endpoint(from)).map_err(io::Error::other)?;
        socket.send_slice(payload, to).map_err(io::Error::other)?;
        let now = link.now();
        if envelope.post(now, link) {
            self.spare = Some(envelope);
            return Ok(());
        }
        if self.parked.len() == MOST_PARKED {
            self.parked.pop_front();
        }
        self.parked.push_back((envelope, now + PATIENCE));
        Ok(())
    }

    /// Tries the parked ones again, and says when to next.
    pub(super) fn tend(&mut self, now: Instant, link: &mut Link) -> Option<Instant> {
        (self.parked).retain_mut(|(envelope, until)| now < *until && !envelope.post(now, link));
        let due = self.parked.iter().map(|(envelope, until)| {
            let retry = link.interface.poll_at(now, &envelope.set);
            retry.map_or(*until, |retry| retry.min(*until))
        });
        due.min()
    }

    pub(super) fn are_all_sent(&self) -> bool {
        self.parked.is_empty()
    }
}
