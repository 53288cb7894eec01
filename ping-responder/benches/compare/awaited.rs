//! What tokio and telemetry cost: under load, when idle, and in round trips.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, LinkNameSpaceType, move_into_link_name_space, sched_setaffinity};

use crate::loads::{self, ADDRESSES};
use crate::metered::{Metered, Starting};
use crate::netns::{Netns, PATIENCE, Process};
use crate::plan::Plan;
use crate::programs::{Cpus, Program};
use crate::row::{Row, Unit};
use crate::statistics::{alternate, round};
use traffic::frames::{OURS, PEER};

const LOOPS: &str = "awaited-rust";
const ECHO: &str = "async_echo-rust";
const APP: &str = "skeleton-rust";
const TURN_MILLISECONDS: u32 = 15;
const IDLE_SPAN: Duration = Duration::from_millis(150);
const ROUND_TRIP_SPAN: Duration = Duration::from_millis(60);

pub fn measure(netns: &Netns, plan: &Plan) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let mut add = |work: &str, peer, unit, goal, measure: &dyn Fn() -> Result<(f64, f64)>| {
        if plan.wants(work) {
            eprintln!("measuring: {work}");
            let rounds = (0..plan.rounds()).map(|_| measure());
            let rounds = rounds.collect::<Result<_>>()?;
            rows.push(Row {
                rounds,
                ..Row::new(work, peer, unit, goal)
            });
        }
        anyhow::Ok(())
    };
    let (poll_loop, rate) = ("the poll loop", Unit::MillionPackets);
    let work = "Awaited queues under load, net_null";
    add(work, poll_loop, rate, Some(0.9), &|| load(netns, plan))?;
    let network = format!("{OURS}/24");
    let (echo, app) = (
        (Program::Built(ECHO, &network), "Listening"),
        (Program::Built(APP, ""), "Forwarding"),
    );
    for (work, program, driver) in [
        ("Idle, asleep on tap's descriptor", echo, "tap"),
        ("Idle, polling af_packet with a back-off", echo, "af_packet"),
        ("Idle app, asleep on tap's descriptor", app, "tap"),
        (
            "Idle app, polling af_packet with a back-off",
            app,
            "af_packet",
        ),
    ] {
        // A fiftieth of the poll loop is 2% of a core.
        let measure = || idle(netns, plan, program, driver);
        add(work, poll_loop, Unit::Percent, Some(50.0), &measure)?;
    }
    let pause = Duration::from_millis(1);
    for (work, connect, pause) in [
        (
            "TCP round trip, median",
            over_tcp as Connect,
            Duration::ZERO,
        ),
        ("TCP round trip after 1 ms idle, median", over_tcp, pause),
        ("UDP round trip, median", over_udp, Duration::ZERO),
    ] {
        let measure = || round_trips(netns, plan, connect, pause);
        let peer = "tokio on the kernel's sockets";
        add(work, peer, Unit::Microseconds, None, &measure)?;
    }
    let work = "The responder, with dpdk-telemetry.py asking flat out";
    add(work, "not asked", rate, Some(0.95), &|| asked(netns, plan))?;
    Ok(rows)
}

fn rates(programs: [Metered; 2]) -> Result<(f64, f64)> {
    round(programs, |program| {
        let reading = program.turn(TURN_MILLISECONDS)?;
        Ok(reading.sent / reading.seconds / 1e6)
    })
}

fn load(netns: &Netns, plan: &Plan) -> Result<(f64, f64)> {
    let cpus = Cpus::find()?;
    let start = |mode| {
        let words = Program::Built(LOOPS, mode).words(plan, cpus, "net_null0");
        Starting::new(netns, plan, cpus.measured, &words)?.ready()
    };
    rates([start("awaited")?, start("polled")?])
}

/// The responder on replayed pings, with and without a client on the other CPU.
fn asked(netns: &Netns, plan: &Plan) -> Result<(f64, f64)> {
    let (cpus, folder) = (Cpus::find()?, tempfile::tempdir()?);
    let (capture, replies) = (folder.path().join("load"), folder.path().join("replies"));
    loads::write(&capture, loads::ipv4::<98>)?;
    let vdev = format!("net_pcap0,infinite_rx=1,rx_pcap={}", capture.display());
    let sockets = format!("RUNTIME_DIRECTORY={}", folder.path().display());
    let start = |option: &str| {
        let mut words = vec!["env".to_owned(), sockets.clone()];
        let usual = Program::Responder(ADDRESSES).words(plan, cpus, &vdev);
        // With one lcore, the other CPU is spare.
        let second_lcore = format!(",1@{}", cpus.other);
        let change = |word: &String| {
            word.replace("--no-telemetry", option)
                .replace(&second_lcore, "")
        };
        words.extend(usual.iter().map(change));
        Starting::new(netns, plan, cpus.measured, &words)?.ready()
    };
    let (mut served, plain) = (start("--telemetry")?, start("--no-telemetry")?);

    let script = "exec dpdk-telemetry.py < <(yes $'/ping_responder/counters\\n/ethdev/xstats,0')";
    let mut client = netns.command("env");
    client.args([&sockets, "taskset", "-c", &cpus.other.to_string()]);
    let client = client.args(["bash", "-c", script]);
    let client = Process::spawn_writing_to(client, fs::File::create(&replies)?);
    let began = Instant::now();
    while !fs::read_to_string(&replies)?.contains("echo_v4") {
        ensure!(began.elapsed() < PATIENCE, "no reply to {client}");
        served.turn(50)?;
    }
    let before = fs::metadata(&replies)?.len();
    let rates = rates([served, plain])?;
    ensure!(
        fs::metadata(&replies)?.len() > before,
        "no more replies to {client}"
    );
    Ok(rates)
}

