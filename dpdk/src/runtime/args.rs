//! DPDK's command line, checked before DPDK sees it.

use std::fmt;

use dpdk_sys::eal_options::{self, EalOption, Value};

use crate::{Error, Result};

/// Whether `argument` is one of the EAL's options, such as `-l`, `-n4` or `--vdev=net_null0`, or
/// was one until DPDK renamed it.
pub fn is_option(argument: &str) -> bool {
    let name = split(argument).0;
    eal_options::find(name).is_some() || eal_options::renamed(name).is_some()
}

/// Arguments for the EAL, known to be well formed.
///
/// Some DPDK releases end the process on an unknown or repeated option; this makes those errors.
/// The spellings of every release are taken on all of them, but abbreviations are not.
///
/// ```
/// use dpdk::eal::EalArgs;
///
/// let args = EalArgs::parse(["-l0-3", "--vdev", "net_null0"])?;
/// assert!(args.values("--vdev").eq(["net_null0"]));
/// assert!(EalArgs::parse(["--no-hugepages"]).is_err());
/// # Ok::<(), dpdk::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct EalArgs {
    given: Vec<Given>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Given {
    name: String,
    value: Option<String>,
}

impl EalArgs {
    /// Reads options and their values, with no program name before them and no `--` after.
    ///
    /// # Errors
    /// [`Error::BadArgument`] names the first that is unknown, renamed, repeated or without its
    /// value. Of the process types, `primary` and `auto` are taken.
    pub fn parse(arguments: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let mut parsed = Self::default();
        let mut arguments = arguments.into_iter().map(Into::into);
        while let Some(argument) = arguments.next() {
            let refuse = |problem: &str| Error::BadArgument {
                argument: argument.clone(),
                problem: problem.to_owned(),
            };
            let (name, attached) = split(&argument);
            if let Some(new) = eal_options::renamed(name) {
                return Err(refuse(&format!("DPDK has renamed {name}: write `{new}`")));
            }
            let mut value = attached.map(str::to_owned);
            let name = match eal_options::find(name) {
                Some(option) => {
                    if needs_value(option) && value.is_none() {
                        value = arguments.next();
                    }
                    parsed.admit(option, value.as_deref()).map_err(refuse)?
                }
                None if !eal_options::IS_COMPLETE && name.starts_with("--") => name,
                None => {
                    return Err(refuse(&format!(
                        "DPDK {} has no such option; a program's own arguments go after `--`",
                        dpdk_sys::VERSION
                    )));
                }
            };
            if name.contains('\0') || value.as_ref().is_some_and(|value| value.contains('\0')) {
                return Err(refuse("it holds a NUL"));
            }
            let name = name.to_owned();
            parsed.given.push(Given { name, value });
        }
        Ok(parsed)
    }

    /// Gives the spelling to use, or why the option cannot follow those before it.
    fn admit(&self, option: EalOption, value: Option<&str>) -> Result<&'static str, &'static str> {
        let name = option.names[0];
        match (option.value, value) {
            (Value::None, Some(_)) => Err("it takes no value"),
            (Value::Required | Value::Repeated, None | Some("")) => Err("it needs a value"),
            (kind, _) if kind != Value::Repeated && self.contains(name) => Err("it is given twice"),
            (_, Some(kind)) if name == "--proc-type" => match kind.to_lowercase().as_str() {
                "primary" | "auto" => Ok(name),
                _ => Err("only a primary process is supported"),
            },
            _ => Ok(name),
        }
    }

    /// Whether the option with this spelling, or another of its spellings, is given.
    pub fn contains(&self, option: &str) -> bool {
        self.occurrences(option).next().is_some()
    }

    /// The values given to an option, in order.
    pub fn values(&self, option: &str) -> impl Iterator<Item = &str> {
        self.occurrences(option)
            .filter_map(|given| given.value.as_deref())
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    fn occurrences(&self, option: &str) -> impl Iterator<Item = &Given> {
        let name = eal_options::find(option).map_or(option, |option| option.names[0]);
        self.given.iter().filter(move |given| given.name == name)
    }

    /// Whether DPDK would make this a secondary process, were a primary running.
    pub(crate) fn may_be_secondary(&self) -> bool {
        (self.values("--proc-type")).any(|kind| kind.eq_ignore_ascii_case("auto"))
    }

    /// An option that both have is found when their words are parsed again.
    pub(crate) fn append(&mut self, more: Self) {
        self.given.extend(more.given);
    }

    /// The arguments, in a form that every release reads alike.
    pub(crate) fn words(&self) -> Vec<String> {
        let words = |Given { name, value }: &Given| match value {
            None => vec![name.clone()],
            Some(value) if name.starts_with("--") => vec![format!("{name}={value}")],
            Some(value) => vec![name.clone(), value.clone()],
        };
        self.given.iter().flat_map(words).collect()
    }
}

impl fmt::Display for EalArgs {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.words().join(" "))
    }
}

fn needs_value(option: EalOption) -> bool {
    matches!(option.value, Value::Required | Value::Repeated)
}

/// Parts `--name=value` or `-xvalue`.
fn split(argument: &str) -> (&str, Option<&str>) {
    if argument.starts_with("--") {
        let parts = argument.split_once('=');
        return parts.map_or((argument, None), |(name, value)| (name, Some(value)));
    }
    match argument.split_at_checked(2) {
        Some((name, value)) if !value.is_empty() => {
            (name, Some(value.strip_prefix('=').unwrap_or(value)))
        }
        _ => (argument, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    #[rstest]
    #[case("-l0-3 -n 4", "-l 0-3 -n 4")]
    #[case("--vdev a,b=c --vdev=d", "--vdev=a,b=c --vdev=d")]
    #[case("--memory-size 64 --numa-mem=1", "-m 64 --socket-mem=1")]
    fn spellings_are_made_one(#[case] given: &str, #[case] passed: &str) {
        let args = EalArgs::parse(given.split(' ')).unwrap();
        assert_eq!(args.to_string(), passed);
    }

    #[rstest]
    #[case("-w", "-a")]
    #[case("--pci-whitelist", "-a")]
    #[case("--pci-blacklist", "-b")]
    fn a_former_name_works_or_points_to_the_new_one(#[case] old: &str, #[case] new: &str) {
        assert!(is_option(old));
        match EalArgs::parse([old, "0b:00.0"]) {
            Ok(_) => assert!(eal_options::find(old).is_some()),
            Err(error) => assert!(error.to_string().ends_with(&format!("write `{new}`"))),
        }
    }

    #[rstest]
    #[case("--bogus", "`--bogus`: DPDK")]
    #[case("stray", "`stray`: DPDK")]
    #[case("é", "`é`: DPDK")]
    #[case("-l", "needs a value")]
    #[case("--vdev=", "needs a value")]
    #[case("--no-huge=1", "takes no value")]
    #[case("-m 1 --memory-size 2", "`--memory-size`: it is given twice")]
    #[case("--proc-type=secondary", "only a primary")]
    #[case("--file-prefix a\0b", "NUL")]
    fn bad_arguments_are_named(#[case] given: &str, #[case] words: &str) {
        let error = EalArgs::parse(given.split(' ')).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
