//! Checks where the arguments put lcores.
//!
//! DPDK aborts if it cannot pin a worker, and hangs on a service core that has no thread.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::EalArgs;
use crate::{CpuId, Error, Result};

/// The CPUs of each lcore.
type Placement = BTreeMap<u32, Vec<u32>>;

/// `allowed` is where the process may put a thread, and `inherited` where DPDK does unless told.
pub(super) fn check(args: &EalArgs, allowed: &[CpuId], inherited: &[CpuId]) -> Result<()> {
    let allowed = Vec::from_iter(allowed.iter().map(|cpu| cpu.get()));
    let mut lcores = Vec::from_iter(inherited.iter().map(|cpu| cpu.get()));
    for option in ["-l", "--lcores", "-c"] {
        let Some(placement) = read(args, option)? else {
            continue;
        };
        // The kernel takes a group of CPUs if any of them is allowed.
        let is_outside = |cpus: &&Vec<u32>| !cpus.iter().any(|cpu| allowed.contains(cpu));
        let outside = placement.values().filter(is_outside).flatten();
        let outside = ranges(outside.copied());
        if !outside.is_empty() {
            let problem = format_args!(
                "this process may not run on CPU {outside}; the CPUs that are allowed are: {}",
                ranges(allowed),
            );
            return Err(refuse(args, option, problem));
        }
        lcores = placement.into_keys().collect();
    }
    if args.contains("--remap-lcore-ids") {
        let first = args.values("--remap-lcore-ids").find_map(number);
        lcores = (first.unwrap_or(0)..).take(lcores.len()).collect();
    }
    for option in ["-S", "-s"] {
        let services = read(args, option)?.unwrap_or_default().into_keys();
        let strays = ranges(services.filter(|lcore| !lcores.contains(lcore)));
        if !strays.is_empty() {
            let problem = format_args!(
                "a service core must be one of the lcores ({}), and {strays} is not; \
                 the CPUs that are allowed are: {}",
                ranges(lcores),
                ranges(allowed),
            );
            return Err(refuse(args, option, problem));
        }
    }
    Ok(())
}

fn read(args: &EalArgs, option: &str) -> Result<Option<Placement>> {
    let Some(text) = args.values(option).next() else {
        return Ok(None);
    };
    let (placement, expected) = match option {
        "-c" | "-s" => (mask(text), "expected a mask in hexadecimal, such as 0xf"),
        _ => (list(text), "expected a list, such as 0-3,8"),
    };
    match placement {
        // A later release may know more forms.
        None if dpdk_sys::eal_options::IS_COMPLETE => Err(refuse(args, option, expected)),
        placement => Ok(placement),
    }
}

fn refuse(args: &EalArgs, option: &str, problem: impl Display) -> Error {
    let value = args.values(option).next().unwrap_or_default();
    Error::BadArgument {
        argument: format!("{option} {value}"),
        problem: problem.to_string(),
    }
}

fn mask(text: &str) -> Option<Placement> {
    let text = text.trim().to_lowercase();
    let digits = text.strip_prefix("0x").unwrap_or(&text).chars().rev();
    let mut placement = Placement::new();
    for (digit, first) in digits.zip((0..).step_by(4)) {
        let digit = digit.to_digit(16)?;
        let bits = (0..4).filter(|bit| digit >> bit & 1 == 1);
        placement.extend(bits.map(|bit| (first + bit, vec![first + bit])));
    }
    Some(placement)
}

/// Entries of `LCORES[@CPUS]`, where each side is a number, a range, or a group in parentheses.
fn list(text: &str) -> Option<Placement> {
    let mut in_group = false;
    let entries = text.split(|letter| {
        in_group = letter == '(' || in_group && letter != ')';
        letter == ',' && !in_group
    });
    let mut placement = Placement::new();
    for entry in entries.map(str::trim).filter(|entry| !entry.is_empty()) {
        let (lcores, cpus) = match entry.split_once('@') {
            Some((lcores, cpus)) => (lcores, Some(set(cpus)?)),
            None if entry.starts_with('(') => (entry, Some(set(entry)?)),
            None => (entry, None),
        };
        let place = |lcore| (lcore, cpus.clone().unwrap_or_else(|| vec![lcore]));
        placement.extend(set(lcores)?.into_iter().map(place));
    }
    Some(placement)
}

fn set(text: &str) -> Option<Vec<u32>> {
    let mut members = Vec::new();
    for range in text.trim().trim_matches(['(', ')']).split(',') {
        let (from, to) = range.split_once('-').unwrap_or((range, range));
        let (from, to) = (number(from)?, number(to)?);
        members.extend(from.min(to)..=from.max(to));
    }
    Some(members)
}

fn number(text: &str) -> Option<u32> {
    /// The most CPUs that Linux can be built for.
    const LIMIT: u32 = 8192;
    text.trim().parse().ok().filter(|&number| number < LIMIT)
}

/// As `-l` takes them: `0-3,8`.
fn ranges(numbers: impl IntoIterator<Item = u32>) -> String {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_unstable();
    numbers.dedup();
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(",")
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;

    fn check_in_container(given: &str) -> Result<()> {
        let args = EalArgs::parse(given.split_whitespace())?;
        let allowed = [2, 3, 4, 9].map(CpuId::new);
        check(&args, &allowed, &allowed[..2])
    }

    #[rstest]
    fn allowed_cpus_pass(
        #[values(
            "",
            "-l 2-4,9",
            "-c 0X21C",
            "--lcores 0@9,(1,2)@(3-4),5-7@2",
            "--lcores (0-2)",
            "--lcores 0@7,0@2",
            "--lcores 0@2,1@3 -S 1",
            "-s 8"
        )]
        given: &str,
    ) {
        check_in_container(given).unwrap();
    }

    #[rstest]
    #[case("-l 0-5", "CPU 0-1,5; the CPUs that are allowed are: 2-4,9")]
    #[case("-c 0x30", "`-c 0x30`: this process may not run on CPU 5;")]
    #[case("--lcores 2@2,3@(5,7)", "CPU 5,7;")]
    #[case("--lcores (0,1),2", "CPU 0-1;")]
    #[case("-l 2-3 -S 4", "one of the lcores (2-3), and 4 is not")]
    #[case("-s 0x1", "and 0 is not")]
    #[case("-l 2-99999999999", "expected a list")]
    #[case("-c 0xg", "expected a mask")]
    fn others_are_named(#[case] given: &str, #[case] words: &str) {
        let error = check_in_container(given).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
