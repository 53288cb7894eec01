//! The macros that declare a header.

/// Declares a header of your own, with no `unsafe`. It can be split, pushed and popped like those
/// of this module.
///
/// Each field is `name: BYTES;`, in wire order. It becomes a private `[u8; BYTES]`. Add
/// `=> Type, set_name` to get a public getter and setter for any [`Field`](crate::wire::Field)
/// type. Integers are big-endian. Only doc comments are allowed as attributes.
///
/// The struct gets `LEN`, `split`, `split_mut`, `split_with_options` and `as_bytes`. It is `Copy`,
/// `Eq`, `Hash` and `Debug`, and its `Default` is all zeros. You must implement
/// [`HeaderRules`](crate::wire::HeaderRules) for it, which can be an empty `impl`. If options can
/// follow it, implement [`HeaderWithOptions`](crate::wire::HeaderWithOptions) too.
///
/// ```
/// #![forbid(unsafe_code)]
/// use dpdk::wire::{self, HeaderRules, Layer, WireError};
///
/// wire::header! {
///     /// The header of our own protocol.
///     pub struct Probe {
///         version: 1 => u8, set_version;
///         reserved: 1;
///         /// How many bytes follow the header.
///         length: 2 => u16, set_length;
///         sent_at: 8 => u64, set_sent_at;
///     }
/// }
///
/// impl HeaderRules for Probe {
///     fn checked_len(&self, _rest: &[u8]) -> Result<usize, WireError> {
///         match self.version() {
///             1 => Ok(Self::LEN),
///             _ => Err(WireError::Malformed(Layer::Custom, "its version is not 1")),
///         }
///     }
///
///     fn set_lengths(&mut self, _options: &[u8], payload: usize) -> Result<(), usize> {
///         self.set_length(payload.try_into().or(Err(65535_usize))?);
///         Ok(())
///     }
/// }
///
/// # let eal = dpdk::Eal::builder().init()?;
/// # let pool = dpdk::Mempool::new(&eal, 63)?;
/// let mut packet = pool.alloc_from(b"hello")?;
/// packet.push_header(Probe::default())?.set_version(1);
/// assert_eq!(Probe::split(packet.data())?.1, b"hello");
/// assert_eq!(packet.pop_header::<Probe>()?.length(), 5);
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __wire_header {
    ($(#[doc $($doc:tt)*])* $visibility:vis struct $name:ident { $($fields:tt)* }) => {
        $crate::__wire_declare! { $(#[doc $($doc)*])* $visibility $name in Custom { $($fields)* } }

        impl ::core::default::Default for $name {
            fn default() -> Self {
                $crate::wire::__private::zeroed()
            }
        }
    };
}

/// What our headers and users' have in common. It takes no attribute that could change the layout.
#[doc(hidden)]
#[macro_export]
macro_rules! __wire_declare {
    (
        $(#[doc $($doc:tt)*])*
        $visibility:vis $name:ident in $layer:ident {$(
            $(#[doc $($field_doc:tt)*])*
            $field:ident: $len:literal $(=> $type:ty, $setter:ident)?;
        )*}
    ) => {
        $(#[doc $($doc)*])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        #[repr(C)]
        $visibility struct $name {
            $($field: [::core::primitive::u8; $len],)*
        }

        // SAFETY: it is `repr(C)`, and arrays of bytes alone.
        unsafe impl $crate::wire::__private::Bytes for $name {
            const LAYER: $crate::wire::__private::Layer = $crate::wire::__private::Layer::$layer;
        }

        impl $crate::wire::__private::Header for $name {}

        #[allow(dead_code, reason = "a private header need not use them all")]
        impl $name {
            /// Its length, without options.
            pub const LEN: usize = ::core::mem::size_of::<Self>();

            /// The header at the start of `bytes`, and all that follows it and its options.
            ///
            /// # Errors
            /// If it is cut short or malformed.
            #[inline(always)]
            pub fn split(bytes: &[u8]) -> ::core::result::Result<(&Self, &[u8]), $crate::wire::__private::WireError> {
                $crate::wire::__private::split(bytes)
            }

            /// Like [`Self::split`], to change them.
            ///
            /// # Errors
            /// If it is cut short or malformed.
            #[inline(always)]
            pub fn split_mut(bytes: &mut [u8]) -> ::core::result::Result<(&mut Self, &mut [u8]), $crate::wire::__private::WireError> {
                $crate::wire::__private::split_mut(bytes)
            }

            /// The header at the start of `bytes`, its options, and all that follows them.
            ///
            /// # Errors
            /// If it is cut short or malformed.
            #[inline(always)]
            pub fn split_with_options(bytes: &[u8]) -> ::core::result::Result<(&Self, &[u8], &[u8]), $crate::wire::__private::WireError> {
                $crate::wire::__private::split_with_options(bytes)
            }

            /// Its bytes on the wire, without options.
            #[inline(always)]
            pub fn as_bytes(&self) -> &[u8] {
                $crate::wire::__private::Bytes::bytes(self)
            }

            $($crate::__wire_declare!(@access $(#[doc $($field_doc)*])* $field $(, $type, $setter)?);)*
        }

        impl ::core::fmt::Debug for $name {
            fn fmt(&self, out: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                let mut out = out.debug_struct(stringify!($name));
                $(out.field(stringify!($field), $crate::__wire_declare!(@show self.$field $(, $type)?));)*
                out.finish()
            }
        }
    };
    (@access $(#[$doc:meta])* $field:ident) => {};
    (@access $(#[$doc:meta])* $field:ident, $type:ty, $setter:ident) => {
        $(#[$doc])*
        #[inline(always)]
        pub fn $field(&self) -> $type {
            $crate::wire::__private::Field::from_wire(self.$field)
        }

        #[doc = concat!("Sets [`Self::", stringify!($field), "`].")]
        #[inline(always)]
        pub fn $setter(&mut self, value: $type) {
            $crate::__wire_declare!(@put self.$field = $crate::wire::__private::Field::to_wire(value));
        }
    };
    // Writes a field's bytes, and keeps its header's checksum right.
    (@put $this:ident.$field:ident = $new:expr) => {{
        let change = $crate::wire::__private::replace(&mut $this.$field, $new);
        let change = change.at_offset(::core::mem::offset_of!(Self, $field));
        $crate::wire::__private::HeaderRules::adjust_checksum($this, change);
    }};
    (@show $this:ident.$field:ident) => { &format_args!("{:02x?}", $this.$field) };
    (@show $this:ident.$field:ident, $type:ty) => { &$this.$field() };
}
