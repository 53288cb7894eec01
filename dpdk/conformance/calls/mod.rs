//! Every call that a run makes. To add one, add a `Kind` to one of these modules' lists.

mod bond;
mod callbacks;
mod config;
mod flow;
mod kind;
mod life;
mod mixed;
mod queues;
mod scarcity;
mod settings;
mod shared;
mod traffic;

pub use kind::{Kind, Pace};

use crate::call::Call;

pub fn all() -> impl Iterator<Item = &'static Kind> {
    [
        bond::KINDS,
        callbacks::KINDS,
        flow::KINDS,
        life::KINDS,
        mixed::KINDS,
        queues::KINDS,
        scarcity::KINDS,
        settings::KINDS,
        shared::KINDS,
        traffic::KINDS,
    ]
    .into_iter()
    .flatten()
}

pub fn parse(line: &str) -> Result<(&'static Kind, Call), String> {
    let mut words = line.split_whitespace();
    let name = words.next().unwrap_or_default();
    let kind = all().find(|kind| kind.name == name);
    let kind = kind.ok_or_else(|| format!("there is no call `{name}`"))?;
    Ok((kind, Call::parse(kind.name, kind.args, words)?))
}
