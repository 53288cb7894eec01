//! The poll loop. In the common case, where each frame becomes its own reply or is dropped, it does
//! not allocate, lock or read a clock, and it calls the driver once each way for a whole burst.

use std::hint;

use dpdk::Burst;

use super::idle::Idle;
use super::lane::Lane;
use super::pool::BURST;
use super::shared::Shared;

/// The rounds between two turns of housekeeping, which a frame would have to wait for.
const ROUNDS: usize = 256;

/// Polls one lcore's lanes, for as long as `shared` says.
pub fn until_stopped(shared: &Shared<'_>, lanes: &mut [Lane<'_>]) {
    let mut burst = Burst::<BURST>::new();
    let mut idle = Idle::default();
    while shared.keeps_polling() {
        lanes.iter_mut().for_each(Lane::keep_house);
        let mut is_busy = shared.options.busy_poll;
        for _ in 0..if idle.is_dozing() { 1 } else { ROUNDS } {
            for lane in &mut *lanes {
                if lane.rx.receive(&mut burst) != 0 {
                    is_busy = true;
                    lane.answer(&mut burst);
                } else {
                    // Reading the ring less often leaves its cache line to whoever is filling it.
                    hint::spin_loop();
                }
            }
        }
        if is_busy {
            idle = Idle::default();
        } else if let [lane] = lanes {
            idle.pause_on(&mut lane.rx, &mut burst);
            lane.answer(&mut burst);
        } else {
            idle.pause();
        }
    }
    lanes.iter_mut().for_each(Lane::publish);
}
