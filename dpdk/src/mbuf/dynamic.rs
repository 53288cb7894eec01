//! Room in every mbuf's header for a program's own values.

use std::ffi::c_char;
use std::marker::PhantomData;

use super::Mbuf;
use crate::{Eal, Result, ffi};

/// Keeps our names apart from drivers', whose fields may hold pointers.
const PREFIX: &str = "rs_";
pub(super) const NAME_SIZE: usize = 64;

mod sealed {
    pub trait Sealed {}
}

/// What a [`DynField`] can hold: integers, and arrays of them. Any bytes are one.
pub trait FieldValue: Copy + sealed::Sealed {}

macro_rules! field_values {
    ($($integer:ty)*) => {$(
        impl sealed::Sealed for $integer {}
        impl FieldValue for $integer {}
    )*};
}
field_values!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

impl<T: FieldValue, const N: usize> sealed::Sealed for [T; N] {}
impl<T: FieldValue, const N: usize> FieldValue for [T; N] {}

/// A value of type `T` in every mbuf. All fields together have about 36 bytes, and last as long as
/// the process.
///
/// Its name is kept apart from drivers', whose fields a [`DriverField`](super::DriverField) reads.
/// DPDK does not clear them: a fresh mbuf has whatever it last held. Pair a field with a
/// [`DynFlag`], which is cleared, to tell.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let flow = dpdk::mbuf::DynField::<u32>::register(&eal, "flow")?;
/// let mut packet = pool.alloc()?;
/// flow.set(&mut packet, 7);
/// assert_eq!(flow.get(&packet), 7);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct DynField<T> {
    pub(super) offset: usize,
    pub(super) value: PhantomData<T>,
}

impl<T: FieldValue> DynField<T> {
    /// Reserves the field, or finds the one that has this name already.
    ///
    /// # Errors
    /// If there is no room, or the name belongs to a field of another size or alignment.
    #[doc(alias = "rte_mbuf_dynfield_register")]
    pub fn register(_eal: &Eal, name: &str) -> Result<Self> {
        const { assert!(size_of::<T>() > 0, "a field needs at least one byte") };
        let field = dpdk_sys::rte_mbuf_dynfield {
            name: c_name(name)?,
            size: size_of::<T>(),
            align: align_of::<T>(),
            flags: 0,
        };
        // SAFETY: the EAL runs, and DPDK copies the description under a lock of its own.
        let offset = ffi::errno_status(
            format_args!("register the mbuf field {name:?}"),
            || unsafe { dpdk_sys::rte_mbuf_dynfield_register(&field) },
        )
        .map_err(|error| error.remedy(remedy))?;
        Ok(Self {
            offset: offset as usize,
            value: PhantomData,
        })
    }

    /// Reads it.
    #[doc(alias = "RTE_MBUF_DYNFIELD")]
    #[inline]
    pub fn get(self, packet: &Mbuf) -> T {
        // SAFETY: DPDK reserved an aligned place of this size in every header, and zeroed it when
        // the pool was made. Any bytes are a `T`.
        unsafe { packet.as_ptr().byte_add(self.offset).cast::<T>().read() }
    }

    /// Writes it.
    #[inline]
    pub fn set(self, packet: &mut Mbuf, value: T) {
        // SAFETY: the place is this field's alone, and the packet is borrowed mutably.
        unsafe {
            packet
                .as_ptr()
                .byte_add(self.offset)
                .cast::<T>()
                .write(value)
        }
    }
}

/// A flag in every mbuf, clear in a fresh or received one.
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// # let mut packet = dpdk::Mempool::new(&eal, 63)?.alloc()?;
/// let is_checked = dpdk::mbuf::DynFlag::register(&eal, "is_checked")?;
/// is_checked.set(&mut packet, true);
/// assert!(is_checked.get(&packet));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DynFlag {
    pub(super) mask: u64,
}

impl DynFlag {
    /// Reserves the flag, or finds the one that has this name already.
    ///
    /// # Errors
    /// If no bit is left.
    #[doc(alias = "rte_mbuf_dynflag_register")]
    pub fn register(_eal: &Eal, name: &str) -> Result<Self> {
        let flag = dpdk_sys::rte_mbuf_dynflag {
            name: c_name(name)?,
            flags: 0,
        };
        // SAFETY: the EAL runs, and DPDK copies the description under a lock of its own.
        let bit = ffi::errno_status(format_args!("register the mbuf flag {name:?}"), || unsafe {
            dpdk_sys::rte_mbuf_dynflag_register(&flag)
        })
        .map_err(|error| error.remedy(remedy))?;
        Ok(Self { mask: 1 << bit })
    }

    /// Reads it.
    #[inline]
    pub fn get(self, packet: &Mbuf) -> bool {
        packet.flags() & self.mask != 0
    }

    /// Writes it.
    #[inline]
    pub fn set(self, packet: &mut Mbuf, on: bool) {
        let flags = packet.flags() & !self.mask | if on { self.mask } else { 0 };
        // SAFETY: the bit is this flag's alone, and the packet is borrowed mutably.
        unsafe { (*packet.header()).ol_flags = flags };
    }
}

fn c_name(name: &str) -> Result<[c_char; NAME_SIZE]> {
    let name = ffi::c_string("a dynamic name", name, NAME_SIZE - PREFIX.len() - 1)?;
    let mut bytes = PREFIX.bytes().chain(name.into_bytes());
    Ok([(); NAME_SIZE].map(|()| c_char::from_ne_bytes([bytes.next().unwrap_or(0)])))
}

fn remedy(errno: i32, _log: &str) -> Option<&'static str> {
    match errno {
        libc::EEXIST => Some("the name is registered with another type"),
        libc::ENOENT | libc::EINVAL => Some("the mbuf header has no room left for it"),
        _ => None,
    }
}
