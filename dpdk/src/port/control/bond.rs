//! A running bond.

use bitflags::bitflags;
use dpdk_sys as sys;

use crate::port::device::settings::{DriverCall, Setting};
use crate::port::driver::bond::{BondHash, BondMode};
use crate::port::state::{Port, Started};
use crate::{Error, PortId, Result};

bitflags! {
    /// One end's state in LACP, as IEEE 802.1AX has it. Needs the `bond` feature.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct LacpState: u8 {
        /// It sends unasked.
        const ACTIVE = 1;
        /// It wants a frame every second, not every 30.
        const SHORT_TIMEOUT = 1 << 1;
        /// The link may be joined with others.
        const AGGREGATION = 1 << 2;
        /// It has been given to the right group.
        const SYNCHRONIZED = 1 << 3;
        /// It receives traffic.
        const COLLECTING = 1 << 4;
        /// It sends traffic.
        const DISTRIBUTING = 1 << 5;
        /// It has heard nothing from the other end.
        const DEFAULTED = 1 << 6;
        /// What it heard is out of date.
        const EXPIRED = 1 << 7;
    }
}

/// Both ends of one link of an LACP bond. Needs the `bond` feature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lacp {
    /// This end.
    pub actor: LacpState,
    /// The other, as last heard.
    pub partner: LacpState,
}

/// How one member of a bond is doing. From [`Port::bond_members`]. Needs the `bond` feature.
///
/// ```
/// use dpdk::port::{Bond, BondMode};
/// # let eal = dpdk::Eal::builder().init()?;
/// # let config = dpdk::PortConfig::new(&dpdk::Mempool::new(&eal, 1023)?);
/// let bond = Bond::new(BondMode::ActiveBackup, eal.attach(&dpdk::Vdev::null())?);
/// let port = bond.attach()?.configure(&config)?.start()?;
/// assert!(port.bond_members()?[0].is_primary);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BondMember {
    /// Its id.
    pub port: PortId,
    /// Its device's name.
    pub name: String,
    /// Whether the bond sees its link as up.
    pub is_active: bool,
    /// Whether it is the one that [`BondMode::ActiveBackup`] uses now.
    pub is_primary: bool,
    /// For an active member of an LACP bond.
    pub lacp: Option<Lacp>,
}

/// These need the `bond` feature.
impl Port<Started> {
    fn bond_mode(&self) -> Result<u32> {
        // SAFETY: a control call that checks that the port is a bond.
        let mode = self.device.call("find a bond in", |id| unsafe {
            sys::rte_eth_bond_mode_get(id)
        });
        mode.map_err(|_| {
            Error::call(
                format_args!("use port {} as a bond", self.id()),
                libc::ENOTSUP,
            )
        })
    }

    /// The members of a bond.
    ///
    /// # Errors
    /// An [unsupported](Error::is_unsupported) one if the port is not a bond.
    #[doc(
        alias = "rte_eth_bond_active_members_get",
        alias = "rte_eth_bond_8023ad_member_info"
    )]
    pub fn bond_members(&self) -> Result<Vec<BondMember>> {
        const ACTION: &str = "read the members of";
        let is_lacp = self.bond_mode()? == BondMode::Lacp as u32;
        let mut active = [0; sys::RTE_MAX_ETHPORTS as usize];
        // SAFETY: control calls that only read, the first into an array of the size that it asks for.
        let (count, primary) = unsafe {
            let count = self.device.call(ACTION, |id| {
                sys::dpdk_rs_bond_active_members(id, active.as_mut_ptr())
            })?;
            (
                count,
                self.device
                    .call(ACTION, |id| sys::rte_eth_bond_primary_get(id))?,
            )
        };
        let lacp_of = |member: PortId| {
            let (mut actor, mut partner) = (0, 0);
            // SAFETY: a control call that checks the member, and fills the two bytes.
            let read = self.device.call(ACTION, |id| unsafe {
                sys::dpdk_rs_bond_lacp_state(id, member.get(), &mut actor, &mut partner)
            });
            let [actor, partner] = [actor, partner].map(LacpState::from_bits_retain);
            read.ok().map(|_| Lacp { actor, partner })
        };
        let members = self.info().members().iter().filter_map(|info| {
            let port = info.part.port?;
            let is_active = active[..count as usize].contains(&port.get());
            Some(BondMember {
                port,
                name: info.name().to_owned(),
                is_active,
                is_primary: primary == u32::from(port.get()),
                lacp: (is_lacp && is_active).then(|| lacp_of(port)).flatten(),
            })
        });
        Ok(members.collect())
    }

    /// Makes another member the primary.
    ///
    /// # Errors
    /// If the port is not a bond with that member, or a queue is in use.
    #[doc(alias = "rte_eth_bond_primary_set")]
    pub fn set_bond_primary(&mut self, member: PortId) -> Result<()> {
        if !self.bond_members()?.iter().any(|it| it.port == member) {
            let limit = format_args!("that is no member of port {}", self.id());
            return Err(Error::setting("a bond's primary", member, limit));
        }
        // SAFETY: the port is a bond, and this is a control call.
        let call = DriverCall(|id, member| unsafe { sys::rte_eth_bond_primary_set(id, member) });
        self.idle()?
            .set(Setting::OfDriver("set the primary of", call, member.get()))
    }

    /// Changes how a bond picks a member for a packet.
    ///
    /// # Errors
    /// If the port is not a bond, or a queue is in use.
    #[doc(alias = "rte_eth_bond_xmit_policy_set")]
    pub fn set_bond_hash(&mut self, hash: BondHash) -> Result<()> {
        self.bond_mode()?;
        // SAFETY: the port is a bond, and this is a control call.
        let call =
            DriverCall(|id, hash| unsafe { sys::rte_eth_bond_xmit_policy_set(id, hash as u8) });
        self.idle()?
            .set(Setting::OfDriver("set the hash of", call, hash as u16))
    }
}
