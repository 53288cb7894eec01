//! Running out of DPDK's heap, and of mbufs.

use super::kind::Kind;
use super::kind::Pace::{Scarce, Slow};
use crate::call::arg;

pub const KINDS: &[Kind] = &[
    Kind::new("fill_heap", Scarce, [40, 20, 20, 6, 4], |machine, call| {
        machine.memory.fill_heap(call.number("spare").unwrap_or(0));
        Ok(())
    })
    .args(&[&[arg(
        "spare",
        90,
        "16 512 1024 4096 8192 16384 32768 65536 131072 524288 2097152",
    )]]),
    Kind::new("free_heap", Scarce, [60, 25, 15, 6, 4], |machine, _| {
        machine.memory.free_heap()
    })
    .only_if(|machine| machine.memory.is_heap_full()),
    Kind::new("hoard_mbufs", Slow, [0, 1, 3, 1, 2], |machine, call| {
        machine
            .memory
            .hoard(&machine.pool, call.number("spare").unwrap_or(0));
        Ok(())
    })
    .args(&[&[arg("spare", 70, "1 7 33 200 600")]]),
    Kind::new("release_mbufs", Slow, [20, 20, 20, 20, 20], |machine, _| {
        machine.memory.release_hoard();
        Ok(())
    })
    .only_if(|machine| machine.memory.is_hoarding()),
];
