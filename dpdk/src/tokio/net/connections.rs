//! The life of TCP connections before a stream has them, and after.
//!
//! A listening smoltcp socket takes one connection, and resets those that come with it. So none
//! stands ready here: one is made for each SYN, just before smoltcp sees the packet.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ::smoltcp::iface::{SocketHandle, SocketSet};
use ::smoltcp::socket::AnySocket;
use ::smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use ::smoltcp::time::{Duration, Instant};
use ::smoltcp::wire::{
    EthernetFrame, EthernetProtocol, IpProtocol, Ipv4Packet, Ipv6Packet, TcpPacket,
};
use ::tokio::sync::Notify;

use super::config::StackConfig;
use super::link::{covers, endpoint};

const LONGEST_HANDSHAKE: Duration = Duration::from_secs(10);
/// For a last ACK or RST to go out. A whole TIME-WAIT would slow every packet of a busy server.
const LAST_WORDS: Duration = Duration::from_millis(100);

pub(super) struct Connections {
    buffer_size: usize,
    backlog: usize,
    timeout: Duration,
    listeners: BTreeMap<u16, Listener>,
    /// Those whose stream was dropped, and when to give up on each.
    orphans: Vec<(SocketHandle, Instant)>,
    /// What streams had not read when their connection ended, which smoltcp would soon discard.
    unread: BTreeMap<SocketHandle, VecDeque<u8>>,
}

struct Listener {
    address: IpAddr,
    shaking_hands: Vec<SocketHandle>,
    ready: VecDeque<Established>,
    arrivals: Arc<Notify>,
}

pub(super) struct Established {
    pub(super) handle: SocketHandle,
    pub(super) local: SocketAddr,
    pub(super) peer: SocketAddr,
}

impl Connections {
    pub(super) fn new(config: &StackConfig) -> Self {
        Self {
            buffer_size: config.buffer_size,
            backlog: config.backlog,
            timeout: config.timeout.into(),
            listeners: BTreeMap::new(),
            orphans: Vec::new(),
            unread: BTreeMap::new(),
        }
    }

    pub(super) fn handshake_limit(&self) -> Duration {
        self.timeout.min(LONGEST_HANDSHAKE)
    }

    pub(super) fn new_socket(&self) -> Socket<'static> {
        let buffer = || SocketBuffer::new(vec![0; self.buffer_size]);
        let mut socket = Socket::new(buffer(), buffer());
        socket.set_timeout(Some(self.handshake_limit()));
        // Without these, the timeout would end a connection that is merely quiet.
        socket.set_keep_alive(Some(self.timeout / 4));
        socket
    }

    pub(super) fn end_handshake(&self, socket: &mut Socket<'_>) {
        socket.set_timeout(Some(self.timeout));
    }

    pub(super) fn is_listening(&self, port: u16) -> bool {
        self.listeners.contains_key(&port)
    }

    /// Gives what is notified when a connection is ready to be accepted.
    pub(super) fn listen(&mut self, local: SocketAddr) -> Arc<Notify> {
        let arrivals = Arc::new(Notify::new());
        let listener = Listener {
            address: local.ip(),
            shaking_hands: Vec::new(),
            ready: VecDeque::new(),
            arrivals: arrivals.clone(),
        };
        self.listeners.insert(local.port(), listener);
        arrivals
    }

    pub(super) fn accept(&mut self, port: u16) -> Option<Established> {
        self.listeners.get_mut(&port)?.ready.pop_front()
    }

    /// Resets the connections that were not accepted.
    pub(super) fn stop_listening(&mut self, now: Instant, port: u16, sockets: &mut SocketSet<'_>) {
        let Some(listener) = self.listeners.remove(&port) else {
            return;
        };
        let ready = listener.ready.iter().map(|it| it.handle);
        for handle in ready.chain(listener.shaking_hands) {
            sockets.get_mut::<Socket>(handle).abort();
            self.orphans.push((handle, now + LAST_WORDS));
        }
    }

    pub(super) fn unread(&mut self, handle: SocketHandle) -> Option<&mut VecDeque<u8>> {
        self.unread.get_mut(&handle)
    }

    /// Closes a connection whose stream is gone, once it has sent what was written.
    pub(super) fn abandon(
        &mut self,
        now: Instant,
        handle: SocketHandle,
        sockets: &mut SocketSet<'_>,
    ) {
        self.unread.remove(&handle);
        let socket = sockets.get_mut::<Socket>(handle);
        match socket.state() {
            State::SynSent => drop(sockets.remove(handle)),
            _ => {
                socket.close();
                self.orphans.push((handle, now + self.timeout));
            }
        }
    }

    pub(super) fn are_all_closed(&self) -> bool {
        self.orphans.is_empty()
    }

    /// Makes a socket for `frame` if it opens a connection, and says whether to deliver it.
    pub(super) fn admit(&mut self, frame: &[u8], sockets: &mut SocketSet<'static>) -> bool {
        let Some((peer, local)) = opening(frame) else {
            return true;
        };
        let listener = self.listeners.get(&local.port());
        let Some(listener) = listener.filter(|it| covers(it.address, local.ip())) else {
            return true;
        };
        let ends = (Some(local.into()), Some(peer.into()));
        let is_same =
            |socket: &&mut Socket<'_>| (socket.local_endpoint(), socket.remote_endpoint()) == ends;
        if let Some((_, known)) = tcp_sockets(sockets).find(|(_, socket)| is_same(socket)) {
            // A repeat goes to its socket. A new one is sent again, when the old one is gone.
            return known.is_open();
        }
        if listener.shaking_hands.len() + listener.ready.len() >= self.backlog {
            return false;
        }
        let mut socket = self.new_socket();
        if socket.listen(endpoint(local)).is_ok()
            && let Some(listener) = self.listeners.get_mut(&local.port())
        {
            listener.shaking_hands.push(sockets.add(socket));
        }
        true
    }

    /// Follows up on what packets and timers have done to the sockets.
    pub(super) fn tend(&mut self, now: Instant, sockets: &mut SocketSet<'_>) {
        self.finish_handshakes(sockets);
        self.orphans.retain_mut(|(handle, deadline)| {
            let is_done = tend_orphan(now, sockets.get_mut(*handle), deadline);
            if is_done {
                self.unread.remove(handle);
                sockets.remove(*handle);
            }
            !is_done
        });
        for (handle, socket) in tcp_sockets(sockets).filter(|it| it.1.state() == State::TimeWait) {
            self.unread.entry(handle).or_insert_with(|| {
                let mut bytes = vec![0; socket.recv_queue()];
                let _ = socket.recv_slice(&mut bytes);
                bytes.into()
            });
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.orphans.iter().map(|&(_, deadline)| deadline).min()
    }

    pub(super) fn wake_listeners(&self) {
        for listener in self.listeners.values() {
            listener.arrivals.notify_waiters();
        }
    }

    fn finish_handshakes(&mut self, sockets: &mut SocketSet<'_>) {
        for listener in self.listeners.values_mut() {
            listener.shaking_hands.retain(|&handle| {
                let socket = sockets.get_mut::<Socket>(handle);
                match (
                    socket.state(),
                    socket.local_endpoint().zip(socket.remote_endpoint()),
                ) {
                    (State::SynReceived, _) => return true,
                    (State::Established | State::CloseWait, Some((local, peer))) => {
                        socket.set_timeout(Some(self.timeout));
                        let (local, peer) = (local.into(), peer.into());
                        listener.ready.push_back(Established {
                            handle,
                            local,
                            peer,
                        });
                        listener.arrivals.notify_waiters();
                    }
                    // The SYN was bad, or the peer has reset or vanished.
                    _ => drop(sockets.remove(handle)),
                }
                false
            });
        }
    }
}

