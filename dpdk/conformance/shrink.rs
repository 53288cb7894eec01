//! Shortens a sequence of calls that fails.

/// Takes out runs of calls, and then single arguments, for as long as the rest `fails`. It ends
/// early if that gives no answer.
pub fn shrink(mut calls: Vec<String>, fails: impl FnMut(&[String]) -> Option<bool>) -> Vec<String> {
    take_out(&mut calls, fails);
    calls
}

fn take_out(
    calls: &mut Vec<String>,
    mut fails: impl FnMut(&[String]) -> Option<bool>,
) -> Option<()> {
    let mut keep_if_failing = |calls: &mut Vec<String>, shorter: Vec<String>| {
        if shorter != *calls && fails(&shorter)? {
            *calls = shorter;
        }
        Some(())
    };
    // Most faults need only the device's last life.
    if let Some(last) = calls.iter().rposition(|call| call == "attach") {
        let rest = calls[last..].to_vec();
        keep_if_failing(calls, rest)?;
    }
    // Most calls of a long sequence are of kinds that have no part in the fault.
    let name = |call: &String| call.split(' ').next().unwrap_or_default().to_owned();
    let names: std::collections::BTreeSet<_> = calls.iter().map(name).collect();
    for unwanted in names {
        let rest = calls
            .iter()
            .filter(|call| name(call) != unwanted)
            .cloned()
            .collect();
        keep_if_failing(calls, rest)?;
    }
    let mut run = calls.len().div_ceil(2);
    while run > 0 {
        let before = calls.len();
        let mut end = before;
        while end > 0 {
            let start = end.saturating_sub(run);
            let rest = [&calls[..start], &calls[end..]].concat();
            keep_if_failing(calls, rest)?;
            end = start;
        }
        if run > 1 || calls.len() == before {
            run /= 2;
        }
    }
    for index in 0..calls.len() {
        let mut bare = calls.clone();
        bare[index] = name(&calls[index]);
        keep_if_failing(calls, bare)?;
        for place in (1..calls[index].split(' ').count()).rev() {
            let mut words: Vec<_> = calls[index].split(' ').collect();
            words.remove(place);
            let mut plainer = calls.clone();
            plainer[index] = words.join(" ");
            keep_if_failing(calls, plainer)?;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_the_failure_needs_is_left() {
        let calls = ["a x=1", "b", "a x=2 y z", "c", "b", "d w", "a"].map(String::from);
        let fails = |calls: &[String]| {
            let mut from_cause = calls.iter().skip_while(|call| !call.contains(" y"));
            Some(from_cause.any(|call| call.starts_with('d')))
        };
        assert_eq!(super::shrink(calls.into(), fails), ["a y", "d"]);
    }

    #[test]
    fn it_asks_no_more_once_the_time_is_up() {
        let (calls, mut asked) = (["a x", "b", "c"].map(String::from), 0);
        let left = super::shrink(calls.to_vec(), |_| {
            asked += 1;
            None
        });
        assert_eq!((&left[..], asked), (&calls[..], 1));
    }
}
