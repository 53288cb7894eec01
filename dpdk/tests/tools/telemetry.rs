//! Each test has a process, and so a server, of its own.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use dpdk::{Burst, Eal, Mempool, PortConfig, QueueId, Vdev, telemetry};
use serde_json::{Value, json};

use crate::client::Client;
use crate::{is_alone, start_eal};

fn served(prefix: &str) -> Option<(Eal, Client)> {
    let eal = is_alone().then(|| start_eal(prefix, &[]))?;
    let client = Client::connect(&telemetry::serve(&eal).unwrap()).unwrap();
    Some((eal, client))
}

#[test]
fn a_command_answers_with_its_value_for_as_long_as_it_is_registered() {
    let Some((_eal, mut client)) = served("own") else {
        return;
    };
    assert_eq!(client.greeting["pid"], std::process::id());
    assert_eq!(client.ask("/info"), client.greeting);
    let help = "Says \"it\" back,\n\\ twice";
    let echo = telemetry::register("/test/echo", help, |text| {
        text.map(|text| BTreeMap::from([("said", (text.to_owned(), u64::MAX, -1, 0.5))]))
    });
    let echo = echo.unwrap();
    let said = json!({ "said": ["a,\"é\"", u64::MAX, -1, 0.5] });
    assert_eq!(client.ask("/test/echo,a,\"é\""), said);
    assert_eq!(client.ask("/test/echo"), Value::Null);
    assert_eq!(
        client.ask("/help,/test/echo"),
        json!({ "/test/echo": help })
    );
    assert!(
        client
            .ask("/")
            .as_array()
            .unwrap()
            .contains(&"/test/echo".into())
    );

    for (name, words) in [
        ("/test/echo", "registered already"),
        ("/help", "DPDK's"),
        ("/ethdev/stats", "DPDK's"),
        ("test", "must be `/`"),
        ("/a,b", "must be `/`"),
        (&"/".repeat(56), "up to 54"),
    ] {
        let error = telemetry::register(name, "", |_| 0)
            .unwrap_err()
            .to_string();
        assert!(error.contains(name) && error.contains(words), "{error}");
    }
    assert_eq!(client.ask("/test/echo,a,\"é\""), said);
    drop(echo);
    assert_eq!(client.ask("/test/echo,a"), Value::Null);
    assert!(
        !client
            .ask("/")
            .as_array()
            .unwrap()
            .contains(&"/test/echo".into())
    );
}

#[test]
fn a_panic_or_a_value_that_cannot_be_sent_gives_null_and_harms_nothing() {
    let Some((_eal, mut client)) = served("panic") else {
        return;
    };
    let repeat = |count: Option<&str>| "x".repeat(count.unwrap().parse().unwrap());
    let _repeat = telemetry::register("/repeat", "", repeat).unwrap();
    let _keys = telemetry::register("/keys", "", |_| BTreeMap::from([((1, 2), 3)])).unwrap();
    for request in [
        "/repeat",
        "/repeat,70000",
        "/keys",
        "/\"unknown\"",
        "/help,/unknown",
    ] {
        assert_eq!(client.ask(request), Value::Null);
    }
    assert_eq!(client.ask("/repeat,60000").as_str().unwrap().len(), 60000);

    let mut total = 0;
    let add = |number: Option<&str>| {
        total += number.unwrap().parse::<u32>().unwrap();
        total
    };
    let ask = || ["/add,2", "/add", "/add,3"].map(|request| client.ask(request));
    let replies = telemetry::register_during("/add", "", add, ask).unwrap();
    assert_eq!((json!(replies), total), (json!([2, null, 5]), 5));
    assert_eq!(client.ask("/add,1"), Value::Null);
}

#[test]
fn dpdk_answers_about_started_ports_and_nothing_unsafe_reaches_it() {
    let Some((eal, mut client)) = served("ports") else {
        return;
    };
    let config = PortConfig::new(&Mempool::new(&eal, 255).unwrap());
    let port = eal.attach(&Vdev::null()).unwrap();
    assert_eq!(client.ask("/ethdev/list"), json!([0]));
    assert_eq!(client.ask("/ethdev/xstats,0"), Value::Null);
    let mut port = port.configure(&config).unwrap().start().unwrap();
    let mut rx = port.rx_queue(QueueId::FIRST).unwrap();
    rx.receive(&mut Burst::<32>::new());
    assert_eq!(client.ask("/ethdev/stats,0")["ipackets"], 32);
    assert_eq!(client.ask("/ethdev/xstats,0")["rx_good_packets"], 32);
    assert_eq!(client.ask("/ethdev/link_status,0")["status"], "UP");

    for command in client.ask("/").as_array().unwrap() {
        let command = command.as_str().unwrap();
        assert!(
            client.ask(&format!("/help,{command}"))[command].is_string(),
            "{command}"
        );
        let parameter = if command == "/help" { "/" } else { "0" };
        assert!(
            !client.ask(&format!("{command},{parameter}")).is_null(),
            "{command}"
        );
    }
    for request in [
        "/ethdev/stats",
        "/ethdev/stats,1",
        "/ethdev/stats,65536",
        "/eal/heap_info,60000",
        "/eal/memzone_info,60000",
        "/mempool/list",
    ] {
        assert_eq!(client.ask(request), Value::Null, "{request}");
    }
}

