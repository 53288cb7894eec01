//! A private network for one test: namespaces, veth pairs, and commands that run inside.
//!
//! It needs `libc`, `unshare` and `ip`. Root makes the namespaces directly, anybody
//! else inside a user namespace.

mod packet_socket;

use crate::process::check;
pub use crate::process::{Finished, PATIENCE, Process, wait_until};
pub use packet_socket::PacketSocket;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

/// Says that the calling test cannot run, which in CI is a failure. The caller then returns.
pub fn cannot_run(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "cannot run: {reason}");
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    // Not `eprintln!`, whose output the test runner hides.
    let _ = writeln!(io::stderr(), "SKIPPED {test}: {reason}");
}

/// A network namespace that holds only a loopback interface, and ends with the test.
pub struct Netns {
    /// Lives in the namespace until its standard input closes.
    keeper: Child,
    net: Arc<File>,
    user: Option<Arc<File>>,
}

impl Netns {
    /// A new namespace, or `None` after [`cannot_run`].
    pub fn new() -> Option<Self> {
        Self::keep(Command::new("unshare"), false)
            .or_else(|_| {
                let mut unshare = Command::new("unshare");
                unshare.args(["--user", "--map-root-user"]);
                Self::keep(unshare, true)
            })
            .map_err(|error| cannot_run(&format!("no network namespace: {error}")))
            .ok()
    }

    /// A new namespace in which TAP devices can be made, or `None` after [`cannot_run`].
    pub fn with_tap() -> Option<Self> {
        match File::options().read(true).write(true).open("/dev/net/tun") {
            Ok(_) => Self::new(),
            Err(error) => {
                cannot_run(&format!("/dev/net/tun: {error}"));
                None
            }
        }
    }

    /// Another namespace, which [`Netns::veth_to`] can join to this one.
    pub fn neighbour(&self) -> Self {
        Self::keep(self.command("unshare"), self.user.is_some()).expect("a second namespace")
    }

    fn keep(mut unshare: Command, in_user_namespace: bool) -> io::Result<Self> {
        let mut keeper = unshare
            .args(["--net", "sh", "-c", "echo; exec cat"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        if keeper.stdout.as_mut().unwrap().read(&mut [0])? == 0 {
            let complaint = keeper.wait_with_output()?.stderr;
            return Err(io::Error::other(String::from_utf8_lossy(&complaint).trim()));
        }
        let open = |kind| File::open(format!("/proc/{}/ns/{kind}", keeper.id())).map(Arc::new);
        let net = open("net")?;
        let user = in_user_namespace.then(|| open("user")).transpose()?;
        let netns = Self { keeper, net, user };
        netns.ip("link set lo up");
        Ok(netns)
    }

    /// Whether root in here is only root of a user namespace, which cannot load BPF programs.
    pub fn is_unprivileged(&self) -> bool {
        self.user.is_some()
    }

    /// A command that will run inside, and is killed if the thread that starts it dies.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let (user, net) = (self.user.clone(), self.net.clone());
        let enter = move || {
            for namespace in user.iter().chain([&net]) {
                // SAFETY: takes no pointer, and the closure keeps the descriptor open.
                check(unsafe { libc::setns(namespace.as_raw_fd(), 0) })?;
            }
            // SAFETY: this request takes no pointer.
            check(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) }).map(drop)
        };
        let path = std::env::var("PATH").unwrap_or_default();
        let mut command = Command::new(program);
        command.env("PATH", format!("{path}:/usr/sbin:/sbin"));
        command.env("LC_ALL", "C");
        // SAFETY: `enter` only makes system calls: it neither allocates nor locks.
        unsafe { command.pre_exec(enter) };
        command
    }

    /// Runs `make` inside, since a socket stays in the namespace that it was made in. The caller must be
    /// root of the namespaces.
    pub fn inside<T: Send>(&self, make: impl FnOnce() -> T + Send) -> T {
        let enter_and_make = || {
            // SAFETY: the descriptor is open, and only this short-lived thread moves.
            check(unsafe { libc::setns(self.net.as_raw_fd(), libc::CLONE_NEWNET) }).unwrap();
            make()
        };
        std::thread::scope(|scope| scope.spawn(enter_and_make).join().unwrap())
    }

    /// Starts a command line, split at spaces, inside.
    pub fn spawn(&self, line: &str) -> Process {
        let mut words = line.split_whitespace();
        Process::spawn(self.command(words.next().unwrap()).args(words))
    }

    /// Runs a command line inside, to its end, whether it succeeds or not.
    pub fn try_run(&self, line: &str) -> Finished {
        self.spawn(line).wait()
    }

    /// Runs a command line that must succeed inside, and gives its standard output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.try_run(line).success().stdout
    }

    /// Runs `ip` with these arguments.
    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        self.run(&format!("ip {arguments}"))
    }

    /// Makes a veth pair with both ends in here, and up.
    pub fn veth(&self, name: &str, peer: &str) {
        self.veth_to(name, self, peer);
    }

    /// Makes a veth pair whose `peer` end is in `other`, and waits until it carries frames.
    ///
    /// Checksum offload is off, or TCP and UDP would reach a packet socket unfinished. Neither
    /// end gets an IPv6 link-local address, so the link is silent until it is given addresses.
    pub fn veth_to(&self, name: &str, other: &Self, peer: &str) {
        let home = other.keeper.id();
        self.ip(&format!(
            "link add {name} type veth peer name {peer} netns {home}"
        ));
        let ends = [(self, name), (other, peer)];
        for (netns, end) in ends {
            packet_socket::disable_checksum_offload(netns, end);
            netns.ip(&format!("link set {end} addrgenmode none"));
            netns.ip(&format!("link set {end} up"));
        }
        for (netns, end) in ends {
            netns.wait_until_up(end);
        }
    }

    /// Waits until the kernel has seen the carrier: before that it drops what is sent.
    pub fn wait_until_up(&self, interface: &str) {
        wait_until(&format!("{interface} is up"), || {
            let link = self.ip(&format!("link show {interface}"));
            link.contains("state UP")
        });
    }

    /// Readies an interface for `net_pcap`. From DPDK 26.07, libpcap keeps 64 KiB for each frame
    /// unless these offloads are off, and its ring then holds only 32.
    pub fn prepare_for_pcap(&self, interface: &str) {
        self.run(&format!("ethtool -K {interface} gso off gro off tso off"));
    }

    /// Gives an interface an `ADDRESS/LENGTH`, usable at once.
    pub fn add_address(&self, interface: &str, address: &str) {
        let flags = if address.contains(':') { "nodad" } else { "" };
        self.ip(&format!("address add {address} dev {interface} {flags}"));
    }

    /// A socket that sends and receives whole frames on an interface in here.
    pub fn packet_socket(&self, interface: &str) -> PacketSocket {
        PacketSocket::open(self, interface)
    }
}

impl Drop for Netns {
    fn drop(&mut self) {
        let _ = self.keeper.kill();
        let _ = self.keeper.wait();
    }
}
