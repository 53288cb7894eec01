//! What pools, rings and tables share in taking memory from DPDK.

use std::fmt::Display;
use std::ptr::NonNull;

use crate::ffi::collect_errors;
use crate::{Eal, Errno, Error, Result, SocketId};

/// Runs `create` with C's number for `socket`. Its other settings must have been checked, so that
/// null can only mean too little memory: these calls often leave `rte_errno` as it was.
pub(crate) fn allocate<T>(
    eal: &Eal,
    socket: Option<SocketId>,
    what: impl Display,
    create: impl FnOnce(i32) -> *mut T,
) -> Result<NonNull<T>> {
    if let Some(socket) = socket.filter(|socket| !eal.sockets().contains(socket)) {
        let limit = "the machine has no such node";
        return Err(Error::setting("the NUMA node", socket, limit));
    }
    let (object, log) = collect_errors(|| create(SocketId::to_raw(socket)));
    NonNull::new(object).ok_or_else(|| Error::Call {
        operation: format!("create {what}"),
        errno: Errno::new(libc::ENOMEM),
        log,
        diagnosis: String::new(),
        remedy: Some(if eal.has_hugepages() {
            "reserve more hugepages, or make it smaller"
        } else {
            "give the EAL more memory (-m MIB), or make it smaller"
        }),
    })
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
