//! What the Rust sides of `ci/bench library` share. `bench.h` is the same for the C sides.
//!
//! A program reads lines of `LOOP SIZE MILLISECONDS`, and answers each with `ITEMS SECONDS`.

use std::error::Error;
use std::time::Duration;
use std::{env, io};

use dpdk::Eal;
use dpdk::lcore::Clock;

const STEPS_PER_LOOK: usize = 256;

pub type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// How long to run one loop for.
#[derive(Clone, Copy)]
pub struct Turn(Clock, Duration);

/// What a loop did in its turn.
pub struct Done {
    pub items: usize,
    pub time: Duration,
}

impl Turn {
    #[allow(dead_code, reason = "few suites keep their own time")]
    pub fn length(self) -> Duration {
        self.1
    }

    /// Repeats `step`, which says how many items it did.
    #[inline(always)]
    pub fn repeat(self, mut step: impl FnMut() -> usize) -> Done {
        let Self(clock, length) = self;
        let (start, end, mut items) = (clock.now(), clock.after(length), 0);
        loop {
            for _ in 0..STEPS_PER_LOOK {
                items += step();
            }
            let now = clock.now();
            if now >= end {
                let time = clock.between(start, now);
                return Done { items, time };
            }
        }
    }
}

/// Starts the EAL, and runs `program` on the main lcore's CPU.
pub fn main(program: impl FnOnce(&Eal) -> Result) -> Result {
    if !env::args().any(|argument| argument == "--no-huge") {
        // As under a plain `cargo bench` or `cargo test --all-targets`.
        eprintln!("run this benchmark with ci/bench");
        return Ok(());
    }
    let (eal, _) = Eal::from_args(env::args())?;
    let _pinned = eal.pin_thread()?;
    program(&eal)
}

/// Answers requests until the input ends. `run` gets a loop's name and size, and gives `None` for
/// a name that it does not know.
pub fn serve(eal: &Eal, mut run: impl FnMut(&str, usize, Turn) -> Option<Done>) -> Result {
    for line in io::stdin().lines() {
        let line = line?;
        let [name, size, milliseconds] = line.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!("not a request: {line}").into());
        };
        let turn = Turn(eal.clock(), Duration::from_millis(milliseconds.parse()?));
        let done = run(name, size.parse()?, turn).ok_or(format!("no such loop: {name}"))?;
        println!("{} {}", done.items, done.time.as_secs_f64());
    }
    Ok(())
}
