//! Writes what arrives on every port to a file for Wireshark, until Ctrl-C.
//!
//! `capture --no-huge -m 128 --vdev=net_af_packet0,iface=A -- [OPTIONS] FILE [EXPRESSION]`
//!
//! `EXPRESSION` selects packets as it does for tcpdump. `--snap-length BYTES` keeps only the start
//! of each. `--forward` joins the ports in pairs, like a wire, and records what is sent as well.
//!
//! It needs the `capture-filter` feature.
#![forbid(unsafe_code)]

use std::time::{Duration, SystemTime};

use dpdk::Eal;
use dpdk::app::{App, Feature, Result};
use dpdk::capture::{Direction, Filter, Recorder, Writer};

const USAGE: &str =
    "usage: capture EAL-ARGUMENTS -- [--forward] [--snap-length BYTES] FILE [EXPRESSION]";

fn main() -> Result {
    let (eal, arguments) = Eal::from_args(std::env::args())?;
    let (mut arguments, mut file, mut forwards) = (arguments.into_iter(), Writer::builder(), false);
    let path = loop {
        match arguments.next().ok_or(USAGE)?.as_str() {
            "--forward" => forwards = true,
            "--snap-length" => {
                let bytes = arguments.next().and_then(|it| it.parse().ok());
                file = file.snap_length(bytes.ok_or("--snap-length needs a number of bytes")?);
            }
            option if option.starts_with('-') => return Err(USAGE.into()),
            path => break path.to_owned(),
        }
    };
    let filter = Filter::new(&Vec::from_iter(arguments).join(" "))?;

    let app = App::builder().prefer(Feature::Promiscuous).start(&eal)?;
    for port in app.ports() {
        file = file.port(port.id(), port.info().name());
    }
    let recorder = Recorder::start(file.create(&path)?)?;
    let stop = app.stop_handle();
    let totals = app
        .runner()
        .when_ready(|| println!("{app}\nCapturing to {path}"))
        .every(Duration::from_millis(100), || {
            // `finish` gives the reason.
            if recorder.has_failed() {
                stop.stop();
            }
            Ok(())
        })
        .run_workers(|worker| {
            let mut queue = recorder.queue();
            worker.for_each_burst(|worker, from, burst| {
                let now = SystemTime::now();
                let wanted = || burst.iter().filter(|packet| filter.matches(packet));
                queue.record(now, from, Direction::Received, wanted());
                if forwards {
                    // A packet belongs to the device once it is sent, so it is recorded first.
                    let to = worker.peer(from);
                    queue.record(now, to, Direction::Sent, wanted());
                    worker.send_burst(to, burst);
                }
                Ok(())
            })
        })?;
    let stats = recorder.finish()?;
    println!("{totals}");
    println!(
        "{} packets written, {} left out",
        stats.written, stats.dropped
    );
    Ok(())
}
