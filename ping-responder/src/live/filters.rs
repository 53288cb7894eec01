//! Gets a device to let in the frames that the host answers.

use dpdk::Port;
use ping_responder::protocol::Host;

/// What the device agreed to.
#[derive(Clone, Copy)]
pub struct Filters {
    pub is_promiscuous: bool,
    pub multicast: Multicast,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Multicast {
    Groups,
    All,
    /// The device has no filter that can be set.
    Default,
}

impl Multicast {
    pub fn name(self) -> &'static str {
        match self {
            Self::Groups => "groups",
            Self::All => "all",
            Self::Default => "default",
        }
    }
}

impl Filters {
    /// Asks for everything, since Linux only pretends to make an untrusted virtual function
    /// promiscuous.
    pub fn open(port: &Port, host: &Host) -> Self {
        let has_other_mac = port.mac().is_ok_and(|own| own != host.mac());
        let hears_mac = !has_other_mac || port.add_mac(host.mac()).is_ok();
        let promiscuous = port.set_promiscuous(true);
        match &promiscuous {
            Ok(()) => {}
            Err(error) if hears_mac => log::info!("{error}; going on without it"),
            Err(error) => log::warn!("{error}; frames to {} may not arrive", host.mac()),
        }
        let groups = host.multicast_macs();
        let multicast = if groups.is_empty() {
            Multicast::Default
        } else if port.set_multicast_groups(&groups).is_ok() {
            Multicast::Groups
        } else if port.set_all_multicast(true).is_ok() {
            Multicast::All
        } else {
            Multicast::Default
        };
        Self {
            is_promiscuous: promiscuous.is_ok(),
            multicast,
        }
    }
}
