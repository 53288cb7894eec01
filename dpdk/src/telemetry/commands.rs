//! The program's own commands.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::ffi;

/// Turns a command's parameters into JSON, or fails.
pub(super) type Answer = dyn Fn(Option<&str>) -> Option<String> + Send + Sync;

#[derive(Clone)]
pub(super) struct Command {
    pub(super) help: String,
    pub(super) answer: Arc<Answer>,
}

/// No closure is run or dropped with this locked, so each may register others.
pub(super) static COMMANDS: Mutex<BTreeMap<String, Command>> = Mutex::new(BTreeMap::new());

pub(super) fn find(name: &str) -> Option<Command> {
    ffi::lock(&COMMANDS).get(name).cloned()
}

pub(super) fn names() -> Vec<String> {
    ffi::lock(&COMMANDS).keys().cloned().collect()
}
