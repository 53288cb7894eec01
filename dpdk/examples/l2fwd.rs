//! Joins ports in pairs, like a wire, with the work spread over every lcore. Ctrl-C stops it.
//!
//! `l2fwd --no-huge -m 128 --vdev=net_af_packet0,iface=A --vdev=net_af_packet1,iface=B`
#![forbid(unsafe_code)]

use std::time::Duration;

use dpdk::Eal;
use dpdk::app::{App, Feature, Result};

fn main() -> Result {
    let (eal, _) = Eal::from_args(std::env::args())?;
    let app = App::builder().prefer(Feature::Promiscuous).start(&eal)?;
    let count = app.ports().len();
    if count % 2 != 0 {
        return Err(format!("ports are needed in pairs, and there are {count}").into());
    }
    app.runner()
        .when_ready(|| println!("{app}\nForwarding"))
        .every(Duration::from_secs(10), || report(&app))
        .run(|worker, from, burst| {
            worker.send_burst(worker.peer(from), burst);
            Ok(())
        })?;
    report(&app)
}

fn report(app: &App) -> Result {
    let traffic = app.totals().by_port();
    for pair in app.ports().chunks(2) {
        let (left, right) = (pair[0].id(), pair[1].id());
        for (from, to) in [(left, right), (right, left)] {
            let (sent, dropped) = (traffic[&to].sent, traffic[&to].dropped());
            println!("port {from} to {to}: {sent} sent, {dropped} dropped");
        }
    }
    Ok(())
}
