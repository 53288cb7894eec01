//! The intended differences from Linux, which `docs/protocol.md` lists with their reasons.

use std::cmp::Ordering;
use std::time::SystemTime;

use traffic::frames::*;
use traffic::layout::{ARP, Layout, network, word};

/// Whether the replies are the same, or differ only as intended.
pub fn are_intended(requests: &[Frame], kernel: &[Frame], ours: &[Frame]) -> bool {
    let ours_are_sound = ours
        .iter()
        .filter_map(|frame| Some((frame, Layout::of(frame)?)))
        .all(|(frame, ip)| ip.v6 || checksum(&frame[ip.start..ip.payload.start]) == [0, 0]);
    let kernel = kernel.iter().filter(|frame| is_in_scope(frame));
    let kernel: Vec<Frame> = kernel
        .map(|frame| with_valid_zero_checksum(comparable(frame)))
        .collect();
    let ours: Vec<Frame> = ours.iter().map(|frame| comparable(frame)).collect();
    let agree = |(kernel, ours): (&Frame, &Frame)| {
        kernel == ours || differ_by_neighbour_table(requests, kernel, ours)
    };
    let is_discarded = requests.iter().any(discards_its_datagram_on_newer_kernels);
    let intended = match kernel.len().cmp(&ours.len()) {
        Ordering::Equal => kernel.iter().zip(&ours).all(agree),
        Ordering::Greater => {
            let kernel_sent_too = |ours| kernel.iter().any(|kernel| agree((kernel, ours)));
            (is_discarded || any(requests, is_refused_by_us_alone))
                && ours.iter().all(kernel_sent_too)
        }
        Ordering::Less if is_discarded => {
            (kernel.iter()).all(|kernel| ours.iter().any(|ours| agree((kernel, ours))))
        }
        Ordering::Less => ours.len() == 1 && any(requests, is_solicitation_by_a_stranger),
    };
    ours_are_sound && intended
}

/// Whether a request passes `test`, which sees the headers in a first IPv6 fragment too.
fn any(requests: &[Frame], test: impl Fn(&[u8], &Layout) -> bool) -> bool {
    requests.iter().any(|frame| {
        let opened = match Layout::of(frame) {
            Some(ip) if ip.v6 && ip.more && ip.offset == 0 => opened(frame, &ip),
            _ => frame.clone(),
        };
        let layout = Layout::of(&opened).or_else(|| Layout::of(frame));
        layout.is_some_and(|ip| test(&opened, &ip))
    })
}

/// A first IPv6 fragment as if no more followed.
fn opened(frame: &Frame, ip: &Layout) -> Frame {
    frame.clone().patch(ip.payload.start - 5, &[0])
}

/// Linux also sends ICMP errors, answers other protocols, and speaks unasked.
fn is_in_scope(frame: &[u8]) -> bool {
    match Layout::of(frame) {
        Some(ip) if ip.offset > 0 => ip.is_icmp(),
        Some(ip) => matches!(
            (ip.v6, ip.icmp_type(frame)),
            (false, Some(0)) | (true, Some(129 | 136))
        ),
        None => network(frame) == Some((ARP, 14)) && word(frame, 20) == 2,
    }
}

/// Clears what each host picks for itself: ids, flow labels, and timestamps that are about right.
fn comparable(frame: &[u8]) -> Frame {
    let mut frame = frame.to_vec();
    let Some(ip) = Layout::of(&frame) else {
        return frame;
    };
    frame[ip.id.clone().unwrap_or_default()].fill(0);
    if ip.v6 {
        frame[ip.start + 1] &= 0xf0;
        frame[ip.start + 2..][..2].fill(0);
    } else {
        frame[ip.start + 10..][..2].fill(0);
    }
    for option in ip.ipv4_options(&frame) {
        if frame[option.start] == 68 {
            clear_fresh_timestamps(&mut frame[option]);
        }
    }
    frame
}

fn clear_fresh_timestamps(option: &mut [u8]) {
    const DAY: u128 = 86_400_000;
    const MINUTE: u128 = 60_000;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let used = usize::from(option[2] - 1).min(option.len());
    for time in option[4..used].rchunks_exact_mut(4) {
        let stamp = u128::from(u32::from_be_bytes(time.try_into().unwrap()));
        if stamp < DAY && (now + MINUTE - stamp) % DAY < 3 * MINUTE {
            time.fill(0);
        }
    }
}

