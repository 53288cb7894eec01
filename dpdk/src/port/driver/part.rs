//! A device, and the devices that it is built on.

use dpdk_sys as sys;

use super::args::Args;
use super::description::{ArgNeeds, Driver, Member};
use super::quirks::{LinkChanges, Quirks};
use super::table::identify;
use crate::port::registry::Control;
use crate::{Error, MacAddr, PortId, ffi};

/// One device of those that make up a port.
#[derive(Debug, Clone)]
pub struct Part {
    /// `None` while it is not plugged in.
    pub port: Option<PortId>,
    /// The device's name on its bus.
    pub name: String,
    pub args: Args,
    /// Whether the driver of the part above plugs it in and removes it.
    pub is_embedded: bool,
    pub members: Vec<Part>,
    pub driver: &'static Driver,
    /// Whether unplugging the device takes this port alone, and its bus can bring it back.
    is_detachable: bool,
}

/// Every port that DPDK has, whoever owns it, each as a part with no members.
pub struct PortList(Vec<(String, Part)>);

impl PortList {
    pub fn read(_control: &Control) -> Self {
        let ids = (0..sys::RTE_MAX_ETHPORTS as u16).map(PortId::new);
        // SAFETY: the control path is locked.
        Self(ids.filter_map(|id| unsafe { read(id) }).collect())
    }

    pub fn empty() -> Self {
        Self(Vec::new())
    }

    fn ports(&self) -> impl Iterator<Item = &Part> {
        self.0.iter().map(|(_, part)| part)
    }

    /// The port with this id, and what it is built on.
    pub fn part(&self, port: PortId) -> Option<Part> {
        let part = self.ports().find(|part| part.port == Some(port))?;
        Some(self.with_members(part.clone(), &[]))
    }

    /// The device that `devargs` would make.
    pub fn planned(&self, devargs: &str) -> Part {
        self.with_members(Part::absent(devargs), &[])
    }

    /// The port whose own name this is.
    pub fn port_named(&self, name: &str) -> Option<PortId> {
        let (_, part) = self.0.iter().find(|(own, _)| own == name)?;
        part.port
    }

    /// The first port of the device with this name.
    pub fn port_of_device(&self, name: &str) -> Option<PortId> {
        self.ports().find(|part| part.name == name)?.port
    }

    /// The ports that are built on `member`.
    pub fn users_of(&self, member: PortId) -> Vec<PortId> {
        let uses = |part: &&Part| {
            let named = (part.driver.members)(&part.args);
            let mut found = named.iter().filter_map(|member| self.find(member));
            part.port != Some(member) && found.any(|it| it.port == Some(member))
        };
        let users = self.ports().filter(uses);
        users.filter_map(|part| part.port).collect()
    }

    /// The ports that programs may use, in order: not those that another device is built on.
    pub fn usable(&self) -> Vec<PortId> {
        let is_usable = |&port: &PortId| {
            // SAFETY: DPDK checks the id. Owner 0 is nobody.
            let next_unowned = unsafe { sys::rte_eth_find_next_owned_by(port.get(), 0) };
            next_unowned == u64::from(port.get()) && self.users_of(port).is_empty()
        };
        let ports = self.ports().filter_map(|part| part.port);
        ports.filter(is_usable).collect()
    }

    fn find(&self, member: &Member) -> Option<&Part> {
        let (name, may_be_id) = match member {
            Member::Named(name) => (name.as_str(), true),
            Member::Embedded(devargs) => (Args::split(devargs).0, false),
        };
        let address = pci_address(name);
        let is_named = |part: &&Part| {
            part.name == name || address.is_some() && pci_address(&part.name) == address
        };
        let id = name.trim().parse().ok().filter(|_| may_be_id);
        let by_id = || self.ports().find(|part| id.is_some() && part.port == id);
        self.ports().find(is_named).or_else(by_id)
    }

    fn with_members(&self, mut part: Part, above: &[PortId]) -> Part {
        let above = [above, part.port.as_slice()].concat();
        let is_above = |found: &&Part| found.port.is_some_and(|port| above.contains(&port));
        for member in (part.driver.members)(&part.args) {
            let (Member::Named(text) | Member::Embedded(text)) = &member;
            let found = self.find(&member).filter(|found| !is_above(found));
            let mut found = found.cloned().unwrap_or_else(|| Part::absent(text));
            found.is_embedded = matches!(member, Member::Embedded(_));
            part.members.push(self.with_members(found, &above));
        }
        part
    }

