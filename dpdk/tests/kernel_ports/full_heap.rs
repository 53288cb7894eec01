//! Calls on a port while DPDK's heap is full, and what is left after one has failed.

use dpdk::flow::{Action, Rule};
use dpdk::memory::DpdkSlice;

use super::*;

fn with_small_heap(test: impl FnOnce(&Eal, &PortConfig)) {
    if !alone::is_alone() {
        return alone::run_again(Command::new);
    }
    let eal = Eal::builder().lcores(1).memory_mib(16).init().unwrap();
    test(&eal, &PortConfig::new(&Mempool::new(&eal, 1023).unwrap()));
}

/// While its member is absent, failsafe takes any rule, and keeps a copy in the heap.
fn port_for_any_rule(eal: &Eal, config: &PortConfig) -> Port {
    let id = eal.probe("net_failsafe_rules,exec(true)").unwrap()[0];
    start(eal.open_port(id).unwrap(), config).0
}

fn fill_heap(eal: &Eal) -> Vec<DpdkSlice<u8>> {
    let blocks = |len| std::iter::from_fn(move || DpdkSlice::from_fn(eal, None, len, |_| 0).ok());
    [1 << 18, 1 << 12, 1].into_iter().flat_map(blocks).collect()
}

#[test]
fn a_call_that_may_allocate_is_refused_and_a_rule_can_still_be_removed() {
    with_small_heap(|eal, config| {
        let (mut port, rule) = (
            port_for_any_rule(eal, config),
            Rule::new().then(Action::Drop),
        );
        let flow = port.create_flow(&rule).unwrap();
        let blocks = fill_heap(eal);
        for refusal in [
            port.create_flow(&rule).unwrap_err().into(),
            port.validate_flow(&rule).unwrap_err().into(),
            port.set_multicast_groups(&[]).unwrap_err(),
            port.set_link_up(true).unwrap_err(),
            port.extended_stats().unwrap_err(),
        ] {
            assert_says(&refusal, "does not fit in memory");
        }
        port.stats().unwrap();
        flow.remove().unwrap();
        drop(blocks);
        assert!(port.create_flow(&rule).unwrap().is_installed());
    });
}

#[test]
fn a_port_whose_recovery_failed_has_no_rules_for_the_next_port_with_its_id() {
    with_small_heap(|eal, config| {
        let (mut port, rule) = (
            port_for_any_rule(eal, config),
            Rule::new().then(Action::Drop),
        );
        let earlier = port.create_flow(&rule).unwrap();
        let blocks = fill_heap(eal);
        port.recover().unwrap_err();
        drop(blocks);
        assert!(!earlier.is_installed());
        assert_says(&port.create_flow(&rule).unwrap_err(), "recovery failed");
        assert_says(&port.validate_flow(&rule).unwrap_err(), "recovery failed");
        assert_says(&port.flush_flows().unwrap_err(), "recovery failed");
        drop(port);

        let next = port_for_any_rule(eal, config);
        let later = next.create_flow(&rule).unwrap();
        assert_eq!(later.port(), earlier.port());
        drop(earlier);
        assert!(later.is_installed());
        drop(next);
        assert!(!later.is_installed());
    });
}
