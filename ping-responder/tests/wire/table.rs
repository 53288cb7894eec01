//! Each row of the table, as a test.

use rstest::rstest;

use traffic::checker::Checked;
use traffic::frames::host;
use traffic::rows::{self, Outcome, Row, with_names};

fn outcome_of(row: &Row) -> Outcome {
    match Checked::new(host().build().unwrap()).answer_all(&row.requests) {
        (verdict, reply) if reply.is_empty() => Outcome::Silence(verdict),
        (_, reply) => Outcome::Reply(reply),
    }
}

macro_rules! cases {
    ($($name:ident)*) => {
        #[rstest]
        $(#[case::$name(rows::$name())])*
        fn holds(#[case] row: Row) {
            assert_eq!(outcome_of(&row), row.outcome);
        }
    };
}

with_names!(cases);
