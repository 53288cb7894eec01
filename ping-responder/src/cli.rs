//! The command line: `[EAL arguments] -- [own arguments]`.

use std::ffi::OsString;
use std::net::IpAddr;
use std::num::{NonZeroU8, NonZeroU16};
use std::path::PathBuf;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{ArgGroup, CommandFactory, Parser};
use dpdk::eal::EalArgs;
use dpdk::{MacAddr, PortId};
use ipnet::IpNet;
use ping_responder::protocol::{Host, HostBuilder, VlanStack};

use crate::eal_args;
use crate::interface_name::InterfaceName;

/// Our address where no port supplies one: any unicast address would do.
const STAND_IN_MAC: MacAddr = MacAddr::new([2, 0, 0, 0, 0, 1]);

const EXAMPLES: &str = "\
With no NIC and no device argument it makes a TAP, and prints the ping to try.
EAL arguments are DPDK's own, such as -l CORES, -a PCI_ADDRESS and --vdev DEVICE.
With --telemetry among them, dpdk-telemetry.py can read /ping_responder/counters.

Examples:
  ping-responder
  ping-responder --iface eth1 --ip 10.0.0.2 --ip fd00::2
  ping-responder -l 0-1 -a 0000:0b:00.0 -- --ip 10.0.0.2/24 --queues 2
  ping-responder --pcap-in requests.pcap --pcap-out replies.pcap
  tcpdump -i any -U -w - | ping-responder --pcap-in - --ip 10.0.0.2 -v

Exit status: 0 after a clean stop, 1 for a failure, 2 for bad usage.";

/// Answers ARP, neighbour discovery and ping from user space, on DPDK.
#[derive(Debug, Parser)]
#[command(
    name = "ping-responder",
    version,
    override_usage = "ping-responder [OPTIONS]\n       ping-responder [EAL ARGUMENTS] [-- OPTIONS]",
    after_help = EXAMPLES,
    group = ArgGroup::new("source").args(["tap", "iface", "pcap_in"]),
)]
pub struct Options {
    /// An IPv4 or IPv6 address to answer for; repeatable. Without a length, /24 or /64
    #[arg(long = "ip", value_name = "ADDR[/LEN]", value_parser = address)]
    #[arg(default_value = "192.168.131.153/24")]
    pub addresses: Vec<IpNet>,

    /// The MAC address to answer with [default: the port's]
    #[arg(long)]
    pub mac: Option<MacAddr>,

    /// Answer on this VLAN alone; 7.5 is VLAN 5 inside VLAN 7 [default: untagged]
    #[arg(long, value_name = "ID[.ID]")]
    pub vlan: Option<VlanStack>,

    /// The longest IP packet to send, up to 9000 [default: 1500]
    #[arg(long, value_name = "N")]
    pub mtu: Option<u16>,

    /// The TTL, or hop limit, of echo replies
    #[arg(long, value_name = "N", default_value_t = Host::DEFAULT_TTL, value_parser = ttl)]
    pub ttl: NonZeroU8,

    /// Make a TAP of this name, and give the kernel's side an address in each subnet
    #[arg(long, value_name = "NAME")]
    pub tap: Option<InterfaceName>,

    /// Share this interface with the kernel, through a packet socket
    #[arg(long, value_name = "NAME")]
    pub iface: Option<InterfaceName>,

    /// Answer a pcap or pcapng file, plain or gzip, and stop at its end; - is standard input
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["ports", "queues", "busy_poll"])]
    pub pcap_in: Option<PathBuf>,

    /// Write the replies to --pcap-in here
    #[arg(long, value_name = "FILE", requires = "pcap_in")]
    #[arg(conflicts_with_all = ["tap", "iface"])]
    pub pcap_out: Option<PathBuf>,

    /// The DPDK port to answer on; repeatable [default: the first]
    #[arg(long = "port", value_name = "ID", conflicts_with_all = ["tap", "iface"])]
    pub ports: Vec<PortId>,

    /// Poll this many queues of each port, on as many lcores
    #[arg(long, value_name = "N", default_value = "1", value_parser = queues)]
    pub queues: NonZeroU16,

    /// Never sleep, however idle
    #[arg(long)]
    pub busy_poll: bool,

    /// Stop by itself after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub duration: Option<Duration>,

    /// Show rates at this interval
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub stats: Option<Duration>,

    /// Record the frames received and sent: as pcapng if FILE ends in .pcapng, else as pcap
    #[arg(long, value_name = "FILE")]
    pub capture: Option<PathBuf>,

    /// Let dpdk-dumpcap capture and dpdk-proc-info read, which needs hugepages
    #[arg(long, conflicts_with = "pcap_in")]
    pub dumpcap: bool,

    /// Show a line for each reply
    #[arg(short, long)]
    pub verbose: bool,

    /// Write only JSON lines to standard output, the summary last
    #[arg(long)]
    pub json: bool,

    /// Report whether this machine is ready for DPDK, and change nothing
    #[arg(long, conflicts_with = "source")]
    pub check: bool,

    #[arg(skip)]
    pub eal: EalArgs,
}

