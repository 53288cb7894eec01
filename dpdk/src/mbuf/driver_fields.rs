//! The fields and flags that DPDK's libraries and drivers keep in an mbuf's header.
//!
//! One may hold a pointer, or a length that its driver trusts, so safe code can write only those
//! that are known to be plain numbers.

use std::marker::PhantomData;
use std::ptr;

use dpdk_sys as sys;

use super::dynamic::NAME_SIZE;
use super::{DynField, DynFlag, FieldValue, Mbuf};
use crate::{Eal, Error, Result, ffi};

const NOT_YET: &str =
    "nothing has registered it; most drivers do so when their offload is configured";

/// A field that C code has registered, to read.
///
/// ```
/// use dpdk::mbuf::{DriverField, Timestamps};
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc()?;
/// Timestamps::register(&eal)?.send_at(&mut packet, 7);
/// let field = DriverField::<u64>::find(&eal, "rte_dynfield_timestamp")?;
/// assert_eq!(field.get(&packet), 7);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct DriverField<T>(DynField<T>);

impl<T: FieldValue> DriverField<T> {
    /// The field that has exactly this name in C.
    ///
    /// # Errors
    /// If there is none, or a `T` has another size or needs more alignment.
    #[doc(alias = "rte_mbuf_dynfield_lookup")]
    pub fn find(_eal: &Eal, name: &str) -> Result<Self> {
        const WHAT: &str = "a driver's mbuf field";
        let c_name = ffi::c_string(WHAT, name, NAME_SIZE - 1)?;
        let mut field = sys::rte_mbuf_dynfield::default();
        // SAFETY: the EAL runs, and DPDK fills in `field` under a lock of its own.
        let offset = unsafe { sys::rte_mbuf_dynfield_lookup(c_name.as_ptr(), &mut field) };
        let refuse =
            |why: &dyn std::fmt::Display| Error::setting(WHAT, format_args!("{name:?}"), why);
        let offset = usize::try_from(offset).map_err(|_| refuse(&NOT_YET))?;
        if field.size != size_of::<T>() || !offset.is_multiple_of(align_of::<T>()) {
            let (size, wanted) = (field.size, std::any::type_name::<T>());
            return Err(refuse(&format_args!(
                "it is no {wanted}; read it as [u8; {size}]"
            )));
        }
        let value = PhantomData;
        Ok(Self(DynField { offset, value }))
    }

    /// Reads it. Unless its [flag](DriverFlag) is set, it may be an earlier packet's.
    #[inline]
    pub fn get(self, packet: &Mbuf) -> T {
        self.0.get(packet)
    }

    /// The same field, to write too.
    ///
    /// # Safety
    /// No value that is written makes the C code that reads it misbehave.
    pub unsafe fn into_writable(self) -> DynField<T> {
        self.0
    }
}

/// A flag that C code has registered, to read.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// # dpdk::mbuf::Timestamps::register(&eal)?;
/// let is_stamped = dpdk::mbuf::DriverFlag::find(&eal, "rte_dynflag_rx_timestamp")?;
/// assert!(!is_stamped.get(&pool.alloc()?));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DriverFlag(DynFlag);

impl DriverFlag {
    /// The flag that has exactly this name in C.
    ///
    /// # Errors
    /// If there is none.
    #[doc(alias = "rte_mbuf_dynflag_lookup")]
    pub fn find(_eal: &Eal, name: &str) -> Result<Self> {
        const WHAT: &str = "a driver's mbuf flag";
        let c_name = ffi::c_string(WHAT, name, NAME_SIZE - 1)?;
        // SAFETY: the EAL runs, and DPDK looks under a lock of its own.
        let bit = unsafe { sys::rte_mbuf_dynflag_lookup(c_name.as_ptr(), ptr::null_mut()) };
        match bit {
            0..64 => Ok(Self(DynFlag { mask: 1 << bit })),
            _ => Err(Error::setting(WHAT, format_args!("{name:?}"), NOT_YET)),
        }
    }

    /// Reads it.
    #[inline]
    pub fn get(self, packet: &Mbuf) -> bool {
        self.0.get(packet)
    }

    /// The same flag, to write too.
    ///
    /// # Safety
    /// The C code that reads it does not misbehave on any packet where it is changed.
    pub unsafe fn into_writable(self) -> DynFlag {
        self.0
    }
}

/// When a packet arrived, or is to leave, by its device's clock. The unit is the device's own:
/// most NICs count their cycles.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let timestamps = dpdk::mbuf::Timestamps::register(&eal)?;
/// assert_eq!(timestamps.received_at(&pool.alloc()?), None);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias = "rte_mbuf_timestamp_t")]
#[derive(Debug, Clone, Copy)]
pub struct Timestamps {
    time: DynField<u64>,
    received: DynFlag,
    to_send: DynFlag,
}

impl Timestamps {
    /// Finds the field, or reserves it for drivers to find.
    ///
    /// # Errors
    /// If the mbuf header has no room left.
    #[doc(alias = "rte_mbuf_dyn_rx_timestamp_register")]
    #[doc(alias = "rte_mbuf_dyn_tx_timestamp_register")]
    pub fn register(_eal: &Eal) -> Result<Self> {
        let (mut offset, mut received, mut to_send) = (0, 0, 0);
        // SAFETY: the EAL runs. Both calls give the one field, an aligned `u64`, and a flag.
        ffi::errno_status("register the mbuf's timestamp", || unsafe {
            match sys::rte_mbuf_dyn_rx_timestamp_register(&mut offset, &mut received) {
                0 => sys::rte_mbuf_dyn_tx_timestamp_register(&mut offset, &mut to_send),
                failed => failed,
            }
        })?;
        let (offset, value) = (offset as usize, PhantomData);
        Ok(Self {
            time: DynField { offset, value },
            received: DynFlag { mask: received },
            to_send: DynFlag { mask: to_send },
        })
    }

    /// When it arrived, if the port says. Most do only with `PortConfig::rx_timestamps`.
    #[inline]
    pub fn received_at(self, packet: &Mbuf) -> Option<u64> {
        self.received.get(packet).then(|| self.time.get(packet))
    }

    /// Asks a device that schedules its sending to hold the packet until `time`; others take no
    /// notice. It replaces the time of arrival.
    #[inline]
    pub fn send_at(self, packet: &mut Mbuf, time: u64) {
        self.time.set(packet, time);
        self.received.set(packet, false);
        self.to_send.set(packet, true);
    }
}
