//! Works out why the EAL, or a device that it was given, did not start.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::mem;
use std::os::fd::AsRawFd;

use super::EalArgs;
use crate::runtime::capability::Capability;
use crate::{Error, ffi};

/// DPDK's errno says little here (missing hugepages are `EACCES`), so its log decides.
pub(super) fn failed_start(errno: i32, lines: &[String], args: &EalArgs) -> Error {
    let (log, all) = (ffi::digest(lines), lines.join("\n").to_lowercase());
    let says = |words: &str| all.contains(words);
    let failure = |errno| Error::call("start the EAL", errno).logged(log.clone());
    let holder = prefix_holder(args);
    if says("lock on") || (holder.is_some() && errno == 0) {
        return failure(libc::EBUSY)
            .diagnosed(prefix_is_held(holder, args))
            .remedy(|_, _| {
                Some(
                    "another DPDK process is running: stop it, \
                     or pass --file-prefix=NAME or --in-memory",
                )
            });
    }
    if says("runtime dir") && !args.contains("--no-shconf") && !args.contains("--in-memory") {
        return failure(0).remedy(|_, _| {
            Some("DPDK needs a writable /var/run, or $XDG_RUNTIME_DIR: or else pass --no-shconf")
        });
    }
    if errno == libc::EINVAL {
        return Error::BadArgument {
            argument: args.to_string(),
            problem: format!("DPDK refused them [{log}]"),
        };
    }
    let remedy = if !args.contains("--no-huge") && (says("hugepage") || errno == libc::ENOMEM) {
        Some(
            "reserve hugepages (sudo sysctl vm.nr_hugepages=512) and run as root, \
             or pass --no-huge if no physical NIC is needed",
        )
    } else if errno == libc::ENOMEM {
        Some("ask for less memory with -m, or raise the process's limits")
    } else if says("probe") || says("parse device") || says("vdev") {
        Some("check each device's name and arguments, and that its driver is installed")
    } else {
        None
    };
    failure(errno)
        .needing(capabilities_for(lines))
        .remedy(|_, _| remedy)
}

/// VFIO locks all the memory that a device may reach.
fn capabilities_for(lines: &[String]) -> &'static [Capability] {
    let locks_memory = lines.iter().any(|line| line.contains("DMA remapping"));
    if locks_memory {
        &[Capability::IpcLock]
    } else {
        &[]
    }
}

fn prefix_is_held(holder: Option<libc::pid_t>, args: &EalArgs) -> String {
    let prefix = args.values("--file-prefix").next().unwrap_or("rte");
    // A process in another container has no number here.
    let pid = holder.filter(|&pid| pid > 0);
    let pid = pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default();
    let mut text = format!("another process{pid} holds the file prefix `{prefix}`");
    if args.may_be_secondary() {
        text += ", so --proc-type=auto would make this a secondary process, which is not supported";
    }
    text
}

/// The process that has locked the runtime directory's `config`, as a primary does.
fn prefix_holder(args: &EalArgs) -> Option<libc::pid_t> {
    if args.contains("--no-shconf") || args.contains("--in-memory") {
        return None;
    }
    // SAFETY: DPDK returns a static string, which only its start writes.
    let directory = unsafe { ffi::owned_string(dpdk_sys::rte_eal_get_runtime_dir()) };
    let config = File::open(format!("{directory}/config")).ok()?;
    // SAFETY: the struct is integers, and these zeros mean the whole file.
    let mut lock: libc::flock = unsafe { mem::zeroed() };
    lock.l_type = libc::F_WRLCK as _;
    // SAFETY: the file is open, and this command takes a `flock`.
    let status = unsafe { libc::fcntl(config.as_raw_fd(), libc::F_GETLK, &mut lock) };
    (status == 0 && lock.l_type != libc::F_UNLCK as libc::c_short).then_some(lock.l_pid)
}

/// An error for each device in `args` that no driver took. `lines` are the errors of the start,
/// which must have succeeded.
pub(super) fn failed_devices(args: &EalArgs, lines: &[String]) -> Vec<Error> {
    let nics = args.values("-a").chain(args.values("-w"));
    let nics = nics.filter_map(|devargs| {
        let address = name_in(devargs, "pci:");
        let is_address = |letter: char| letter.is_ascii_hexdigit() || ":.".contains(letter);
        let is_missing = address.chars().all(is_address) && !is_probed(c"bus=pci", address);
        is_missing.then(|| {
            failed_device(devargs, address, lines).remedy(|_, _| {
                Some(
                    "check the address, that the NIC is bound to vfio-pci, that its driver is \
                     installed, and that its own NUMA node has hugepages",
                )
            })
        })
    });
    let vdevs = args.values("--vdev").filter_map(|devargs| {
        let name = name_in(devargs, "vdev:");
        let is_missing = !name.contains('=') && !is_probed(c"bus=vdev", name);
        is_missing.then(|| {
            failed_device(devargs, name, lines)
                .remedy(|_, _| Some("check its arguments, and that its driver is installed"))
        })
    });
    nics.chain(vdevs).collect()
}

fn name_in<'a>(devargs: &'a str, bus: &str) -> &'a str {
    let name = devargs.split(',').next().unwrap_or_default();
    name.strip_prefix(bus).unwrap_or(name)
}

fn is_probed(bus: &CStr, name: &str) -> bool {
    let name = CString::new(name).unwrap_or_default();
    // SAFETY: both are C strings, and no `Eal` exists yet for another thread to change devices with.
    unsafe { dpdk_sys::dpdk_rs_device_is_probed(bus.as_ptr(), name.as_ptr()) }
}

/// A bus ends what it logs of a failed device with a line that names it.
fn failed_device(devargs: &str, name: &str, lines: &[String]) -> Error {
    let is_last = |line: &String| {
        line.contains("Requested device ")
            || line.contains("Failed to probe device ")
            || (line.contains("failed to initialize ") && line.ends_with(" device"))
    };
    let endings = [
        format!(" {name} device"),
        format!("probe device {name}"),
        format!("probe device 0000:{}", name.to_lowercase()),
        format!("{} cannot be used", name.to_lowercase()),
    ];
    let own = lines.split_inclusive(is_last).find_map(|lines| {
        let (last, reasons) = lines.split_last()?;
        let is_named = endings.iter().any(|ending| last.ends_with(ending));
        is_named.then_some(reasons)
    });
    // Devices that started may have logged errors too, before these.
    let own = own.unwrap_or_default();
    let latest = &own[own.len().saturating_sub(ffi::MOST_SHOWN)..];
    let error = Error::call(format_args!("start the device `{devargs}`"), 0);
    crate::port::explain_failed_device(devargs, error.logged(ffi::digest(latest)))
}
