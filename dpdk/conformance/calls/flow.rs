//! Flow rules, whose handles the run keeps after their port has stopped or gone.

use dpdk::QueueId;
use dpdk::flow::item::{Ethernet, Ipv4, Ipv6, Tcp, Udp};
use dpdk::flow::{Action, Group, Mark, Rule};
use dpdk::port::{Rss, RssHash};

use super::kind::Kind;
use super::kind::Pace::{Scarce, Slow};
use super::settings::accept;
use crate::call::{Arg, Call, arg, flag};
use crate::fault::Check;
use crate::machine::Machine;

const RULE: &[Arg] = &[
    arg("matching", 70, "ethernet udp udp tcp6 udp_alone"),
    arg("action", 70, "queue queue rss mark pass jump none"),
    arg("queue", 30, "1 2 65535"),
    flag("counted", 20),
    arg("group", 10, "1 4294967295"),
    arg("priority", 20, "1 7 4294967295"),
    flag("egress", 5),
];
const MANY: &[Arg] = &[arg("rules", 30, "2 5 40"), flag("keep", 20)];

pub const KINDS: &[Kind] = &[
    Kind::new("validate_flow", Slow, [0, 0, 0, 2, 1], |machine, call| {
        accept((machine.started()).map(|port| port.validate_flow(&rule(call, 0))))
    })
    .args(&[RULE]),
    Kind::new("create_flows", Slow, [0, 0, 0, 8, 4], create_flows).args(&[RULE, MANY]),
    Kind::new(
        "create_flows_without_memory",
        Scarce,
        [0, 0, 0, 6, 3],
        |machine, call| machine.with_full_heap(call, create_flows),
    )
    .args(&[RULE, MANY, &[arg("spare", 50, "16 512 4096")]]),
    Kind::new("count_flow", Slow, [1, 1, 1, 2, 1], |machine, _| {
        accept(machine.flows.last().map(|flow| flow.take_count()))
    })
    .only_if(has_flows),
    Kind::new("remove_flow", Slow, [2, 2, 2, 4, 2], |machine, call| {
        if call.has("oldest") {
            machine.flows.reverse();
        }
        accept(machine.flows.pop().map(|flow| flow.remove()))
    })
    .args(&[&[flag("oldest", 50)]])
    .only_if(has_flows),
    Kind::new(
        "flush_flows",
        Slow,
        [0, 0, 0, 2, 1],
        |machine, _| match machine.started().map(|port| port.flush_flows()) {
            Some(_) => machine.require_no_flows("a flush"),
            None => Ok(()),
        },
    ),
];

fn has_flows(machine: &Machine) -> bool {
    !machine.flows.is_empty()
}

fn create_flows(machine: &mut Machine, call: &Call) -> Check {
    for index in 0..call.short("rules").unwrap_or(1) {
        match (machine.started()).map(|port| port.create_flow(&rule(call, index))) {
            Some(Ok(flow)) if call.has("keep") => flow.keep(),
            Some(Ok(flow)) => machine.flows.push(flow),
            refused => return accept(refused),
        }
    }
    Ok(())
}

fn rule(call: &Call, udp_port: u16) -> Rule {
    let number = |name| call.number(name).unwrap_or(0) as u32;
    let queue = QueueId::new(call.short("queue").unwrap_or(0));
    let udp = Udp::new().destination_port(udp_port);
    let rule = (Rule::new().group(Group::new(number("group")))).priority(number("priority"));
    let rule = match call.word("matching") {
        Some("ethernet") => rule.matching(Ethernet::new()),
        Some("udp") => (rule.matching(Ethernet::new()).matching(Ipv4::new())).matching(udp),
        Some("tcp6") => (rule.matching(Ethernet::new()).matching(Ipv6::new())).matching(Tcp::new()),
        Some(_) => rule.matching(udp),
        None => rule,
    };
    let action = match call.word("action") {
        Some("queue") => Some(Action::Queue(queue)),
        Some("rss") => Some(Action::Rss(Rss::new(RssHash::empty()), vec![queue])),
        Some("mark") => Some(Action::Mark(Mark::new(7))),
        Some("pass") => Some(Action::Pass),
        Some("jump") => Some(Action::Jump(Group::new(1))),
        Some(_) => None,
        None => Some(Action::Drop),
    };
    let count = call.has("counted").then_some(Action::Count);
    let rule = count.into_iter().chain(action).fold(rule, Rule::then);
    match call.has("egress") {
        true => rule.egress(),
        false => rule,
    }
}
