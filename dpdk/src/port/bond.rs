//! Making one port of several.

use super::discovery;
use super::driver::bond::{self, BondHash, BondMode};
use super::registry::{Control, lock_control};
use super::state::{Port, Unconfigured};
use crate::{PortId, Refused, Result};

/// Ports that are to work as one.
///
/// The bond takes its members over, has the limits of them all, and closes them when it is closed.
///
/// ```
/// use dpdk::port::{Bond, BondHash, BondMode};
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// # let (first, second) = (eal.attach(&dpdk::Vdev::null())?, eal.attach(&dpdk::Vdev::null())?);
/// let bond = Bond::new(BondMode::Balance, first).member(second).hash(BondHash::Layers3And4);
/// let port = bond.attach()?.configure(&config)?.start()?;
/// assert_eq!(eal.ports(), [port.id()]);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_eth_bond_create", alias = "LAG")]
#[derive(Debug)]
#[must_use]
pub struct Bond {
    mode: BondMode,
    hash: Option<BondHash>,
    /// Never empty.
    members: Vec<Port<Unconfigured>>,
}

impl Bond {
    /// A bond with its primary member, whose MAC address it takes.
    pub fn new(mode: BondMode, primary: Port<Unconfigured>) -> Self {
        Self {
            mode,
            hash: None,
            members: vec![primary],
        }
    }

    /// Adds a member. Addresses and filters are to be set on the bond, not on it.
    #[doc(alias = "rte_eth_bond_member_add", alias = "rte_eth_bond_slave_add")]
    pub fn member(mut self, port: Port<Unconfigured>) -> Self {
        self.members.push(port);
        self
    }

    /// Sets how a member is picked for a packet. The default is [`BondHash::Layer2`].
    pub fn hash(mut self, hash: BondHash) -> Self {
        self.hash = Some(hash);
        self
    }

    /// Gives the ports back, the primary first.
    pub fn into_members(self) -> Vec<Port<Unconfigured>> {
        self.members
    }

    /// Makes the bond, and opens its port.
    ///
    /// # Errors
    /// If the bonding driver is missing or fails.
    pub fn attach(mut self) -> Result<Port<Unconfigured>, Refused<Self>> {
        let joined = self.join(&mut lock_control());
        let mut port = match joined {
            Ok(port) => port,
            Err(error) => return Err(Refused::new(self, error)),
        };
        // No queue of an unconfigured port is out.
        if let Ok(bond) = port.idle() {
            let members = self.members.iter_mut().flat_map(Port::idle);
            bond.backing
                .extend(members.flat_map(|member| member.hand_over()));
        }
        Ok(port)
    }

    fn join(&mut self, control: &mut Control) -> Result<Port<Unconfigured>> {
        for member in &mut self.members {
            member.idle()?.prepare_to_join(control)?;
        }
        let ids: Vec<PortId> = self.members.iter().map(Port::id).collect();
        let vdev = bond::vdev(self.mode, self.hash, &ids, ids.first().copied());
        ids.iter().for_each(|&id| control.release(id));
        let port = discovery::attach(&self.members[0].device.eal, control, &vdev);
        port.inspect_err(|_| ids.iter().for_each(|&id| control.claim(id)))
    }
}
