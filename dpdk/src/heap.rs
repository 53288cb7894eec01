//! What pools, rings and tables share in taking memory from DPDK.

use std::fmt::Display;
use std::ptr::NonNull;

use crate::{Eal, Error, Result, SocketId, ffi};

const MIB: u64 = 1 << 20;

/// Something to be made in DPDK's memory.
pub(crate) struct Request<'a> {
    pub(crate) eal: &'a Eal,
    pub(crate) socket: Option<SocketId>,
    /// Such as "a ring of 8 items".
    pub(crate) what: &'a dyn Display,
    /// All that it takes from the heap.
    pub(crate) bytes: u64,
}

impl Request<'_> {
    /// Runs `create` with C's number for the node. Its other settings must have been checked, so
    /// that null can only mean too little memory: these calls often leave `rte_errno` as it was.
    pub(crate) fn allocate<T>(&self, create: impl FnOnce(i32) -> *mut T) -> Result<NonNull<T>> {
        let socket = self.socket()?;
        let (object, log) = ffi::collect_errors(|| create(socket));
        let failure = || Error::call(self.operation(), libc::ENOMEM).logged(log);
        NonNull::new(object).ok_or_else(|| self.shortage(failure()))
    }

    /// C's number for the node, if there is such a node.
    pub(crate) fn socket(&self) -> Result<i32> {
        let Some(absent) = self.socket.filter(|&socket| usage(socket).is_none()) else {
            return Ok(SocketId::to_raw(self.socket));
        };
        let nodes = Vec::from_iter(self.eal.sockets().iter().map(SocketId::to_string));
        let limit = format_args!(
            "the machine has no such node, so DPDK cannot create {} there; the nodes are: {}",
            self.what,
            nodes.join(", "),
        );
        Err(Error::setting("the NUMA node", absent, limit))
    }

    pub(crate) fn operation(&self) -> String {
        format!("create {} ({} MiB)", self.what, self.bytes.div_ceil(MIB))
    }

    /// Adds to a failed call how much memory would do.
    pub(crate) fn shortage(&self, error: Error) -> Error {
        if matches!(&error, Error::Call { log, .. } if log.contains("memzone segments exceeds")) {
            let remedy = "DPDK's memory zones are used up: make fewer pools and tables";
            return error.remedy(|_, _| Some(remedy));
        }
        // What is free now may be in pieces, so none of it is counted on. DPDK adds headers too.
        let more = self.bytes.div_ceil(MIB) + 2;
        if self.eal.has_hugepages() {
            let (place, path) = match self.socket {
                Some(node) => (
                    format!(" on NUMA node {node}"),
                    format!("/sys/devices/system/node/node{node}"),
                ),
                None => (String::new(), "/sys/kernel/mm".to_owned()),
            };
            let pages = more.div_ceil(2);
            let finding = format_args!(
                "too few hugepages are free{place}: add {pages} to \
                 {path}/hugepages/hugepages-2048kB/nr_hugepages, \
                 and {more} to any --socket-limit, or -m with --legacy-mem"
            );
            let remedy = "it does not fit in memory: reserve more hugepages, or make it smaller";
            return error.diagnosed(finding).remedy(|_, _| Some(remedy));
        }
        let heaps = self.eal.sockets().into_iter().filter_map(usage);
        let (total, free) = heaps.fold((0, 0), |sum, heap| (sum.0 + heap.0, sum.1 + heap.1));
        let (total, free) = (total.div_ceil(MIB), free / MIB);
        let enough = total + more;
        let finding = format_args!(
            "{free} of the EAL's {total} MiB are free, and `-m {enough}` \
             (or `memory_mib({enough})`) would make room"
        );
        let remedy = "it does not fit in memory: give the EAL more memory, or make it smaller";
        error.diagnosed(finding).remedy(|_, _| Some(remedy))
    }
}

/// The bytes in a node's heap, and how many of them are free. The EAL must be running.
fn usage(socket: SocketId) -> Option<(u64, u64)> {
    let (mut total, mut free) = (0, 0);
    // SAFETY: DPDK checks the number, and reads the heap under its lock.
    let exists =
        unsafe { dpdk_sys::dpdk_rs_heap_usage(socket.get().into(), &mut total, &mut free) };
    exists.then_some((total as u64, free as u64))
}

/// `count` for C, if it is 1 to `most`.
pub(crate) fn count(setting: &'static str, count: usize, most: u32) -> Result<u32> {
    within(setting, count, 1, most as usize).map(|()| count as u32)
}

pub(crate) fn within(setting: &'static str, value: usize, least: usize, most: usize) -> Result<()> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    let limit = format_args!("the range is {least} to {most}");
    Err(Error::setting(setting, value, limit))
}
