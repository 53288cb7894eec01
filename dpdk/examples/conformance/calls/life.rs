//! From attach to close.

use dpdk::port::{Stopped, Unconfigured};
use dpdk::{Burst, Error, Port, PortConfig, QueueId};

use super::config;
use super::kind::Kind;
use super::kind::Pace::{Quick, Slow};
use crate::call::{Call, arg, flag};
use crate::far_end::FarEnd;
use crate::fault::{Check, Fault, require};
use crate::kernel::Interface;
use crate::machine::{Machine, Queues, State, USUAL_MTU};
use crate::rig::Far;

pub const KINDS: &[Kind] = &[
    Kind::new("attach", Slow, [100, 0, 0, 0, 0], attach),
    Kind::new("configure", Slow, [0, 100, 35, 0, 0], configure)
        .args(&[config::ARGS, config::RSS_ARGS]),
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

fn attach(machine: &mut Machine, _: &Call) -> Check {
    let (State::Detached, false) = (&machine.state, machine.is_abandoned) else {
        return Ok(());
    };
    match plug_in(machine) {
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
    if let (Far::Kernel(names), FarEnd::Kernel(_, interfaces)) =
        (&machine.rig.far, &mut machine.far_end)
    {
        *interfaces = names
            .iter()
            .filter_map(|name| Interface::named(name))
            .collect();
    }
    Ok(())
}

fn plug_in(machine: &mut Machine) -> Result<Port<Unconfigured>, Box<dyn std::error::Error>> {
    if let Far::Server(..) = machine.rig.far {
        machine.bring_peer()?;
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
                machine.pool = machine.memory.pool(call.word("pool")).clone();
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
    peer_joins(machine, call)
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
    Ok(())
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
    machine.is_unusable = false;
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
    machine.memory.release_hoard();
    machine.memory.free_heap()?;
    machine.is_spent |= machine.memory.audit(machine.mbufs_excused)? > 0 || machine.is_abandoned;
    Ok(())
}
