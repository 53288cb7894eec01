//! Runs a worker, and says how it ended.

use std::fs::{self, File};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::fault::{Fault, Setup};
use crate::journal::Journal;
use crate::rig::Rig;

pub struct Outcome {
    /// Its `fault` is set for a crash or a hang too.
    pub journal: Journal,
    /// The last lines that the worker and DPDK printed.
    pub log: Vec<String>,
}

/// Starts workers for one rig, in a folder that lasts as long as this does.
pub struct Launcher<'a> {
    rig: &'a Rig,
    folder: PathBuf,
}

impl<'a> Launcher<'a> {
    pub fn new(rig: &'a Rig) -> Setup<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!(
            "conformance-{}-{}",
            std::process::id(),
            COUNT.fetch_add(1, Relaxed)
        );
        let folder = std::env::temp_dir().join(name);
        let made = fs::DirBuilder::new().mode(0o700).create(&folder);
        made.map_err(|error| format!("{}: {error}", folder.display()))?;
        Ok(Self { rig, folder })
    }

    pub fn replay(&self, calls: &[String], patience: Duration) -> Setup<Outcome> {
        let script = self.folder.join("script");
        fs::write(&script, calls.join("\n"))?;
        self.run(&["--replay", &script.to_string_lossy()], patience)
    }

    pub fn run(&self, args: &[&str], patience: Duration) -> Setup<Outcome> {
        let (journal, log) = (self.folder.join("journal"), self.folder.join("log"));
        let (progress, output) = (File::create(&journal)?, File::create(&log)?);
        let mut child = Command::new(std::env::current_exe()?)
            .args(self.rig.to_args())
            .args(args)
            .arg("--journal")
            .arg(&journal)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn()?;
        let status = watch(&mut child, &progress, patience)?;

        let mut journal = Journal::read(&journal)?;
        let log = String::from_utf8_lossy(&fs::read(log)?).into_owned();
        let mut log: Vec<_> = log.lines().rev().take(6).map(str::to_owned).collect();
        log.reverse();
        let last = journal.calls.last().and_then(|call| call.split(' ').next());
        let place = last.map_or("before any call".into(), |name| {
            format!("in or after `{name}`")
        });
        let ending = match status.map(|status| (status.signal(), status.code())) {
            None => Some("hang".to_owned()),
            Some((Some(signal), _)) => Some(signal_name(signal)),
            Some((_, Some(0))) => None,
            Some((_, Some(2))) => {
                return Err(log.join("\n").replace("dpdk-conformance: ", "").into());
            }
            Some((_, Some(101))) => Some("panic".to_owned()),
            Some(_) => Some("exit".to_owned()),
        };
        journal.fault = journal.fault.or(ending.map(|kind| Fault::new(kind, place)));
        Ok(Outcome { journal, log })
    }
}

impl Drop for Launcher<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
    }
}

/// Waits for the child's end, or kills it and gives `None` once `progress` stops growing.
fn watch(child: &mut Child, progress: &File, patience: Duration) -> Setup<Option<ExitStatus>> {
    const NAP: Duration = Duration::from_millis(10);
    let (mut size, mut stalled) = (0, Duration::ZERO);
    while stalled < patience {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        let start = Instant::now();
        std::thread::sleep(NAP);
        // A long nap means that the machine was paused, and the child with it.
        stalled += start.elapsed().min(2 * NAP);
        let now = progress.metadata()?.len();
        if now != size {
            (size, stalled) = (now, Duration::ZERO);
        }
    }
    child.kill()?;
    child.wait()?;
    Ok(None)
}

fn signal_name(signal: i32) -> String {
    match signal {
        libc::SIGABRT => "SIGABRT".into(),
        libc::SIGBUS => "SIGBUS".into(),
        libc::SIGFPE => "SIGFPE".into(),
        libc::SIGPIPE => "SIGPIPE".into(),
        libc::SIGSEGV => "SIGSEGV".into(),
        _ => format!("signal {signal}"),
    }
}
