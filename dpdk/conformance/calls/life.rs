//! From attach to close.

use dpdk::port::{Bond, BondHash, BondMode, Stopped, Unconfigured};
use dpdk::{Burst, Error, Port, PortConfig, QueueId};

use super::config;
use super::kind::Kind;
use super::kind::Pace::{Quick, Scarce, Slow};
use crate::call::{Call, arg, flag};
use crate::far_end::FarEnd;
use crate::fault::{Check, Fault, Setup, require};
use crate::kernel::Interface;
use crate::machine::{Machine, Queues, State, USUAL_MTU};
use crate::rig::Far;

pub const KINDS: &[Kind] = &[
    Kind::new("attach", Slow, [100, 0, 0, 0, 0], attach).args(&[&[arg(
        "bond_hash",
        50,
        "2 23 34",
    )]]),
    Kind::new("reset", Slow, [0, 3, 8, 0, 0], reset),
    Kind::new("recover", Slow, [0, 0, 0, 5, 3], recover).args(&[&[flag("under_queues", 15)]]),
    Kind::new(
        "recover_without_memory",
        Scarce,
        [0, 0, 0, 8, 4],
        |machine, call| machine.with_full_heap(call, recover),
    )
    .args(&[&[arg("spare", 70, "4096 65536 524288 2097152")]]),
    Kind::new("configure", Slow, [0, 100, 35, 0, 0], configure).args(&[
        config::ARGS,
        config::QUEUE_ARGS,
        config::RSS_ARGS,
    ]),
    Kind::new("start", Slow, [0, 0, 100, 0, 0], start),
    Kind::new("take_queues", Slow, [0, 0, 0, 100, 0], take_queues),
    Kind::new("drop_queues", Slow, [0, 0, 0, 0, 3], drop_queues),
    Kind::new("stop", Slow, [0, 0, 0, 20, 14], stop),
    Kind::new(
        "stop_under_queues",
        Quick,
        [0, 0, 0, 0, 1],
        stop_under_queues,
    ),
    Kind::new("close", Slow, [0, 5, 5, 3, 2], close).args(&[&[flag("by_drop", 50)]]),
    Kind::new("use_other_ports", Slow, [0, 3, 3, 3, 2], use_other_ports)
        .args(&[&[arg("queues", 50, "2 3")]])
        .only_if(|machine| machine.rig.own.is_none() && machine.rig.devices.len() > 1),
    Kind::new("peer_leaves", Slow, [0, 1, 1, 2, 2], peer_leaves)
        .only_if(|machine| matches!(machine.far_end, FarEnd::Peer(_))),
    Kind::new("peer_joins", Slow, [0, 0, 0, 20, 20], peer_joins).only_if(|machine| {
        matches!(
            (&machine.rig.far, &machine.far_end),
            (Far::Server(..) | Far::Client(..), FarEnd::Absent)
        )
    }),
    Kind::new("finish", Slow, [0; 5], finish),
];

fn attach(machine: &mut Machine, call: &Call) -> Check {
    let (State::Detached, false) = (&machine.state, machine.is_abandoned) else {
        return Ok(());
    };
    match plug_in(machine, call) {
        Ok(port) => {
            machine.was_attached = true;
            machine.state = State::Unconfigured(port);
            machine.inspector.least_mtu = USUAL_MTU;
        }
        Err(error) => {
            require!(machine.memory.is_heap_full(), "cannot attach", "{error}");
            unplug_the_rest(machine);
        }
    }
    Ok(())
}

/// A device that is plugged in anew makes its kernel interface anew.
fn find_interfaces(machine: &mut Machine) {
    if let (Far::Kernel(names), FarEnd::Kernel(_, interfaces)) =
        (&machine.rig.far, &mut machine.far_end)
    {
        *interfaces = names
            .iter()
            .filter_map(|name| Interface::named(name))
            .collect();
    }
}

fn plug_in(machine: &mut Machine, call: &Call) -> Setup<Port<Unconfigured>> {
    if let Far::Server(..) = machine.rig.far {
        machine.bring_peer()?;
    }
    if let (Some(mode), Some(hash)) = (machine.rig.bond, call.word("bond_hash")) {
        return build_bond(machine, mode, hash);
    }
    // The EAL itself plugs a user's devices in, the first time.
    let is_there =
        machine.rig.own.is_some() && !machine.was_attached && !machine.near_ports().is_empty();
    let mut ports = machine.near_ports();
    if !is_there {
        for device in &machine.rig.devices {
            ports = machine.eal.probe(device)?;
        }
    }
    let id = match machine.rig.own.as_ref().and_then(|own| own.port.as_ref()) {
        Some(name) => machine.eal.find_port(name),
        None => ports.last().copied(),
    };
    Ok(machine.eal.open_port(id.ok_or("the device has no port")?)?)
}