    /// Releases what the driver of `part` leaves behind, unless the device is still there.
    ///
    /// # Safety
    /// The list is fresh, the control path is locked, and so is the interrupt thread if the
    /// driver races it.
    pub unsafe fn clean_up_after(&self, part: &Part) {
        if self.ports().any(|it| it.name == part.name) {
            return;
        }
        let alike = self
            .ports()
            .filter(|it| it.driver.names == part.driver.names);
        let others: Vec<_> = alike.map(|it| it.args.clone()).collect();
        // SAFETY: the device is gone, and the caller's promise.
        unsafe { (part.driver.clean_up)(&part.name, &part.args, &others) };
    }
}

/// A port's own name, and its device.
///
/// # Safety
/// The control path is locked.
unsafe fn read(port: PortId) -> Option<(String, Part)> {
    let mut info = sys::rte_eth_dev_info::default();
    let mut name = [0; sys::DPDK_RS_PORT_NAME_SIZE];
    // SAFETY: the id is checked first. The buffer has the size that DPDK asks for, and stays all
    // NULs if the call fails. The other strings are the device's, and last while the port does.
    unsafe {
        if sys::rte_eth_dev_is_valid_port(port.get()) == 0 {
            return None;
        }
        sys::dpdk_rs_port_name(port.get(), name.as_mut_ptr());
        let name = ffi::owned_string(name.as_ptr());
        let mut part = Part::absent(&name);
        part.port = Some(port);
        if sys::rte_eth_dev_info_get(port.get(), &mut info) == 0 && !info.device.is_null() {
            part.name = ffi::owned_string(sys::dpdk_rs_device_name(info.device));
            part.args = Args::new(ffi::owned_string(sys::dpdk_rs_device_args(info.device)));
            part.driver = identify(&ffi::owned_string(info.driver_name));
            part.is_detachable = sys::dpdk_rs_device_can_detach(info.device)
                && sys::dpdk_rs_device_port_count(info.device) == 1;
        }
        Some((name, part))
    }
}

/// Domain, bus, device and function, from any spelling that DPDK takes.
fn pci_address(text: &str) -> Option<Vec<u32>> {
    let number = |hex| u32::from_str_radix(hex, 16).ok();
    let mut numbers: Vec<_> = text.split([':', '.']).map(number).collect::<Option<_>>()?;
    if numbers.len() == 3 {
        numbers.insert(0, 0);
    }
    (numbers.len() == 4).then_some(numbers)
}

impl Part {
    /// A device known only by this text.
    pub fn absent(devargs: &str) -> Self {
        let (name, args) = Args::split(devargs);
        Self {
            port: None,
            name: name.to_owned(),
            args,
            is_embedded: false,
            members: Vec::new(),
            driver: identify(name),
            is_detachable: false,
        }
    }

    pub fn devargs(&self) -> String {
        self.args.join(&self.name)
    }

    /// The address that its arguments ask for.
    pub fn stated_mac(&self) -> Option<MacAddr> {
        self.args.last("mac")?.parse().ok()
    }

    /// The ids of [`Part::all`].
    pub fn ports(&self) -> Vec<PortId> {
        self.all().iter().filter_map(|part| part.port).collect()
    }

    /// Its own id, and those that its driver takes for embedded members.
    pub fn ports_of_its_driver(&self) -> Vec<PortId> {
        let embedded = self.members.iter().filter(|it| it.is_embedded);
        let below = embedded.flat_map(Self::ports_of_its_driver);
        self.port.into_iter().chain(below).collect()
    }

    pub fn has_args_of(&self, other: &Self) -> bool {
        let args = |part: &Self| Vec::from_iter(part.all().iter().map(|it| it.args.clone()));
        args(self) == args(other)
    }

    pub fn quirks(&self) -> Quirks {
        let members: Vec<_> = self.members.iter().map(Self::quirks).collect();
        (self.driver.quirks)(&self.args, &members)
    }

    pub fn quirks_given(&self, report: &dpdk_sys::rte_eth_dev_info) -> Quirks {
        let mut quirks = self.quirks();
        (self.driver.reported)(&mut quirks, report);
        quirks
    }

