//! Sends UDP on the one port that it is told to, and prints its rates each second. Each frame is
//! built once, and shared among all its sendings. Ctrl-C stops it.
//!
//! `pktgen [EAL arguments] -- --port 0 [--sizes 60,1514] [--flows 1] [--rate PER_SECOND]
//! [--count PACKETS] [--from 198.18.0.1] [--to 198.19.0.1] [--mac 02:00:00:00:00:01]`
//!
//! Sizes leave out the CRC, and take turns. Flows differ in their source port, and go to port 9.
#![forbid(unsafe_code)]

mod support;

use std::net::IpAddr;
use std::num::{NonZeroU16, NonZeroU64};
use std::process::ExitCode;
use std::time::Duration;

use dpdk::wire::{EtherType, Ethernet, Ipv4, Ipv6, Protocol, Udp};
use dpdk::{Eal, MacAddr, Mempool, PortConfig, PortId, SharedBurst, SharedMbuf};
use support::options::Options;
use support::{Hearing, Outcome, Stop};

const FIRST_PORT: u16 = 1024;
const DISCARD: u16 = 9;
const SECOND: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    support::run(generate)
}

fn generate(eal: &Eal, arguments: &[String], stop: &Stop) -> Outcome {
    let mut options = Options::new(arguments);
    let port: PortId = (options.value("--port")?).ok_or("say where to send, with `--port`")?;
    let sizes: Vec<u16> = options.list("--sizes")?.unwrap_or(vec![64]);
    let flows = options.value("--flows")?.map_or(1, NonZeroU16::get);
    let rate: Option<NonZeroU64> = options.value("--rate")?;
    let count: u64 = options.value("--count")?.unwrap_or(u64::MAX);
    let from = options.value("--from")?.unwrap_or([198, 18, 0, 1].into());
    let to = options.value("--to")?.unwrap_or([198, 19, 0, 1].into());
    let mac = (options.value("--mac")?).unwrap_or(MacAddr::new([2, 0, 0, 0, 0, 1]));
    options.finish()?;

    let pool = Mempool::new(eal, 4095 + usize::from(flows) * sizes.len())?;
    let mut link = support::open(eal, port, &PortConfig::new(&pool), Hearing::Own)?;
    let longest = usize::from(link.tx.mtu()) + Ethernet::LEN;
    let mut frames = Vec::new();
    for flow in 0..flows {
        for size in sizes.iter().map(|&it| usize::from(it)) {
            if size > longest {
                return Err(format!("port {port} takes frames of at most {longest} bytes").into());
            }
            let udp = Udp::new(FIRST_PORT.wrapping_add(flow), DISCARD);
            frames.push(build(&pool, size, udp, [from, to], [link.mac, mac])?);
        }
    }
    println!("Sending");

    let (mut frames, mut burst) = (frames.iter().cycle(), SharedBurst::<32>::new());
    let (clock, mut sent, mut bytes) = (eal.clock(), 0, 0);
    let start = clock.now();
    let (mut last_report, mut reported) = (start, (0, 0));
    while sent < count && !stop.is_asked() {
        let now = clock.now();
        let due = rate.map_or(count, |rate| {
            ((now - start).as_secs_f64() * rate.get() as f64) as u64
        });
        let wanted = due.min(count).saturating_sub(sent).min(32) as usize;
        for frame in frames.by_ref().take(wanted.saturating_sub(burst.len())) {
            burst.push(frame.clone())?;
        }
        let waiting = |burst: &SharedBurst| burst.iter().map(|it| it.len()).sum::<usize>();
        bytes += waiting(&burst);
        sent += link.tx.send_shared(&mut burst)? as u64;
        bytes -= waiting(&burst);

        if now - last_report >= SECOND {
            let seconds = (now - last_report).as_secs_f64();
            let packets = (sent - reported.0) as f64 / seconds;
            let megabits = (bytes - reported.1) as f64 * 8e-6 / seconds;
            println!("{packets:.0} packets/s, {megabits:.3} Mbit/s");
            (last_report, reported) = (now, (sent, bytes));
        }
    }
    let seconds = clock.elapsed(start).as_secs_f64();
    // Stopping the port would discard what a NIC has yet to send.
    std::thread::sleep(SECOND / 10);
    println!("{sent} sent, {bytes} bytes, in {seconds:.3} s");
    Ok(())
}

fn build(
    pool: &Mempool,
    size: usize,
    udp: Udp,
    addresses: [IpAddr; 2],
    [from_mac, to_mac]: [MacAddr; 2],
) -> Outcome<SharedMbuf> {
    let ip_len = if addresses[0].is_ipv4() {
        Ipv4::LEN
    } else {
        Ipv6::LEN
    };
    let least = Ethernet::LEN + ip_len + Udp::LEN;
    let payload = size.checked_sub(least);
    let payload = payload.ok_or(format!("a frame has at least {least} bytes"))?;
    let mut packet = pool.alloc_from(&vec![0; payload])?;
    packet.push_header(udp)?;
    let ether_type = match addresses {
        [IpAddr::V4(from), IpAddr::V4(to)] => {
            packet.push_header(Ipv4::new(from, to, Protocol::UDP))?;
            EtherType::IPV4
        }
        [IpAddr::V6(from), IpAddr::V6(to)] => {
            packet.push_header(Ipv6::new(from, to, Protocol::UDP))?;
            EtherType::IPV6
        }
        _ => return Err("`--from` and `--to` are not of one IP version".into()),
    };
    packet.push_header(Ethernet::new(from_mac, to_mac, ether_type))?;
    packet.fill_checksums()?;
    Ok(packet.into_shared())
}
