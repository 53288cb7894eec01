//! Starts the EAL, and finds or makes the ports that the command line asks for.

use std::fs::File;
use std::io;

use anyhow::{Context, Result, bail, ensure};
use dpdk::eal::EalArgs;
use dpdk::pod::Pod;
use dpdk::port::Unconfigured;
use dpdk::{Eal, Port, PortId, Vdev};
use ping_responder::protocol::VlanStack;
use rustix::stdio::dup2_stdout;

use super::resources::{Allotment, Resources};
use crate::cli::Options;
use crate::eal_args;
use crate::system::{Interface, InterfaceName, Machine, Network, iface, tap};

const MIB_FOR_DPDK: u32 = 32;
const MIB_FOR_A_QUEUE: u32 = 10;

pub struct Devices {
    pub ports: Vec<Port<Unconfigured>>,
    /// The TAP that is ours to set up, if the port is one.
    pub tap: Option<tap::Plan>,
    /// The kernel's interfaces, as they were before DPDK touched any.
    pub interfaces_before: Vec<Interface>,
    pub eal: Eal,
}

impl Devices {
    pub fn open(options: &Options) -> Result<Self> {
        let (machine, args) = (Machine::at("/"), &options.eal);
        let (network, pod) = (Network::read()?, Pod::read()?);
        let has_own_device = options.tap.is_some() || options.iface.is_some();
        let is_open = !has_own_device && !eal_args::chooses_devices(args);
        let allotment = Allotment {
            has_nics: is_open && !pod.all_nics()?.is_empty(),
            hugepage_mib: pod.hugepage_limit_mib(),
        };
        let resources = Resources::choose(args, has_own_device, allotment, &machine, &network)?;
        resources.warnings.iter().for_each(|it| log::warn!("{it}"));
        let interfaces = network.interfaces;

        // What can be refused without DPDK is refused first, and in plainer words.
        let usable = |name: &str| iface::usable(name, options.mtu, &interfaces, &machine);
        let shared = options.iface.as_ref().map(|name| usable(name.as_str()));
        let shared = shared.transpose()?;

        let explain = |error| with_unknown_interface(error, args, &interfaces, &machine);
        let pod = (!has_own_device).then_some(&pod);
        let eal = start_eal(options, &resources, pod).map_err(explain)?;
        let mut tap = None;
        let ports = if let Some(interface) = shared {
            vec![share(&eal, &interface.name, options)?]
        } else if options.tap.is_some()
            || needs_default_tap(&eal, options, &resources).map_err(explain)?
        {
            let plan = tap.insert(tap::Plan::new(options, &machine)?);
            vec![eal.attach(&Vdev::tap(plan.name.as_str()))?]
        } else {
            open_ports(&eal, &options.ports)?
        };
        Ok(Self {
            ports,
            tap,
            interfaces_before: interfaces,
            eal,
        })
    }
}

/// A port on an interface that stays the kernel's.
///
/// The kernel takes a frame's outer tag off, and af_packet puts every one back as 0x8100. Where a
/// reply must have the type that its request had, libpcap serves instead, with its one queue.
fn share(eal: &Eal, interface: &str, options: &Options) -> Result<Port<Unconfigured>> {
    let has_either_type = |it: &VlanStack| it.inner().is_some() && it.outer_type().is_none();
    if let Some(vlans) = options.vlan.filter(has_either_type) {
        let pcap = (Vdev::new("net_pcap0").arg("iface", interface)).arg("phy_mac", 1);
        let obstacle = match (options.queues.get() == 1).then(|| eal.attach(&pcap)) {
            Some(Ok(port)) => return Ok(port),
            Some(Err(error)) => error.to_string(),
            None => "there are several queues".into(),
        };
        log::warn!(
            "the type of a request's outer tag cannot be seen ({obstacle}), so replies have \
             0x8100: for 802.1ad, give --vlan 88a8:{vlans}"
        );
    }
    Ok(eal.attach(&Vdev::af_packet(interface).arg("qpairs", options.queues))?)
}

/// Adds the likeliest cause of a failed `--vdev`. One that makes its interface is meant to name an
/// unknown one, but fails only where no TAP can be made.
fn with_unknown_interface(
    error: anyhow::Error,
    args: &EalArgs,
    interfaces: &[Interface],
    machine: &Machine,
) -> anyhow::Error {
    let names = eal_args::vdev_settings(args, "iface");
    let mut names = names.filter(|name| name.parse::<InterfaceName>().is_ok());
    match names.find_map(|name| iface::find(name, interfaces).err()) {
        Some(unknown) if machine.tap_lack().is_none() => error.context(unknown),
        _ => error,
    }
}

