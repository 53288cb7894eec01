//! An error of the program's own, on its way through the library.

use std::error::Error;
use std::fmt;
use std::panic::AssertUnwindSafe;

use crate::macros::debug_as_display;

/// The error that one of your closures returned to [`App::run`](crate::app::App::run). It prints as
/// that error does.
///
/// ```
/// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
/// # let app = dpdk::app::App::builder().start(&eal)?;
/// let failed = app.run(|_, _, _| Err(std::io::Error::other("the disk is full").into()));
/// let Err(dpdk::Error::Program(error)) = failed else { unreachable!() };
/// assert!(error.into_inner().is::<std::io::Error>());
/// # Ok::<(), dpdk::Error>(())
/// ```
pub struct ProgramError(AssertUnwindSafe<Box<dyn Error + Send + Sync>>);

impl ProgramError {
    pub(crate) fn new(error: Box<dyn Error + Send + Sync>) -> Self {
        Self(AssertUnwindSafe(error))
    }

    /// The error, to downcast.
    pub fn get_ref(&self) -> &(dyn Error + Send + Sync + 'static) {
        &*self.0.0
    }

    /// Gives the error back.
    pub fn into_inner(self) -> Box<dyn Error + Send + Sync> {
        self.0.0
    }
}

impl fmt::Display for ProgramError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.get_ref(), out)
    }
}

debug_as_display!(ProgramError);

impl Error for ProgramError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.get_ref().source()
    }
}
