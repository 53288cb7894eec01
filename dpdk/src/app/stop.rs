//! The request to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Stops the workers of an [`App`](super::App) from any thread. Cloning is cheap.
///
/// A busy worker sees the request after a few bursts, and one that sleeps within 50 ms. The request
/// is permanent: a later run of the same app ends at once.
///
/// ```
/// # let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
/// let app = dpdk::app::App::builder().start(&eal)?;
/// let handle = app.stop_handle();
/// std::thread::spawn(move || handle.stop());
/// app.run(|_, _, _| Ok(()))?;
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct StopHandle(Arc<AtomicBool>);

impl StopHandle {
    /// A handle for [`AppBuilder::stop_handle`](super::AppBuilder::stop_handle), if you need one
    /// before there is an app.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the workers to stop. It does not wait, and may be called from a signal handler.
    pub fn stop(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`StopHandle::stop`] was called.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