    /// This part and all below it, the outermost first.
    pub fn all(&self) -> Vec<&Self> {
        let below = self.members.iter().flat_map(Self::all);
        [self].into_iter().chain(below).collect()
    }

    /// Those of [`Part::all`] that the library plugs in and removes, not a driver.
    pub fn plugged_by_us(&self) -> Vec<&Self> {
        let separate = self.members.iter().filter(|it| !it.is_embedded);
        let below = separate.flat_map(Self::plugged_by_us);
        [self].into_iter().chain(below).collect()
    }

    pub fn can_replug(&self) -> bool {
        let can = |part: &Self| part.is_detachable && (part.driver.can_replug)(&part.args);
        self.plugged_by_us().into_iter().all(can)
    }

    /// The same devices with the arguments that suit `needs`, if any must change.
    pub fn improved(&self, needs: ArgNeeds) -> Option<Self> {
        let mut better = self.clone();
        let own = (self.driver.better_args)(&self.args, needs);
        let mut has_changed = own.is_some();
        better.args = own.unwrap_or(better.args);
        for member in &mut better.members {
            if let Some(improved) = member.improved(needs) {
                if member.is_embedded {
                    better.args = better.args.replace(&member.devargs(), &improved.devargs());
                }
                (*member, has_changed) = (improved, true);
            }
        }
        has_changed.then_some(better)
    }

    /// Has a bond poll the links of the members that never raise the interrupt that they claim. A
    /// bond looks at that claim when it takes its members, which it does in its first configure.
    ///
    /// # Safety
    /// The port is stopped and the caller's alone, and the control path is locked. `configure`
    /// closes no port.
    pub unsafe fn with_polled_links<T>(&self, configure: impl FnOnce() -> T) -> T {
        /// `RTE_ETH_DEV_INTR_LSC`, which is the same in every release.
        const HAS_LINK_INTERRUPT: u32 = 2;
        let needs_polling = |member: &&Self| {
            !member.is_embedded && member.quirks().life.link_changes != LinkChanges::Reported
        };
        let claim_of = |member: &Self| {
            let mut info = sys::rte_eth_dev_info::default();
            // SAFETY: a control call that fills `info`, with a pointer to the port's own flags.
            let has_claim = unsafe {
                sys::rte_eth_dev_info_get(member.port?.get(), &mut info) == 0
                    && *info.dev_flags & HAS_LINK_INTERRUPT != 0
            };
            has_claim.then_some(info.dev_flags.cast_mut())
        };
        let members = self.members.iter().filter(needs_polling);
        let claims: Vec<_> = members.filter_map(claim_of).collect();
        // SAFETY: the flags are writable and last while the member does, and only control calls use
        // them. With the claim back, the bond also reads the link as soon as it starts.
        unsafe {
            claims.iter().for_each(|&it| *it &= !HAS_LINK_INTERRUPT);
            let outcome = configure();
            claims.iter().for_each(|&it| *it |= HAS_LINK_INTERRUPT);
            outcome
        }
    }

    /// # Safety
    /// The port is stopped and the caller's alone. `was_started` is since it was plugged in.
    pub unsafe fn prepare_to_close(&self, was_started: bool) {
        for (index, part) in self.all().into_iter().enumerate() {
            let Some(port) = part.port else { continue };
            // SAFETY: starting and stopping a port does the same to its members.
            unsafe {
                if was_started {
                    (part.driver.before_close)(port, &part.args);
                }
                if index > 0 {
                    (part.driver.before_outer_close)(port);
                }
            }
        }
    }

    /// Names in a failed call the capabilities that its drivers need and the process lacks.
    pub fn name_missing_capabilities(&self, error: Error) -> Error {
        let needed = self.all().into_iter().flat_map(|it| it.driver.capabilities);
        let mut unique = Vec::new();
        for capability in needed {
            if !unique.contains(capability) {
                unique.push(*capability);
            }
        }
        error.needing(&unique)
    }

    pub fn remedy(&self) -> &'static str {
        match pci_address(&self.name) {
            None => self.driver.remedy,
            Some(_) => {
                "check the address, that its driver is installed, that the NIC is bound to \
                 vfio-pci (unless it is Mellanox's), and that its NUMA node has hugepages"
            }
        }
    }
}
