//! The kernel and the responder, each at the far end of a veth pair.

use crate::netns::{Netns, PATIENCE, PacketSocket, Process};
use traffic::frames::*;

/// The MTU of the links, which lets through requests that are longer than a reply may be.
const LINK_MTU: usize = 2000;

/// A host that frames can be put to.
pub struct Station {
    socket: PacketSocket,
    responder: Option<Process>,
    _netns: Netns,
}

impl Station {
    fn link(tester: &Netns, name: &str) -> (PacketSocket, Netns) {
        let netns = tester.neighbour();
        tester.veth_to(name, &netns, "host");
        tester.ip(&format!("link set {name} mtu {LINK_MTU}"));
        netns.ip(&format!("link set host mtu {LINK_MTU}"));
        (tester.packet_socket(name), netns)
    }

    /// Linux with the responder's addresses, and routes that need no neighbour to be looked up.
    pub fn kernel(tester: &Netns) -> Self {
        let (socket, netns) = Self::link(tester, "kernel");
        for (setting, value) in [
            // A namespace inherits these from the machine.
            ("ipv4/conf/all/accept_source_route", 0),
            ("ipv4/conf/all/arp_ignore", 0),
            ("ipv4/conf/all/rp_filter", 0),
            ("ipv4/conf/host/arp_ignore", 0),
            ("ipv4/conf/host/rp_filter", 0),
            ("ipv4/ip_forward", 0),
            // Or Linux would forget a datagram sooner than its time is up.
            ("ipv4/ipfrag_max_dist", 0),
            // Or a reply would wait for a neighbour, and come out during a later case.
            ("ipv6/neigh/host/mcast_solicit", 0),
            ("ipv6/conf/host/accept_ra", 0),
        ] {
            let mut shell = netns.command("sh");
            shell.args(["-c", &format!("echo {value} > /proc/sys/net/{setting}")]);
            Process::spawn(&mut shell).wait().success();
        }
        let [ours, peers] = [OUR_MAC, PEER_MAC].map(dpdk::MacAddr::new);
        netns.ip(&format!("link set host address {ours}"));
        for address in ADDRESSES.iter().chain([&&*format!("{OUR_LINK_LOCAL}/64")]) {
            let flags = if address.contains(':') { "nodad" } else { "" };
            netns.ip(&format!(
                "address add {address} dev host noprefixroute {flags}"
            ));
        }
        for peer in [PEER, PEER_V6] {
            netns.ip(&format!("neighbour add {peer} lladdr {peers} dev host"));
            netns.ip(&format!(
                "route add default via {peer} dev host onlink mtu 1500"
            ));
        }
        // IPv6 addresses come into use a moment after they are added.
        crate::netns::wait_until("the kernel's addresses are in use", || {
            netns
                .ip("-6 route show table local dev host")
                .matches("local ")
                .count()
                == 4
        });
        Self::ready(socket, None, netns)
    }

    /// The real binary. It reads the link through libpcap, because with DPDK's af_packet driver
    /// the kernel would reassemble IPv4 for it.
    pub fn responder(tester: &Netns) -> Self {
        let (socket, netns) = Self::link(tester, "responder");
        let mut command = netns.command(env!("CARGO_BIN_EXE_ping-responder"));
        command.args(["--no-huge", "--no-pci", "--no-shconf", "-m", "128"]);
        netns.prepare_for_pcap("host");
        command.args(["--vdev=net_pcap0,iface=host", "--"]);
        command.arg(format!("--mac={}", dpdk::MacAddr::new(OUR_MAC)));
        command.args(ADDRESSES.map(|address| format!("--ip={address}")));
        let responder = Process::spawn(&mut command);
        responder.wait_for("Waiting for packets");
        Self::ready(socket, Some(responder), netns)
    }

    /// Discards what the host sent as it started.
    fn ready(socket: PacketSocket, responder: Option<Process>, _netns: Netns) -> Self {
        let station = Self {
            socket,
            responder,
            _netns,
        };
        station.send(&[]);
        station.replies();
        station
    }

    /// Sends one case, and then a request whose reply marks the end of the replies to it.
    pub fn send(&self, frames: &[Frame]) {
        for frame in frames {
            self.socket.send(frame);
        }
        self.socket.send(&arp_request(Self::SENTINEL, OURS));
    }

    const SENTINEL: &str = "203.0.113.254";

    /// What the host sent for the oldest case that has not been collected.
    pub fn replies(&self) -> Vec<Frame> {
        let end = arp_reply(OURS, PEER_MAC, Self::SENTINEL);
        let next = || {
            self.socket
                .receive(PATIENCE)
                .unwrap_or_else(|| match &self.responder {
                    Some(responder) => panic!("no more replies from {responder}"),
                    None => panic!("no more replies from the kernel"),
                })
        };
        std::iter::repeat_with(next)
            .take_while(|frame| *frame != end)
            .collect()
    }

    /// Stops the responder, which must end cleanly.
    pub fn stop(self) {
        if let Some(responder) = self.responder {
            responder.interrupt().success();
        }
    }
}
