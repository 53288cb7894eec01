//! The two ways to fail: the run finds a fault, or it cannot be made.

use std::fmt;

/// An error here says nothing about the driver.
pub type Setup<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub type Check = Result<(), Fault>;

#[derive(Debug, Clone)]
pub struct Fault {
    /// What stays the same while a sequence is shortened.
    pub kind: String,
    pub detail: String,
}

impl Fault {
    pub fn new(kind: impl fmt::Display, detail: impl fmt::Display) -> Self {
        let (kind, detail) = (kind.to_string(), detail.to_string());
        Self { kind, detail }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.kind, self.detail)
    }
}

/// Returns a fault of this kind unless the condition holds.
macro_rules! require {
    ($holds:expr, $kind:literal, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::fault::Fault::new($kind, format_args!($($detail)+)));
        }
    };
}
pub(crate) use require;
