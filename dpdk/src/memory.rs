//! Values in DPDK's heap: on hugepages if the EAL has them, and on a NUMA node of your choosing.
//!
//! ```
//! use dpdk::memory::{DpdkBox, DpdkSlice};
//!
//! # let eal = dpdk::Eal::builder().init()?;
//! let node = eal.sockets()[0];
//! let mut total = DpdkBox::new(&eal, node, 0_u64)?;
//! let squares = DpdkSlice::from_fn(&eal, node, 4, |index| (index * index) as u64)?;
//!
//! *total += squares.iter().sum::<u64>();
//! assert_eq!(*total, 14);
//! assert_eq!(DpdkBox::socket(&squares), Some(node));
//! # Ok::<(), dpdk::Error>(())
//! ```

use std::alloc::Layout;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::{fmt, slice};

use crate::heap::Request;
use crate::{Eal, Error, Refused, Result, SocketId};

/// Like [`Box`], in DPDK's heap. The value starts on a cache line, and shares none with another.
///
/// Wherever a node is asked for, `None` takes any. What the value itself points to stays where it is.
#[doc(alias = "rte_malloc", alias = "rte_malloc_socket", alias = "rte_free")]
pub struct DpdkBox<T: ?Sized> {
    value: NonNull<T>,
    block: Block,
    owned: PhantomData<T>,
}

/// A slice of fixed length in DPDK's heap.
#[doc(alias = "rte_calloc", alias = "rte_zmalloc")]
pub type DpdkSlice<T> = DpdkBox<[T]>;

// SAFETY: it owns its value, as a `Box` does, and DPDK's heap has a lock.
unsafe impl<T: ?Sized + Send> Send for DpdkBox<T> {}
// SAFETY: `&self` gives only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for DpdkBox<T> {}

/// Memory that is freed on drop, whatever is in it.
struct Block {
    start: NonNull<c_void>,
    _eal: Eal,
}

impl Block {
    /// Zeroed room for `len` values.
    fn new<T>(eal: &Eal, socket: Option<SocketId>, len: usize) -> Result<Self> {
        let layout = Layout::array::<T>(len).map_err(|_| {
            let most = isize::MAX as usize / size_of::<T>();
            Error::setting("a slice's length", len, format_args!("the limit is {most}"))
        })?;
        // DPDK gives nothing for a size of 0.
        let (size, align) = (layout.size().max(1), layout.align());
        let request = Request {
            eal,
            socket,
            what: &format_args!("a block of {size} bytes"),
            bytes: (size + align) as u64,
        };
        // SAFETY: the EAL runs, and Rust's alignments are powers of two that fit 32 bits.
        let start = request.allocate(|socket| unsafe {
            dpdk_sys::rte_zmalloc_socket(ptr::null(), size, align as u32, socket)
        })?;
        let _eal = eal.clone();
        Ok(Self { start, _eal })
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: we hold the EAL, and the block is ours.
        unsafe { dpdk_sys::rte_free(self.start.as_ptr()) }
    }
}

impl<T> DpdkBox<T> {
    /// Moves `value` to that node.
    ///
    /// # Errors
    /// If there is no such node, or it has no room. The value is handed back.
    pub fn new(
        eal: &Eal,
        socket: impl Into<Option<SocketId>>,
        value: T,
    ) -> Result<Self, Refused<T>> {
        match Block::new::<T>(eal, socket.into(), 1) {
            // SAFETY: the block has the size and alignment of a `T`, which is then in it.
            Ok(block) => unsafe {
                let place = block.start.cast();
                place.write(value);
                Ok(Self::from_parts(place, block))
            },
            Err(error) => Err(Refused::new(value, error)),
        }
    }

    /// Moves the value out, and frees its memory.
    pub fn into_inner(this: Self) -> T {
        let this = ManuallyDrop::new(this);
        // SAFETY: each is read once, and `this` is not dropped.
        let (value, _block) = unsafe { (this.value.read(), ptr::read(&this.block)) };
        value
    }
}

impl<T> DpdkBox<[T]> {
    /// `len` values on that node, each made from its index.
    ///
    /// # Errors
    /// If there is no such node, or it has no room.
    pub fn from_fn(
        eal: &Eal,
        socket: impl Into<Option<SocketId>>,
        len: usize,
        mut make: impl FnMut(usize) -> T,
    ) -> Result<Self> {
        let block = Block::new::<T>(eal, socket.into(), len)?;
        let first = block.start.cast::<T>();
        // SAFETY: the block is aligned for `T`, and an empty slice needs no values.
        let mut made = unsafe { Self::from_parts(NonNull::slice_from_raw_parts(first, 0), block) };
        // It grows a value at a time, so that a panic drops just those that were made.
        for index in 0..len {
            // SAFETY: the block has room for `len`.
            unsafe { first.add(index).write(make(index)) };
            made.value = NonNull::slice_from_raw_parts(first, index + 1);
        }
        Ok(made)
    }

    /// A copy of `values` on that node.
    ///
    /// # Errors
    /// As [`DpdkBox::from_fn`].
    pub fn from_slice(eal: &Eal, socket: impl Into<Option<SocketId>>, values: &[T]) -> Result<Self>
    where
        T: Clone,
    {
        Self::from_fn(eal, socket, values.len(), |index| values[index].clone())
    }

    /// `len` values whose bytes are all zero. It is quicker than writing each.
    ///
    /// # Errors
    /// As [`DpdkBox::from_fn`].
    ///
    /// # Safety
    /// Those bytes are a valid `T`.
    pub unsafe fn zeroed(
        eal: &Eal,
        socket: impl Into<Option<SocketId>>,
        len: usize,
    ) -> Result<Self> {
        let block = Block::new::<T>(eal, socket.into(), len)?;
        let values = NonNull::slice_from_raw_parts(block.start.cast(), len);
        // SAFETY: the block is zeroed, which the caller says is valid.
        Ok(unsafe { Self::from_parts(values, block) })
    }
}

impl<T: ?Sized> DpdkBox<T> {
    /// # Safety
    /// `value` is valid, and in `block`.
    unsafe fn from_parts(value: NonNull<T>, block: Block) -> Self {
        Self {
            value,
            block,
            owned: PhantomData,
        }
    }

    /// The NUMA node that DPDK has the memory down for.
    pub fn socket(this: &Self) -> Option<SocketId> {
        // SAFETY: we hold the EAL, and the address is in its heap.
        SocketId::from_raw(unsafe { dpdk_sys::dpdk_rs_memory_socket(this.block.start.as_ptr()) })
    }

    /// The value's address, which stays the same when the box moves.
    pub fn as_ptr(this: &Self) -> *mut T {
        this.value.as_ptr()
    }
}

impl<T: ?Sized> Drop for DpdkBox<T> {
    fn drop(&mut self) {
        // SAFETY: the value is ours and valid. The block is freed after this.
        unsafe { self.value.drop_in_place() }
    }
}

impl<T: ?Sized> Deref for DpdkBox<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the value is ours and valid.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for DpdkBox<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the value is ours and valid.
        unsafe { self.value.as_mut() }
    }
}

impl<T: ?Sized> AsRef<T> for DpdkBox<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> AsMut<T> for DpdkBox<T> {
    fn as_mut(&mut self) -> &mut T {
        self
    }
}

impl<'a, T> IntoIterator for &'a DpdkSlice<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut DpdkSlice<T> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for DpdkBox<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, out)
    }
}
