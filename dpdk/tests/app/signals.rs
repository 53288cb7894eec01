//! Each test has a process of its own.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use dpdk::app::App;
use rstest::rstest;
use test_support::netns::Process;

use crate::{PATIENCE, is_alone, silent_null, start};

fn handler_of(signal: i32) -> libc::sighandler_t {
    // SAFETY: it only fills a value of ours.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction
    }
}

fn raise(signal: i32) {
    // SAFETY: it takes no pointer.
    unsafe { libc::raise(signal) };
}

#[rstest]
fn a_signal_ends_only_the_run_that_it_came_in(#[values(libc::SIGINT, libc::SIGTERM)] signal: i32) {
    if !is_alone() {
        return;
    }
    let before = handler_of(signal);
    let app = start(App::builder(), [silent_null()]).unwrap();
    assert_eq!(handler_of(signal), before);
    let twice = || [signal; 2].into_iter().for_each(raise);
    let totals = app
        .runner()
        .time_limit(PATIENCE)
        .when_ready(twice)
        .run(|_, _, _| Ok(()));
    let first = totals.unwrap().elapsed();
    assert!(first < PATIENCE);
    assert_eq!(handler_of(signal), before);

    let limit = Duration::from_millis(100);
    let totals = app.runner().time_limit(limit).run(|_, _, _| Ok(()));
    assert!(totals.unwrap().elapsed() >= first + limit);
    let untouched = app.runner().handle_signals(false).run_workers(|_| {
        assert_eq!(handler_of(signal), before);
        Ok(())
    });
    untouched.unwrap();
}

#[test]
fn a_later_signal_kills_a_program_that_is_stuck() {
    const MARK: &str = "SAFE_DPDK_TEST_STUCK";
    if env::var_os(MARK).is_some() {
        let app = start(App::builder().workers(1), [silent_null()]).unwrap();
        let stuck = app.run_workers(|_| {
            raise(libc::SIGTERM);
            thread::sleep(Duration::from_millis(1100));
            println!("the first one was survived");
            raise(libc::SIGTERM);
            Ok(())
        });
        return drop(stuck);
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    let finished = Process::spawn(command.env(MARK, "1")).wait();
    assert!(finished.stdout.contains("was survived"), "{finished}");
    assert_eq!(finished.status.signal(), Some(libc::SIGTERM));
}
