//! Whether an end of a ring has one handle or many.

/// An end that has one handle, and so needs no atomic exchange.
#[doc(alias = "RING_F_SP_ENQ", alias = "RING_F_SC_DEQ")]
#[derive(Debug)]
pub enum Single {}

/// An end whose handle can be cloned. A thread that is preempted in the middle of a call holds up
/// the others at that end until it runs again.
#[derive(Debug)]
pub enum Multi {}

mod sealed {
    pub trait Sealed {
        const SHARED: bool;
    }

    impl Sealed for super::Single {
        const SHARED: bool = false;
    }

    impl Sealed for super::Multi {
        const SHARED: bool = true;
    }
}

/// [`Single`] or [`Multi`].
pub trait Mode: sealed::Sealed {}
impl Mode for Single {}
impl Mode for Multi {}