/// Linux gives an IPv4 reply that is all zeros the checksum 0, which fails.
fn with_valid_zero_checksum(frame: Frame) -> Frame {
    match Layout::of(&frame) {
        Some(ip)
            if !ip.v6
                && !ip.is_fragment()
                && frame[ip.payload.clone()].iter().all(|&byte| byte == 0) =>
        {
            frame.patch(ip.payload.start + 2, &[0xff, 0xff])
        }
        _ => frame,
    }
}

fn is_refused_by_us_alone(frame: &[u8], ip: &Layout) -> bool {
    let from_group_mac = frame[6] & 1 == 1;
    let source = ip.source(frame);
    if !ip.v6 {
        let labelled = ip
            .ipv4_options(frame)
            .iter()
            .any(|option| frame[option.start] == 134);
        return from_group_mac || labelled || source == v4(OUR_SUBNET_BROADCAST);
    }
    let solicitation = ip.icmp_type(frame) == Some(135);
    let from_ourselves = host()
        .build()
        .unwrap()
        .ipv6()
        .iter()
        .any(|net| net.addr().octets() == source);
    let without_length = word(frame, ip.start + 4) == 0;
    // Refused by kernels built with Mobile IPv6 or with security labels, and not by others.
    let by_build = ip.extensions.iter().any(|&(header, at)| match header {
        43 => frame[at + 2] == 2,
        0 => has_option(&frame[at..], 7),
        _ => false,
    });
    let no_way_back = if solicitation {
        from_ourselves || from_group_mac && mac_option(frame, ip).is_none() && source != [0; 16]
    } else {
        from_group_mac || source == [0; 16]
    };
    no_way_back || without_length || by_build
}

/// Linux 6.18 completes a datagram in spite of these IPv6 fragments. 7.3 does not, and may start it
/// afresh, so that it answers where what came before would have been in the way.
fn discards_its_datagram_on_newer_kernels(frame: &Frame) -> bool {
    let Some(ip) = Layout::of(frame).filter(|ip| ip.v6 && ip.more) else {
        return false;
    };
    let cuts_its_headers = ip.offset == 0 && Layout::of(&opened(frame, &ip)).is_none();
    cuts_its_headers || !ip.payload.len().is_multiple_of(8)
}

fn has_option(header: &[u8], wanted: u8) -> bool {
    let mut rest = &header[2..(usize::from(header[1]) + 1) * 8];
    loop {
        rest = match *rest {
            [option, ..] if option == wanted => return true,
            [0, ..] => &rest[1..],
            [_, len, ..] => rest.get(2 + usize::from(len)..).unwrap_or_default(),
            _ => return false,
        };
    }
}

/// The source MAC option of a neighbour solicitation.
fn mac_option<'a>(frame: &'a [u8], ip: &Layout) -> Option<&'a [u8]> {
    let mut rest = frame[ip.payload.clone()]
        .get(24..)
        .filter(|_| ip.icmp_type(frame) == Some(135))?;
    while *rest.first()? != 1 {
        rest = rest.get(usize::from(*rest.get(1)?).max(1) * 8..)?;
    }
    rest.get(2..8)
}

/// Linux has to know a neighbour's MAC address already, if its solicitation does not tell it.
fn is_solicitation_by_a_stranger(frame: &[u8], ip: &Layout) -> bool {
    let stranger = ![v6(PEER_V6), [0; 16]]
        .iter()
        .any(|known| known == ip.source(frame));
    ip.icmp_type(frame) == Some(135) && stranger && mac_option(frame, ip).is_none()
}

/// Linux sends IP to the MAC address in its neighbour table, and we to the one in the request.
fn differ_by_neighbour_table(requests: &[Frame], kernel: &[u8], ours: &[u8]) -> bool {
    let as_requested = any(requests, |frame, ip| {
        ip.source(frame) != [0; 16] && ours[..6] == *mac_option(frame, ip).unwrap_or(&frame[6..12])
    });
    as_requested && kernel[6..] == ours[6..]
}
