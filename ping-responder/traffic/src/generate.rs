//! Turns arbitrary bytes into traffic that is nearly right, and so reaches deep.

use std::sync::LazyLock;
use std::time::Duration;

use arbitrary::{Result, Unstructured};
use dpdk::{VlanId, VlanTag};
use ping_responder::protocol::VlanStack;

use super::checker::Checked;
use super::frames::*;
use super::layout::{Layout, mend_length, mended, renumber};
use super::rows::{self, Row};

type Dice<'a> = Unstructured<'a>;

/// The rows that are short enough to mutate by the thousand.
static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
    let mut rows = rows::all();
    rows.retain(|row| row.requests.len() <= 8);
    rows
});

const TELLING_BYTES: &[u8] = &[
    0, 1, 2, 3, 4, 5, 6, 7, 8, 43, 44, 58, 60, 68, 127, 128, 135, 255,
];
const TELLING_V4: &[&str] = &[
    OURS,
    PEER,
    OUR_SUBNET_BROADCAST,
    "192.0.2.0",
    "198.51.100.0",
    "198.51.100.1",
    "0.0.0.0",
    "0.1.2.3",
    "127.0.0.9",
    "224.0.0.1",
    "240.0.0.1",
    "255.255.255.255",
];
const TELLING_V6: &[&str] = &[
    OURS_V6,
    PEER_V6,
    OUR_LINK_LOCAL,
    OUR_GROUP,
    "2001:db8:ff::3",
    "2001:db8:ff::1",
    "fd00::4",
    "fd12::1",
    "fe80::1",
    "fec0::1",
    "2002::1",
    "::",
    "::1",
    "ff01::1",
    "ff02::1",
    "ff02::2",
];

/// Plays `input` to a responder with arbitrary settings, and panics at a malformed reply.
pub fn exercise(input: &[u8]) -> Result<()> {
    let dice = &mut Dice::new(input);
    let vlan = VlanId::new(7).filter(|_| input.len().is_multiple_of(3));
    let inner = VlanId::new(5).filter(|_| vlan.is_some() && input.len().is_multiple_of(2));
    let stack = |outer| {
        inner.map_or(VlanStack::from(outer), |it| {
            VlanStack::stacked(outer, it, None)
        })
    };
    let mtu = *dice.choose(&[1500, 1280, 9000, 68, 101])?;
    let host = if mtu < 1280 { ipv4_host() } else { host() };
    let host = host
        .mtu(mtu)
        .vlans(vlan.map(stack))
        .any_destination_mac(dice.ratio(1, 4)?);
    let mut responder = Checked::new(host.build().unwrap());
    while !dice.is_empty() {
        if dice.int_in_range(0..=255)? == 200 {
            flood(&mut responder, dice)?;
        }
        responder.now += Duration::from_secs(*dice.choose(&[0, 0, 0, 1, 29])?);
        for frame in case(dice, 0)? {
            let frame = with_inner_tag(&responder, frame);
            match vlan {
                Some(vlan) if frame.len() >= 12 && dice.arbitrary()? => {
                    let is_service = inner.is_some() && dice.arbitrary()?;
                    let outer_type = if is_service { 0x88a8 } else { 0x8100 };
                    responder.feed(&frame.tagged_as(outer_type, vlan.get()), None)
                }
                _ => responder.feed(&frame, vlan.map(VlanTag::from)),
            };
        }
    }
    Ok(())
}

fn with_inner_tag(responder: &Checked, frame: Frame) -> Frame {
    match responder.host().vlans().and_then(VlanStack::inner) {
        Some(inner) if frame.len() >= 12 => frame.tagged(inner.get()),
        _ => frame,
    }
}

