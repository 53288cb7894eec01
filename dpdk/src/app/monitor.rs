//! The totals, for threads that may outlive the app.

use std::sync::{Arc, Mutex};

use super::shared::Shared;
use super::totals::Totals;
use crate::ffi;

/// A `Weak` would not do: a reader could become the last owner, and end the EAL on its own thread.
#[derive(Debug, Clone)]
pub(super) struct Monitor(Arc<Mutex<Option<Arc<Shared>>>>);

impl Monitor {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self(Arc::new(Mutex::new(Some(shared))))
    }

    /// `None` once the app is gone.
    pub(super) fn totals(&self) -> Option<Totals> {
        ffi::lock(&self.0).as_deref().map(Shared::totals)
    }

    /// Waits for a reading that is under way.
    pub(super) fn close(&self) {
        ffi::lock(&self.0).take();
    }
}
