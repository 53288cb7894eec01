//! What can go wrong.

mod packet;
mod program;
mod send;
mod transient;

use std::sync::OnceLock;
use std::{fmt, io};

pub use packet::{NoRoom, PoolEmpty};
pub use program::ProgramError;
pub use send::SendError;
pub(crate) use transient::LCORE_IS_BUSY;

use crate::macros::debug_as_display;
use crate::{LcoreId, ParseError, PortId, QueueId};

/// A result whose error is [`Error`] unless another is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The devices that were named when the EAL started, and failed: often why a port is missing.
pub(crate) static FAILED_DEVICES: OnceLock<Vec<Error>> = OnceLock::new();

/// A failure. Its text names the cause and, where one is known, the remedy.
///
/// `Debug` prints that text too, here and on every other error of this crate, so `main` can
/// return one.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let error = eal.open_port(dpdk::PortId::new(7)).unwrap_err();
/// assert!(format!("{error:?}").starts_with("there is no port 7"));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The EAL was started before.
    #[error("the EAL starts only once in a process; clone and share the first `Eal`")]
    AlreadyInitialized,

    /// The EAL would not take an argument.
    #[error("bad EAL argument `{argument}`: {problem}")]
    #[non_exhaustive]
    BadArgument {
        /// The argument.
        argument: String,
        /// What is wrong with it.
        problem: String,
    },

    /// A call into DPDK or the kernel failed.
    #[error(
        "cannot {operation}{}{}{}{}",
        Aside(": ", &errno.known().map(|it| it.to_string()).unwrap_or_default(), ""),
        Aside(" [DPDK: ", log, "]"),
        Aside("; ", diagnosis, ""),
        Aside("; ", remedy.unwrap_or(""), "")
    )]
    #[non_exhaustive]
    Call {
        /// What was being done.
        operation: String,
        /// The code that it gave, or 0 if it gave none.
        errno: Errno,
        /// The errors that DPDK logged meanwhile. May be empty.
        log: String,
        /// What was found out about this process or machine afterwards. May be empty.
        diagnosis: String,
        /// What to do about it.
        remedy: Option<&'static str>,
    },

    /// A setting is beyond what DPDK or the device allows.
    #[error("{setting} cannot be {value}: {limit}")]
    #[non_exhaustive]
    Setting {
        /// Which setting.
        setting: &'static str,
        /// What was asked for.
        value: String,
        /// What is allowed.
        limit: String,
    },

    /// No port has this id.
    #[error("there is no port {port}; {}", Ports(available))]
    #[non_exhaustive]
    NoSuchPort {
        /// The id asked for.
        port: PortId,
        /// The ports that there are.
        available: Vec<PortId>,
    },

    /// The port has an owner already.
    #[error("port {0} is open already")]
    PortInUse(PortId),

    /// The port's driver would crash or hang if it were used again. Drop the port.
    #[error("port {port} cannot be used again: {reason}")]
    #[non_exhaustive]
    PortUnusable {
        /// The port.
        port: PortId,
        /// Why not.
        reason: String,
    },

    /// The port has no such queue.
    #[error("port {port} has no queue {queue}: it was configured with {count}")]
    #[non_exhaustive]
    NoSuchQueue {
        /// The port.
        port: PortId,
        /// The queue asked for.
        queue: QueueId,
        /// How many it has in that direction.
        count: u16,
    },

    /// The queue was handed out before.
    #[error("queue {queue} of port {port} was handed out already")]
    #[non_exhaustive]
    QueueTaken {
        /// The port.
        port: PortId,
        /// The queue.
        queue: QueueId,
    },

    /// The operation needs every queue of the port idle.
    #[error("port {0} still has queues in use; drop them first")]
    QueuesInUse(PortId),

    /// The lcore is the main one, is busy, or does not exist.
    #[error("cannot use lcore {lcore}: {reason}")]
    #[non_exhaustive]
    LcoreUnavailable {
        /// The lcore asked for.
        lcore: LcoreId,
        /// Why not.
        reason: &'static str,
    },

    /// A hash or LPM table has no room for another entry.
    #[error("the table is full: it was made with {capacity} {what}")]
    #[non_exhaustive]
    TableFull {
        /// How many it has.
        capacity: usize,
        /// What it ran out of.
        what: &'static str,
    },

    /// A packet was handed back by what had no room for it, and `?` dropped it.
    #[error("no place for the packet: its burst, ring or chain is full")]
    NoPlace,

    /// See [`PoolEmpty`].
    #[error(transparent)]
    PoolEmpty(#[from] PoolEmpty),

    /// See [`NoRoom`].
    #[error(transparent)]
    NoRoom(#[from] NoRoom),

    /// See [`ParseError`].
    #[error(transparent)]
    Parse(#[from] ParseError),

    /// See [`WireError`](crate::wire::WireError).
    #[error(transparent)]
    Wire(#[from] crate::wire::WireError),

    /// See [`SendError`].
    #[error(transparent)]
    Send(#[from] SendError),

    /// See [`ProgramError`].
    #[error(transparent)]
    Program(ProgramError),
}

debug_as_display!(Error);

impl Error {
    /// The C error code, where a call gave one.
    pub fn errno(&self) -> Option<Errno> {
        match self {
            Self::Call { errno, .. } => errno.known(),
            _ => None,
        }
    }

    /// Whether the driver lacks what was asked of it, so that doing without may be the answer.
    pub fn is_unsupported(&self) -> bool {
        self.errno() == Some(Errno::new(libc::ENOTSUP))
    }

    pub(crate) fn call(operation: impl fmt::Display, errno: i32) -> Self {
        Self::Call {
            operation: operation.to_string(),
            errno: Errno(errno),
            log: String::new(),
            diagnosis: String::new(),
            remedy: None,
        }
    }

    pub(crate) fn setting(
        setting: &'static str,
        value: impl fmt::Display,
        limit: impl fmt::Display,
    ) -> Self {
        Self::Setting {
            setting,
            value: value.to_string(),
            limit: limit.to_string(),
        }
    }

    /// Adds to a failed call what DPDK logged during it.
    pub(crate) fn logged(mut self, text: String) -> Self {
        if let Self::Call { log, .. } = &mut self {
            *log = text;
        }
        self
    }

    /// Adds to a failed call a cause or remedy that was worked out at run time.
    pub(crate) fn diagnosed(mut self, finding: impl fmt::Display) -> Self {
        if let Self::Call { diagnosis, .. } = &mut self {
            let separator = if diagnosis.is_empty() { "" } else { "; " };
            *diagnosis += &format!("{separator}{finding}");
        }
        self
    }

    /// Adds to a failed call the remedy that `choose` finds from its errno and log.
    pub(crate) fn remedy(mut self, choose: impl FnOnce(i32, &str) -> Option<&'static str>) -> Self {
        if let Self::Call {
            errno, log, remedy, ..
        } = &mut self
        {
            *remedy = choose(errno.0, log);
        }
        self
    }
}

/// A C error code, positive.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let named = || dpdk::Mempool::builder(63).name("only").build(&eal);
/// let _first = named()?;
/// let kind = named().unwrap_err().errno().map(dpdk::Errno::kind);
/// assert_eq!(kind, Some(std::io::ErrorKind::AlreadyExists));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_errno")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Errno(i32);

impl Errno {
    /// The code with this number.
    pub const fn new(number: i32) -> Self {
        Self(number)
    }

    /// The code that DPDK last set on this thread. Read it straight after a function of
    /// [`sys`](crate::sys) has failed. A call that succeeds does not clear it.
    #[doc(alias = "rte_errno")]
    pub fn last() -> Self {
        // SAFETY: reads a thread-local.
        Self(unsafe { dpdk_sys::dpdk_rs_errno() })
    }

    /// The number, to compare with `libc`'s constants.
    pub const fn get(self) -> i32 {
        self.0
    }

    /// The standard library's class for it.
    pub fn kind(self) -> io::ErrorKind {
        io::Error::from(self).kind()
    }

    /// Some of DPDK's calls fail and leave 0, which the C library words as "Success".
    fn known(self) -> Option<Self> {
        (self.0 != 0).then_some(self)
    }
}

impl From<Errno> for io::Error {
    fn from(errno: Errno) -> Self {
        match errno.known() {
            Some(errno) => Self::from_raw_os_error(errno.0),
            None => Self::other("no error code was given"),
        }
    }
}

impl fmt::Display for Errno {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        io::Error::from(*self).fmt(out)
    }
}

/// The failure of a call that consumed a value, and that value, still usable.
///
/// `?` turns it into an [`Error`] and drops the value.
///
/// ```
/// # use dpdk::{Eal, Mempool, PortConfig, Vdev};
/// # let eal = Eal::builder().init()?;
/// let config = PortConfig::new(&Mempool::new(&eal, 4095)?);
/// let port = eal.attach(&Vdev::null())?;
/// let refused = port.configure(&config.clone().queues(u16::MAX)).unwrap_err();
/// println!("{}; trying one queue", refused.error());
/// refused.into_inner().configure(&config)?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(thiserror::Error)]
#[error("{error}")]
pub struct Refused<T> {
    value: T,
    /// Boxed, to keep small the results that hold a value as well.
    error: Box<Error>,
}

debug_as_display!(Refused<T>);

impl<T> Refused<T> {
    pub(crate) fn new(value: T, error: Error) -> Self {
        let error = Box::new(error);
        Self { value, error }
    }

    /// Why the call failed.
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// The value.
    pub fn into_inner(self) -> T {
        self.value
    }

    /// The value and the error.
    pub fn into_parts(self) -> (T, Error) {
        (self.value, *self.error)
    }
}

impl<T> From<Refused<T>> for Error {
    fn from(refused: Refused<T>) -> Self {
        *refused.error
    }
}

/// A text between two others, or nothing if it is empty.
struct Aside<'a>(&'a str, &'a str, &'a str);

impl fmt::Display for Aside<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self(_, "", _) => Ok(()),
            Self(before, text, after) => write!(out, "{before}{text}{after}"),
        }
    }
}

struct Ports<'a>(&'a [PortId]);

impl fmt::Display for Ports<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let failures = FAILED_DEVICES.get().map_or(&[][..], Vec::as_slice);
        let ids: Vec<_> = self.0.iter().map(PortId::to_string).collect();
        match (&ids[..], failures) {
            ([], []) => out.write_str(
                "DPDK found none: bind a NIC to vfio-pci and check that its driver is installed \
                 and its NUMA node has hugepages, or attach a virtual device",
            )?,
            ([], _) => out.write_str("DPDK found none")?,
            _ => write!(out, "the ports are: {}", ids.join(", "))?,
        }
        (failures.iter()).try_for_each(|failure| write!(out, "; {failure}"))
    }
}
