//! A responder whose every verdict is checked: no malformed reply, and bounded memory.

use std::net::IpAddr;
use std::time::Duration;

use dpdk::VlanTag;
use ping_responder::protocol::{
    DropReason, Endpoints, Host, Reassembly, ReplyKind, Responder, Verdict,
};

use super::frames::{Frame, NOW, bytes, checksum};
use super::layout::{ARP, Layout, network, word};

pub struct Checked {
    pub reassembly: Reassembly,
    pub now: Duration,
    responder: Responder,
}

impl Checked {
    pub fn new(host: Host) -> Self {
        Self::sharing(host, Reassembly::new())
    }

    pub fn sharing(host: Host, reassembly: Reassembly) -> Self {
        Self {
            responder: Responder::new(host, reassembly.clone()),
            reassembly,
            now: NOW,
        }
    }

    pub fn host(&self) -> &Host {
        self.responder.host()
    }

    /// The verdict on `request`, and the frames of its reply.
    pub fn answer(&mut self, request: &[u8], stripped: Option<VlanTag>) -> (Verdict, Vec<Frame>) {
        let mut frame = request.to_vec();
        let verdict = self.responder.answer(&mut frame, stripped, &self.now);
        if stripped.is_none() {
            self.check_burst_path(request, verdict, &frame);
            self.check_fast_path(request, verdict, &frame);
        }
        let apart: Vec<Frame> = self.responder.frames().map(Vec::from).collect();
        assert_eq!(matches!(verdict, Verdict::Frames { .. }), !apart.is_empty());
        assert!(self.reassembly.stats().bytes_held <= Reassembly::MEMORY_LIMIT);
        let (kind, reply) = match verdict {
            Verdict::InPlace { kind, len } => (kind, vec![frame[..len].to_vec()]),
            Verdict::Frames { kind } => (kind, apart),
            Verdict::Held | Verdict::Drop(_) => {
                assert_eq!(frame, request, "an unanswered frame was changed");
                return (verdict, Vec::new());
            }
        };
        check_reply(self.host(), kind, request, &reply);
        (verdict, reply)
    }

    /// A shortcut must leave a frame alone, or do just what building the reply anew does.
    fn check_fast_path(&mut self, request: &[u8], verdict: Verdict, answered: &[u8]) {
        let mut frame = request.to_vec();
        if self.responder.turn_around(&mut frame).is_some() {
            frame.copy_from_slice(request);
            let rebuilt = self.responder.rebuild(&mut frame, None, &self.now);
            assert_eq!((verdict, answered), (rebuilt, &frame[..]), "{request:02x?}");
            frame.copy_from_slice(request);
        }
        let Some(len) = self.responder.answer_plain_echo(&mut frame) else {
            return assert_eq!(frame, request, "the fast path changed a frame that it left");
        };
        let kind = ReplyKind::EchoV4;
        assert_eq!(verdict, Verdict::InPlace { kind, len }, "{request:02x?}");
        assert_eq!(frame[..len], answered[..len], "the two paths differ");
    }

    fn check_burst_path(&self, request: &[u8], verdict: Verdict, answered: &[u8]) {
        let mut frame = request.to_vec();
        let answers = self.responder.answer_each_in_place([&mut frame[..]]);
        let mut kinds = ReplyKind::ALL
            .iter()
            .flat_map(|&kind| vec![kind; answers.replies(kind)]);
        let Some(kind) = kinds.next() else {
            assert_eq!(
                frame, request,
                "the burst path changed a frame that it left"
            );
            assert_eq!(answers.undecided.len() + answers.damaged.len(), 1);
            let is_damaged = verdict == Verdict::Drop(DropReason::BadChecksum);
            return assert!(answers.damaged.is_empty() || is_damaged, "{request:02x?}");
        };
        assert!(
            kinds.next().is_none() && answers.undecided.is_empty() && answers.damaged.is_empty()
        );
        let len = match answers.are_all_ready() {
            true => frame.len(),
            false => Responder::reply_len(&frame).unwrap(),
        };
        assert_eq!(
            (verdict, answered),
            (Verdict::InPlace { kind, len }, &frame[..]),
            "{request:02x?}"
        );
    }

    /// Answers `request` for the sake of the checks and of reassembly.
    pub fn feed(&mut self, request: &[u8], stripped: Option<VlanTag>) {
        let _ = self.answer(request, stripped);
    }

