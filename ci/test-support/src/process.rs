//! Child processes that cannot hang a test or outlive it.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How long anything may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for `condition`, and fails the test, naming `what`, if it never holds.
#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(holds_within(PATIENCE, condition), "timed out until {what}");
}

fn holds_within(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        thread::sleep((start.elapsed() / 8).clamp(Duration::from_millis(1), PATIENCE / 1000));
    }
    true
}

/// What a process has written to one pipe so far.
struct Transcript {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Transcript {
    fn follow(pipe: Option<impl Read + Send + 'static>) -> Self {
        let text = Arc::<Mutex<String>>::default();
        let shared = text.clone();
        let reader = thread::spawn(move || {
            let lines = pipe.map(|pipe| BufReader::new(pipe).split(b'\n'));
            for line in lines.into_iter().flatten().map_while(Result::ok) {
                let mut text = shared.lock().unwrap();
                text.push_str(&String::from_utf8_lossy(&line));
                text.push('\n');
            }
        });
        Self { text, reader }
    }

    fn text(&self) -> String {
        self.text.lock().unwrap().clone()
    }

    /// Whether `wanted` appears before the pipe closes.
    fn shows(&self, wanted: &str) -> bool {
        let seen = || self.text.lock().unwrap().contains(wanted);
        holds_within(PATIENCE, || self.reader.is_finished() || seen()) && seen()
    }
}

/// A running process whose output is collected. Dropping it kills it.
pub struct Process {
    child: Child,
    command: String,
    stdout: Transcript,
    stderr: Transcript,
}

impl Process {
    /// Starts `command`.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_writing_to(command, Stdio::piped())
    }

    /// Starts `command` with a standard output of the caller's.
    #[track_caller]
    pub fn spawn_writing_to(command: &mut Command, stdout: impl Into<Stdio>) -> Self {
        Self::spawn_as_it_is(command.stdin(Stdio::null()).stdout(stdout))
    }

    /// Starts `command` with a standard input of the caller's.
    #[track_caller]
    pub fn spawn_reading(command: &mut Command, stdin: impl Into<Stdio>) -> Self {
        Self::spawn_as_it_is(command.stdin(stdin).stdout(Stdio::piped()))
    }

    #[track_caller]
    fn spawn_as_it_is(command: &mut Command) -> Self {
        let spawned = command.stderr(Stdio::piped()).spawn();
        let words = [command.get_program()].into_iter();
        let command = format!("{:?}", Vec::from_iter(words.chain(command.get_args())));
        let mut child = spawned.unwrap_or_else(|error| panic!("cannot start {command}: {error}"));
        Self {
            stdout: Transcript::follow(child.stdout.take()),
            stderr: Transcript::follow(child.stderr.take()),
            child,
            command,
        }
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The whole lines of standard output so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// The whole lines of standard error so far.
    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Waits for a line of standard output that contains `text`.
    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        assert!(self.stdout.shows(text), "no {text:?} from {self}");
    }

    /// Waits for a line of standard error that contains `text`.
    #[track_caller]
    pub fn wait_for_stderr(&self, text: &str) {
        assert!(self.stderr.shows(text), "no {text:?} from {self}");
    }

    /// Sends a signal, such as `libc::SIGTERM`.
    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: takes no pointer. The id is still the child's: only `wait` and `drop` reap it.
        let result = unsafe { libc::kill(self.id() as libc::pid_t, signal) };
        check(result).expect("signalling a child");
    }

    /// Interrupts the process, as Ctrl-C would, and waits for its end.
    #[track_caller]
    pub fn interrupt(self) -> Finished {
        self.signal(libc::SIGINT);
        self.wait()
    }

    /// Waits for the process to end.
    #[track_caller]
    pub fn wait(self) -> Finished {
        self.wait_at_most(PATIENCE)
    }

    /// Waits for the end of a process that may need more than [`PATIENCE`].
    #[track_caller]
    pub fn wait_at_most(mut self, limit: Duration) -> Finished {
        let ended = holds_within(limit, || {
            let drained = self.stdout.reader.is_finished() && self.stderr.reader.is_finished();
            drained && self.child.try_wait().unwrap().is_some()
        });
        assert!(ended, "no end to {self}");
        Finished {
            status: self.child.wait().unwrap(),
            stdout: self.stdout(),
            stderr: self.stderr(),
            command: self.command.clone(),
        }
    }
}

impl std::fmt::Display for Process {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (stdout, stderr) = (self.stdout(), self.stderr());
        write!(out, "{}\n{stdout}--- stderr\n{stderr}", self.command)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// How a process ended, and all that it wrote. `Display` shows the lot, for assertions.
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
    command: String,
}

impl Finished {
    /// Fails the test unless the exit status is 0.
    #[track_caller]
    pub fn success(self) -> Self {
        assert!(self.status.success(), "{self}");
        self
    }
}

impl std::fmt::Display for Finished {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(out, "{} ({})", self.command, self.status)?;
        write!(out, "{}--- stderr\n{}", self.stdout, self.stderr)
    }
}

/// Turns a system call's negative result into its errno.
pub(crate) fn check<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() {
        return Err(io::Error::last_os_error());
    }
    Ok(result)
}
