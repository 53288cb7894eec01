//! One step of a run, which is drawn at random, and written as a line: `send count=32 len=17`.

use std::borrow::Cow;
use std::fmt;

use fastrand::Rng;

/// An argument that a call may have. Left out, it takes its most ordinary value.
pub struct Arg {
    name: &'static str,
    percent: u32,
    /// Divided by spaces. With none, it is a flag.
    values: &'static str,
}

/// An argument that `percent` of calls have, in an episode of middling oddness.
pub const fn arg(name: &'static str, percent: u32, values: &'static str) -> Arg {
    Arg {
        name,
        percent,
        values,
    }
}

pub const fn flag(name: &'static str, percent: u32) -> Arg {
    arg(name, percent, "")
}

#[derive(Clone)]
pub struct Call {
    pub name: &'static str,
    pub args: Vec<(&'static str, Cow<'static, str>)>,
}

impl Call {
    pub fn plain(name: &'static str) -> Self {
        let args = Vec::new();
        Self { name, args }
    }

    /// `oddness` scales each argument's chance, in percent.
    pub fn draw(name: &'static str, known: &[&[Arg]], oddness: u32, rng: &mut Rng) -> Self {
        let mut call = Self::plain(name);
        for arg in known.iter().copied().flatten() {
            if rng.u32(..100 * 100) < arg.percent * oddness {
                let values: Vec<_> = arg.values.split(' ').collect();
                let value = values[rng.usize(..values.len())];
                call.args.push((arg.name, value.into()));
            }
        }
        call
    }

    pub fn parse<'a>(
        name: &'static str,
        known: &[&[Arg]],
        words: impl Iterator<Item = &'a str>,
    ) -> Result<Self, String> {
        let mut call = Self::plain(name);
        for word in words {
            let (key, value) = word.split_once('=').unwrap_or((word, ""));
            let arg = known.iter().copied().flatten().find(|arg| arg.name == key);
            let arg = arg.ok_or_else(|| format!("`{name}` has no argument `{key}`"))?;
            let is_number = |text: &str| text.parse::<u32>().is_ok();
            let suits = |known| known == value || is_number(known) && is_number(value);
            if !arg.values.split(' ').any(suits) {
                return Err(format!(
                    "`{key}` takes values such as [{}], not `{value}`",
                    arg.values
                ));
            }
            call.args.push((arg.name, value.to_owned().into()));
        }
        Ok(call)
    }

    pub fn word(&self, name: &str) -> Option<&str> {
        let found = self.args.iter().find(|(key, _)| *key == name);
        found.map(|(_, value)| &**value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.word(name).is_some()
    }

    pub fn number(&self, name: &str) -> Option<usize> {
        self.word(name)?.parse().ok()
    }

    /// A number for a setting of 16 bits, or the most that fits.
    pub fn short(&self, name: &str) -> Option<u16> {
        Some(self.number(name)?.try_into().unwrap_or(u16::MAX))
    }

    /// The set of those flags, such as `tx.MULTI_SEGS`, that have this prefix.
    pub fn flags<F: bitflags::Flags>(&self, prefix: &str) -> F {
        let names = self
            .args
            .iter()
            .filter_map(|(key, _)| key.strip_prefix(prefix));
        names.fold(F::empty(), |all, name| {
            all.union(F::from_name(name).expect(name))
        })
    }
}

impl fmt::Display for Call {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)?;
        self.args
            .iter()
            .try_for_each(|(key, value)| match &**value {
                "" => write!(out, " {key}"),
                _ => write!(out, " {key}={value}"),
            })
    }
}
