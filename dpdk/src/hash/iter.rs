//! Going through a table.

use std::iter::{Flatten, FusedIterator};
use std::slice;

macro_rules! iterator {
    ($(#[$doc:meta])* $name:ident, $method:ident $(, $mutable:tt)?) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name<'a, K, V> {
            entries: Flatten<slice::$name<'a, Option<(K, V)>>>,
            left: usize,
        }

        impl<'a, K, V> $name<'a, K, V> {
            pub(super) fn new(entries: &'a $($mutable)? [Option<(K, V)>], left: usize) -> Self {
                Self { entries: entries.$method().flatten(), left }
            }
        }

        impl<'a, K, V> Iterator for $name<'a, K, V> {
            type Item = (&'a K, &'a $($mutable)? V);

            fn next(&mut self) -> Option<Self::Item> {
                self.left = self.left.checked_sub(1)?;
                self.entries.next().map(|(key, value)| (&*key, value))
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.left, Some(self.left))
            }
        }

        impl<K, V> ExactSizeIterator for $name<'_, K, V> {}
        impl<K, V> FusedIterator for $name<'_, K, V> {}
    };
}

iterator!(
    /// From [`HashTable::iter`](super::HashTable::iter).
    Iter, iter
);
iterator!(
    /// From [`HashTable::iter_mut`](super::HashTable::iter_mut).
    IterMut, iter_mut, mut
);
