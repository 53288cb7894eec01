//! A logger that uses the library.

use std::process::Command;
use std::sync::{Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use dpdk::{Eal, Vdev};
use test_support::alone;

static EAL: OnceLock<Eal> = OnceLock::new();
static LINES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Under a lock of its own, it takes the control path's lock, and has DPDK log another error.
struct Busy;

impl log::Log for Busy {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let mut lines = LINES.lock().unwrap();
        if !record.args().to_string().contains("inner.pcap") && lines.len() < 2 {
            assert!(EAL.wait().attach(&Vdev::pcap("inner.pcap")).is_err());
        }
        lines.push(record.args().to_string());
    }

    fn flush(&self) {}
}

#[test]
fn a_logger_may_use_the_library() {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let eal = EAL.get_or_init(|| Eal::builder().init().unwrap());
    log::set_logger(&Busy).unwrap();
    log::set_max_level(log::LevelFilter::Error);
    let program = thread::spawn(|| {
        log::error!("the program's own line");
        assert!(eal.attach(&Vdev::pcap("outer.pcap")).is_err());
        while !LINES
            .lock()
            .unwrap()
            .iter()
            .any(|it| it.contains("outer.pcap"))
        {
            thread::sleep(Duration::from_millis(10));
        }
    });
    for _ in 0..3000 {
        if program.is_finished() {
            return program.join().unwrap();
        }
        thread::sleep(Duration::from_millis(10));
    }
    panic!("the logger or the program hangs");
}