fn start_eal(options: &Options, resources: &Resources, pod: Option<&Pod>) -> Result<Eal> {
    let queues = usize::from(options.queues.get());
    let cpus = rustix::thread::sched_getaffinity(None)?.count() as usize;
    let mut builder = (Eal::builder().args(options.eal.clone()))
        .args(EalArgs::parse(
            resources.blocked.iter().map(|nic| format!("-b{nic}")),
        )?)
        .lcores(queues.min(cpus))
        .pci(resources.pci)
        .hugepages(resources.hugepages);
    if !resources.hugepages && !resources.pci && !eal_args::names_a_device(&options.eal) {
        // Our own devices need little, and DPDK's books on the rest would be resident.
        builder = builder.memory_mib(MIB_FOR_DPDK + MIB_FOR_A_QUEUE * queues.min(cpus) as u32);
    }
    divert_c_stdout(&options.eal).context("cannot redirect standard output")?;
    let eal = match pod {
        Some(pod) => builder.init_in(pod)?,
        None => builder.init()?,
    };
    let lcores = 1 + eal.workers().len();
    ensure!(
        lcores >= queues,
        "--queues {queues} needs {queues} lcores, and the EAL has {lcores} ({cpus} CPUs are \
         allowed): list more with -l, or ask for fewer queues"
    );
    Ok(eal)
}

/// Keeps what DPDK prints out of our standard output, of which `Output` has its own descriptor.
/// It is mostly a hundred lines of usage, which would bury the error that goes with them.
fn divert_c_stdout(args: &EalArgs) -> io::Result<()> {
    let mut captures = eal_args::vdev_settings(args, "tx_pcap");
    if captures.any(|path| ["-", "/dev/stdout"].contains(&path)) {
        Ok(())
    } else if args.contains("--log-level") {
        Ok(dup2_stdout(io::stderr())?)
    } else {
        Ok(dup2_stdout(File::create("/dev/null")?)?)
    }
}

/// Whether there is no port, where none was asked for.
fn needs_default_tap(eal: &Eal, options: &Options, resources: &Resources) -> Result<bool> {
    if !eal.ports().is_empty() {
        return Ok(false);
    }
    if eal_args::names_a_device(&options.eal) {
        bail!("DPDK found no port: {}", why_no_port(&options.eal));
    }
    if options.ports.iter().any(|port| port.get() != 0) {
        bail!("DPDK found no port: bind a NIC to vfio-pci, as --check shows, or give --vdev");
    }
    if resources.pci {
        log::warn!("DPDK found no port, so a TAP is made: {UNUSABLE}");
    }
    for nic in &resources.to_be_named {
        log::warn!("a TAP is made, since the NIC {nic} stays the kernel's: `-a {nic}` uses it");
    }
    Ok(true)
}

const UNUSABLE: &str = "a NIC is bound for DPDK, but its DPDK driver is not installed (Debian: \
    librte-net-*), another process has it, or permission is lacking; see --check";

fn why_no_port(args: &EalArgs) -> String {
    let Some(asked) = eal_args::pci_devices(args).next() else {
        return "check the settings of each --vdev, and that its driver is installed".into();
    };
    let nics = Machine::at("/").nics();
    match (nics.iter()).find(|nic| nic.is_at(asked)) {
        None => format!("there is no NIC at {asked}; --check lists those that there are"),
        Some(nic) if nic.is_bound_for_dpdk() || nic.is_shared_with_kernel() => UNUSABLE.into(),
        Some(nic) => format!(
            "{asked} is not bound to vfio-pci (its driver: {}); --check gives the command that \
             binds it, and warns if it is in use",
            nic.driver.as_deref().unwrap_or("none")
        ),
    }
}

fn open_ports(eal: &Eal, wanted: &[PortId]) -> Result<Vec<Port<Unconfigured>>> {
    let all = eal.ports();
    if let Some(missing) = wanted.iter().find(|id| !all.contains(id)) {
        let describe = |&id| Ok(format!("{id} ({})", eal.port_info(id)?.name()));
        let all = all.iter().map(describe).collect::<Result<Vec<_>>>()?;
        bail!(
            "there is no port {missing}; the ports are: {}",
            all.join(", ")
        );
    }
    let first = all.first().filter(|_| wanted.is_empty());
    let open = |&id| Ok(eal.open_port(id)?);
    wanted.iter().chain(first).map(open).collect()
}
