//! How much of its own memory the process has, and how much a call takes.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

/// The bytes that the process could still use before the kernel kills it.
pub(super) fn available() -> Option<usize> {
    let machine = kib_in("/proc/meminfo", "MemAvailable:");
    machine.into_iter().chain(left_in_cgroup()).min()
}

/// The least over the process's cgroup and those above it. Cached files do not count as used.
fn left_in_cgroup() -> Option<usize> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = groups.lines().find_map(|line| line.strip_prefix("0::"))?;
    let left_in = |group: &std::path::Path| {
        let file = |name| format!("/sys/fs/cgroup{}/memory.{name}", group.display());
        let limit = number_in(&file("max"), "")?;
        Some(limit.saturating_sub(number_in(&file("stat"), "anon ")?))
    };
    std::path::Path::new(own)
        .ancestors()
        .filter_map(left_in)
        .min()
}

/// Runs `work`, and says by how many bytes the process's data grew at most meanwhile. That counts
/// other threads' data too, and is 0 if it cannot be measured.
pub(super) fn growth_during<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let in_use = || kib_in("/proc/self/status", "VmData:").unwrap_or(0);
    let is_done = AtomicBool::new(false);
    let watch = || {
        let mut most = 0;
        while !is_done.load(Ordering::Relaxed) {
            most = most.max(in_use());
            thread::sleep(Duration::from_millis(1));
        }
        most
    };
    thread::scope(|scope| {
        let watcher = thread::Builder::new().spawn_scoped(scope, watch);
        let (before, outcome) = (in_use(), work());
        is_done.store(true, Ordering::Relaxed);
        let most = watcher.ok().and_then(|it| it.join().ok()).unwrap_or(0);
        (outcome, most.saturating_sub(before))
    })
}

fn kib_in(path: &str, label: &str) -> Option<usize> {
    number_in(path, label)?.checked_mul(1024)
}

/// The first word after `label`, on the first line that starts with that.
fn number_in(path: &str, label: &str) -> Option<usize> {
    let text = fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}
