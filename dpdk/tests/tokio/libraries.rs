//! Other crates' clients on our sockets, with the kernel's sockets at the other end.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use dpdk::tokio::net::{Stack, UdpSocket};
use dpdk::{PortConfig, QueueId, testing};
use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use hyper::{Request, Response, client, server};
use hyper_util::rt::TokioIo;
use quinn::rustls::RootCertStore;
use quinn::rustls::pki_types::PrivatePkcs8KeyDer;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{ClientConfig, Endpoint, EndpointConfig, ServerConfig, TokioRuntime, UdpPoller};
use tokio::io::ReadBuf;

use crate::run;
use crate::wiring::*;

fn stack() -> Stack {
    let pool = testing::pool(2047);
    let mut tap = open_tap("wire", &PortConfig::new(&pool).rx_interrupts(true), &KERNEL);
    start(tap.queue_pair(QueueId::FIRST).unwrap(), &numbered(&pool, 2))
}

#[test]
fn hypers_client_posts_several_requests_on_one_connection() {
    if !is_in_own_network() {
        return;
    }
    run(async {
        let stack = stack();
        let listener = tokio::net::TcpListener::bind("192.0.2.1:80").await.unwrap();
        tokio::spawn(async move {
            let io = TokioIo::new(listener.accept().await.unwrap().0);
            let echo =
                async |it: Request<Incoming>| Ok::<_, Infallible>(Response::new(it.into_body()));
            server::conn::http1::Builder::new()
                .serve_connection(io, service_fn(echo))
                .await
        });
        let io = TokioIo::new(stack.connect(at("192.0.2.1:80")).await.unwrap());
        let (mut requests, connection) = client::conn::http1::handshake(io).await.unwrap();
        tokio::spawn(connection);
        for lines in [1, 30_000, 5] {
            let text = String::from_iter((0..lines).map(|it| format!("{it}\n")));
            let request = Request::post("/").body(text.clone()).unwrap();
            requests.ready().await.unwrap();
            let mut body = requests.send_request(request).await.unwrap().into_body();
            let mut echoed = Vec::new();
            while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await
            {
                echoed.extend_from_slice(&frame.unwrap().into_data().unwrap());
            }
            assert!(echoed == text.as_bytes());
        }
    });
}

#[derive(Debug)]
struct QuicSocket(UdpSocket);

#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl quinn::AsyncUdpSocket for QuicSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        match self.0.try_send_to(transmit.contents, transmit.destination) {
            // QUIC takes a full queue as it takes any other loss.
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    fn poll_recv(
        &self,
        context: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        details: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let (mut buffer, details) = (ReadBuf::new(&mut buffers[0]), &mut details[0]);
        details.addr = ready!(self.0.poll_recv_from(context, &mut buffer))?;
        (details.len, details.stride) = (buffer.filled().len(), buffer.filled().len());
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.0.local_addr())
    }
}

#[test]
fn quinn_moves_a_stream_each_way() {
    if !is_in_own_network() {
        return;
    }
    run(async {
        let socket = QuicSocket(stack().bind_udp(at("0.0.0.0:0")).unwrap());
        let identity = rcgen::generate_simple_self_signed(["server.test".to_owned()]).unwrap();
        let (certificate, mut roots) = (identity.cert.der().clone(), RootCertStore::empty());
        roots.add(certificate.clone()).unwrap();
        let key = PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
        let config = ServerConfig::with_single_cert(vec![certificate], key.into()).unwrap();
        let server = Endpoint::server(config, at("192.0.2.1:443")).unwrap();

        let (config, runtime) = (EndpointConfig::default(), Arc::new(TokioRuntime));
        let client = Endpoint::new_with_abstract_socket(config, None, Arc::new(socket), runtime);
        let (client, config) = (
            client.unwrap(),
            ClientConfig::with_root_certificates(roots.into()),
        );
        let outgoing = client.connect_with(config.unwrap(), at("192.0.2.1:443"), "server.test");
        let (outgoing, incoming) = tokio::join!(outgoing.unwrap(), async {
            server.accept().await.unwrap().await
        });
        let (outgoing, incoming) = (outgoing.unwrap(), incoming.unwrap());
        let run_end = async |(writer, reader): (quinn::SendStream, quinn::RecvStream),
                             is_client| {
            exchange(tokio::io::join(reader, writer), 1, 300_000, is_client).await;
        };
        tokio::join!(
            async { run_end(outgoing.open_bi().await.unwrap(), true).await },
            async { run_end(incoming.accept_bi().await.unwrap(), false).await },
        );
    });
}
