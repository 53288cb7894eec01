//! An LACP bond under a program that does nothing for it.

use std::time::Duration;

use dpdk::app::{App, AppPort};
use dpdk::port::{Bond, BondMode, LacpState};
use dpdk::{Vdev, testing};
use test_support::alone;
use test_support::netns::Netns;

use crate::{PATIENCE, runner};

/// Each bond's one queue goes to another worker: one never receives, and one has finished.
#[test]
fn two_bonds_agree_although_no_worker_receives() {
    if !alone::is_alone() {
        let Some(netns) = Netns::new() else { return };
        netns.veth("near", "far");
        return alone::run_again(|program| netns.command(program));
    }
    let bonds = ["near", "far"].map(|name| {
        let member = Vdev::new(format!("net_pcap_{name}")).arg("rx_iface_in", name);
        let member = testing::eal().attach(&member.arg("tx_iface", name));
        Bond::new(BondMode::Lacp, member.unwrap()).attach().unwrap()
    });
    let app = App::builder().workers(2).opened_ports(bonds);
    let app = app.start(testing::eal()).unwrap();
    let has_agreed = |port: &AppPort| {
        let members = app.lock_port(port.id()).unwrap().bond_members().unwrap();
        let agreed = LacpState::COLLECTING | LacpState::DISTRIBUTING;
        members[0].lacp.is_some_and(|it| it.actor.contains(agreed))
    };
    let look = || {
        if app.ports().iter().all(has_agreed) {
            app.stop_handle().stop();
        }
        Ok(())
    };
    let totals = runner(&app)
        .every(Duration::from_millis(20), look)
        .run_workers(|worker| {
            assert_eq!(worker.rx_queues().count(), 1);
            while worker.index() == 0 && worker.next_turn() {}
            Ok(())
        });
    assert!(totals.unwrap().elapsed() < PATIENCE);
}