/// From open ports, in place of the rig's last device.
fn build_bond(machine: &Machine, mode: BondMode, hash: &str) -> Setup<Port<Unconfigured>> {
    let Machine { eal, rig, .. } = machine;
    let open = |device: &String| eal.open_port(eal.probe(device)?[0]);
    let mut bond = Bond::new(mode, open(&rig.devices[0])?);
    for device in &rig.devices[1..rig.devices.len() - 1] {
        bond = bond.member(open(device)?);
    }
    let bond = bond.hash(match hash {
        "23" => BondHash::Layers2And3,
        "34" => BondHash::Layers3And4,
        _ => BondHash::Layer2,
    });
    Ok(bond.attach().map_err(Error::from)?)
}

/// Closes what the port under test leaves behind, such as a bond's members.
fn unplug_the_rest(machine: &mut Machine) {
    // Closing a port may bring its members back onto the list.
    for _ in 0..2 {
        for id in machine.near_ports().into_iter().rev() {
            drop(machine.eal.open_port(id));
        }
    }
    machine.dismiss_peer();
}

fn configure(machine: &mut Machine, call: &Call) -> Check {
    fn apply(machine: &mut Machine, call: &Call, port: Port<impl Stopped>) -> State {
        let config = config::build(call, port.info(), &machine.memory);
        machine.mbufs_excused += machine.rig.mbufs_kept;
        match port.configure(&config) {
            Ok(port) => {
                machine.pool = machine
                    .memory
                    .pool(call.word("queue_pool").or(call.word("pool")))
                    .clone();
                let least = &mut machine.inspector.least_mtu;
                *least = call.short("mtu").unwrap_or(USUAL_MTU).min(*least);
                State::Configured(port)
            }
            Err(refused) => {
                note_refusal(machine, refused.error());
                State::Unconfigured(refused.into_inner())
            }
        }
    }
    machine.state = match machine.take_state() {
        State::Unconfigured(port) => apply(machine, call, port),
        State::Configured(port) => apply(machine, call, port),
        other => other,
    };
    Ok(())
}

fn note_refusal(machine: &mut Machine, error: &Error) {
    log::info!("{error}");
    machine.is_unusable |= matches!(error, Error::PortUnusable { .. });
}

fn start(machine: &mut Machine, call: &Call) -> Check {
    machine.state = match machine.take_state() {
        State::Configured(port) => match port.start() {
            Ok(port) => {
                machine.tally.starts += 1;
                State::Started(port)
            }
            Err(refused) => {
                note_refusal(machine, refused.error());
                State::Configured(refused.into_inner())
            }
        },
        other => other,
    };
    meet_far_end(machine, call)
}

fn meet_far_end(machine: &mut Machine, call: &Call) -> Check {
    find_interfaces(machine);
    // A virtio client does not come back by itself to a port that has dropped it. A memif client
    // does, with the number of queues that suited the port before.
    let is_memif = matches!(&machine.rig.far, Far::Client(device, _) if device.contains("memif"));
    let is_down = |port: &mut Port| !port.link().is_ok_and(|link| link.is_up);
    if is_memif
        || matches!(machine.rig.far, Far::Client(..)) && machine.started().is_some_and(is_down)
    {
        machine.dismiss_peer();
    }
    peer_joins(machine, call)
}

fn reset(machine: &mut Machine, _: &Call) -> Check {
    let outcome = match machine.take_state() {
        State::Unconfigured(port) => port.reset(),
        State::Configured(port) => port.reset(),
        other => {
            machine.state = other;
            return Ok(());
        }
    };
    machine.state = State::Unconfigured(outcome.unwrap_or_else(|refused| {
        note_refusal(machine, refused.error());
        refused.into_inner()
    }));
    Ok(())
}

fn recover(machine: &mut Machine, call: &Call) -> Check {
    if !call.has("under_queues") {
        drop_queues(machine, call)?;
    }
    let has_queues = matches!(machine.state, State::Polled(..));
    let outcome = machine.started().map(Port::recover);
    machine.has_failed_recovery = !has_queues && matches!(outcome, Some(Err(_)));
    match outcome {
        Some(Ok(())) => {
            require!(
                !has_queues,
                "stopped under its queues",
                "`recover` succeeded"
            );
            machine.tally.starts += 1;
            return meet_far_end(machine, call);
        }
        Some(Err(error)) => note_refusal(machine, &error),
        None => {}
    }
    Ok(())
}

