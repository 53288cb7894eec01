//! The program's own commands.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Arc, Mutex};

use crate::ffi;

/// Turns a command's parameters into JSON, or fails.
pub(crate) type Answer = dyn Fn(Option<&str>) -> Option<String> + Send + Sync;

#[derive(Clone)]
pub(super) struct Command {
    pub(super) help: String,
    pub(super) answer: Arc<Answer>,
}

/// No closure is run or dropped with this locked, so each may register others.
static COMMANDS: Mutex<BTreeMap<String, Command>> = Mutex::new(BTreeMap::new());

/// A command's place in the list, which it has until this is dropped.
#[derive(Debug)]
pub(crate) struct Listing(String);

impl Listing {
    /// `None` if the name is taken.
    pub(crate) fn add(name: &str, help: &str, answer: Arc<Answer>) -> Option<Self> {
        let help = help.to_owned();
        let command = Command { help, answer };
        match ffi::lock(&COMMANDS).entry(name.to_owned()) {
            Entry::Occupied(_) => return None,
            Entry::Vacant(place) => place.insert(command),
        };
        Some(Self(name.to_owned()))
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        let removed = ffi::lock(&COMMANDS).remove(&self.0);
        drop(removed);
    }
}

pub(super) fn find(name: &str) -> Option<Command> {
    ffi::lock(&COMMANDS).get(name).cloned()
}

pub(super) fn names() -> Vec<String> {
    ffi::lock(&COMMANDS).keys().cloned().collect()
}
