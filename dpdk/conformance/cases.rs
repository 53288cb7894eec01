//! Sequences that once found a fault. A case is named after its rig, or `nic` if it suits any NIC.

use crate::rig::Rig;

macro_rules! cases {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("cases/", $name)))),*]
    };
}

const ALL: &[(&str, &str)] = cases![
    "bond-adaptive-taps.arp-with-no-member-up",
    "bond-adaptive-virtio.arp-in-a-full-ring",
    "bond-backup-taps.fail-over",
    "bond-broadcast-virtio.full-ring",
    "bond-null.most-owners",
    "bond-tap.five-queues",
    "bond-tlb-taps.refused-packet",
    "failsafe-af_packet.configure-again",
    "failsafe-empty.rule-after-a-failed-recovery",
    "failsafe-empty.rules-with-a-full-heap",
    "failsafe-tap.five-queues",
    "memif-client.chain-from-an-empty-pool",
    "memif-client.frames-of-two-buffers",
    "nic.header-beside-the-packet",
    "nic.interrupts-without-a-start",
    "nic.settings-before-configure",
    "null.attach-when-full",
    "null.panic-before-a-filter",
    "ring.failed-attach",
    "virtio-user-packed.empty-pool",
    "virtio-user-vector.empty-ring",
    "virtio-user-vector.start-with-empty-pool",
    "virtio-user.interrupts-without-a-peer",
    "virtio-user.interrupts-without-a-start",
];

/// The name and the text of each case for this rig.
pub fn of(rig: &Rig) -> impl Iterator<Item = (&'static str, &'static str)> {
    let owner = if rig.own.is_some() { "nic" } else { &rig.name };
    let is_its = move |(name, _): &(&str, &str)| name.split('.').next() == Some(owner);
    ALL.iter().copied().filter(is_its)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_file_is_built_in_and_has_a_rig() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/conformance/cases");
        let files = std::fs::read_dir(folder).unwrap();
        let mut names = Vec::from_iter(files.map(|it| it.unwrap().file_name()));
        names.sort();
        assert_eq!(names, Vec::from_iter(super::ALL.iter().map(|it| it.0)));
        for (name, _) in super::ALL {
            let owner = name.split('.').next().unwrap();
            assert!(owner == "nic" || crate::rig::named(owner).is_ok(), "{name}");
        }
    }
}
