//! Numbers that name things. Any number makes an id; whatever takes one checks it.

use std::fmt;
use std::str::FromStr;

use crate::ParseError;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident($number:ty), $expected:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name($number);

        impl $name {
            /// The id with this number.
            #[inline]
            pub const fn new(number: $number) -> Self {
                Self(number)
            }

            /// The number.
            #[inline]
            pub const fn get(self) -> $number {
                self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(out)
            }
        }

        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                text.parse().map(Self).map_err(|_| ParseError::new(text, $expected))
            }
        }
    };
}

id!(
    /// An Ethernet port. Like a file descriptor's, the number is used again once the port closes.
    ///
    /// ```
    /// let eal = dpdk::Eal::builder().vdev(dpdk::Vdev::null()).init()?;
    /// let id: dpdk::PortId = "0".parse()?;
    /// assert_eq!(eal.open_port(id)?.id(), id);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "port_id")]
    PortId(u16),
    "a port number"
);
id!(
    /// One of a port's receive or transmit queues, counted from 0.
    ///
    /// ```
    /// let queues = Vec::from_iter((0..4).map(dpdk::QueueId::new));
    /// assert_eq!(queues[0], dpdk::QueueId::FIRST);
    /// ```
    #[doc(alias = "queue_id")]
    QueueId(u16),
    "a queue number"
);
id!(
    /// A thread that DPDK knows, and keeps pool caches for.
    ///
    /// ```
    /// let eal = dpdk::Eal::builder().lcores(2).init()?;
    /// assert_eq!(dpdk::lcore::current(), Some(eal.main_lcore()));
    /// assert_eq!(eal.workers(), [dpdk::LcoreId::new(1)]);
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "lcore_id")]
    LcoreId(u32),
    "an lcore number"
);
id!(
    /// A processor, as the kernel numbers them.
    ///
    /// ```
    /// let builder = dpdk::Eal::builder().cpus([dpdk::CpuId::new(1000)]);
    /// let error = builder.init().unwrap_err();
    /// assert!(error.to_string().contains("the CPUs that are allowed are"));
    /// ```
    CpuId(u32),
    "a CPU number"
);
id!(
    /// A NUMA node.
    ///
    /// ```
    /// # let eal = dpdk::Eal::builder().init()?;
    /// let near: Option<dpdk::SocketId> = eal.socket_of(eal.main_lcore());
    /// let pool = dpdk::Mempool::builder(1023).socket(near).build(&eal)?;
    /// # Ok::<(), dpdk::Error>(())
    /// ```
    #[doc(alias = "socket_id")]
    SocketId(u16),
    "a NUMA node number"
);

impl QueueId {
    /// Queue 0.
    pub const FIRST: Self = Self(0);
}

impl SocketId {
    /// DPDK says "any" or "unknown" with -1.
    pub(crate) fn from_raw(raw: i32) -> Option<Self> {
        u16::try_from(raw).ok().map(Self)
    }

    pub(crate) fn to_raw(socket: Option<Self>) -> i32 {
        socket.map_or(dpdk_sys::DPDK_RS_SOCKET_ID_ANY, |socket| socket.0.into())
    }
}