/// The share of a core that a program uses on a silent link once it has printed a word, and that
/// the poll loop does.
fn idle(netns: &Netns, plan: &Plan, ours: (Program, &str), driver: &str) -> Result<(f64, f64)> {
    let sides = [ours, (Program::Built(LOOPS, "polled"), "Polling")];
    let [ours, theirs] = alternate(1, sides, |&mut (program, ready)| {
        let here = netns.neighbour();
        if driver != "tap" {
            here.veth("near", "wire");
        }
        let vdev = format!("net_{driver}0,iface=wire");
        let process = program.spawn(&here, plan, Cpus::find()?, &vdev);
        process.wait_for(ready);
        // Until the back-off has grown.
        thread::sleep(IDLE_SPAN / 3);
        let (before, began) = (cpu_seconds(&process)?, Instant::now());
        thread::sleep(IDLE_SPAN);
        let used = cpu_seconds(&process)? - before;
        Ok(100.0 * used / began.elapsed().as_secs_f64())
    })?;
    Ok((ours[0], theirs[0]))
}

/// Of all its threads, to the nanosecond.
fn cpu_seconds(process: &Process) -> Result<f64> {
    let mut nanoseconds = 0.0;
    for thread in fs::read_dir(format!("/proc/{}/task", process.id()))? {
        let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += figures
            .split(' ')
            .next()
            .unwrap_or_default()
            .parse::<f64>()?;
    }
    Ok(nanoseconds / 1e9)
}

/// Sends a message, and waits for its echo.
type Exchange = Box<dyn FnMut(&mut [u8]) -> Result<()>>;
type Connect = fn(SocketAddr) -> Result<Exchange>;

fn over_tcp(server: SocketAddr) -> Result<Exchange> {
    let mut stream = TcpStream::connect_timeout(&server, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(Box::new(move |message| {
        stream.write_all(message)?;
        Ok(stream.read_exact(message)?)
    }))
}

fn over_udp(server: SocketAddr) -> Result<Exchange> {
    let socket = UdpSocket::bind((PEER, 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(Box::new(move |message| {
        socket.send(message)?;
        ensure!(socket.recv(message)? == message.len(), "a short echo");
        Ok(())
    }))
}

/// In microseconds, from a kernel socket: to `async_echo` through a TAP, and to its twin through veth.
fn round_trips(
    netns: &Netns,
    plan: &Plan,
    connect: Connect,
    pause: Duration,
) -> Result<(f64, f64)> {
    let (cpus, network) = (Cpus::find()?, format!("{OURS}/24"));
    let server = SocketAddr::new(OURS.parse()?, 7);
    let [ours, theirs] = alternate(1, [true, false], |&mut is_ours| {
        let (here, there) = (netns.neighbour(), netns.neighbour());
        let mut command = if is_ours { &here } else { &there }.command("taskset");
        command.args(["-c", &cpus.measured.to_string()]);
        if is_ours {
            let echo = Program::Built(ECHO, &network);
            command.args(echo.words(plan, cpus, "net_tap0,iface=near"));
        } else {
            here.veth_to("near", &there, "wire");
            there.add_address("wire", &network);
            command.arg(plan.program(LOOPS));
            command.args(["kernel", &server.to_string()]);
        }
        let process = Process::spawn(&mut command);
        process.wait_for("Listening");
        here.add_address("near", &format!("{PEER}/24"));
        inside(&here, cpus, || median(connect(server)?, pause))
    })?;
    Ok((ours[0], theirs[0]))
}

fn median(mut exchange: Exchange, pause: Duration) -> Result<f64> {
    let mut message = [7; 64];
    // The first waits for ARP.
    exchange(&mut message)?;
    let (mut times, began) = (Vec::new(), Instant::now());
    while times.is_empty() || began.elapsed() < ROUND_TRIP_SPAN {
        thread::sleep(pause);
        let sent = Instant::now();
        exchange(&mut message)?;
        times.push(sent.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2].as_secs_f64() * 1e6)
}

/// Runs `client` on the other CPU, in that network.
fn inside(netns: &Netns, cpus: Cpus, client: impl FnOnce() -> Result<f64> + Send) -> Result<f64> {
    let resident = netns.spawn("sleep 600");
    let network = fs::File::open(format!("/proc/{}/ns/net", resident.id()))?;
    let mut cpu = CpuSet::new();
    cpu.set(cpus.other.get() as usize);
    let enter = || {
        move_into_link_name_space(network.as_fd(), Some(LinkNameSpaceType::Network))?;
        sched_setaffinity(None, &cpu)?;
        client()
    };
    let outcome = thread::scope(|threads| threads.spawn(enter).join());
    outcome.ok().context("the client panicked")?
}
