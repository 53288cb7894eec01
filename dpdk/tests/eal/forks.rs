//! A fork has none of the EAL's threads, and shares its memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;

use dpdk::{Eal, Error, Mempool};

use crate::{alone, is_cleaned_up};

/// Forks. The parent waits for the child to succeed and gets false; a child that hangs is killed.
fn fork() -> bool {
    let mut status = 0;
    // SAFETY: the other threads are asleep with no lock held, and `status` is an integer.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            return true;
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    assert_eq!(status, 0);
    false
}

fn exit_after(checks: impl FnOnce()) -> ! {
    let failed = catch_unwind(AssertUnwindSafe(checks)).is_err();
    // SAFETY: ends the process.
    unsafe { libc::_exit(failed.into()) }
}

#[test]
fn a_fork_is_refused_lcores_and_frees_nothing_of_its_parents() {
    alone(|| {
        let eal = Eal::builder().lcores(2).init().unwrap();
        let (worker, pool) = (eal.workers()[0], Mempool::new(&eal, 63).unwrap());
        if fork() {
            exit_after(|| {
                let launched = eal.scope(|scope| scope.launch(worker, || ()).map(drop));
                assert!(launched.unwrap_err().to_string().contains("forked"));
                let registered = eal.register_thread();
                assert!(registered.unwrap_err().to_string().contains("forked"));
                drop((pool, eal));
                assert!(!is_cleaned_up());
            });
        }
        let work = || pool.alloc_from(b"parent").unwrap().to_vec();
        let bytes = eal.scope(|scope| scope.launch(worker, work).unwrap().join().unwrap());
        assert_eq!(bytes, b"parent");
    });
}

#[test]
fn a_fork_inside_a_scope_waits_for_no_worker() {
    alone(|| {
        let (eal, forked) = (Eal::builder().lcores(2).init().unwrap(), Barrier::new(2));
        let (is_child, joined) = eal.scope(|scope| {
            let worker = scope.launch(eal.workers()[0], || _ = forked.wait());
            let is_child = fork();
            if !is_child {
                forked.wait();
            }
            (is_child, worker.unwrap().join())
        });
        if is_child {
            exit_after(|| assert!(joined.unwrap_err().is::<Error>()));
        }
        joined.unwrap();
    });
}

#[test]
fn a_fork_of_a_worker_ends_with_its_closure() {
    alone(|| {
        let eal = Eal::builder().lcores(2).init().unwrap();
        let is_child = eal.scope(|scope| scope.launch(eal.workers()[0], fork).unwrap().join());
        assert!(!is_child.unwrap());
    });
}
