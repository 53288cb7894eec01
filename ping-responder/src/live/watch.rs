//! All that goes by the clock: links, reassembly's time-outs, the capture and the rates.

use std::mem;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;
use dpdk::app::Runner;
use ping_responder::protocol::SystemClock;

use super::port::LivePort;
use super::shared::Shared;
use crate::output::Summary;
use crate::system::Netlink;

const LOOK_EVERY: Duration = Duration::from_millis(200);

/// What a port was like at the last look.
#[derive(Clone, Copy)]
struct Seen {
    is_up: bool,
    resets: u64,
}

pub fn add_to<'a>(runner: Runner<'a>, shared: &'a Shared<'_>) -> Result<Runner<'a>> {
    let (netlink, mut shown) = (Netlink::open()?, Summary::default());
    let mut seen = vec![
        Seen {
            is_up: true,
            resets: 0
        };
        shared.ports.len()
    ];
    let look = move || {
        let totals = shared.app.totals();
        for (port, seen) in shared.ports.iter().zip(&mut seen) {
            let is_up = LivePort::is_up(&*shared.app.lock_port(port.id)?, &netlink);
            let (is_up, resets) = (
                is_up.unwrap_or(seen.is_up),
                totals.devices()[&port.id].resets,
            );
            let now = Seen { is_up, resets };
            follow(port, mem::replace(seen, now), now);
            port.reassembly.expire(&SystemClock);
        }

        Ok(shared.flush_capture()?)
    };
    let show_rates = move || {
        let summary = shared.summary();
        shared.output.rates(&shown, &summary);
        shown = summary;
        Ok(())
    };
    let interval = shared.options.stats.unwrap_or(Duration::MAX);
    Ok(runner.every(LOOK_EVERY, look).every(interval, show_rates))
}

fn follow(port: &LivePort, before: Seen, now: Seen) {
    match (before.is_up, now.is_up) {
        (true, false) => log::warn!("{port}: the link is down"),
        (false, true) => log::info!("{port}: the link is up"),
        _ => {}
    }
    if now.is_up && !before.is_up || now.resets != before.resets {
        port.should_announce.store(true, Ordering::Relaxed);
    }
}
