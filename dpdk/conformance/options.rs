//! The command line.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::fault::Setup;
use crate::rig::{self, Rig};

pub const HELP: &str = "\
Usage: dpdk-conformance EAL_ARGUMENT... [OPTION...]   the device that -a or --vdev names
       dpdk-conformance --rig NAME... [OPTION...]     virtual devices, each in a private network

It restarts the device many times and changes its settings, so give it one that nothing else needs.
  --send           may send frames, malformed ones too; without this it sends none
  --looped         what is sent comes back, and it is a fault if nothing does
  --port NAME      the port to test, if there are several [default: the last]
  --calls N        how many calls to make [default: 10000]
  --seed N         the seed of the first episode [default: 1]
  --dwell N        the most that traffic outweighs changes of state [default: 4]
  --faults N       goes on until it has found this many faults on a device [default: 1]
  --patience S     a call that takes this many seconds has hung [default: 60]
  --shrink S       seconds to spend on shortening each sequence [default: 60]
  --cases          first replays the built-in sequences that once found a fault on such a device
  --replay FILE    makes the calls in FILE, one a line, in place of random ones
  --journal FILE   makes the calls in this process, for a debugger, and writes each to FILE first
  --list           prints the names of the rigs
  --reflect NAME   sends the run's frames that reach this kernel interface back, until killed

The exit status is 0 if all is well, 1 after a fault, and 2 if the run could not be made.
";

pub enum Mode {
    Help,
    List,
    Reflect(String),
    Supervise,
    Work(PathBuf),
}

pub struct Options {
    pub mode: Mode,
    pub rigs: Vec<Rig>,
    pub calls: u64,
    pub seed: u64,
    pub dwell: u32,
    pub faults: usize,
    pub patience: Duration,
    pub shrink: Duration,
    pub cases: bool,
    pub replay: Option<PathBuf>,
}

impl Options {
    pub fn parse(mut words: impl Iterator<Item = String>) -> Setup<Self> {
        let mut options = Self {
            mode: Mode::Supervise,
            rigs: Vec::new(),
            calls: 10_000,
            seed: 1,
            dwell: 4,
            faults: 1,
            patience: Duration::from_secs(60),
            shrink: Duration::from_secs(60),
            cases: false,
            replay: None,
        };
        let mut own = rig::Own::default();
        while let Some(word) = words.next() {
            let words = &mut words;
            match word.as_str() {
                "--" => {}
                "-h" | "--help" => options.mode = Mode::Help,
                "--list" => options.mode = Mode::List,
                "--reflect" => options.mode = Mode::Reflect(value(&word, words)?),
                "--journal" => options.mode = Mode::Work(value(&word, words)?),
                "--rig" => (options.rigs).push(rig::named(&value::<String>(&word, words)?)?),
                "--calls" => options.calls = value(&word, words)?,
                "--seed" => options.seed = value(&word, words)?,
                "--dwell" => options.dwell = value(&word, words)?,
                "--faults" => options.faults = value(&word, words)?,
                "--patience" => options.patience = Duration::from_secs(value(&word, words)?),
                "--shrink" => options.shrink = Duration::from_secs(value(&word, words)?),
                "--replay" => options.replay = Some(value(&word, words)?),
                "--cases" => options.cases = true,
                "--port" => own.port = Some(value(&word, words)?),
                "--send" => own.may_send = true,
                "--looped" => own.is_looped = true,
                _ => own.eal_args.push(word),
            }
        }
        if options.dwell == 0 || options.faults == 0 || options.patience.is_zero() {
            return Err("--dwell, --faults and --patience are at least 1".into());
        }
        if let Mode::Supervise | Mode::Work(_) = options.mode {
            if options.rigs.is_empty() {
                options.rigs.push(own.into_rig()?);
            } else if let Some(word) = own.eal_args.first() {
                return Err(
                    format!("`{word}` is no option, and a rig takes no EAL arguments").into(),
                );
            }
        }
        Ok(options)
    }
}

fn value<T: FromStr>(option: &str, words: &mut impl Iterator<Item = String>) -> Setup<T> {
    let word = words.next().ok_or(format!("{option} needs a value"))?;
    let wrong = |_| format!("{option} takes a whole number, not `{word}`").into();
    word.parse().map_err(wrong)
}
