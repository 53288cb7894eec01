//! DPDK's own commands, from an instance of its server whose only client is this module.
//!
//! That server does nothing between our request and its reply, so a lock held meanwhile covers it.

use std::fs::{self, DirBuilder};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Mutex;

use super::socket::{self, Connection};
use crate::port::{is_started, lock_control};
use crate::{Eal, Error, PortId, Result, ffi};

/// DPDK's own limit.
const LONGEST_REPLY: usize = 16 * 1024;
/// The least `RTE_MAX_HEAPS` of any release. DPDK does not check the index.
const HEAPS: u16 = 32;

static SERVER: Mutex<Option<Connection>> = Mutex::new(None);

#[derive(Clone, Copy)]
enum Takes {
    Nothing,
    Heap,
    Lcore,
    StartedPort,
}

/// Those that are safe under the ports' lock. Among the rest, the `/mempool`, `/ring` and memory
/// zone commands read objects that another thread can be freeing.
const COMMANDS: [(&str, Takes); 13] = [
    ("/eal/app_params", Takes::Nothing),
    ("/eal/heap_info", Takes::Heap),
    ("/eal/heap_list", Takes::Nothing),
    ("/eal/lcore/info", Takes::Lcore),
    ("/eal/lcore/list", Takes::Nothing),
    ("/eal/lcore/usage", Takes::Nothing),
    ("/eal/params", Takes::Nothing),
    ("/ethdev/info", Takes::StartedPort),
    ("/ethdev/link_status", Takes::StartedPort),
    ("/ethdev/list", Takes::Nothing),
    ("/ethdev/macs", Takes::StartedPort),
    ("/ethdev/stats", Takes::StartedPort),
    ("/ethdev/xstats", Takes::StartedPort),
];

/// Starts DPDK's server in a private folder under `parent`, connects, and removes the folder.
/// Callers take turns.
pub(super) fn start(_running: &Eal, parent: &Path) -> Result<()> {
    if ffi::lock(&SERVER).is_some() {
        return Ok(());
    }
    let folder = parent.join(format!(".{:08x}", RandomState::new().hash_one(0) as u32));
    let operation = format_args!("start DPDK's telemetry in {}", folder.display());
    let failed =
        |error: std::io::Error| Error::call(operation, error.raw_os_error().unwrap_or(libc::EIO));
    let longest = 106 - socket::NAME.len();
    let name = ffi::c_string("telemetry's folder", &folder.to_string_lossy(), longest)?;
    DirBuilder::new()
        .mode(0o700)
        .create(&folder)
        .map_err(failed)?;
    // SAFETY: the EAL runs, and never starts telemetry itself. The name is a C string.
    let started = ffi::status(operation, || unsafe {
        dpdk_sys::dpdk_rs_telemetry_start(name.as_ptr())
    });
    let connected = Connection::to(&folder.join(socket::NAME));
    let removed = fs::remove_dir_all(&folder);
    started?;
    let mut connection = removed.and(connected).map_err(failed)?;
    let _greeting = connection.receive(LONGEST_REPLY).map_err(failed)?;
    *ffi::lock(&SERVER) = Some(connection);
    Ok(())
}

/// Waits for the command under way. DPDK's server runs no other after it.
pub(super) fn stop() {
    ffi::lock(&SERVER).take();
}

/// The commands that this release has.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    let all = ask("/").unwrap_or_default();
    let names = COMMANDS.into_iter().map(|(name, _)| name);
    names.filter(move |name| all.contains(&format!("\"{name}\"")))
}

/// DPDK's whole reply to `/help` for `command`, if that is one that is passed on.
pub(super) fn help(command: &str) -> Option<String> {
    find(command).and_then(|_| ask(&format!("/help,{command}")))
}

/// DPDK's whole reply, if the command and its parameters are safe to pass on.
pub(super) fn run(command: &str, parameters: Option<&str>) -> Option<String> {
    let takes = find(command)?;
    let parameters = parameters.unwrap_or_default();
    let (id, option) = parameters.split_once(',').unwrap_or((parameters, ""));
    // Written out afresh, since DPDK would read `010` as 8 and 65536 as 0.
    let id = id.trim().parse::<u16>().ok();
    let option = match option {
        "hide_zero=true" => ",hide_zero=true",
        _ => "",
    };
    let control = lock_control();
    ask(&match takes {
        Takes::Nothing => command.to_owned(),
        Takes::Heap => format!("{command},{}", id.filter(|&heap| heap < HEAPS)?),
        Takes::Lcore => format!("{command},{}", id?),
        Takes::StartedPort => {
            let port = id.filter(|&port| is_started(&control, PortId::new(port)))?;
            format!("{command},{port}{option}")
        }
    })
}

fn find(command: &str) -> Option<Takes> {
    let found = COMMANDS.into_iter().find(|&(name, _)| name == command);
    found.map(|(_, takes)| takes)
}

fn ask(request: &str) -> Option<String> {
    let mut server = ffi::lock(&SERVER);
    let connection = server.as_mut()?;
    connection.send(request).ok()?;
    // With no time limit: the caller's lock must outlast the command.
    connection.receive(LONGEST_REPLY).ok()
}
