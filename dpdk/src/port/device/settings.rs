//! Settings that are made on a port, not in its configuration. Each is kept, and applied at every
//! start, so that one made early is safe and none is lost in a reset.

use std::ffi::c_int;
use std::{mem, ptr};

use dpdk_sys::{self as sys, rte_ether_addr};

use super::{Device, Phase, warn};
use crate::port::config::{FlowControl, Rss};
use crate::port::registry::{Control, lock_control};
use crate::{MacAddr, QueueId, Result, VlanId, ffi};

/// Table entries in each of DPDK's groups.
const RSS_GROUP: usize = 64;
/// Longer than any driver's key, since some copy their own length whatever they are told.
const RSS_KEY_ROOM: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::port) enum Setting {
    Mac(MacAddr),
    /// The one that the device had before it was made new, and may have drawn at random.
    FormerMac(MacAddr),
    FurtherMac(MacAddr, bool),
    Promiscuous(bool),
    AllMulticast(bool),
    Groups(Vec<MacAddr>),
    Vlan(VlanId, bool),
    VlanStrip(bool),
    FlowControl(FlowControl),
    Rss(Rss),
    /// A pattern, to be repeated.
    RssTable(Vec<QueueId>),
    /// One of a driver's own, by its name, with the call that takes this value.
    #[allow(dead_code, reason = "for bonds")]
    OfDriver(&'static str, DriverCall, u16),
}

#[derive(Debug, Clone, Copy)]
pub(in crate::port) struct DriverCall(pub unsafe fn(u16, u16) -> c_int);

impl PartialEq for DriverCall {
    /// The setting's name tells them apart.
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Setting {
    fn replaces(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Mac(_), Self::FormerMac(_)) => true,
            (Self::FurtherMac(new, _), Self::FurtherMac(old, _)) => new == old,
            (Self::Vlan(new, _), Self::Vlan(old, _)) => new == old,
            (Self::OfDriver(new, ..), Self::OfDriver(old, ..)) => new == old,
            _ => mem::discriminant(self) == mem::discriminant(other),
        }
    }

    fn is_removal(&self) -> bool {
        matches!(self, Self::FurtherMac(_, false) | Self::Vlan(_, false))
    }

    pub(in crate::port) fn own_mac(&self) -> Option<MacAddr> {
        match self {
            Self::Mac(mac) | Self::FormerMac(mac) => Some(*mac),
            _ => None,
        }
    }

    fn action(&self) -> &'static str {
        match self {
            Self::Mac(_) | Self::FormerMac(_) => "set the MAC address of",
            Self::FurtherMac(_, true) => "add a MAC address to",
            Self::FurtherMac(_, false) => "remove a MAC address from",
            Self::Promiscuous(_) => "set promiscuous mode on",
            Self::AllMulticast(_) => "set all-multicast mode on",
            Self::Groups(_) => "set the multicast groups of",
            Self::Vlan(..) => "change the VLAN filter of",
            Self::VlanStrip(_) => "set VLAN stripping on",
            Self::FlowControl(_) => "set the flow control of",
            Self::Rss(_) => "change the RSS settings of",
            Self::RssTable(_) => "change the RSS table of",
            Self::OfDriver(action, ..) => action,
        }
    }

    /// # Safety
    /// It is a control call, on a port that takes it now. `rss_key` stays as long as the port.
    unsafe fn apply(&self, id: u16, rss_key: *mut u8) -> c_int {
        let raw = |mac: &MacAddr| rte_ether_addr {
            addr_bytes: mac.octets(),
        };
        // SAFETY: the caller's promise. DPDK copies all else that it is pointed to.
        unsafe {
            match self {
                Self::Mac(mac) | Self::FormerMac(mac) => {
                    sys::rte_eth_dev_default_mac_addr_set(id, &mut raw(mac))
                }
                Self::FurtherMac(mac, true) => sys::rte_eth_dev_mac_addr_add(id, &mut raw(mac), 0),
                Self::FurtherMac(mac, false) => sys::rte_eth_dev_mac_addr_remove(id, &mut raw(mac)),
                Self::Promiscuous(true) => sys::rte_eth_promiscuous_enable(id),
                Self::Promiscuous(false) => sys::rte_eth_promiscuous_disable(id),
                Self::AllMulticast(true) => sys::rte_eth_allmulticast_enable(id),
                Self::AllMulticast(false) => sys::rte_eth_allmulticast_disable(id),
                Self::Groups(groups) => {
                    let mut all: Vec<_> = groups.iter().map(raw).collect();
                    let list = if all.is_empty() {
                        ptr::null_mut()
                    } else {
                        all.as_mut_ptr()
                    };
                    sys::rte_eth_dev_set_mc_addr_list(id, list, groups.len() as u32)
                }
                Self::Vlan(vlan, on) => {
                    sys::rte_eth_dev_vlan_filter(id, vlan.get(), c_int::from(*on))
                }
                Self::VlanStrip(on) => match sys::rte_eth_dev_get_vlan_offload(id) {
                    error @ ..0 => error,
                    mask if *on => {
                        sys::rte_eth_dev_set_vlan_offload(id, mask | sys::DPDK_RS_VLAN_STRIP)
                    }
                    mask => sys::rte_eth_dev_set_vlan_offload(id, mask & !sys::DPDK_RS_VLAN_STRIP),
                },
                Self::FlowControl(wanted) => {
                    let mut raw = sys::rte_eth_fc_conf::default();
                    match sys::rte_eth_dev_flow_ctrl_get(id, &mut raw) {
                        0.. => sys::rte_eth_dev_flow_ctrl_set(id, &mut wanted.over(raw)),
                        error => error,
                    }
                }
                Self::Rss(rss) => {
                    #[allow(clippy::needless_update, reason = "later releases have more fields")]
                    let mut raw = sys::rte_eth_rss_conf {
                        rss_key,
                        rss_key_len: rss.key().map_or(0, |key| key.len() as u8),
                        rss_hf: rss.hash().bits(),
                        ..Default::default()
                    };
                    sys::rte_eth_dev_rss_hash_update(id, &mut raw)
                }
                Self::RssTable(pattern) => with_rss_table(id, |groups, len| {
                    let entries = groups.iter_mut().flat_map(|group| &mut group.reta);
                    for (entry, queue) in entries.zip(pattern.iter().cycle()) {
                        *entry = queue.get();
                    }
                    sys::rte_eth_dev_rss_reta_update(id, groups.as_mut_ptr(), len)
                }),
                Self::OfDriver(_, call, value) => call.0(id, *value),
            }
        }
    }
}