fn take_queues(machine: &mut Machine, _: &Call) -> Check {
    machine.state = match machine.take_state() {
        State::Started(mut port) => {
            let ids = || (0..=u16::MAX).map(QueueId::new);
            let rx: Vec<_> = ids().map_while(|id| port.rx_queue(id).ok()).collect();
            let tx: Vec<_> = ids().map_while(|id| port.tx_queue(id).ok()).collect();
            match rx.is_empty() && tx.is_empty() {
                true => State::Started(port),
                false => State::Polled(Queues { rx, tx }, port),
            }
        }
        other => other,
    };
    Ok(())
}

fn drop_queues(machine: &mut Machine, _: &Call) -> Check {
    machine.state = match machine.take_state() {
        State::Polled(_, port) => State::Started(port),
        other => other,
    };
    Ok(())
}

fn stop(machine: &mut Machine, call: &Call) -> Check {
    drop_queues(machine, call)?;
    machine.state = match machine.take_state() {
        State::Started(port) => match port.stop() {
            Ok(port) => State::Configured(port),
            Err(refused) => State::Started(refused.into_inner()),
        },
        other => other,
    };
    match machine.state {
        State::Configured(_) => machine.require_no_flows("a stop"),
        _ => Ok(()),
    }
}

fn stop_under_queues(machine: &mut Machine, _: &Call) -> Check {
    machine.state = match machine.take_state() {
        State::Polled(queues, port) => match port.stop() {
            Ok(_) => return Err(Fault::new("stopped under its queues", "`stop` succeeded")),
            Err(refused) => State::Polled(queues, refused.into_inner()),
        },
        other => other,
    };
    Ok(())
}

fn close(machine: &mut Machine, call: &Call) -> Check {
    if !call.has("by_drop") {
        stop(machine, call)?;
    }
    let closed = match machine.take_state() {
        State::Detached => return Ok(()),
        State::Unconfigured(port) if !call.has("by_drop") => port.close(),
        State::Configured(port) if !call.has("by_drop") => port.close(),
        State::Polled(queues, port) => {
            // The last of its queues closes it.
            drop(port);
            drop(queues);
            Ok(())
        }
        other => {
            drop(other);
            Ok(())
        }
    };
    if let Err(error) = closed {
        log::warn!("{error}");
    }
    machine.require_no_flows("a close")?;
    (machine.is_unusable, machine.has_failed_recovery) = (false, false);
    unplug_the_rest(machine);
    let left = machine.near_ports();
    if !left.is_empty() {
        let has_reason = machine.rig.may_stay_open || machine.memory.is_heap_full();
        require!(has_reason, "port left open", "{left:?}");
        (machine.is_abandoned, machine.mbufs_excused) = (true, usize::MAX);
    }
    Ok(())
}

/// Does what a program does that takes every listed port for its own.
fn use_other_ports(machine: &mut Machine, call: &Call) -> Check {
    let config =
        PortConfig::new(machine.memory.pool(None)).queues(call.short("queues").unwrap_or(1));
    for id in machine.near_ports() {
        let poll = || -> dpdk::Result<()> {
            let mut port = machine.eal.open_port(id)?.configure(&config)?.start()?;
            for (mut rx, _) in port.queue_pairs()? {
                rx.receive(&mut Burst::<32>::new());
            }
            Ok(())
        };
        if let Err(error) = poll() {
            log::info!("{error}");
        }
    }
    Ok(())
}

fn peer_leaves(machine: &mut Machine, _: &Call) -> Check {
    machine.dismiss_peer();
    Ok(())
}

fn peer_joins(machine: &mut Machine, _: &Call) -> Check {
    if machine.started().is_some() {
        match machine.bring_peer() {
            Ok(()) => machine.await_peer(),
            Err(error) => log::info!("the far end: {error}"),
        }
    }
    Ok(())
}

/// Ends an episode: everything is closed and let go, so every mbuf must be home.
fn finish(machine: &mut Machine, call: &Call) -> Check {
    close(machine, call)?;
    machine.flows.clear();
    machine.memory.release_hoard();
    machine.memory.stop_watching(0)?;
    machine.memory.free_heap()?;
    machine.is_spent |= machine.memory.audit(machine.mbufs_excused)? > 0 || machine.is_abandoned;
    Ok(())
}
