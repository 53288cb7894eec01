//! Puts the lanes on their lcores, and takes them off again while a port is recovered.

use std::mem;

use anyhow::Result;
use dpdk::Eal;

use super::lane::Lane;
use super::poll;
use super::shared::Shared;
use crate::{eal_args, stop};

/// The lanes of every port, by lcore.
pub struct Rounds<'a> {
    shared: &'a Shared<'a>,
    lanes: Vec<Vec<Lane<'a>>>,
}

impl<'a> Rounds<'a> {
    pub fn new(shared: &'a Shared<'a>) -> Result<Self> {
        let lanes = (0..shared.options.queues.get()).map(|_| Vec::new());
        let mut rounds = Self {
            shared,
            lanes: lanes.collect(),
        };
        (0..shared.ports.len()).try_for_each(|port| rounds.add_lanes(port))?;
        Ok(rounds)
    }

    fn add_lanes(&mut self, port: usize) -> Result<()> {
        let pairs = self.shared.ports[port].queue_pairs()?;
        for (of_lcore, (rx, tx)) in self.lanes.iter_mut().zip(pairs) {
            of_lcore.push(Lane::new(self.shared, port, rx, tx));
        }
        Ok(())
    }

    pub fn until_stopped(mut self, eal: &Eal) -> Result<()> {
        let _stop = stop::OnDrop;
        loop {
            self.poll_everywhere(eal)?;
            if stop::is_requested() {
                return Ok(());
            }
            self.shared.resume();
            self.recover_ports()?;
        }
    }

    fn recover_ports(&mut self) -> Result<()> {
        for (index, port) in self.shared.ports.iter().enumerate() {
            if port.wants_recovery() {
                for of_lcore in &mut self.lanes {
                    of_lcore.retain(|lane| lane.rx.port() != port.id);
                }
                if port.recover() {
                    self.add_lanes(index)?;
                }
            }
        }
        Ok(())
    }

    /// Polls each list of lanes on an lcore of its own, the first on this one, until a pause.
    fn poll_everywhere(&mut self, eal: &Eal) -> Result<()> {
        let shared = self.shared;
        let poll = move |lanes: &mut Vec<Lane<'a>>| {
            let stop_on_panic = stop::OnDrop;
            poll::until_stopped(shared, lanes);
            mem::forget(stop_on_panic);
        };
        let mut lanes = self.lanes.iter_mut();
        let first = lanes.next();
        eal.scope(|lcores| {
            let stop_on_failure = stop::OnDrop;
            for (lcore, lanes) in eal.workers().into_iter().zip(lanes) {
                lcores.launch(lcore, move || poll(lanes))?;
            }
            // Where the user has not chosen a CPU, the scheduler knows better which is free.
            let pin = eal_args::names_cores(&shared.options.eal).then(|| eal.pin_thread());
            let _pinned = pin.transpose()?;
            first.into_iter().for_each(poll);
            mem::forget(stop_on_failure);
            Ok(())
        })
    }
}
