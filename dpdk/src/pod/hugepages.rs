//! The hugepages that the process's control group may take. The kernel's own counts, which are
//! all that DPDK reads, are those of the whole machine.

use std::fs;
use std::path::{Path, PathBuf};

use crate::SocketId;

/// Version 1 of cgroups says "no limit" with a number near 2^63.
const NO_LIMIT: u64 = 1 << 62;

/// The machine's page sizes, largest first.
#[derive(Debug, Clone)]
pub(super) struct Hugepages(Vec<Size>);

#[derive(Debug, Clone)]
struct Size {
    bytes: u64,
    /// The pages free on the whole machine.
    free: u64,
    /// The pages that the control group has left, if it is limited.
    allowed: Option<u64>,
}

impl Hugepages {
    pub fn read(root: &Path) -> Self {
        let read = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let kib = name.strip_prefix("hugepages-")?.strip_suffix("kB")?;
            let bytes = kib.parse::<u64>().ok().filter(|&kib| kib > 0)? << 10;
            Some(Size {
                bytes,
                free: number(&entry.path().join("free_hugepages"))?,
                allowed: bytes_left(root, bytes).map(|left| left / bytes),
            })
        };
        let entries = fs::read_dir(root.join("sys/kernel/mm/hugepages"));
        let mut sizes = Vec::from_iter(entries.into_iter().flatten().flatten().filter_map(read));
        sizes.sort_by_key(|size| std::cmp::Reverse(size.bytes));
        Self(sizes)
    }

    /// The bytes that may be taken, unless pages of some size are there for the taking.
    pub fn limit(&self) -> Option<u64> {
        let relevant = (self.0.iter()).filter(|size| size.allowed.is_some() || size.free > 0);
        let limits = relevant.map(|size| Some(size.allowed? * size.bytes));
        limits.reduce(|a, b| Some(a?.saturating_add(b?)))?
    }

    /// The bytes of the limit that DPDK can be told to reserve on `socket`.
    ///
    /// It fills a reservation from the largest pages down, and fails at a size that is not ours.
    /// Left to take pages as it needs them, it tries each size.
    pub fn reservable(&self, root: &Path, socket: SocketId) -> Option<u64> {
        self.limit()?;
        let free = |size: &Size| {
            let (node, kib) = (socket.get(), size.bytes >> 10);
            let pages = format!("sys/devices/system/node/node{node}/hugepages/hugepages-{kib}kB");
            let on_node = number(&root.join(pages).join("free_hugepages"));
            // A kernel without NUMA has one node, and no folder for it.
            on_node.unwrap_or(if node == 0 { size.free } else { 0 })
        };
        let ours = |size: &Size| size.allowed.unwrap_or(0).min(free(size));
        let total = self.0.iter().map(|size| ours(size) * size.bytes).sum();
        let mut rest: u64 = total;
        for size in &self.0 {
            let taken = (rest / size.bytes).min(free(size));
            if taken > ours(size) {
                return None;
            }
            rest -= taken * size.bytes;
        }
        (total > 0).then_some(total)
    }
}

/// The least that any control group, from ours up, has left of pages of `size` bytes.
fn bytes_left(root: &Path, size: u64) -> Option<u64> {
    let size = match size {
        ..0x10_0000 => format!("{}KB", size >> 10),
        0x10_0000..0x4000_0000 => format!("{}MB", size >> 20),
        _ => format!("{}GB", size >> 30),
    };
    let left = |group: &Path, [limit, usage]: [&str; 2]| {
        let read = |file| number(&group.join(format!("hugetlb.{size}.{file}")));
        let limit = read(limit).filter(|&limit| limit < NO_LIMIT)?;
        Some(limit.saturating_sub(read(usage).unwrap_or(0)))
    };
    let files = [["max", "current"], ["limit_in_bytes", "usage_in_bytes"]];
    (groups(root).iter())
        .flat_map(|group| files.map(|files| left(group, files)))
        .flatten()
        .min()
}

/// Where our control groups, and those above them, may be. A container can be told the path that
/// its group has on the host while that group is mounted at the top, so not all of them exist.
fn groups(root: &Path) -> Vec<PathBuf> {
    let memberships = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let mut groups = Vec::new();
    for line in memberships.lines() {
        let [_, controllers, path] = *Vec::from_iter(line.splitn(3, ':')) else {
            continue;
        };
        let mounts: &[&str] = match controllers {
            "" => &["", "unified"],
            _ if controllers.split(',').any(|it| it == "hugetlb") => &[controllers],
            _ => &[],
        };
        for mount in mounts {
            let top = root.join("sys/fs/cgroup").join(mount);
            let upwards = Path::new(path.trim_start_matches('/')).ancestors();
            groups.extend(upwards.map(|group| top.join(group)));
        }
    }
    groups
}

pub(super) fn number(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}
