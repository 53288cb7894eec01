//! Uses a DPDK library that this crate does not wrap: `reorder [EAL arguments]`.
//!
//! `rte_reorder` puts packets back in sequence. This program gives it packets out of order, and
//! prints them as they come out.
//!
//! Every library of the installed DPDK is linked already, so declaring its functions is enough.
//! `dpdk::sys` has the C types and the core functions. To have a library's declarations generated
//! instead, depend on `safe-dpdk-sys` with the feature of that library's name.

use std::error::Error;
use std::ffi::{CString, c_char, c_int, c_uint, c_void};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk::sys::{self, rte_mbuf};
use dpdk::{Burst, Eal, Errno, Mbuf, Mempool};

unsafe extern "C" {
    fn rte_reorder_create(name: *const c_char, socket: c_uint, size: c_uint) -> *mut c_void;
    fn rte_reorder_insert(buffer: *mut c_void, packet: *mut rte_mbuf) -> c_int;
    fn rte_reorder_drain(buffer: *mut c_void, packets: *mut *mut rte_mbuf, most: c_uint) -> c_uint;
    fn rte_reorder_free(buffer: *mut c_void);
}

/// A safe wrapper: it owns the C object, and keeps the EAL running for as long as that exists.
struct Reorder {
    raw: NonNull<c_void>,
    /// Where the library reads a packet's sequence number in its mbuf.
    sequence_at: usize,
    /// The number of the next packet to come out, once the first has been inserted.
    next: Option<u32>,
    size: u32,
    _eal: Eal,
}

impl Reorder {
    fn new(eal: &Eal, size: u16) -> Result<Self, Box<dyn Error>> {
        // With a name that is in use, DPDK would return the existing buffer.
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name = CString::new(format!("reorder{}", MADE.fetch_add(1, Ordering::Relaxed)))?;
        let any_socket = c_uint::MAX;
        // SAFETY: the EAL runs, and the name is a C string.
        let raw = unsafe { rte_reorder_create(name.as_ptr(), any_socket, size.into()) };
        let raw = NonNull::new(raw)
            .ok_or_else(|| format!("cannot make a buffer of {size}: {}", Errno::last()))?;
        let mut this = Self {
            raw,
            sequence_at: 0,
            next: None,
            size: size.into(),
            _eal: eal.clone(),
        };
        // SAFETY: the name is a C string, and the description may be null.
        let offset = unsafe {
            sys::rte_mbuf_dynfield_lookup(c"rte_reorder_seqn_dynfield".as_ptr(), ptr::null_mut())
        };
        this.sequence_at =
            usize::try_from(offset).map_err(|_| format!("no sequence field: {}", Errno::last()))?;
        Ok(this)
    }

    /// Takes a packet, or returns it if its number is outside the window.
    fn insert(&mut self, packet: Mbuf, sequence: u32) -> Result<(), Mbuf> {
        // Beyond the window, some releases keep pointers to packets that they have returned.
        if sequence.wrapping_sub(*self.next.get_or_insert(sequence)) >= self.size {
            return Err(packet);
        }
        let raw = packet.into_raw();
        // SAFETY: DPDK reserved that field for a `u32`. The library owns the mbuf only if it
        // returns 0, and has not changed it otherwise.
        unsafe {
            raw.byte_add(self.sequence_at).cast::<u32>().write(sequence);
            match rte_reorder_insert(self.raw.as_ptr(), raw.as_ptr()) {
                0 => Ok(()),
                _ => Err(Mbuf::from_raw(raw)),
            }
        }
    }

    /// Adds the packets that are now in sequence to `burst`.
    fn drain(&mut self, burst: &mut Burst) {
        // SAFETY: the library writes at most `room` pointers and says how many. It gives up those
        // mbufs, and they are as they were when they were `Mbuf`s.
        let count = unsafe {
            burst.fill_from_raw(|places, room| {
                rte_reorder_drain(self.raw.as_ptr(), places, room.into()) as u16
            })
        };
        self.next = self.next.map(|next| next.wrapping_add(count as u32));
    }
}

impl Drop for Reorder {
    fn drop(&mut self) {
        // SAFETY: we are its only owner. It frees the packets that it still has.
        unsafe { rte_reorder_free(self.raw.as_ptr()) }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (eal, _) = Eal::from_args(std::env::args())?;
    let pool = Mempool::new(&eal, 63)?;
    if let Err(error) = Reorder::new(&eal, 10) {
        println!("The size must be a power of two: {error}");
    }
    let (mut reorder, mut burst) = (Reorder::new(&eal, 8)?, Burst::new());
    for sequence in [0, 2, 3, 1, 40, 5, 4, 7] {
        if reorder
            .insert(pool.alloc_from(&[sequence])?, sequence.into())
            .is_err()
        {
            println!("{sequence} is outside the window");
        }
        reorder.drain(&mut burst);
    }
    println!(
        "In order: {:?}",
        Vec::from_iter(burst.drain().map(|packet| packet.data()[0]))
    );
    drop(reorder);
    println!("{} mbufs are in use", pool.in_use());
    Ok(())
}
