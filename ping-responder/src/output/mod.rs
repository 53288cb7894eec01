//! All that the program prints, as text or as JSON lines.

mod logger;
mod outlet;
mod summary;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;

use anyhow::{Context, Result};
use ping_responder::protocol::{Endpoints, ReplyKind};
use serde_json::{Value, json};

use crate::cli::Options;
use outlet::Outlet;
pub use summary::Summary;

/// Standard output and standard error. Nothing but `wait_for_room` and `flush` ever blocks.
pub struct Output {
    stdout: Outlet,
    stderr: Outlet,
    json: bool,
}

impl Output {
    /// Takes over both streams, and the `log` crate's lines.
    pub fn start(options: &Options) -> io::Result<Self> {
        // A file, as `Stdout` would keep back part of a write.
        let stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let (stdout, stderr) = (Outlet::new(stdout)?, Outlet::new(io::stderr())?);
        logger::install(stderr.clone(), options.eal.contains("--log-level"));
        let json = options.json;
        Ok(Self {
            stdout,
            stderr,
            json,
        })
    }

    /// Shows `text`, or with `--json` puts that on standard error and `value` in its place.
    pub fn announce(&self, text: &str, value: &Value) {
        if self.json {
            self.stderr.send(text);
            self.stdout.send(&value.to_string());
        } else {
            self.stdout.send(text);
        }
    }

    /// Shows the line of `-v` for a reply that starts with `frame`.
    pub fn reply(&self, kind: ReplyKind, frame: &[u8]) {
        let Some(ends) = Endpoints::of(frame) else {
            return;
        };
        let (source_mac, destination_mac) = (ends.source_mac, ends.destination_mac);
        let (source_ip, destination_ip) = (ends.source_ip, ends.destination_ip);
        self.stdout.offer(&if self.json {
            let line = json!({
                "type": "reply",
                "kind": kind.name(),
                "source_mac": source_mac.to_string(),
                "source_ip": source_ip,
                "destination_mac": destination_mac.to_string(),
                "destination_ip": destination_ip,
            });
            line.to_string()
        } else {
            format!("{kind} {source_mac} {source_ip} > {destination_mac} {destination_ip}")
        });
    }

    /// Shows the line of `--stats`.
    pub fn rates(&self, earlier: &Summary, now: &Summary) {
        self.stdout.offer(&if self.json {
            now.rates_as_json(earlier).to_string()
        } else {
            now.rates_as_text(earlier)
        });
    }

    /// The line that `--json` would end with, were this the end.
    pub fn summary_as_json(&self, summary: &Summary) -> Value {
        summary.as_json(self.stdout.lines_dropped())
    }

    /// Shows the summary, which is the last line.
    pub fn summary(&self, summary: &Summary) -> Result<()> {
        let lines_dropped = self.stdout.lines_dropped();
        let text = summary.as_text(lines_dropped);
        if self.json {
            self.stdout
                .send(&summary.as_json(lines_dropped).to_string());
        } else {
            self.stdout.send(&text);
        }
        match self.stdout.flush() {
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                log::warn!("nobody is reading standard output, so the summary is here:\n{text}");
                Ok(())
            }
            flushed => flushed.context("cannot write to standard output"),
        }
    }

    /// Waits for the reader, where there is no traffic to miss meanwhile.
    pub fn wait_for_room(&self) {
        self.stdout.wait_for_room();
    }

    /// Shows why the program failed, if it did, and waits until that is written.
    pub fn finish(self, failure: Option<&anyhow::Error>) {
        if let Some(failure) = failure {
            self.stderr.send(&format!("error: {failure:#}"));
        }
        // There is nowhere left to report a failure to.
        let _ = self.stderr.flush();
    }
}
