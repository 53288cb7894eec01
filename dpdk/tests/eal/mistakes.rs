//! What a new user does wrong, and is told.

use std::fs::{self, File};
use std::io::{self, Read};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd};
use std::process::{self, Command};
use std::{env, mem};

use dpdk::eal::EalArgs;
use dpdk::hash::HashTable;
use dpdk::lpm::Lpm;
use dpdk::{CpuId, Eal, Errno, Error, MacAddr, Mempool, PortConfig, PortId, Vdev};
use rstest::rstest;

use crate::netns::Netns;
use crate::{allowed_cpus, alone};

fn start(arguments: &str) -> dpdk::Result<Eal> {
    let arguments = EalArgs::parse(arguments.split_whitespace())?;
    Eal::builder().args(arguments).init()
}

/// Runs the calling test in one more process, which gets `value` from [`handed_down`].
fn run_again_with(value: &str) {
    alone::run_again(|program| {
        let mut command = Command::new(program);
        command.env("HANDED_DOWN", value);
        command
    });
}

fn handed_down() -> Option<String> {
    env::var("HANDED_DOWN").ok()
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    assert!(
        !text.contains("Success") && !text.contains("error 0"),
        "{text}"
    );
}

#[test]
fn what_main_prints_is_the_message() {
    fn check(error: impl std::error::Error + 'static) {
        let message = error.to_string();
        let boxed: Box<dyn std::error::Error> = error.into();
        assert_eq!(format!("{boxed:?}"), message);
    }
    alone(|| {
        let eal = start("").unwrap();
        let pool = Mempool::new(&eal, 1).unwrap();
        let mut only = pool.alloc().unwrap();
        check(only.extend_from_slice(&[0; 9000]).unwrap_err());
        let port = eal.attach(&Vdev::null()).unwrap();
        check(eal.open_port(PortId::new(9)).unwrap_err());
        check(pool.alloc().unwrap_err());
        check("nonsense".parse::<MacAddr>().unwrap_err());
        check(
            port.configure(&PortConfig::new(&pool).queues(u16::MAX))
                .unwrap_err(),
        );
        assert_says(&Errno::new(0).to_string(), &["no error code"]);
    });
}

#[rstest]
#[case("-l 0,1000")]
#[case("--lcores 0@1000,1@1000")]
#[case(&format!("-c 0x1{}", "0".repeat(250)))]
fn a_cpu_that_is_not_ours_is_an_error_that_lists_ours(#[case] arguments: &str) {
    alone(|| {
        let error = start(arguments).unwrap_err();
        assert!(matches!(error, Error::BadArgument { .. }));
        assert_says(
            &error.to_string(),
            &["may not run on CPU 1000;", "allowed are: "],
        );
        let error = Eal::builder().cpus([CpuId::new(1000)]).init().unwrap_err();
        assert_says(&error.to_string(), &["may not run on CPU 1000;"]);
        // Nothing was started, so the program can try again.
        start("").unwrap();
    });
}

/// As under `taskset`, or with CPUs that are isolated for DPDK.
#[test]
fn a_cpu_outside_the_affinity_but_inside_the_cpuset_is_taken() {
    alone(|| {
        let all = allowed_cpus();
        let cpus = Vec::from_iter(all.split([',', '-']));
        let (first, last) = (cpus[0], cpus[cpus.len() - 1]);
        // SAFETY: the set is integers, its size is given, and the kernel's CPUs fit in it.
        unsafe {
            let mut set = mem::zeroed();
            libc::CPU_SET(first.parse().unwrap(), &mut set);
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
        }
        let eal = start(&format!("--lcores 0@{first},1@{last}")).unwrap();
        let seen = eal.scope(|scope| scope.launch(eal.workers()[0], allowed_cpus).unwrap().join());
        assert_eq!([allowed_cpus(), seen.unwrap()], [first, last]);
    });
}

#[test]
fn a_service_core_must_be_an_lcore() {
    alone(|| {
        let start = |services| {
            let arguments = EalArgs::parse(["-S", services]).unwrap();
            Eal::builder().lcores(2).args(arguments).init()
        };
        assert_says(
            &start("2").unwrap_err().to_string(),
            &["one of the lcores (0-1)"],
        );
        let eal = start("1").unwrap();
        assert_eq!(eal.workers(), []);
    });
}

/// What `work` writes to standard error, which must fit in a pipe.
fn standard_error_of<T>(work: impl FnOnce() -> T) -> (T, String) {
    let former = io::stderr().as_fd().try_clone_to_owned().unwrap();
    let (mut reader, writer) = io::pipe().unwrap();
    // SAFETY: both descriptors are open, and standard error stays so.
    let redirect = |to: &dyn AsRawFd| assert_eq!(unsafe { libc::dup2(to.as_raw_fd(), 2) }, 2);
    redirect(&writer);
    let value = work();
    redirect(&former);
    drop(writer);
    let mut text = String::new();
    reader.read_to_string(&mut text).unwrap();
    (value, text)
}

#[test]
fn each_failed_device_is_reported_with_its_own_reason_and_no_logger() {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let devices = "--vdev net_pcap0,rx_pcap=nope.pcap --vdev net_null0 \
                   --vdev net_pcap1,rx_pcap=/ -a ff:1f.7 --no-pci";
    let (eal, printed) = standard_error_of(|| start(devices).unwrap());
    let failures = Vec::from_iter(eal.failed_devices().iter().map(Error::to_string));
    assert_eq!(failures.len(), 3, "{failures:?}");
    assert_says(&failures[0], &["`ff:1f.7`", "vfio-pci"]);
    assert_says(
        &failures[1],
        &["`net_pcap0,rx_pcap=nope.pcap`", "No such file"],
    );
    assert_says(&failures[2], &["`net_pcap1,rx_pcap=/`", "Is a directory"]);
    assert!(!failures[2].contains("nope.pcap"), "{}", failures[2]);

    let failures = Vec::from_iter(failures.iter().map(String::as_str));
    assert_says(&printed, &failures);
    let missing = eal.open_port(PortId::new(1)).unwrap_err();
    assert_says(&missing.to_string(), &failures);
}