/// Says whether the socket can go.
fn tend_orphan(now: Instant, socket: &mut Socket<'_>, deadline: &mut Instant) -> bool {
    // Nobody will read it. Tell the peer so, but not at the cost of what we still have to send.
    let is_unwanted = socket.can_recv() && socket.send_queue() == 0;
    if socket.is_open() && (is_unwanted || now >= *deadline) {
        socket.abort();
        *deadline = now + LAST_WORDS;
    }
    // A peer that cannot write may not read either.
    while socket.can_recv() && socket.recv(|bytes| (bytes.len(), ())).is_ok() {}
    if socket.is_open() {
        return false;
    }
    *deadline = (now + LAST_WORDS).min(*deadline);
    socket.remote_endpoint().is_none() || now >= *deadline
}

pub(super) fn tcp_sockets<'set, 'buffers>(
    sockets: &'set mut SocketSet<'buffers>,
) -> impl Iterator<Item = (SocketHandle, &'set mut Socket<'buffers>)> {
    let all = sockets.iter_mut();
    all.filter_map(|(handle, socket)| Some((handle, Socket::downcast_mut(socket)?)))
}

/// The source and destination of a SYN. It is smoltcp's own parser, so that the two agree.
fn opening(frame: &[u8]) -> Option<(SocketAddr, SocketAddr)> {
    let frame = EthernetFrame::new_checked(frame).ok()?;
    let (from, to, protocol, payload): (IpAddr, IpAddr, _, _) = match frame.ethertype() {
        EthernetProtocol::Ipv4 => {
            let ip = Ipv4Packet::new_checked(frame.payload()).ok()?;
            (
                ip.src_addr().into(),
                ip.dst_addr().into(),
                ip.next_header(),
                ip.payload(),
            )
        }
        EthernetProtocol::Ipv6 => {
            let ip = Ipv6Packet::new_checked(frame.payload()).ok()?;
            (
                ip.src_addr().into(),
                ip.dst_addr().into(),
                ip.next_header(),
                ip.payload(),
            )
        }
        _ => return None,
    };
    let tcp = TcpPacket::new_checked(payload).ok()?;
    let ends = ((from, tcp.src_port()).into(), (to, tcp.dst_port()).into());
    (protocol == IpProtocol::Tcp && tcp.syn() && !tcp.ack()).then_some(ends)
}
