//! The counters, as Prometheus reads them.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use dpdk::app::App;
use dpdk::{Burst, PortId, Vdev};

use crate::{PATIENCE, assert_fails, start, turn};

fn counted_app() -> App {
    let app = start(App::builder().workers(2), [Vdev::null()]).unwrap();
    let (mut worker, mut burst) = (app.take_workers().unwrap().remove(1), Burst::<8>::new());
    let from = worker.receive(&mut burst).unwrap();
    worker.send(PortId::new(999), burst.pop().unwrap());
    worker.send_burst(from, &mut burst);
    worker.counter("no_route").unwrap().add(5);
    app
}

fn ask(address: SocketAddr, request: &str) -> String {
    let (mut socket, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    socket.set_read_timeout(Some(PATIENCE / 6)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn each_count_is_a_sample_under_its_type() {
    let _turn = turn();
    let app = counted_app();
    let (text, port) = (app.totals().to_prometheus(), app.ports()[0].id());
    for sample in [
        format!(r#"dpdk_received_packets_total{{worker="0",port="{port}"}} 0"#),
        format!(r#"dpdk_received_packets_total{{worker="1",port="{port}"}} 8"#),
        format!(r#"dpdk_sent_packets_total{{worker="1",port="{port}"}} 7"#),
        r#"dpdk_dropped_packets_total{worker="1",port="none",reason="no_such_port"} 1"#.into(),
        format!(r#"dpdk_device_resets_total{{port="{port}"}} 0"#),
        r#"dpdk_app_no_route_total{worker="1"} 5"#.into(),
    ] {
        assert!(text.lines().any(|line| line == sample), "{sample}\n{text}");
    }
    let mut family = "";
    for line in text.lines().filter(|line| !line.starts_with("# HELP ")) {
        match line.strip_prefix("# TYPE ") {
            Some(rest) => family = rest.strip_suffix(" counter").unwrap(),
            None => assert_eq!(line.split_once('{').unwrap().0, family),
        }
    }
}

#[test]
fn the_server_is_on_loopback_and_waits_for_no_client() {
    const SCRAPE: &str = "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n";
    let _turn = turn();
    let app = counted_app();
    let server = app.serve_metrics(0).unwrap();
    let address = server.address();
    assert!(address.ip().is_loopback());
    assert_fails(
        app.serve_metrics_on(address),
        &format!("cannot serve metrics on {address}"),
    );

    let mut slow = Vec::from_iter((0..40).map(|_| TcpStream::connect(address).unwrap()));
    slow[39].write_all(b"GET /metr").unwrap();
    let (response, text) = (ask(address, SCRAPE), app.totals().to_prometheus());
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.1 200 OK\r\n"), "{head}");
    assert!(head.contains(&format!("Content-Length: {}\r\n", text.len())) && body == text);
    let mut late = String::new();
    slow[39].write_all(b"ics?a=b HTTP/1.0\r\n\r\n").unwrap();
    slow[39].read_to_string(&mut late).unwrap();
    assert_eq!(late, response);

    assert_eq!(
        ask(address, &SCRAPE.replace("GET", "HEAD")),
        format!("{head}\r\n\r\n")
    );
    let long = "G".repeat(8193);
    let statuses = [
        ("GET / HTTP/1.1\n\n", 404),
        ("PUT /metrics\n\n", 501),
        (&long, 431),
    ];
    for (request, status) in statuses {
        assert!(ask(address, request).starts_with(&format!("HTTP/1.1 {status} ")));
    }
    drop(app);
    assert!(ask(address, SCRAPE).starts_with("HTTP/1.1 503 "));
    drop(server);
    assert!(TcpStream::connect(address).is_err());
}
