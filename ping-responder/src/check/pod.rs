//! What a Kubernetes pod was given.

use dpdk::pod::Pod;

use super::finding::Finding;

const SUBJECT: &str = "pod";

/// Nothing, where neither NICs nor a hugepage limit were given.
pub fn examine(pod: &Pod) -> Option<Finding> {
    let nics = match pod.all_nics() {
        Ok(nics) => Vec::from_iter(nics.iter().map(ToString::to_string)),
        Err(error) => {
            let remedy = "correct that variable, or the device plugin's configuration";
            return Some(Finding::lacking(SUBJECT, &error.to_string(), remedy));
        }
    };
    let limit = pod.hugepage_limit_mib();
    if nics.is_empty() && limit.is_none() {
        return None;
    }
    let memory = match limit {
        Some(mib) => format!("{mib} MiB of hugepages"),
        None => "no hugepage limit".into(),
    };
    let devices = match nics.is_empty() {
        true => "no NIC".into(),
        false => nics.join(", "),
    };
    let detail = format!("{devices}; {} CPUs; {memory}", pod.cpus().len());
    Some(if limit == Some(0) && !nics.is_empty() {
        let remedy = "add hugepages-2Mi to the container's resources.limits";
        Finding::lacking(SUBJECT, &detail, remedy)
    } else {
        Finding::ok(SUBJECT, detail)
    })
}
