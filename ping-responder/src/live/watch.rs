//! All that goes by the clock, on a thread of its own: the duration, the rates, links and devices.

use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use ping_responder::protocol::SystemClock;

use super::port::LivePort;
use super::shared::Shared;
use crate::output::Summary;
use crate::stop;
use crate::system::Netlink;

const LOOK_EVERY: Duration = Duration::from_millis(200);

/// Watches until a stop is requested, or requests one: when the time is up, or with an error.
pub fn until_stopped(shared: &Shared<'_>) -> Result<()> {
    let _stop = stop::OnDrop;
    let netlink = Netlink::open()?;
    let end = shared.options.duration.unwrap_or(Duration::MAX);
    let interval = shared.options.stats.unwrap_or(Duration::MAX);
    let (mut shown, mut next_rates) = (Summary::default(), interval);
    let mut links_up = vec![true; shared.ports.len()];
    while !stop::is_requested() {
        for (port, was_up) in shared.ports.iter().zip(&mut links_up) {
            look_at(port, was_up, &netlink)?;
            if port.wants_recovery() {
                shared.pause();
            }
        }
        shared.flush_capture()?;
        let now = shared.start.elapsed();
        if now >= next_rates {
            let summary = shared.summary();
            shared.output.rates(&shown, &summary);
            shown = summary;
            // On the beat, unless a whole one was missed.
            let from = if now - next_rates < interval {
                next_rates
            } else {
                now
            };
            next_rates = from.saturating_add(interval);
        }
        if now >= end {
            break;
        }
        thread::park_timeout(LOOK_EVERY.min(end.min(next_rates).saturating_sub(now)));
    }
    Ok(())
}

fn look_at(port: &LivePort, was_up: &mut bool, netlink: &Netlink) -> Result<()> {
    ensure!(
        !port.has_vanished(),
        "{port} has vanished: its device was deleted, unplugged or moved to another namespace"
    );
    port.reassembly.expire(&SystemClock);
    let is_up = port.is_up(netlink).unwrap_or(*was_up);
    match (*was_up, is_up) {
        (true, false) => log::warn!("{port}: the link is down"),
        (false, true) => {
            log::info!("{port}: the link is up");
            port.should_announce.store(true, Ordering::Relaxed);
        }
        _ => {}
    }
    *was_up = is_up;
    Ok(())
}
