//! A wire between two ports that passes what a file of rules allows. SIGHUP reads the file again,
//! while packets flow.
//!
//! `firewall --no-huge -m 128 --vdev=net_af_packet0,iface=A --vdev=net_af_packet1,iface=B -- FILE`
//!
//! The first rule that matches decides. ARP passes, and all else that matches none is dropped. It
//! keeps no state, so answers need rules too, and IPv6 needs `allow icmpv6` to find neighbours.
//!
//! ```text
//! # allow|deny [tcp|udp|icmp|icmpv6] [from PREFIX] [to PREFIX] [sport N[-M]] [dport N[-M]]
//! deny from 192.0.2.66
//! allow tcp to 192.0.2.0/24 dport 8000-8080
//! allow tcp from 192.0.2.0/24 sport 8000-8080
//! ```
//!
//! It needs the `acl` and `rcu` features, and the `signal-hook` crate.
#![forbid(unsafe_code)]

use std::fs;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dpdk::acl::{Acl, Rule};
use dpdk::app::{App, Feature, Result, Worker};
use dpdk::lpm::IpPrefix;
use dpdk::rcu::{Rcu, RcuCell, Reader};
use dpdk::wire::Protocol;
use dpdk::{Burst, Eal, Mbuf};

#[derive(PartialEq)]
enum Verdict {
    Allow,
    Deny,
}

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let [path] = &arguments[..] else {
        return Err("give the file of rules after `--`".into());
    };
    let hung_up = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(signal_hook::consts::SIGHUP, hung_up.clone())?;
    let rcu = Rcu::new(&eal)?;
    let rules = RcuCell::new(&rcu, load(&eal, path)?);
    let app = App::builder().prefer(Feature::Promiscuous).start(&eal)?;
    if app.ports().len() != 2 {
        return Err("two ports are needed".into());
    }

    let runner = app.runner().when_ready(|| println!("Filtering"));
    let runner = runner.every(Duration::from_millis(50), || {
        rules.reclaim();
        if hung_up.swap(false, Ordering::Relaxed) {
            match load(&eal, path) {
                Ok(new) => {
                    let count = new.len();
                    rules.set(new);
                    println!("Reloaded {count} rules");
                }
                Err(error) => eprintln!("{error}; the old rules stay"),
            }
        }
        Ok(())
    });
    let totals = runner.run_workers(|worker| filter(worker, &rules, rcu.reader()?))?;
    let (passed, lost) = (totals.traffic().sent, totals.traffic().dropped());
    let denied = totals.counter("denied").unwrap_or(0);
    println!("{passed} passed, {denied} denied, {lost} lost");
    Ok(())
}

fn filter(worker: &mut Worker, rules: &RcuCell<Acl<Verdict>>, mut reader: Reader) -> Result {
    let is_arp = |packet: &Mbuf| packet.parse().is_ok_and(|frame| frame.arp().is_some());
    let (mut burst, denied) = (Burst::<32>::new(), worker.counter("denied")?);
    while worker.next_turn_reporting(&mut reader) {
        while let Some(from) = worker.receive(&mut burst) {
            let (received, mut verdicts) = (burst.len(), [None; 32]);
            rules.get(&reader).classify_bulk(&burst, &mut verdicts);
            let mut verdicts = verdicts.into_iter();
            burst.retain(|packet| match verdicts.next().flatten() {
                Some(verdict) => *verdict == Verdict::Allow,
                None => is_arp(packet),
            });
            denied.add((received - burst.len()) as u64);
            worker.send_burst(worker.peer(from), &mut burst);
        }
    }
    Ok(())
}

fn load(eal: &Eal, path: &str) -> Result<Acl<Verdict>> {
    let text = fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))?;
    let mut rules = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let rule = parse(line).map_err(|error| format!("{path}, line {number}: {error}"))?;
        rules.extend(rule);
    }
    Ok(Acl::new(eal, rules)?)
}

fn parse(line: &str) -> Result<Option<Rule<Verdict>>> {
    let mut words = line
        .split('#')
        .next()
        .unwrap_or_default()
        .split_whitespace();
    let mut rule = Rule::new(match words.next() {
        None => return Ok(None),
        Some("allow") => Verdict::Allow,
        Some("deny") => Verdict::Deny,
        Some(word) => return Err(format!("`{word}` is neither allow nor deny").into()),
    });
    let mut seen = Vec::new();
    while let Some(word) = words.next() {
        let mut value = || words.next().ok_or(format!("`{word}` needs a value"));
        let term;
        (term, rule) = match word {
            "tcp" => ("protocol", rule.protocol(Protocol::TCP)),
            "udp" => ("protocol", rule.protocol(Protocol::UDP)),
            "icmp" => ("protocol", rule.protocol(Protocol::ICMP)),
            "icmpv6" => ("protocol", rule.protocol(Protocol::ICMPV6)),
            "from" => (word, rule.source(value()?.parse::<IpPrefix>()?)),
            "to" => (word, rule.destination(value()?.parse::<IpPrefix>()?)),
            "sport" => (word, rule.source_ports(ports(value()?)?)),
            "dport" => (word, rule.destination_ports(ports(value()?)?)),
            _ => return Err(format!("`{word}` is no protocol, from, to, sport or dport").into()),
        };
        if seen.contains(&term) {
            return Err(format!("`{term}` is given twice").into());
        }
        seen.push(term);
    }
    rule.check()?;
    Ok(Some(rule))
}

fn ports(text: &str) -> Result<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let port = |it: &str| {
        it.parse()
            .map_err(|_| format!("`{text}` is no port or range of ports"))
    };
    Ok(port(first)?..=port(last)?)
}
