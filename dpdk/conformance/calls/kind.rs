//! What the run knows of each kind of call.

use crate::call::{Arg, Call};
use crate::fault::Check;
use crate::machine::{Machine, State};

pub struct Kind {
    pub name: &'static str,
    pub pace: Pace,
    /// How often it is drawn when the port is detached, unconfigured, configured, started and polled.
    pub weights: [u32; 5],
    pub args: &'static [&'static [Arg]],
    /// Whether it means anything on this rig at this moment.
    pub applies: fn(&Machine) -> bool,
    /// An error from the API is a right answer, and no fault. In a state that does not allow the
    /// call this does nothing, so any part of a sequence is a sequence too.
    pub run: fn(&mut Machine, &Call) -> Check,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// May take milliseconds. An episode's length is counted in these.
    Slow,
    /// As `Slow`, and only in those episodes that run out of memory.
    Scarce,
    /// Takes microseconds. On a polled port, `--dwell` multiplies its weight.
    Quick,
}

impl Kind {
    pub const fn new(
        name: &'static str,
        pace: Pace,
        weights: [u32; 5],
        run: fn(&mut Machine, &Call) -> Check,
    ) -> Self {
        Self {
            name,
            pace,
            weights,
            args: &[],
            applies: |_| true,
            run,
        }
    }

    pub const fn args(self, args: &'static [&'static [Arg]]) -> Self {
        Self { args, ..self }
    }

    pub const fn only_if(self, applies: fn(&Machine) -> bool) -> Self {
        Self { applies, ..self }
    }

    pub fn weight_in(&self, state: &State) -> u32 {
        self.weights[match state {
            State::Detached => 0,
            State::Unconfigured(_) => 1,
            State::Configured(_) => 2,
            State::Started(_) => 3,
            State::Polled(..) => 4,
        }]
    }
}