#[test]
fn queries_never_meet_a_port_or_an_eal_that_is_half_gone() {
    static DONE: AtomicBool = AtomicBool::new(false);
    static ANSWERED: AtomicUsize = AtomicUsize::new(0);
    let Some((eal, _)) = served("race") else {
        return;
    };
    let path = telemetry::serve(&eal).unwrap();
    let clients = ["xstats", "stats", "info"].map(|command| {
        let mut client = Client::connect(&path).unwrap();
        thread::spawn(move || {
            while !DONE.load(Ordering::Relaxed) {
                let reply = client.ask(&format!("/ethdev/{command},0"));
                assert_ne!(reply["dev_started"], 0);
                ANSWERED.fetch_add(reply.is_object().into(), Ordering::Relaxed);
            }
            client.ask("/ethdev/list")
        })
    });
    let config = PortConfig::new(&Mempool::new(&eal, 255).unwrap());
    for round in 0..100 {
        let port = eal
            .attach(&Vdev::null())
            .unwrap()
            .configure(&config)
            .unwrap();
        let port = port.start().unwrap().stop().unwrap();
        let _port = port
            .configure(&config.clone().queues(4))
            .unwrap()
            .start()
            .unwrap();
        while ANSWERED.load(Ordering::Relaxed) <= round {
            assert!(!clients.iter().any(|client| client.is_finished()));
            thread::yield_now();
        }
    }
    drop((config, eal));
    assert!(!path.exists());
    DONE.store(true, Ordering::Relaxed);
    for client in clients {
        assert_eq!(client.join().unwrap(), Value::Null);
    }
}

#[test]
fn the_eal_option_starts_this_server_and_leaves_no_other_socket() {
    if !is_alone() {
        return;
    }
    let prefix = std::process::id().to_string();
    let eal = start_eal(&prefix, &["--telemetry"]);
    let sockets = std::fs::read_to_string("/proc/net/unix").unwrap();
    let bound = sockets
        .lines()
        .filter_map(|line| line.split(' ').next_back());
    let mut reachable = Vec::from_iter(bound.filter(|path| {
        path.contains(&format!("safe_dpdk_test_{prefix}/")) && std::fs::exists(path).unwrap()
    }));
    reachable.dedup();
    let path = telemetry::serve(&eal).unwrap();
    assert_eq!(reachable, [path.to_str().unwrap()]);
    assert!(path.ends_with("dpdk_telemetry.v2"));

    let clients = Vec::from_iter(std::iter::from_fn(|| Client::connect(&path)).take(11));
    assert_eq!(clients.len(), 10);
    drop(eal);
    std::fs::remove_dir(path.parent().unwrap()).unwrap();
}

#[test]
fn an_app_tells_its_totals_for_as_long_as_it_lives() {
    let Some((eal, mut client)) = served("app") else {
        return;
    };
    let builder = dpdk::app::App::builder().opened_ports(eal.attach(&Vdev::null()));
    let app = builder.workers(2).start(&eal).unwrap();
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(1), Burst::<8>::new());
    worker.receive(&mut burst);
    worker.send_burst(dpdk::PortId::new(9), &mut burst);
    worker.counter("no_route").unwrap().add(5);

    let totals = client.ask("/app/totals");
    let counted = json!({ "received": 8, "sent": 0, "drops": { "no_such_port": 8 } });
    assert_eq!(totals["workers"][1], counted);
    assert_eq!(
        (&totals["received"], &totals["drops"]),
        (&json!(8), &counted["drops"])
    );
    assert_eq!(totals["counters"], json!({ "no_route": 5 }));
    assert_eq!(totals["ports"]["0"]["received"], 8);
    assert_eq!(totals["ports"]["0"]["device"]["resets"], 0);
    drop(app);
    assert_eq!(client.ask("/app/totals"), Value::Null);
}