impl Options {
    /// Reads the arguments that follow the program's name.
    pub fn read(mut arguments: Vec<OsString>) -> Result<Self, clap::Error> {
        let own = match arguments.iter().position(|word| word == "--") {
            Some(separator) => {
                let own = arguments.split_off(separator + 1);
                arguments.pop();
                own
            }
            None if arguments.first().is_some_and(starts_eal_arguments) => Vec::new(),
            None => std::mem::take(&mut arguments),
        };
        let eal = arguments.into_iter().map(OsString::into_string);
        let eal = (eal.collect::<Result<Vec<_>, _>>())
            .map_err(|word| misuse(format!("the EAL argument {word:?} is not UTF-8")))?;
        for word in &eal {
            if ["-h", "--help", "-V", "--version"].contains(&word.as_str()) {
                return Self::try_parse_from(["", word]);
            }
            if is_own_option(word) && !dpdk::eal::is_option(word) {
                return Err(misuse(format!(
                    "{word} is not an EAL option: put it after `--`"
                )));
            }
        }
        let stray = own.iter().filter_map(|word| word.to_str());
        if let Some(word) = { stray }.find(|&word| starts_eal_arguments(&word.into())) {
            return Err(misuse(format!(
                "{word} is an EAL option: those come first, then `--`, then the others"
            )));
        }
        let mut options = Self::try_parse_from([OsString::new()].into_iter().chain(own))?;
        let parse = |words| EalArgs::parse(words).map_err(|error| misuse(error.to_string()));
        options.eal = parse(eal.clone())?;
        if options.dumpcap && !options.eal.contains("--file-prefix") {
            // With a prefix the EAL keeps its files, and this is the one that the tools assume.
            options.eal = parse([eal, vec!["--file-prefix=rte".into()]].concat())?;
        }
        options.validate().map_err(misuse)?;
        Ok(options)
    }

    fn validate(&self) -> Result<(), String> {
        let host = self.host(STAND_IN_MAC).build();
        host.map_err(|error| error.to_string())?;
        for (index, port) in self.ports.iter().enumerate() {
            if self.ports[..index].contains(port) {
                return Err(format!("--port {port} is given twice"));
            }
        }
        if self.pcap_in.is_some() && eal_args::names_a_device(&self.eal) {
            return Err("--pcap-in reads no device: leave out -a and --vdev".into());
        }
        Ok(())
    }

    /// Who to answer as, on a port that has the address `port_mac`.
    pub fn host(&self, port_mac: MacAddr) -> HostBuilder {
        Host::builder(self.mac.unwrap_or(port_mac))
            .addresses(self.addresses.iter().copied())
            .vlans(self.vlan)
            .mtu(self.mtu.unwrap_or(Host::DEFAULT_MTU))
            .ttl(self.ttl)
    }

    /// Who to answer a capture as.
    pub fn host_for_capture(&self) -> HostBuilder {
        self.host(STAND_IN_MAC)
            .any_destination_mac(self.mac.is_none())
    }
}

fn misuse(message: String) -> clap::Error {
    Options::command().error(ErrorKind::ValueValidation, message)
}

/// `-v`, `-h` and `--help` are the EAL's too, but ours unless they stand among its arguments.
fn starts_eal_arguments(word: &OsString) -> bool {
    (word.to_str()).is_some_and(|word| dpdk::eal::is_option(word) && !is_own_option(word))
}

fn is_own_option(word: &str) -> bool {
    let mut command = Options::command();
    command.build();
    let mut options = command.get_arguments();
    match (word.strip_prefix("--"), word.strip_prefix('-')) {
        (Some(long), _) => options.any(|option| option.get_long() == long.split('=').next()),
        (_, Some(short)) => {
            options.any(|option| option.get_short().is_some_and(|c| short.starts_with(c)))
        }
        _ => false,
    }
}

fn address(text: &str) -> Result<IpNet, String> {
    let (address, length) = match text.split_once('/') {
        Some((address, length)) => (address, Some(length)),
        None => (text, None),
    };
    let address: IpAddr = (address.parse())
        .map_err(|_| "expected an IP address, such as 10.0.0.2, 10.0.0.2/24 or fd00::2/64")?;
    let (usual, most) = if address.is_ipv4() {
        (24, 32)
    } else {
        (64, 128)
    };
    (length.map_or(Ok(usual), str::parse).ok())
        .and_then(|length| IpNet::new(address, length).ok())
        .ok_or_else(|| format!("expected a prefix length from 0 to {most}"))
}

fn ttl(text: &str) -> Result<NonZeroU8, &'static str> {
    text.parse().map_err(|_| "expected 1 to 255")
}

fn queues(text: &str) -> Result<NonZeroU16, &'static str> {
    text.parse().map_err(|_| "expected a count of 1 or more")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    (text.parse().ok())
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|duration| !duration.is_zero())
        .ok_or("expected a number of seconds above 0, such as 10 or 0.5")
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    fn read(line: &str) -> Result<Options, clap::Error> {
        Options::read(line.split_whitespace().map(Into::into).collect())
    }

    #[rstest]
    #[case("", "", false)]
    #[case("-v", "", true)]
    #[case("--ttl 3 -v", "", true)]
    #[case("-l 0-3 -n 4", "-l 0-3 -n 4", false)]
    #[case("--vdev=net_null0 -v", "--vdev=net_null0 -v", false)]
    #[case("-l0 -- -v", "-l 0", true)]
    #[case("-- -v", "", true)]
    fn arguments_go_to_their_owner(#[case] line: &str, #[case] eal: &str, #[case] verbose: bool) {
        let options = read(line).unwrap();
        assert_eq!(options.eal.to_string(), eal);
        assert_eq!(options.verbose, verbose);
    }

    #[rstest]
    #[case("", "192.168.131.153/24")]
    #[case("--ip 10.0.0.2", "10.0.0.2/24")]
    #[case("--ip fd00::2 --ip=10.0.0.2/31", "fd00::2/64 10.0.0.2/31")]
    fn addresses_get_their_usual_length(#[case] line: &str, #[case] expected: &str) {
        let addresses = read(line).unwrap().addresses;
        let addresses = Vec::from_iter(addresses.iter().map(IpNet::to_string));
        assert_eq!(addresses.join(" "), expected);
    }
}