    /// The last verdict on `requests`, and the frames of all their replies.
    pub fn answer_all(&mut self, requests: &[Frame]) -> (Verdict, Vec<Frame>) {
        let answers = requests.iter().map(|request| self.answer(request, None));
        let (verdicts, replies): (Vec<_>, Vec<_>) = answers.unzip();
        (*verdicts.last().unwrap(), replies.concat())
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

fn check_reply(host: &Host, kind: ReplyKind, request: &[u8], reply: &[Frame]) {
    for frame in reply {
        let (ether_type, start) = network(frame).unwrap();
        assert!(frame.len() - start <= host.mtu().into(), "over the MTU");
        let inner = host.vlans().and_then(|vlans| vlans.inner());
        let ids = (host.vlan().into_iter().chain(inner)).map(|id| usize::from(id.get()));
        assert!(ids.eq((14..start).step_by(4).map(|at| word(frame, at) & 0xfff)));
        assert_eq!(ether_type == ARP, kind == ReplyKind::Arp);

        let ends = Endpoints::of(frame).unwrap();
        assert_eq!(
            frame[..12],
            bytes![ends.destination_mac.octets(), ends.source_mac.octets()]
        );
        let as_addressed = host.accepts_any_destination_mac() && frame[6..12] == request[..6];
        assert!(ends.source_mac == host.mac() || as_addressed && ends.source_mac.is_unicast());
        assert!(host.addresses().any(|net| net.addr() == ends.source_ip));
        assert!(
            host.addresses()
                .all(|net| net.addr() != ends.destination_ip)
        );
        assert!(!ends.destination_ip.is_loopback());
        if matches!(kind, ReplyKind::EchoV4 | ReplyKind::EchoV6) {
            assert!(!ends.destination_mac.is_multicast() && !ends.destination_ip.is_multicast());
            assert_eq!(frame[..6], request[6..12]);
        }
        let addresses = match Layout::of(frame) {
            Some(layout) => frame[layout.addresses].to_vec(),
            None => bytes![frame[start + 14..start + 18], frame[start + 24..]],
        };
        assert_eq!(
            addresses,
            bytes![octets(ends.source_ip), octets(ends.destination_ip)]
        );
    }
    if kind == ReplyKind::Arp {
        check_arp(request, reply);
    } else {
        check_icmp(kind, request, &message_of(reply));
    }
}

fn check_arp(request: &[u8], reply: &[Frame]) {
    assert_eq!(reply.len(), 1);
    let [asked, told] = [request, &reply[0]].map(|frame| &frame[network(frame).unwrap().1..]);
    let ours = bytes![reply[0][6..12], asked[24..28]];
    assert_eq!(told, bytes![[0, 1, 8, 0, 6, 4, 0, 2], ours, asked[8..18]]);
}

/// Checks the IP headers and the checksums of a reply, and gives its ICMP message.
pub fn message_of(reply: &[Frame]) -> Vec<u8> {
    let first = Layout::of(&reply[0]).unwrap();
    let mut message = Vec::new();
    for (index, frame) in reply.iter().enumerate() {
        let layout = Layout::of(frame).unwrap();
        let packet = &frame[layout.start..];
        if layout.v6 {
            assert_eq!((packet[0] >> 4, 40 + word(packet, 4)), (6, packet.len()));
            assert_eq!(layout.extensions.len(), usize::from(reply.len() > 1));
        } else {
            assert_eq!((packet[0] >> 4, word(packet, 2)), (4, packet.len()));
            assert_eq!(checksum(&frame[layout.start..layout.payload.start]), [0, 0]);
            let options = layout.ipv4_options(frame);
            let padding = options.last().map_or(layout.addresses.end, |last| last.end);
            assert!(
                frame[padding..layout.payload.start]
                    .iter()
                    .all(|&byte| byte <= 1)
            );
            assert!(
                options
                    .iter()
                    .all(|at| index == 0 && [7, 68].contains(&frame[at.start]))
            );
        }
        assert!(layout.is_icmp());
        assert_eq!(
            (layout.offset, layout.more),
            (message.len(), index + 1 < reply.len())
        );
        for part in [layout.addresses, layout.id.unwrap_or_default()] {
            assert_eq!(frame[part.clone()], reply[0][part]);
        }
        message.extend(&frame[layout.payload]);
    }
    let header_len = if first.v6 {
        0
    } else {
        first.payload.start - first.start
    };
    assert!((8..=0xffff - header_len).contains(&message.len()));
    let pseudo_header = first.pseudo_header(&reply[0], message.len());
    assert_eq!(checksum(&bytes![pseudo_header, message]), [0, 0]);
    message
}

fn check_icmp(kind: ReplyKind, request: &[u8], message: &[u8]) {
    let layout = Layout::of(request).unwrap();
    let asked = &request[layout.payload.clone()];
    let expected_type = match kind {
        ReplyKind::EchoV4 => 0,
        ReplyKind::EchoV6 => 129,
        _ => 136,
    };
    assert_eq!(message[0], expected_type);
    if layout.is_fragment() {
        return;
    }
    let pseudo_header = layout.pseudo_header(request, asked.len());
    assert_eq!(
        checksum(&bytes![pseudo_header, asked]),
        [0, 0],
        "answered a damaged request"
    );
    assert_eq!(message[1], asked[1]);
    if kind == ReplyKind::NeighborAdvert {
        assert_eq!(message[8..24], asked[8..24]);
        assert!(matches!(message[24..], [] | [2, 1, _, _, _, _, _, _]));
    } else {
        assert_eq!(message[4..], asked[4..]);
    }
}
