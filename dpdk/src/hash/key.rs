//! What a table can be keyed by. DPDK hashes and compares bytes, so it is shown none that are padding.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};

use crate::wire::{FiveTuple, Protocol};
use crate::{LcoreId, MacAddr, PortId, QueueId, VlanId};

/// A key of a [`HashTable`](super::HashTable). Two keys are the same if their bytes are.
///
/// Integers, addresses, ids and five-tuples are keys, and so are arrays and tuples of keys. For a type of your
/// own, name the parts that count:
///
/// ```
/// use dpdk::hash::{BytesOf, Key};
/// use std::net::SocketAddrV4;
///
/// struct Flow {
///     source: SocketAddrV4,
///     destination: SocketAddrV4,
///     protocol: u8,
/// }
///
/// impl Key for Flow {
///     type Bytes = BytesOf<(SocketAddrV4, SocketAddrV4, u8)>;
///
///     fn to_bytes(&self) -> Self::Bytes {
///         (self.source, self.destination, self.protocol).to_bytes()
///     }
/// }
///
/// assert_eq!(size_of::<BytesOf<Flow>>(), 13);
/// ```
pub trait Key {
    /// `[u8; N]`, or the [`BytesOf`] another key.
    type Bytes: KeyBytes;

    /// The bytes that tell this key from every other.
    fn to_bytes(&self) -> Self::Bytes;
}

/// The bytes that stand for a key of type `K`.
pub type BytesOf<K> = <K as Key>::Bytes;

/// A type that is nothing but initialised bytes, with no padding.
#[diagnostic::on_unimplemented(
    message = "`{Self}` may have padding or uninitialised bytes",
    note = "use `[u8; N]`, or `BytesOf<(A, B, ..)>` with the types of the key's parts"
)]
pub trait KeyBytes: Copy + sealed::Sealed {}

mod sealed {
    /// Each of these has an alignment of 1, so joining them makes no padding.
    pub trait Sealed {}
    impl Sealed for u8 {}
    impl<B: Sealed, const N: usize> Sealed for [B; N] {}
    impl<A: Sealed, B: Sealed> Sealed for Joined<A, B> {}

    #[derive(Debug, Clone, Copy)]
    #[repr(C)]
    pub struct Joined<A, B>(pub(super) A, pub(super) B);
}

use sealed::Joined;

impl KeyBytes for u8 {}
impl<B: KeyBytes, const N: usize> KeyBytes for [B; N] {}
impl<A: KeyBytes, B: KeyBytes> KeyBytes for Joined<A, B> {}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Key for $integer {
            type Bytes = [u8; size_of::<$integer>()];

            #[inline]
            fn to_bytes(&self) -> Self::Bytes {
                self.to_ne_bytes()
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, usize);
integers!(i8, i16, i32, i64, i128, isize);

macro_rules! keyed_as {
    ($($key:ty => $parts:ty, $convert:expr;)*) => {$(
        impl Key for $key {
            type Bytes = BytesOf<$parts>;

            #[inline]
            fn to_bytes(&self) -> Self::Bytes {
                let convert: fn($key) -> $parts = $convert;
                convert(*self).to_bytes()
            }
        }
    )*};
}

keyed_as! {
    bool => u8, u8::from;
    MacAddr => [u8; 6], MacAddr::octets;
    Protocol => u8, Protocol::get;
    FiveTuple => [u8; 40], |it| it.to_key();
    VlanId => u16, VlanId::get;
    PortId => u16, PortId::get;
    QueueId => u16, QueueId::get;
    LcoreId => u32, LcoreId::get;
    Ipv4Addr => u32, |ip| u32::from_ne_bytes(ip.octets());
    Ipv6Addr => u128, |ip| u128::from_ne_bytes(ip.octets());
    IpAddr => (Ipv6Addr, bool), |ip| match ip {
        IpAddr::V4(ip) => (ip.to_ipv6_mapped(), false),
        IpAddr::V6(ip) => (ip, true),
    };
    SocketAddrV4 => (Ipv4Addr, u16), |it| (*it.ip(), it.port());
    SocketAddrV6 => (Ipv6Addr, u32, u32, u16), |it| (*it.ip(), it.flowinfo(), it.scope_id(), it.port());
    SocketAddr => (SocketAddrV6, bool), |it| match it {
        SocketAddr::V4(it) => (SocketAddrV6::new(it.ip().to_ipv6_mapped(), it.port(), 0, 0), false),
        SocketAddr::V6(it) => (it, true),
    };
}

impl<K: Key, const N: usize> Key for [K; N] {
    type Bytes = [K::Bytes; N];

    #[inline(always)]
    fn to_bytes(&self) -> Self::Bytes {
        std::array::from_fn(|index| self[index].to_bytes())
    }
}

macro_rules! joined {
    (type $only:ty) => { $only };
    (type $first:ty, $($rest:ty),+) => { Joined<$first, joined!(type $($rest),+)> };
    ($only:expr) => { $only };
    ($first:expr, $($rest:expr),+) => { Joined($first, joined!($($rest),+)) };
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),+))*) => {$(
        impl<$($part: Key),+> Key for ($($part,)+) {
            type Bytes = joined!(type $($part::Bytes),+);

            #[inline]
            fn to_bytes(&self) -> Self::Bytes {
                joined!($(self.$index.to_bytes()),+)
            }
        }
    )*};
}

tuples! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
