//! IPv4 options. Record route and timestamp are echoed with our entries; no other is.

use std::net::Ipv4Addr;

use crate::protocol::bytes::{HeaderWriter, field};
use crate::protocol::context::Context;
use crate::protocol::verdict::DropReason::{self, BadOption};
use crate::protocol::verdict::require;

const MAX_LEN: usize = 40;

const END: u8 = 0;
const NO_OPERATION: u8 = 1;
const RECORD_ROUTE: u8 = 7;
const TIMESTAMP: u8 = 68;
const LOOSE_SOURCE_ROUTE: u8 = 131;
/// A security label, which a host that knows no labelling domain must refuse.
const CIPSO: u8 = 134;
const STRICT_SOURCE_ROUTE: u8 = 137;
const ROUTER_ALERT: u8 = 148;

/// The place in an option of the number, from 1, of its first free byte.
const POINTER: usize = 2;
/// The place in a timestamp option of its count of overflows (high half) and its format (low half).
const FLAGS: usize = 3;
const TIMES_ONLY: u8 = 0;
const ADDRESSES_AND_TIMES: u8 = 1;
const GIVEN_ADDRESSES: u8 = 3;

/// The options of a request that are echoed. Each is sound, and is full or has room for an entry.
#[derive(Default)]
pub(super) struct Options<'a> {
    record_route: Option<&'a [u8]>,
    timestamp: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    #[inline]
    pub(super) fn parse(mut rest: &'a [u8]) -> Result<Self, DropReason> {
        let mut options = Self::default();
        loop {
            rest = match *rest {
                [] | [END, ..] => return Ok(options),
                [NO_OPERATION, ..] => &rest[1..],
                [_, len @ 2..=u8::MAX, ..] => {
                    let (option, rest) = rest.split_at_checked(len.into()).ok_or(BadOption)?;
                    options.add(option)?;
                    rest
                }
                _ => return Err(BadOption),
            };
        }
    }

    fn add(&mut self, option: &'a [u8]) -> Result<(), DropReason> {
        let sound = match *option {
            [RECORD_ROUTE, _, 4..=u8::MAX, ..] => {
                free_entry(option, 4)?;
                self.record_route.replace(option).is_none()
            }
            [TIMESTAMP, _, 5..=u8::MAX, flags, ..] => {
                let has_room = free_entry(option, timestamp_entry_len(flags))?.is_some();
                let can_overflow = flags.checked_add(overflow_step(flags)).is_some();
                (has_room || can_overflow) && self.timestamp.replace(option).is_none()
            }
            [LOOSE_SOURCE_ROUTE | STRICT_SOURCE_ROUTE, ..] => return Err(DropReason::SourceRoute),
            [RECORD_ROUTE | TIMESTAMP | CIPSO, ..] => false,
            [ROUTER_ALERT, ..] => option.len() >= 4,
            _ => true,
        };
        require(sound, BadOption)
    }

    /// The options of the reply from `ours`: one entry as the request comes in, one as it goes out.
    #[inline]
    pub(super) fn echo(
        &self,
        context: &Context<'_>,
        ours: Ipv4Addr,
    ) -> Result<ReplyOptions, DropReason> {
        let mut reply = ReplyOptions {
            bytes: [END; MAX_LEN],
            len: 0,
        };
        if let Some(option) = self.record_route {
            let option = reply.push(option);
            record(option, &ours.octets())?;
            record(option, &ours.octets())?;
        }
        if let Some(option) = self.timestamp {
            stamp(reply.push(option), context, ours)?;
        }
        Ok(reply)
    }
}

pub(super) struct ReplyOptions {
    bytes: [u8; MAX_LEN],
    len: usize,
}

impl ReplyOptions {
    fn push(&mut self, option: &[u8]) -> &mut [u8] {
        let copy = &mut self.bytes[self.len..][..option.len()];
        copy.copy_from_slice(option);
        self.len += option.len();
        copy
    }

    #[inline]
    pub(super) fn padded_len(&self) -> usize {
        self.len.next_multiple_of(4)
    }

    /// Later fragments get padding in place of the options, as on Linux.
    #[inline]
    pub(super) fn write(&self, head: &mut HeaderWriter, first_fragment: bool) {
        let start = head.len();
        head.put(&self.bytes[..self.padded_len()]);
        if !first_fragment {
            head[start..][..self.len].fill(NO_OPERATION);
        }
    }
}

fn timestamp_entry_len(flags: u8) -> usize {
    match flags & 0x0f {
        ADDRESSES_AND_TIMES | GIVEN_ADDRESSES => 8,
        _ => 4,
    }
}

/// What a host that finds no room adds to the flags. One that was not listed has missed nothing.
fn overflow_step(flags: u8) -> u8 {
    match flags & 0x0f {
        GIVEN_ADDRESSES => 0,
        _ => 0x10,
    }
}

/// Where the next entry goes, or `None` if the option is full. Room for part of one is an error.
fn free_entry(option: &[u8], entry_len: usize) -> Result<Option<usize>, DropReason> {
    let at = usize::from(option[POINTER]) - 1;
    match option.len().saturating_sub(at) {
        0 => Ok(None),
        room if room < entry_len => Err(BadOption),
        _ => Ok(Some(at)),
    }
}

/// Adds `entry`, unless the option is full.
fn record(option: &mut [u8], entry: &[u8]) -> Result<(), DropReason> {
    if let Some(at) = free_entry(option, entry.len())? {
        option[at..][..entry.len()].copy_from_slice(entry);
        option[POINTER] += entry.len() as u8;
    }
    Ok(())
}

#[cold]
fn stamp(option: &mut [u8], context: &Context<'_>, ours: Ipv4Addr) -> Result<(), DropReason> {
    const MILLISECONDS_A_DAY: u128 = 24 * 60 * 60 * 1000;

    if free_entry(option, 4)?.is_none() {
        option[FLAGS] += overflow_step(option[FLAGS]);
        return Ok(());
    }
    let time = (context.clock.unix_time().as_millis() % MILLISECONDS_A_DAY) as u32;
    let with_time =
        |address: Ipv4Addr| (u64::from(address.to_bits()) << 32 | u64::from(time)).to_be_bytes();
    for _in_then_out in 0..2 {
        match option[FLAGS] & 0x0f {
            TIMES_ONLY => record(option, &time.to_be_bytes())?,
            ADDRESSES_AND_TIMES => record(option, &with_time(ours))?,
            GIVEN_ADDRESSES => {
                // Linux stamps for any address but another host's, and stops at half an entry.
                let next = free_entry(option, 4)?.filter(|at| at + 8 <= option.len());
                let given = next.map(|at| field(option, at));
                if let Some(given) =
                    given.filter(|&given| !context.tables.addresses.is_ipv4_peer(given))
                {
                    record(option, &with_time(given))?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}
