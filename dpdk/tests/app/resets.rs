//! A device that asks for a reset. No virtual one does, so the test raises DPDK's event.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::Mutex;
use std::time::Duration;
use std::{mem, ptr};

use dpdk::app::{App, AppPort};
use dpdk::{Burst, Vdev};
use rstest::rstest;

use crate::{PATIENCE, runner, start, turn};

fn ask_for_reset(port: &AppPort) {
    type Find = unsafe extern "C" fn(*const c_char) -> *mut c_void;
    type Raise = unsafe extern "C" fn(*mut c_void, u32, *mut c_void) -> c_int;
    let name = CString::new(port.info().name()).unwrap();
    // SAFETY: DPDK exports both for its drivers, with these signatures, and the port exists.
    unsafe {
        let symbol = |name: &CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        let find: Option<Find> = mem::transmute(symbol(c"rte_eth_dev_allocated"));
        let raise: Option<Raise> = mem::transmute(symbol(c"rte_eth_dev_callback_process"));
        let device = find.unwrap()(name.as_ptr());
        raise.unwrap()(device, dpdk::sys::RTE_ETH_EVENT_INTR_RESET, ptr::null_mut());
    }
}

#[rstest]
#[case::a_queue_each(2, 2)]
#[case::a_shared_queue(3, 1)]
fn a_run_brings_the_port_back_and_loses_no_mbuf(#[case] workers: usize, #[case] queues: u16) {
    let _turn = turn();
    let app = start(
        App::builder().workers(workers).queues(queues),
        [Vdev::null()],
    )
    .unwrap();
    let (port, seen) = (&app.ports()[0], Mutex::new((0, 0)));
    // Each reset is asked for once packets have flowed since the one before.
    let step = || {
        let (totals, (asked, sent)) = (app.totals(), &mut *seen.lock().unwrap());
        if totals.devices()[&port.id()].resets < *asked {
            *sent = totals.traffic().sent;
        } else if totals.traffic().sent > *sent + 10_000 {
            *asked += 1;
            match asked {
                ..=2 => ask_for_reset(port),
                _ => app.stop_handle().stop(),
            }
        }
        Ok(())
    };
    let totals = runner(&app)
        .every(Duration::from_millis(1), step)
        .run_workers(|worker| {
            if worker.index() == 1 {
                return Ok(());
            }
            worker.for_each_burst(|worker, from, burst| {
                worker.send_burst(from, burst);
                Ok(())
            })
        });
    let totals = totals.unwrap();
    assert!(
        totals.elapsed() < PATIENCE && totals.devices()[&port.id()].resets == 2,
        "{totals}"
    );
    let pool = app.pool().clone();
    app.close().unwrap();
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn other_ports_go_on_while_one_is_away() {
    let _turn = turn();
    let app = start(App::builder().workers(1), [Vdev::null(), Vdev::null()]).unwrap();
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(0), Burst::<8>::new());
    let [away, other] = [0, 1].map(|place| app.ports()[place].id());
    let mut forward = || {
        app.maintain().unwrap();
        assert!(worker.next_turn());
        while let Some(from) = worker.receive(&mut burst) {
            worker.send_burst(worker.peer(from), &mut burst);
        }
        app.totals().by_port()
    };
    ask_for_reset(&app.ports()[0]);
    let during = forward();
    assert_eq!((during[&away].received, during[&other].received), (0, 256));
    assert_eq!(during[&away].drops, [("no_queue", 256)].into());
    let after = forward();
    assert_eq!((after[&away].received, after[&away].sent), (256, 256));
}
