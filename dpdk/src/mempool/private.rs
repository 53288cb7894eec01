//! The layout of the typed value that follows each mbuf's header.

use std::any::TypeId;
use std::ffi::{c_uint, c_void};
use std::mem::MaybeUninit;
use std::{fmt, ptr};

use dpdk_sys::{rte_mbuf, rte_mempool};

/// Tells our areas from those of pools that C code made.
const MAGIC: u64 = u64::from_le_bytes(*b"rs_priv\xa7");
/// DPDK wants the size to be a multiple of this.
const GRAIN: usize = 8;

/// What every one of our areas starts with. It is never written once the pool is made.
#[repr(C)]
pub(crate) struct Tag {
    magic: u64,
    kind: TypeId,
}

#[repr(C)]
pub(crate) struct Area<T> {
    tag: Tag,
    pub value: T,
}

impl Tag {
    /// The type of the value in the `size` bytes at `area`, if they are one of our areas.
    ///
    /// # Safety
    /// They are the private area of a live mbuf.
    #[inline(always)]
    pub unsafe fn kind_at(area: *const Self, size: usize) -> Option<TypeId> {
        // SAFETY: each field is read only once the size and the magic number show that it is there.
        unsafe { (size >= size_of::<Self>() && (*area).magic == MAGIC).then(|| (*area).kind) }
    }
}

/// The bytes that each area of a new pool starts as.
#[derive(Clone, Default)]
pub(super) struct InitialArea(Vec<MaybeUninit<u8>>);

impl InitialArea {
    pub fn of<T: Copy + Send + Sync + 'static>(value: T) -> Self {
        const {
            assert!(
                align_of::<T>() <= 64,
                "a private area is aligned to at most 64 bytes"
            )
        };
        let size = size_of::<Area<T>>().next_multiple_of(GRAIN);
        let mut bytes = vec![MaybeUninit::new(0); size];
        let tag = Tag {
            magic: MAGIC,
            kind: TypeId::of::<T>(),
        };
        // SAFETY: there is room for it. `T` is `Copy`, so its bytes may be copied.
        unsafe {
            bytes
                .as_mut_ptr()
                .cast::<Area<T>>()
                .write_unaligned(Area { tag, value })
        };
        Self(bytes)
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// # Safety
    /// The pool was made with a private area of this size, and nothing uses it yet.
    pub unsafe fn write_to_all(&self, pool: *mut rte_mempool) {
        unsafe extern "C" fn write(
            _: *mut rte_mempool,
            this: *mut c_void,
            mbuf: *mut c_void,
            _: c_uint,
        ) {
            // SAFETY: `this` is the pointer given below, and the area follows the header.
            unsafe {
                let bytes = &(*this.cast::<InitialArea>()).0;
                let area = mbuf.cast::<rte_mbuf>().add(1).cast();
                ptr::copy_nonoverlapping(bytes.as_ptr(), area, bytes.len());
            }
        }

        if self.size() != 0 {
            // SAFETY: the caller's promise, and `write` only reads `self`.
            unsafe {
                dpdk_sys::rte_mempool_obj_iter(
                    pool,
                    Some(write),
                    ptr::from_ref(self).cast_mut().cast(),
                )
            };
        }
    }
}

impl fmt::Debug for InitialArea {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bytes", self.size())
    }
}
