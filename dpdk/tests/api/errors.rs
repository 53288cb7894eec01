//! What errors say about trying again.

use dpdk::{Burst, Errno, Error, MacAddr, PortConfig, QueueId, Vdev, testing};

#[test]
fn a_transient_failure_passes_once_its_cause_is_gone() {
    let pool = testing::pool(2047);
    let port = testing::eal().attach(&Vdev::null()).unwrap();
    let mut port = port
        .configure(&PortConfig::new(&pool))
        .unwrap()
        .start()
        .unwrap();
    let queue = port.rx_queue(QueueId::FIRST).unwrap();
    assert!(!port.rx_queue(QueueId::FIRST).unwrap_err().is_transient());
    let refused = port.stop().unwrap_err();
    assert!(refused.is_transient());
    drop(queue);
    refused.into_inner().stop().unwrap();

    let tiny = testing::pool(1);
    let only = tiny.alloc().unwrap();
    assert!(Error::from(tiny.alloc().unwrap_err()).is_transient());
    drop(only);
    tiny.alloc().unwrap();
}

#[test]
fn bad_input_is_not_transient() {
    let pool = testing::pool(2047);
    let port = testing::eal().attach(&Vdev::null()).unwrap();
    let config = PortConfig::new(&pool);
    let refused = port
        .configure(&config.clone().queues(u16::MAX))
        .unwrap_err();
    assert!(!refused.is_transient());
    let mut port = refused
        .into_inner()
        .configure(&config)
        .unwrap()
        .start()
        .unwrap();

    let mut burst = Burst::<1>::new();
    burst.push(pool.alloc_from(&[0; 3000]).unwrap()).unwrap();
    let chained = port
        .tx_queue(QueueId::FIRST)
        .unwrap()
        .send(&mut burst)
        .unwrap_err();
    assert!(!chained.is_transient() && !Error::from(chained).is_transient());
    assert!(!"no address".parse::<MacAddr>().unwrap_err().is_transient());
    assert!(Errno::new(libc::EAGAIN).is_transient() && !Errno::new(libc::EINVAL).is_transient());
}
