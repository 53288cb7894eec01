//! Who owns which port, behind the one lock of the control path.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use crate::{Mempool, PortId, ffi};

/// DPDK locks nothing on its control path, so every control call is made with this locked.
static REGISTRY: Mutex<Registry> = Mutex::new(Registry(BTreeMap::new()));

/// Proof that the control path is ours.
pub(crate) type Control = MutexGuard<'static, Registry>;

pub(crate) fn lock_control() -> Control {
    ffi::lock(&REGISTRY)
}

/// Whether the port has an owner, who has started it.
#[allow(dead_code, reason = "for telemetry")]
pub(crate) fn is_started(control: &Control, port: PortId) -> bool {
    control.0.get(&port).is_some_and(|claim| claim.is_started)
}

/// The ports that have an owner.
pub(crate) struct Registry(BTreeMap<PortId, Claim>);

#[derive(Default)]
struct Claim {
    is_started: bool,
    /// By the address of the pool, which the port keeps alive.
    held: Vec<(usize, Held)>,
}

/// How many mbufs some rings keep. A device may make a ring shorter than it is asked to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Held {
    pub(super) least: usize,
    pub(super) most: usize,
}

impl std::iter::Sum for Held {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, it| Self {
            least: sum.least + it.least,
            most: sum.most + it.most,
        })
    }
}

impl Registry {
    pub(super) fn is_claimed(&self, port: PortId) -> bool {
        self.0.contains_key(&port)
    }

    pub(super) fn claim(&mut self, port: PortId) {
        self.0.insert(port, Claim::default());
    }

    pub(super) fn release(&mut self, port: PortId) {
        self.0.remove(&port);
    }

    pub(super) fn set_started(&mut self, port: PortId, is_started: bool) {
        self.0
            .entry(port)
            .and_modify(|it| it.is_started = is_started);
    }

    pub(super) fn set_held(&mut self, port: PortId, held: &[(Mempool, Held)]) {
        let held = held
            .iter()
            .map(|(pool, held)| (pool.as_ptr().addr(), *held));
        self.0.entry(port).and_modify(|it| it.held = held.collect());
    }

    /// What the rings of the ports other than `port` keep of `pool`.
    pub(super) fn held_by_others(&self, port: PortId, pool: &Mempool) -> Held {
        let others = self.0.iter().filter(|(id, _)| **id != port);
        let held = others.flat_map(|(_, claim)| &claim.held);
        let of_pool = held.filter(|(address, _)| *address == pool.as_ptr().addr());
        of_pool.map(|(_, held)| *held).sum()
    }
}