/// Plays `input` itself: as a frame, and as what follows the addresses of a sound IP header.
pub fn exercise_verbatim(input: &[u8]) {
    let mut responder = Checked::new(host().build().unwrap());
    responder.feed(input, None);
    let Some((&first, rest)) = input.split_first() else {
        return;
    };
    let ipv4 = ping(0).resized(34).patch(14, &[0x40 | first & 15]);
    for header in [ipv4, ping6(0).protocol(first).ttl(255).resized(54)] {
        let mut frame = bytes![header, rest];
        mend_length(&mut frame);
        responder.feed(&mended(frame), None);
    }
}

/// Sends about as many bytes of incomplete datagrams as reassembly may hold.
fn flood(responder: &mut Checked, dice: &mut Dice<'_>) -> Result<()> {
    let mut fragment = [ping(0).fragment(8..dice.int_in_range(60_000..=65_000)?, true)];
    for serial in 0..70 {
        renumber(&mut fragment, serial * 2);
        let tag = responder.host().vlan().map(VlanTag::from);
        responder.feed(&with_inner_tag(responder, fragment[0].clone()), tag);
    }
    Ok(())
}

/// The frames of one case: a row or a random request, mutated. Never none.
pub fn case(dice: &mut Dice<'_>, serial: usize) -> Result<Vec<Frame>> {
    let (mut frames, mutations) = match dice.int_in_range(0..=7)? {
        0 => (vec![with_options(dice, 8)?.into()], 0..=1),
        1 => (vec![with_extensions(dice, 8)?.into()], 0..=1),
        2 => (fragments(dice)?, 0..=1),
        _ => (dice.choose(&ROWS)?.requests.clone(), 1..=3),
    };
    renumber(&mut frames, serial);
    for _ in 0..dice.int_in_range(mutations)? {
        let index = dice.choose_index(frames.len())?;
        frames[index] = mutated(frames[index].clone(), dice)?;
    }
    Ok(frames)
}

fn mutated(mut frame: Frame, dice: &mut Dice<'_>) -> Result<Frame> {
    if frame.is_empty() {
        return Ok(frame);
    }
    let at = dice.choose_index(frame.len().min(100))?;
    match dice.int_in_range(0..=8)? {
        0 | 1 => frame[at] ^= 1 << dice.int_in_range(0..=7)?,
        2 => frame[at] = dice.arbitrary()?,
        3 => frame[at] = *dice.choose(TELLING_BYTES)?,
        4 => frame[at] = frame[at].wrapping_add_signed(*dice.choose(&[1, -1, 4, -4, 8, -8])?),
        5 => {
            let len = frame
                .len()
                .saturating_add_signed(dice.int_in_range(-24..=24)?);
            frame = frame.resized(len);
            if dice.arbitrary()? {
                mend_length(&mut frame);
            }
        }
        6 if frame.len() >= 12 && dice.arbitrary()? => {
            frame = frame.tagged(*dice.choose(&[0, 0xa000, 7, 0xfff])?);
            frame = frame.patch(12, dice.choose(&[[0x81, 0], [0x88, 0xa8]])?);
        }
        6 => {
            let len = dice.int_in_range(1..=16)?.min(dice.len());
            frame.splice(at..at, dice.bytes(len)?.iter().copied());
            mend_length(&mut frame);
        }
        _ => frame = with_telling_address(frame, dice)?,
    }
    Ok(if dice.ratio(7, 8)? {
        mended(frame)
    } else {
        frame
    })
}

fn with_telling_address(frame: Frame, dice: &mut Dice<'_>) -> Result<Frame> {
    let (at, address) = match Layout::of(&frame) {
        Some(ip) if ip.v6 => (
            ip.start + dice.choose(&[8, 24])?,
            v6(dice.choose(TELLING_V6)?).to_vec(),
        ),
        Some(ip) => (
            ip.start + dice.choose(&[12, 16])?,
            v4(dice.choose(TELLING_V4)?).to_vec(),
        ),
        None if frame.len() >= 42 => (
            *dice.choose(&[28, 38])?,
            v4(dice.choose(TELLING_V4)?).to_vec(),
        ),
        None => return Ok(frame),
    };
    Ok(frame.patch(at, &address))
}

