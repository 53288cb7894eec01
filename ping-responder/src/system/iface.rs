//! An interface that stays the kernel's, and that we share.

use anyhow::{Result, bail, ensure};

use super::{Capability, Interface, Machine, own_command};

/// The interface `name`, if a packet socket on it can carry Ethernet frames of `mtu`.
pub fn usable<'a>(
    name: &str,
    mtu: Option<u16>,
    interfaces: &'a [Interface],
    machine: &Machine,
) -> Result<&'a Interface> {
    let interface = find(name, interfaces)?;
    require_ethernet(interface, mtu)?;
    ensure!(
        machine.has(Capability::NetRaw) && machine.has(Capability::NetAdmin),
        "cannot use {name}: permission is lacking (CAP_NET_RAW and CAP_NET_ADMIN). Run `sudo {}`",
        own_command()
    );
    Ok(interface)
}

/// The MTU of an interface that is not ours is never changed.
pub fn require_ethernet(interface: &Interface, mtu: Option<u16>) -> Result<()> {
    let name = &interface.name;
    ensure!(
        interface.is_ethernet,
        "{name} is not an Ethernet interface: name one that is, or make one with --tap"
    );
    if let Some(mtu) = mtu.filter(|&mtu| u32::from(mtu) > interface.mtu) {
        bail!(
            "{name} has an MTU of {}, under --mtu {mtu}: sudo ip link set {name} mtu {mtu}",
            interface.mtu
        );
    }
    Ok(())
}

pub fn find<'a>(name: &str, interfaces: &'a [Interface]) -> Result<&'a Interface> {
    let Some(interface) = interfaces.iter().find(|each| each.name == name) else {
        let others = interfaces.iter().filter(|each| each.is_ethernet);
        let mut others = Vec::from_iter(others.map(|each| each.name.as_str()));
        if others.is_empty() {
            others.push("none");
        }
        let others = others.join(", ");
        bail!("there is no interface named {name}; the Ethernet interfaces are: {others}");
    };
    Ok(interface)
}
