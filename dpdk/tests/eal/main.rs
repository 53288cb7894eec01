//! Starting and ending the EAL, which a process does once.

mod forks;
mod logger;
mod mistakes;

use std::process::Command;
use std::sync::Mutex;
use std::thread;

use dpdk::eal::EalArgs;
use dpdk::{Burst, Eal, Error, Mempool, PortConfig, QueueId, Vdev, lcore};
use rstest::rstest;
use test_support::{alone, netns};

static LOG: Mutex<Vec<(log::Level, String)>> = Mutex::new(Vec::new());

struct Recorder {
    then_panic: bool,
}

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        assert_eq!(record.target(), "dpdk");
        LOG.lock()
            .unwrap()
            .push((record.level(), record.args().to_string()));
        assert!(!self.then_panic, "a logger that panics");
    }

    fn flush(&self) {}
}

fn alone_with(logger: &'static Recorder, test: impl FnOnce()) {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    log::set_logger(logger).unwrap();
    log::set_max_level(log::LevelFilter::Debug);
    test();
}

fn alone(test: impl FnOnce()) {
    alone_with(&Recorder { then_panic: false }, test);
}

fn is_cleaned_up() -> bool {
    let log = LOG.lock().unwrap();
    log.iter().any(|(_, line)| line == "the EAL is cleaned up")
}

fn allowed_cpus() -> String {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
    let line = status
        .lines()
        .find_map(|it| it.strip_prefix("Cpus_allowed_list:"));
    line.unwrap().trim().to_owned()
}

#[test]
fn cleanup_waits_for_the_last_queue() {
    alone(|| {
        let eal = Eal::builder().vdev(Vdev::null()).init().unwrap();
        let config = PortConfig::new(&Mempool::new(&eal, 1023).unwrap());
        let port = eal.open_port(eal.ports()[0]).unwrap();
        let mut port = port.configure(&config).unwrap().start().unwrap();
        let mut rx = port.rx_queue(QueueId::FIRST).unwrap();
        drop((eal, config, port));
        assert_eq!(rx.receive(&mut Burst::<8>::new()), 8);
        assert!(!is_cleaned_up());
        drop(rx);
        assert!(is_cleaned_up());
        assert!(matches!(
            Eal::builder().init(),
            Err(Error::AlreadyInitialized)
        ));
    });
}

#[test]
fn an_mbuf_that_outlives_everything_stays_usable() {
    alone(|| {
        let eal = Eal::builder().init().unwrap();
        let mut packet = Mempool::new(&eal, 1023)
            .unwrap()
            .alloc_from(b"last")
            .unwrap();
        drop(eal);
        assert!(!is_cleaned_up());
        packet.extend_from_slice(b" word").unwrap();
        assert_eq!(packet.data(), b"last word");
    });
}

#[test]
fn mbufs_in_the_caches_of_idle_lcores_count_as_home() {
    alone(|| {
        let (eal, pool) = thread::spawn(|| {
            let eal = Eal::builder().lcores(2).init().unwrap();
            let pool = Mempool::new(&eal, 1023).unwrap();
            drop(pool.alloc());
            (eal, pool)
        })
        .join()
        .unwrap();
        eal.scope(|scope| {
            drop(
                scope
                    .launch(eal.workers()[0], || drop(pool.alloc()))
                    .unwrap(),
            )
        });
        drop((pool, eal));
        assert!(is_cleaned_up());
    });
}

#[test]
fn a_main_lcore_that_ends_leaves_no_mbuf_in_its_cache() {
    alone(|| {
        let main_lcore = thread::spawn(|| {
            let pool = Mempool::new(&Eal::builder().init().unwrap(), 1023).unwrap();
            drop(pool.alloc());
            pool
        });
        let pool = main_lcore.join().unwrap();
        assert_eq!(
            Vec::from_iter(std::iter::from_fn(|| pool.alloc().ok())).len(),
            1023
        );
    });
}

#[test]
fn threads_are_pinned_only_when_they_ask() {
    alone(|| {
        let spawned = || thread::spawn(allowed_cpus).join().unwrap();
        let is_one_cpu = |list: String| list.parse::<u32>().is_ok();
        let before = allowed_cpus();
        let eal = Eal::builder().lcores(2).init().unwrap();
        assert_eq!(lcore::current(), Some(eal.main_lcore()));
        assert_eq!(spawned(), before);

        let pinned = eal.pin_thread().unwrap();
        assert!(is_one_cpu(allowed_cpus()));
        drop(pinned);
        assert_eq!(allowed_cpus(), before);

        let on_worker = || {
            (
                allowed_cpus(),
                eal.unpin_thread().map(|_free| spawned()).unwrap(),
            )
        };
        let seen = eal.scope(|scope| scope.launch(eal.workers()[0], on_worker).unwrap().join());
        let (own, spawned) = seen.unwrap();
        assert!(is_one_cpu(own));
        assert_eq!(spawned, before);
    });
}

#[test]
fn a_command_line_is_split_at_the_dashes() {
    alone(|| {
        assert!(Eal::from_args(["app", "--no-huge", "--no-huge"]).is_err());
        let line = "app --no-huge --no-pci --no-shconf --vdev net_null7 -- -l own";
        let (eal, own) = Eal::from_args(line.split(' ')).unwrap();
        assert_eq!(own, ["-l", "own"]);
        assert!(eal.find_port("net_null7").is_some() && !eal.has_hugepages());
        assert!(dpdk::version().starts_with(&dpdk::sys::VERSION[..5]));
    });
}

#[rstest]
#[case("-l 0-x", "bad EAL argument")]
#[case("-n 0", "bad EAL argument")]
#[case("--huge-dir=/nonexistent", "reserve hugepages")]
#[case("--vdev=net_nonesuch0", "its driver is installed")]
fn what_dpdk_refuses_is_an_error_and_not_an_exit(#[case] args: &str, #[case] words: &str) {
    alone(|| {
        let args = EalArgs::parse(args.split(' ')).unwrap();
        let error = Eal::builder().args(args).init().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    });
}

#[test]
fn dpdks_log_reaches_the_logger_and_the_error_even_if_the_logger_panics() {
    alone_with(&Recorder { then_panic: true }, || {
        std::panic::set_hook(Box::new(|_| {}));
        let eal = Eal::builder().init().unwrap();
        drop(std::panic::take_hook());
        let error = eal.attach(&Vdev::pcap("/no/such.pcap")).unwrap_err();
        let Error::Call { log: kept, .. } = error else {
            panic!("{error}");
        };
        assert!(kept.contains("/no/such.pcap"), "{kept}");
        let log = std::mem::take(&mut *LOG.lock().unwrap());
        let logged = log.iter().find(|(_, line)| line.contains("/no/such.pcap"));
        assert_eq!(logged.unwrap().0, log::Level::Error);
        log::set_max_level(log::LevelFilter::Off);
    });
}
