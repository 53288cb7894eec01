//! Whether trying again can help.

use super::{Errno, Error, NoRoom, PoolEmpty, Refused, SendError};
use crate::ParseError;
use crate::wire::WireError;

/// Why an lcore that exists cannot be given work now.
pub(crate) const LCORE_IS_BUSY: &str = "it is busy";

impl Error {
    /// Whether the same call may succeed later, once packets have been freed or a resource has been
    /// released. If not, the arguments or the set-up must change.
    ///
    /// Every error type of this crate has this method.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let pool = dpdk::Mempool::new(&eal, 1)?;
    /// let mut only = pool.alloc()?;
    /// assert!(pool.alloc().unwrap_err().is_transient());
    /// assert!(!only.append(60_000).unwrap_err().is_transient());
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Call { errno, .. } => errno.is_transient(),
            Self::Send(error) => error.is_transient(),
            Self::LcoreUnavailable { reason, .. } => *reason == LCORE_IS_BUSY,
            Self::PoolEmpty(_)
            | Self::NoPlace
            | Self::TableFull { .. }
            | Self::PortInUse(_)
            | Self::QueuesInUse(_) => true,
            Self::AlreadyInitialized
            | Self::BadArgument { .. }
            | Self::Setting { .. }
            | Self::NoSuchPort { .. }
            | Self::PortUnusable { .. }
            | Self::NoSuchQueue { .. }
            | Self::QueueTaken { .. }
            | Self::NoRoom(_)
            | Self::Parse(_)
            | Self::Wire(_)
            | Self::Program(_) => false,
        }
    }
}

impl Errno {
    /// Whether it is `EAGAIN`, `EBUSY`, `EINTR`, `ENOBUFS` or `ETIMEDOUT`, which pass by themselves.
    pub const fn is_transient(self) -> bool {
        use libc::{EAGAIN, EBUSY, EINTR, ENOBUFS, ETIMEDOUT};
        matches!(self.get(), EAGAIN | EBUSY | EINTR | ENOBUFS | ETIMEDOUT)
    }
}

impl SendError {
    /// Whether the queue may take the same packet later. See [`Error::is_transient`].
    pub const fn is_transient(&self) -> bool {
        matches!(self, Self::NoMbufForCopy)
    }
}

impl<T> Refused<T> {
    /// See [`Error::is_transient`].
    pub fn is_transient(&self) -> bool {
        self.error().is_transient()
    }
}

macro_rules! always {
    ($answer:literal: $($error:ty),*) => {$(
        impl $error {
            #[doc = concat!("Always `", $answer, "`. See [`Error::is_transient`].")]
            pub const fn is_transient(&self) -> bool {
                $answer
            }
        }
    )*};
}

always!(true: PoolEmpty);
always!(false: NoRoom, ParseError, WireError);
