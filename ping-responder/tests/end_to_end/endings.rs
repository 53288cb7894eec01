//! Signals, and terminals that close.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::CommandExt;

use rstest::rstest;

use crate::netns::{Netns, Process};
use crate::rig::{Link, READY, ping};

fn is_promiscuous(netns: &Netns) -> bool {
    !netns
        .ip("-details link show wire")
        .contains("promiscuity 0")
}

/// Starts a responder on `wire`, with SIGHUP at this disposition whatever the test runner's is.
fn start(netns: &Netns, on_hangup: libc::sighandler_t, stdout: Option<File>) -> Process {
    let mut command = Link::AfPacket.command(netns, "");
    // SAFETY: `signal` may be called between fork and exec, and is given no handler.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGHUP, on_hangup);
            Ok(())
        })
    };
    match stdout {
        Some(stdout) => Process::spawn_writing_to(&mut command, stdout),
        None => Process::spawn(&mut command),
    }
}

#[rstest]
fn a_signal_is_a_clean_stop(#[values(libc::SIGHUP, libc::SIGINT, libc::SIGTERM)] signal: i32) {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let responder = start(&netns, libc::SIG_DFL, None);
    responder.wait_for(READY);
    assert!(is_promiscuous(&netns));
    responder.signal(signal);
    let run = responder.wait().success();
    assert!(run.stdout.contains("Received "), "{run}");
    assert!(!is_promiscuous(&netns));
}

#[test]
fn under_nohup_a_hangup_changes_nothing() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let responder = start(&netns, libc::SIG_IGN, None);
    responder.wait_for(READY);
    responder.signal(libc::SIGHUP);
    ping(&netns, 2, "192.0.2.2");
    responder.interrupt().success();
}

/// The end that a terminal emulator holds, and the end that a program writes to.
fn terminal() -> (File, File) {
    let emulator = File::options().read(true).write(true).open("/dev/ptmx");
    let emulator = emulator.unwrap();
    let flags = libc::O_RDWR | libc::O_NOCTTY | libc::O_CLOEXEC;
    // SAFETY: neither call takes a pointer, and the second gives a descriptor that nobody owns.
    let program = unsafe {
        assert_eq!(libc::unlockpt(emulator.as_raw_fd()), 0);
        let program = libc::ioctl(emulator.as_raw_fd(), libc::TIOCGPTPEER, flags);
        assert!(program >= 0);
        File::from_raw_fd(program)
    };
    (emulator, program)
}

#[test]
fn a_summary_that_a_closed_terminal_cannot_show_is_no_failure() {
    let Some(netns) = Link::AfPacket.netns() else {
        return;
    };
    let (emulator, program) = terminal();
    let responder = start(&netns, libc::SIG_DFL, Some(program));
    let mut lines = BufReader::new(emulator).lines();
    assert!(lines.any(|line| line.unwrap() == READY), "{responder}");
    drop(lines);
    responder.signal(libc::SIGHUP);
    responder.wait().success();
    assert!(!is_promiscuous(&netns));
}
