//! Sends UDP on the one port that it is told to, and prints its rates each second. Each frame is
//! built once, and shared among all its sendings. Ctrl-C stops it.
//!
//! `pktgen [EAL arguments] -- --port 0 [--sizes 60,1514] [--flows 1] [--rate PER_SECOND]
//! [--count PACKETS] [--from 198.18.0.1] [--to 198.19.0.1] [--mac 02:00:00:00:00:01]`
//!
//! Sizes leave out the CRC, and take turns. Flows differ in their source port, and go to port 9.
#![forbid(unsafe_code)]

use std::fmt::Display;
use std::net::IpAddr;
use std::num::{NonZeroU16, NonZeroU64};
use std::str::FromStr;
use std::time::{Duration, Instant};

use dpdk::app::{App, Interval, Result, Worker};
use dpdk::wire::{EtherType, Ethernet, Ipv4, Ipv6, Protocol, Udp};
use dpdk::{Eal, MacAddr, Mempool, PortId, SharedBurst, SharedMbuf};

const FIRST_PORT: u16 = 1024;
const DISCARD: u16 = 9;
const SECOND: Duration = Duration::from_secs(1);

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let (mut port, mut sizes, mut flows, mut rate, mut count) = (None, vec![64], 1, None, u64::MAX);
    let (mut from, mut to) = ([198, 18, 0, 1].into(), [198, 19, 0, 1].into());
    let mut mac = MacAddr::new([2, 0, 0, 0, 0, 1]);
    let mut words = arguments.iter().map(String::as_str);
    while let Some(option) = words.next() {
        let text = words.next();
        match option {
            "--port" => port = Some(value(option, text)?),
            "--sizes" => {
                let list = text.unwrap_or_default().split(',');
                sizes = list
                    .map(|it| value(option, Some(it)))
                    .collect::<Result<_>>()?;
            }
            "--flows" => flows = value::<NonZeroU16>(option, text)?.get(),
            "--rate" => rate = Some(value(option, text)?),
            "--count" => count = value(option, text)?,
            "--from" => from = value(option, text)?,
            "--to" => to = value(option, text)?,
            "--mac" => mac = value(option, text)?,
            _ => return Err(format!("`{option}` is not an option").into()),
        }
    }
    let port = port.ok_or("say where to send, with `--port`")?;

    let builder = App::builder().ports([port]).workers(1).busy_poll(true);
    let app = builder
        .spare_mbufs(usize::from(flows) * sizes.len())
        .start(&eal)?;
    let (own_mac, mtu) = (app.port(port)?.mac(), app.port(port)?.mtu());
    let longest = usize::from(mtu) + Ethernet::LEN;
    let mut frames = Vec::new();
    for flow in 0..flows {
        for &size in &sizes {
            if size > longest {
                return Err(format!("port {port} takes frames of at most {longest} bytes").into());
            }
            let udp = Udp::new(FIRST_PORT.wrapping_add(flow), DISCARD);
            frames.push(build(app.pool(), size, udp, [from, to], [own_mac, mac])?);
        }
    }
    let runner = app.runner().when_ready(|| println!("Sending"));
    runner.run_workers(|worker| generate(worker, port, &frames, rate, count))?;
    // Stopping the port would discard what a NIC has yet to send.
    std::thread::sleep(SECOND / 10);
    Ok(())
}

fn generate(
    worker: &mut Worker,
    port: PortId,
    frames: &[SharedMbuf],
    rate: Option<NonZeroU64>,
    count: u64,
) -> Result {
    // A worker drops what does not fit in the ring. With the queue itself, we can try again.
    let (_rx, mut tx) = worker.take_queues(port).ok_or("the port has no queue")?;
    let (mut frames, mut burst) = (frames.iter().cycle(), SharedBurst::<32>::new());
    let (start, mut sent, mut bytes) = (Instant::now(), 0, 0);
    let (mut report, mut reported) = (Interval::new(SECOND), (start, 0, 0));
    while sent < count && worker.next_turn() {
        let due = rate.map_or(count, |rate| {
            (start.elapsed().as_secs_f64() * rate.get() as f64) as u64
        });
        let wanted = due.min(count).saturating_sub(sent).min(32) as usize;
        for frame in frames.by_ref().take(wanted.saturating_sub(burst.len())) {
            burst.push(frame.clone())?;
        }
        let waiting = |burst: &SharedBurst| burst.iter().map(|it| it.len()).sum::<usize>();
        bytes += waiting(&burst);
        sent += tx.send_shared(&mut burst)? as u64;
        bytes -= waiting(&burst);

        if worker.is_due(&mut report) {
            let seconds = reported.0.elapsed().as_secs_f64();
            let packets = (sent - reported.1) as f64 / seconds;
            let megabits = (bytes - reported.2) as f64 * 8e-6 / seconds;
            println!("{packets:.0} packets/s, {megabits:.3} Mbit/s");
            reported = (Instant::now(), sent, bytes);
        }
    }
    let seconds = start.elapsed().as_secs_f64();
    println!("{sent} sent, {bytes} bytes, in {seconds:.3} s");
    Ok(())
}

fn build(
    pool: &Mempool,
    size: usize,
    udp: Udp,
    addresses: [IpAddr; 2],
    [from_mac, to_mac]: [MacAddr; 2],
) -> Result<SharedMbuf> {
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

/// Parses the value of an option.
fn value<T: FromStr<Err: Display>>(option: &str, text: Option<&str>) -> Result<T> {
    let text = text.ok_or(format!("`{option}` needs a value"))?;
    (text.parse()).map_err(|why| format!("`{option}` cannot be `{text}`: {why}").into())
}
