//! A port that plugs its members in by itself, and survives their removal.

use super::args::Args;
use super::bond;
use super::description::{Driver, Member};
use super::quirks::Quirks;

pub const DRIVER: Driver = Driver {
    names: &["net_failsafe"],
    quirks: |_, members| {
        // It is never configured in place, which calls a member's release hook even if there is
        // none. Its receive interrupts need a service core, and fail the start without one.
        let mut quirks = Quirks::SOFTWARE;
        quirks.rings.can_defer = false;
        quirks.frames.need_one_mbuf = false;
        quirks.sending.takes_shared = true;
        quirks.refusal = bond::refusal_as_members(members);
        members.iter().fold(quirks, Quirks::over)
    },
    members,
    ..Driver::UNREAD
};

fn members(args: &Args) -> Vec<Member> {
    let member = |entry: &str| match entry.strip_suffix(')')?.split_once('(')? {
        ("dev", devargs) => Some(Member::Embedded(devargs.to_owned())),
        // A command or a descriptor names it later, so it may be anything.
        _ => Some(Member::Embedded(String::new())),
    };
    args.entries().filter_map(member).collect()
}
