//! ACLs over fields of the user's own, and the limits on compiling.

use std::net::Ipv4Addr;
use std::process::Command;

use dpdk::acl::{Acl, Category, Field, FieldAcl, FieldRule, Method, Rule};
use dpdk::lpm::Prefix;
use dpdk::{MacAddr, testing};
use fastrand::Rng;

use crate::{alone, refusal};

const LEN: usize = 13;

type Test = Box<dyn Fn(&[u8; LEN]) -> bool>;

/// Few different bytes, so that rules often match.
fn bytes<const N: usize>(random: &mut Rng) -> [u8; N] {
    [(); N].map(|()| [0, 1, 0x80, 0xff][random.usize(..4)])
}

/// Adds a term at `offset`, and gives the same test over plain bytes.
fn with_term(rule: FieldRule<usize>, offset: u16, random: &mut Rng) -> (FieldRule<usize>, Test) {
    let at = usize::from(offset);
    macro_rules! range {
        ($integer:ty) => {{
            let mut ends = [bytes(random), bytes(random)];
            ends.sort_unstable();
            let [low, high] = ends;
            let range = <$integer>::from_be_bytes(low)..=<$integer>::from_be_bytes(high);
            let test =
                move |key: &[u8; LEN]| (low..=high).contains(key[at..].first_chunk().unwrap());
            (
                rule.within(Field::at(offset), range),
                Box::new(test) as Test,
            )
        }};
    }
    match random.u8(..5) {
        0 if at + 4 <= LEN => range!(u32),
        1 if at + 2 <= LEN => range!(u16),
        2 => range!(u8),
        3 if at + 6 <= LEN => {
            let (value, mask) = (bytes::<6>(random), bytes::<6>(random).map(|it| it & 0x10));
            let test =
                move |key: &[u8; LEN]| (0..6).all(|it| (key[at + it] ^ value[it]) & mask[it] == 0);
            let [value, mask] = [value, mask].map(MacAddr::from);
            (rule.masked(Field::at(offset), value, mask), Box::new(test))
        }
        _ => {
            let [value] = bytes(random);
            (
                rule.equals(Field::at(offset), value),
                Box::new(move |key| key[at] == value),
            )
        }
    }
}

#[test]
fn rules_over_any_fields_match_as_in_a_linear_search() {
    let (mut random, mut matches) = (Rng::with_seed(2022), 0);
    for method in [Method::Best, Method::Scalar].repeat(20) {
        let (mut rules, mut model) = (Vec::new(), Vec::new());
        for index in 0..random.usize(..8) {
            let (priority, category) = (random.i32(-1..2), random.usize(..2));
            let rule = FieldRule::new(index)
                .priority(priority)
                .categories(Category::new(category));
            let (rule, first) = with_term(rule, random.u16(..4), &mut random);
            let (rule, second) = with_term(rule, random.u16(9..LEN as u16), &mut random);
            rules.push(rule);
            model.push((-priority, index, category, [first, second]));
        }
        model.sort_by_key(|rule| (rule.0, rule.1));
        let acl = Acl::builder()
            .method(method)
            .build_with_fields(testing::eal(), rules);
        let (acl, keys) = (acl.unwrap(), [(); 150].map(|()| bytes::<LEN>(&mut random)));
        let mut found = [[None; 2]; 150];
        acl.classify_categories(&keys, &mut found);
        for (key, found) in keys.iter().zip(found) {
            let best_in = |category| {
                let mut rules = model.iter().filter(|rule| rule.2 == category);
                rules
                    .find(|rule| rule.3.iter().all(|test| test(key)))
                    .map(|rule| &rule.1)
            };
            assert_eq!(
                (found, acl.classify(key)),
                ([best_in(0), best_in(1)], best_in(0))
            );
            matches += found.iter().flatten().count();
        }
    }
    assert!(matches > 1000, "{matches}");
}

#[test]
fn rules_that_cannot_work_are_named() {
    let refuse = |rule| {
        refusal(FieldAcl::<_, 300>::new(
            testing::eal(),
            [FieldRule::new(()), rule],
        ))
    };
    let (any, port) = (FieldRule::new(()), Field::<u16>::at(2));
    let too_far = refuse(any.clone().equals(Field::at(297), 0_u32));
    assert!(
        too_far.contains("index 1") && too_far.contains("only 300"),
        "{too_far}"
    );
    assert!(refuse(any.clone().within(port, 1..=2).within(port, 3..=4)).contains("no value"));
    assert!(refuse(any.clone().equals(port, 1).equals(Field::at(3), 2_u8)).contains("no value"));
    assert!(refuse(any.clone().categories([])).contains("no category"));
    let wide = (0..18).fold(any, |rule, it| rule.equals(Field::at(16 * it), 0_u128));
    assert!(refuse(wide).contains("the limit is 64"));
}

/// Compiling all of these would take gigabytes.
fn overlapping_rules() -> impl Iterator<Item = Rule<u32>> {
    let mut random = Rng::with_seed(7);
    (0..100_000).map(move |index| {
        let mut prefix = || Prefix::new(Ipv4Addr::from(random.u32(..)), random.u8(1..25)).unwrap();
        let rule = Rule::new(index).source(prefix()).destination(prefix());
        rule.source_ports(random.u16(..30_000)..=random.u16(30_000..))
    })
}

#[test]
fn compiling_stops_early_at_a_limit_and_names_the_memory_that_ran_out() {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let refuse = |builder: dpdk::acl::AclBuilder| {
        refusal(builder.build(testing::eal(), overlapping_rules()))
    };
    let error = refuse(Acl::builder().max_build_bytes(16 << 20));
    assert!(error.contains("raise `max_build_bytes`"), "{error}");
    let error = refuse(Acl::builder().max_bytes(10_000));
    assert!(error.contains("over `max_bytes`"), "{error}");

    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status
        .split("VmData:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next();
    let bytes = (kib.unwrap().parse::<u64>().unwrap() << 10) + (160 << 20);
    let limit = libc::rlimit {
        rlim_cur: bytes,
        rlim_max: bytes,
    };
    // SAFETY: it only reads the limit.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_DATA, &limit) }, 0);
    let error = refuse(Acl::builder().max_build_bytes(usize::MAX));
    assert!(
        error.contains("the process's own memory ran out"),
        "{error}"
    );
}
