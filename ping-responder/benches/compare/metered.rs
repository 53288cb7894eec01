//! A whole DPDK program, whose ports' counters are read by `meter.c` from inside it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use dpdk::CpuId;
use tempfile::TempDir;

use crate::netns::{Netns, PATIENCE, Process};
use crate::plan::Plan;

pub struct Starting {
    process: Process,
    listener: UnixListener,
    _folder: TempDir,
}

/// A program that is stopped between its turns, so that several can share a core.
pub struct Metered {
    process: Process,
    meter: BufReader<UnixStream>,
}

/// What passed in one turn.
pub struct Reading {
    pub received: f64,
    pub sent: f64,
    pub seconds: f64,
    pub cpu_seconds: f64,
}

impl Starting {
    /// Starts the command line `words`, which polls on `cpu`.
    pub fn new(netns: &Netns, plan: &Plan, cpu: CpuId, words: &[String]) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join("meter");
        let listener = UnixListener::bind(&socket)?;
        listener.set_nonblocking(true)?;
        let mut command = netns.command(&words[0]);
        command.args(&words[1..]);
        command.env("LD_PRELOAD", plan.program("meter.so"));
        command.env("METER_SOCKET", socket);
        command.env("METER_CPU", cpu.to_string());
        Ok(Self {
            process: Process::spawn(&mut command),
            listener,
            _folder: folder,
        })
    }

    /// Waits until it receives frames.
    pub fn ready(self) -> Result<Metered> {
        let (process, began) = (self.process, Instant::now());
        let meter = loop {
            if let Ok((meter, _)) = self.listener.accept() {
                break meter;
            }
            ensure!(began.elapsed() < PATIENCE, "no port started in {process}");
            thread::sleep(Duration::from_millis(5));
        };
        meter.set_read_timeout(Some(PATIENCE))?;
        let meter = BufReader::new(meter);
        let mut program = Metered { process, meter };
        while program.turn(10)?.received == 0.0 {
            let process = &program.process;
            ensure!(began.elapsed() < PATIENCE, "no frame reached {process}");
        }
        Ok(program)
    }
}

impl Metered {
    pub fn turn(&mut self, milliseconds: u32) -> Result<Reading> {
        self.process.signal(libc::SIGCONT);
        let reading = self.read(milliseconds);
        self.process.signal(libc::SIGSTOP);
        reading.with_context(|| format!("no reading from {}", self.process))
    }

    fn read(&mut self, milliseconds: u32) -> Result<Reading> {
        let request = format!("{milliseconds}\n");
        self.meter.get_mut().write_all(request.as_bytes())?;
        let mut answer = String::new();
        self.meter.read_line(&mut answer)?;
        let figures = answer.split_whitespace().map(str::parse);
        let figures = figures.collect::<Result<Vec<f64>, _>>()?;
        let [received, sent, seconds, cpu_seconds] = figures[..] else {
            bail!("a malformed answer: {answer:?}");
        };
        Ok(Reading {
            received,
            sent,
            seconds,
            cpu_seconds,
        })
    }
}