/// Gives `call` a blank table and its length, which some drivers change with the number of queues.
///
/// # Safety
/// It is a control call.
pub(in crate::port) unsafe fn with_rss_table(
    id: u16,
    call: impl FnOnce(&mut [sys::rte_eth_rss_reta_entry64], u16) -> c_int,
) -> c_int {
    let mut info = sys::rte_eth_dev_info::default();
    let every_entry = sys::rte_eth_rss_reta_entry64 {
        mask: u64::MAX,
        reta: [0; RSS_GROUP],
    };
    // SAFETY: the caller's promise. It only reads the device, and fills `info`.
    match unsafe { sys::rte_eth_dev_info_get(id, &mut info) } {
        0 if info.reta_size == 0 => -libc::ENOTSUP,
        0 => call(
            &mut vec![every_entry; usize::from(info.reta_size).div_ceil(RSS_GROUP)],
            info.reta_size,
        ),
        error => error,
    }
}

#[derive(Default)]
pub(super) struct SavedSettings {
    settings: Vec<Setting>,
    /// Drivers keep pointers to them, also to those that were replaced.
    rss_keys: Vec<Vec<u8>>,
}

impl Device {
    /// Applies `setting` now if the driver takes it now, and keeps it unless that fails.
    pub(in crate::port) fn set(&self, setting: Setting) -> Result<()> {
        let control = lock_control();
        let is_sound = matches!(self.phase, Phase::Stopped) && !self.history.has_failed;
        if self.is_started() || is_sound && self.info.quirks.life.takes_settings_early {
            if !setting.is_removal() {
                self.require_reserve(0, "a setting")?;
            }
            self.apply(&control, &setting)?;
        }
        self.keep(setting);
        Ok(())
    }

    pub(in crate::port) fn kept<T>(&self, pick: impl FnMut(&Setting) -> Option<T>) -> Vec<T> {
        ffi::lock(&self.kept)
            .settings
            .iter()
            .filter_map(pick)
            .collect()
    }

    pub(in crate::port) fn keep(&self, setting: Setting) {
        let settings = &mut ffi::lock(&self.kept).settings;
        if matches!(setting, Setting::FormerMac(_))
            && settings.iter().any(|it| it.own_mac().is_some())
        {
            return;
        }
        settings.retain(|old| !setting.replaces(old));
        if !setting.is_removal() {
            settings.push(setting);
        }
    }