/// An IPv4 request with options, whose pointers and lengths are often at their edges.
fn with_options(dice: &mut Dice<'_>, payload_len: usize) -> Result<Packet> {
    let mut options = Vec::new();
    for _ in 0..dice.int_in_range(1..=2)? {
        let mut slots = Vec::new();
        for _ in 0..dice.int_in_range(0..=6)? {
            slots.extend(v4(dice.choose(TELLING_V4)?));
        }
        slots.truncate(
            slots
                .len()
                .saturating_sub(*dice.choose(&[0, 0, 0, 0, 1, 3])?),
        );
        let used = *dice.choose(&[0, 0, 0, 4, 8, 16, 1, slots.len() as u8])?;
        let len = slots.len() as u8;
        options.extend(match dice.int_in_range(0..=5)? {
            0 | 1 => bytes![[7, len + 3, used + 4], slots],
            2..=4 => bytes![
                [
                    68,
                    len + 4,
                    used + 5,
                    *dice.choose(&[0, 1, 3, 3, 2, 0xe1, 0xf0])?
                ],
                slots
            ],
            _ => bytes![
                [*dice.choose(&[1, 130, 131, 134, 148, 30])?, len + 2],
                slots
            ],
        });
    }
    options.truncate(40);
    Ok(ping(payload_len).options(&options))
}

/// An IPv6 request behind extension headers.
fn with_extensions(dice: &mut Dice<'_>, payload_len: usize) -> Result<Packet> {
    let mut packet = ping6(payload_len).destination(dice.choose(&[OURS_V6, OURS_V6, "ff02::1"])?);
    for _ in 0..dice.int_in_range(1..=2)? {
        let header_type = *dice.choose(&[0, 60, 60, 43, 44])?;
        let mut body = Vec::new();
        if header_type == 43 {
            body = vec![*dice.choose(&[0, 1, 3, 4, 5])?, dice.ratio(1, 4)?.into()];
        } else if header_type != 44 {
            for _ in 0..*dice.choose(&[1, 1, 2, 3, 9])? {
                let len = dice.int_in_range(0..=4)?;
                let option = *dice.choose(&[30, 30, 30, 30, 30, 1, 1, 5, 7, 49, 0x5e, 0xc2])?;
                body.extend(bytes![[option, len], vec![0; len.into()]]);
            }
        }
        body.resize((body.len() + 2).next_multiple_of(8) - 2, 0);
        packet = packet.behind(header_type, &body);
    }
    Ok(packet)
}

/// A request in fragments that are shuffled, repeated, lost, overlapping or differently marked.
fn fragments(dice: &mut Dice<'_>) -> Result<Vec<Frame>> {
    let len = *dice.choose(&[40, 41, 64, 1600])?;
    let packet = match dice.int_in_range(0..=5)? {
        0 => with_options(dice, len)?,
        1 => with_extensions(dice, len)?,
        2 | 3 => ping(len),
        _ => ping6(len),
    };
    let packet = packet.class(dice.int_in_range(0..=3)?);
    let size = len / 32 * 8 * dice.int_in_range(1..=3)?;
    let mut frames = packet.fragments(size);
    for _ in 0..dice.int_in_range(0..=3)? {
        let (one, other) = (
            dice.choose_index(frames.len())?,
            dice.choose_index(frames.len())?,
        );
        match dice.int_in_range(0..=5)? {
            0 | 1 => frames.swap(one, other),
            2 => frames.insert(one, frames[other].clone()),
            3 => {
                let marked = packet
                    .clone()
                    .class(dice.int_in_range(0..=3)?)
                    .fragments(size);
                frames[one] = marked[one % marked.len()].clone();
            }
            _ => {
                let start = dice.int_in_range(0..=8)? * 8;
                let end = start + dice.choose(&[8, 8, 16, 24, 0, 9])?;
                frames.insert(one, packet.fragment(start..end, dice.ratio(3, 4)?));
            }
        }
    }
    Ok(frames)
}
