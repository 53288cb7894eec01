//! A pool's settings.

use super::Mempool;
use super::private::InitialArea;
use crate::heap::{Request, within};
use crate::lcore::pools::free_retired;
use crate::{Eal, Errno, Result, SocketId, ffi};

const HEADROOM: usize = dpdk_sys::RTE_PKTMBUF_HEADROOM as usize;
const LONGEST_NAME: usize = 25;
/// Drivers take room for a shortest Ethernet frame for granted.
const LEAST_DATA_ROOM: usize = 64;
const MOST_DATA_ROOM: usize = u16::MAX as usize - HEADROOM;
/// The ring behind a pool holds no more.
const MOST_MBUFS: usize = (1 << 30) - 1;

/// Settings for a [`Mempool`]. From [`Mempool::builder`].
///
/// ```
/// # let eal = dpdk::Eal::builder().init()?;
/// let jumbo = dpdk::Mempool::builder(511).data_room(9216).packed(true).build(&eal)?;
/// assert_eq!(jumbo.alloc()?.tailroom(), 9216);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct MempoolBuilder {
    capacity: usize,
    data_room: usize,
    cache_size: Option<usize>,
    packed: bool,
    socket: Option<SocketId>,
    name: Option<String>,
    private: InitialArea,
}

impl MempoolBuilder {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            data_room: 2048,
            cache_size: None,
            packed: false,
            socket: None,
            name: None,
            private: InitialArea::default(),
        }
    }

    /// Sets the bytes that each mbuf holds, besides its headroom. The default is 2048.
    pub fn data_room(mut self, bytes: usize) -> Self {
        self.data_room = bytes;
        self
    }

    /// Sets how many mbufs each lcore keeps at hand. Before DPDK 26.07 it may hold half as many
    /// again. The default is 256, or a sixteenth of a smaller pool.
    ///
    /// From DPDK 26.07, an odd number is rounded down.
    pub fn cache_size(mut self, mbufs: usize) -> Self {
        self.cache_size = Some(mbufs);
        self
    }

    /// Lays the mbufs end to end even without hugepages, where DPDK gives each a 4 KiB page of its
    /// own. That takes twice the memory, and crowds every header into one set of the processor's
    /// cache. With hugepages this changes nothing.
    ///
    /// Leave it off for af_xdp: the kernel cannot use a buffer that crosses pages for zero copy.
    pub fn packed(mut self, on: bool) -> Self {
        self.packed = on;
        self
    }

    /// Takes memory from this NUMA node, or with `None`, the default, from any.
    pub fn socket(mut self, socket: impl Into<Option<SocketId>>) -> Self {
        self.socket = socket.into();
        self
    }

    /// Sets the name that DPDK's tools show, in place of a generated one. No two pools share one.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Gives each mbuf a value of type `T`, which starts as `initial`.
    /// [`Mbuf::private`](crate::Mbuf::private) reads it. Each mbuf grows by the size of `T`, and by
    /// 24 bytes that record the type.
    #[doc(alias = "priv_size")]
    pub fn private_area<T: Copy + Send + Sync + 'static>(mut self, initial: T) -> Self {
        self.private = InitialArea::of(initial);
        self
    }

    /// Makes the pool, every buffer zeroed.
    ///
    /// # Errors
    /// If a setting is out of range, the name is taken, there is no such node, or the pool does
    /// not fit in memory.
    #[doc(alias = "rte_pktmbuf_pool_create")]
    pub fn build(self, eal: &Eal) -> Result<Mempool> {
        let Self {
            capacity,
            data_room,
            ..
        } = self;
        let cache_size = self.cache_size.unwrap_or((capacity / 16).min(256));
        within("a pool's capacity", capacity, 1, MOST_MBUFS)?;
        within("the data room", data_room, LEAST_DATA_ROOM, MOST_DATA_ROOM)?;
        let most_cached = (dpdk_sys::RTE_MEMPOOL_CACHE_MAX_SIZE as usize).min(capacity * 2 / 3);
        within("this pool's cache size", cache_size, 0, most_cached)?;
        // From 26.07, flushing a cache of odd size copies over itself, and duplicates an mbuf.
        let cache_size = match crate::runtime::release() >= [26, 7, 0] {
            true => cache_size & !1,
            false => cache_size,
        };
        let most_private = MOST_DATA_ROOM - data_room;
        within(
            "this pool's private area",
            self.private.size(),
            0,
            most_private,
        )?;
        let name = self.name.unwrap_or_else(|| ffi::unique_name("pool"));
        let c_name = ffi::c_string("a pool's name", &name, LONGEST_NAME)?;

        free_retired();
        // The checks above make the casts exact.
        let (count, cache_size) = (capacity as u32, cache_size as u32);
        let (buffer, private) = ((data_room + HEADROOM) as u16, self.private.size() as u16);
        let request = Request {
            eal,
            socket: self.socket,
            what: &format_args!("a pool of {capacity} mbufs"),
            // SAFETY: reads settings that are fixed once the EAL runs.
            bytes: unsafe {
                dpdk_sys::dpdk_rs_pool_footprint(count, cache_size, buffer + private, self.packed)
            },
        };
        let socket = request.socket()?;
        let create = match self.packed {
            true => dpdk_sys::dpdk_rs_packed_pool_create,
            false => dpdk_sys::rte_pktmbuf_pool_create,
        };
        // SAFETY: the EAL runs, the name is a C string, and the sizes were checked.
        let pool = ffi::pointer(request.operation(), || unsafe {
            create(c_name.as_ptr(), count, cache_size, private, buffer, socket)
        })
        .map_err(|error| match error.errno().map(Errno::get) {
            None | Some(libc::ENOMEM | libc::ENOBUFS | libc::ENOSPC) => request.shortage(error),
            Some(_) => error.remedy(remedy),
        })?;
        // SAFETY: the pool is new, so nothing else uses it, and it goes to its one owner.
        unsafe {
            dpdk_sys::dpdk_rs_mempool_zero(pool.as_ptr());
            self.private.write_to_all(pool.as_ptr());
            Ok(Mempool::own(eal, pool, name, data_room))
        }
    }
}

fn remedy(errno: i32, _log: &str) -> Option<&'static str> {
    match errno {
        libc::EEXIST => Some("another pool has that name, or had it and still has mbufs out"),
        libc::EINVAL => Some("check that DPDK's ring mempool driver is installed"),
        _ => None,
    }
}