    pub(super) fn forget_settings_of_last_configuration(&self) {
        let filters_vlans = self.setup().filters_vlans();
        ffi::lock(&self.kept)
            .settings
            .retain(|setting| match setting {
                Setting::Rss(_) | Setting::RssTable(_) | Setting::VlanStrip(_) => false,
                Setting::Vlan(..) => filters_vlans,
                _ => true,
            });
    }

    fn apply(&self, control: &Control, setting: &Setting) -> Result<()> {
        let rss_key = match setting {
            Setting::Rss(rss) => self.keep_rss_key(rss.key()),
            _ => ptr::null_mut(),
        };
        // SAFETY: a control call. Our callers see to the port's state, and theirs to its queues.
        let applied = self.call_with(control, setting.action(), |id| unsafe {
            setting.apply(id, rss_key)
        });
        applied.map(drop)
    }

    /// Some devices take an address only while they are stopped.
    pub(super) fn apply_settings_before_start(&self, control: &Control) -> Result<()> {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: a control call that fills `info`, whose flags last while the port does.
        let must = self.call_with(control, "describe", |id| unsafe {
            match sys::rte_eth_dev_info_get(id, &mut info) {
                0 => c_int::from(*info.dev_flags & sys::DPDK_RS_PORT_NO_LIVE_MAC != 0),
                error => error,
            }
        })?;
        self.apply_kept(control, |setting| must == 1 && setting.own_mac().is_some())
    }

    pub(super) fn apply_settings(&self, control: &Control) -> Result<()> {
        let is_chosen = |it: &Setting| matches!(it, Setting::Promiscuous(_)).then_some(());
        if self.info.quirks.life.starts_promiscuous && self.kept(is_chosen).is_empty() {
            self.keep(Setting::Promiscuous(true));
        }
        self.apply_kept(control, |_| true)
    }

    /// One that fails is forgotten. A port without its filters still works; under the wrong address
    /// it would not.
    fn apply_kept(&self, control: &Control, which: impl Fn(&Setting) -> bool) -> Result<()> {
        for setting in self.kept(|it| which(it).then(|| it.clone())) {
            if setting.own_mac().is_some() && setting.own_mac() == self.mac_of_driver(control) {
                continue;
            }
            let Err(error) = self.apply(control, &setting) else {
                continue;
            };
            // A driver that cannot be told an address filters by none.
            if matches!(setting, Setting::FormerMac(_)) && error.is_unsupported() {
                continue;
            }
            ffi::lock(&self.kept).settings.retain(|it| *it != setting);
            match setting {
                Setting::Mac(_) => return Err(error),
                _ => warn(error),
            }
        }
        Ok(())
    }

    pub(in crate::port) fn mac(&self) -> MacAddr {
        self.mac_with(&lock_control())
    }

    pub(super) fn mac_with(&self, control: &Control) -> MacAddr {
        let known = self.kept(Setting::own_mac).pop();
        known
            .or_else(|| self.mac_of_driver(control))
            .unwrap_or(self.info.mac)
    }

    fn mac_of_driver(&self, _control: &Control) -> Option<MacAddr> {
        let mut raw = rte_ether_addr::default();
        if matches!(self.phase, Phase::Stopped | Phase::Started) {
            // SAFETY: the control path is locked, and the call reads only ethdev's own record.
            unsafe { sys::rte_eth_macaddr_get(self.id.get(), &mut raw) };
        }
        Some(MacAddr::new(raw.addr_bytes)).filter(|mac| mac.is_unicast())
    }

    /// A mode as it was last set, or else as `read` finds it in ethdev's own record.
    pub(in crate::port) fn mode(
        &self,
        pick: fn(&Setting) -> Option<bool>,
        read: unsafe extern "C" fn(u16) -> c_int,
    ) -> bool {
        let _control = lock_control();
        let is_there = matches!(self.phase, Phase::Stopped | Phase::Started);
        // SAFETY: the control path is locked, and the port is ours.
        self.kept(pick)
            .pop()
            .unwrap_or_else(|| is_there && unsafe { read(self.id.get()) } == 1)
    }

    /// Gives a pointer to a copy of `key` that lasts as long as the port, or null for no key.
    pub(super) fn keep_rss_key(&self, key: Option<&[u8]>) -> *mut u8 {
        let Some(mut key) = key.map(<[u8]>::to_vec) else {
            return ptr::null_mut();
        };
        key.resize(RSS_KEY_ROOM, 0);
        let keys = &mut ffi::lock(&self.kept).rss_keys;
        let index = keys
            .iter()
            .position(|other| *other == key)
            .unwrap_or_else(|| {
                keys.push(key);
                keys.len() - 1
            });
        keys[index].as_mut_ptr()
    }
}
