//! Macros that every layer uses.

/// Makes an error type's `Debug` print its message, since that is what `main` and `unwrap` show.
macro_rules! debug_as_display {
    ($name:ident $(<$($parameter:tt),+>)?) => {
        impl$(<$($parameter),+>)? ::std::fmt::Debug for $name$(<$($parameter),+>)? {
            fn fmt(&self, out: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                ::std::fmt::Display::fmt(self, out)
            }
        }
    };
}
pub(crate) use debug_as_display;