#[rstest]
#[case(Vdev::tap("new"), "net_admin")]
#[case(Vdev::af_packet("lo"), "net_raw")]
fn a_missing_capability_is_named(#[case] device: Vdev, #[case] capability: &str) {
    if !alone::is_alone() {
        let Some(netns) = Netns::new() else { return };
        return alone::run_again(|program| {
            let (mut command, without) = (netns.command("setpriv"), format!("-{capability}"));
            command.args(["--bounding-set", &without, "--inh-caps", &without]);
            command.arg(program);
            command
        });
    }
    let eal = Eal::builder().vdev(device.clone()).init().unwrap();
    let words = format!("lacks CAP_{}:", capability.to_uppercase());
    assert_says(&eal.failed_devices()[0].to_string(), &[&words]);
    assert_says(&eal.attach(&device).unwrap_err().to_string(), &[&words]);
}

#[rstest]
#[case("", false)]
#[case("--log-level=lib.mempool:debug --log-level=lib.eal:info", true)]
fn with_no_logger_errors_are_printed_and_the_rest_on_request(
    #[case] arguments: &str,
    #[case] verbose: bool,
) {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let (_, printed) = standard_error_of(|| {
        let eal = start(arguments).unwrap();
        drop(eal.attach(&Vdev::pcap("ignored.pcap")));
    });
    assert_says(&printed, &["dpdk: ", "ignored.pcap: No such file"]);
    assert_eq!(
        printed.contains("dpdk: EAL: Selected IOVA"),
        verbose,
        "{printed}"
    );
}

#[rstest]
#[case("", "holds the file prefix")]
#[case("--proc-type=auto", "would make this a secondary")]
#[case("--log-level=*:emerg", "holds the file prefix")]
fn a_second_process_with_the_same_prefix_is_told_who_has_it(
    #[case] arguments: &str,
    #[case] words: &str,
) {
    alone(|| {
        let first = handed_down();
        let holder = first.clone().unwrap_or(process::id().to_string());
        let started = start(&format!("--file-prefix safe-dpdk-{holder} {arguments}"));
        if first.is_some() {
            let holder = format!("(pid {holder})");
            return assert_says(
                &started.unwrap_err().to_string(),
                &[words, &holder, "--file-prefix"],
            );
        }
        let _eal = started.unwrap();
        run_again_with(&holder);
        // SAFETY: the EAL runs, and DPDK returns a static string.
        let directory = unsafe { std::ffi::CStr::from_ptr(dpdk::sys::rte_eal_get_runtime_dir()) };
        let directory = directory.to_str().unwrap();
        assert!(directory.ends_with(&holder) && File::open(format!("{directory}/config")).is_ok());
        fs::remove_dir_all(directory).unwrap();
    });
}

fn number_after(text: &str, words: &str) -> usize {
    let rest = text.split_once(words).expect(text).1;
    let digits = rest.split(|it: char| !it.is_ascii_digit()).next();
    digits.unwrap().parse().expect(text)
}

fn bytes_in_use() -> usize {
    let (mut total, mut free) = (0, 0);
    // SAFETY: the EAL runs, and without hugepages all its memory is node 0's.
    assert!(unsafe { dpdk::sys::dpdk_rs_heap_usage(0, &mut total, &mut free) });
    total - free
}

type Make = fn(&Eal) -> dpdk::Result<Box<dyn std::any::Any>>;

#[rstest]
#[case::pool(|eal: &Eal| Ok(Box::new(Mempool::new(eal, 4095)?) as _))]
#[case::packed(|eal: &Eal| Ok(Box::new(Mempool::builder(4095).packed(true).build(eal)?) as _))]
#[case::jumbo(|eal: &Eal| Ok(Box::new(Mempool::builder(1023).data_room(9000).build(eal)?) as _))]
#[case::tiny(|eal: &Eal| Ok(Box::new(Mempool::builder(20_000).data_room(64).build(eal)?) as _))]
#[case::ring(|eal: &Eal| Ok(Box::new(dpdk::ring::spsc::<u64>(eal, 2_000_000)?) as _))]
#[case::hash(|eal: &Eal| Ok(Box::new(HashTable::<u64, ()>::new(eal, 500_000)?) as _))]
#[case::lpm(|eal: &Eal| Ok(Box::new(Lpm::<Ipv4Addr>::new(eal, 1000)?) as _))]
#[case::lpm6(|eal: &Eal| Ok(Box::new(Lpm::<Ipv6Addr>::new(eal, 1000)?) as _))]
fn what_does_not_fit_gets_its_true_size_and_a_memory_that_works(#[case] make: Make) {
    alone(|| {
        let Some(message) = handed_down() else {
            return run_again_with(&make(&start("-m 8").unwrap()).unwrap_err().to_string());
        };
        assert_says(&message, &["of the EAL's 8 MiB", "give the EAL more"]);
        let eal = start(&format!("-m {}", number_after(&message, "`-m "))).unwrap();
        let before = bytes_in_use();
        let _made = make(&eal).unwrap();
        let taken = (bytes_in_use() - before).div_ceil(1 << 20);
        assert!(
            number_after(&message, " (").abs_diff(taken) <= 1,
            "{taken} MiB: {message}"
        );
    });
}
