//! A device's `key=value` list.

use std::fmt;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Args(String);

impl Args {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Parts `name,key=value,...`, less any bus before the name.
    pub fn split(devargs: &str) -> (&str, Self) {
        let (name, args) = devargs.split_once(',').unwrap_or((devargs, ""));
        let bare = ["vdev:", "pci:", "auxiliary:"].map(|bus| name.strip_prefix(bus));
        let name = bare.into_iter().flatten().next().unwrap_or(name);
        (name, Self::new(args))
    }

    /// What [`Args::split`] parts.
    pub fn join(&self, name: &str) -> String {
        match self.0.as_str() {
            "" => name.to_owned(),
            args => format!("{name},{args}"),
        }
    }

    /// The list's entries. A comma in brackets does not end one.
    pub fn entries(&self) -> impl Iterator<Item = &str> {
        let mut depth = 0;
        self.0.split(move |letter| {
            depth += i32::from(letter == '(') - i32::from(letter == ')');
            letter == ',' && depth <= 0
        })
    }

    pub fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        let value = move |entry: &'a str| entry.strip_prefix(key)?.strip_prefix('=');
        // A driver that takes plain pairs reads no brackets.
        self.0.split(',').filter_map(value)
    }

    /// The value that a driver ends up with.
    pub fn last<'a>(&'a self, key: &'a str) -> Option<&'a str> {
        self.values(key).last()
    }

    /// The largest value given for `key`, read as C's `strtoul` may. One that cannot be read counts
    /// as the largest of all, which is the cautious side for a packet size.
    pub fn number(&self, key: &str) -> Option<u32> {
        let parse = |text: &str| match text.strip_prefix("0x") {
            Some(hex) => u32::from_str_radix(hex, 16),
            None => text.parse(),
        };
        let numbers = self.values(key).map(|text| parse(text).unwrap_or(u32::MAX));
        numbers.max()
    }

    pub fn with(&self, key: &str, value: impl fmt::Display) -> Self {
        let comma = if self.0.is_empty() { "" } else { "," };
        Self(format!("{}{comma}{key}={value}", self.0))
    }

    pub fn replace(&self, old: &str, new: &str) -> Self {
        Self(self.0.replace(old, new))
    }
}
