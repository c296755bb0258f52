use std::{convert::Infallible, net::SocketAddr};

use http::{Request, Response, StatusCode};
use hyper::service::service_fn;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::oneshot,
    time::timeout,
};

use super::*;

const BRIEF: Duration = Duration::from_millis(100);
const AMPLE: Duration = Duration::from_secs(10);

/// Upgrades `/echo` in a task of its own, as axum does, and answers anything else with 200.
async fn answer(mut request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    let mut response = Response::default();
    if request.uri() == "/echo" {
        let upgrade = hyper::upgrade::on(&mut request);
        tokio::spawn(async move {
            let (mut reader, mut writer) = tokio::io::split(TokioIo::new(upgrade.await.unwrap()));
            let _ = tokio::io::copy(&mut reader, &mut writer).await;
        });
        *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
        crate::headers::ask_for_websocket(response.headers_mut());
    }
    Ok(response)
}

async fn start(limit: usize) -> (SocketAddr, Drain) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let drain = Drain::default();
    let shared = drain.clone();
    tokio::spawn(async move {
        let handle = |connection| {
            let drain = shared.clone();
            let limits = HeadLimits { timeout: AMPLE * 6, bytes: 8 << 10 };
            async move { serve_http(connection, limits, &drain, service_fn(answer)).await }
        };
        accept_shared(listener, limit, |_| true, &shared, handle).await;
    });
    (address, drain)
}

/// Returns the connection if the request is answered.
async fn request(address: SocketAddr, path: &str) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(address).await.ok()?;
    let head = format!("GET {path} HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n");
    stream.write_all(head.as_bytes()).await.ok()?;
    let mut answer = Vec::new();
    while !answer.ends_with(b"\r\n\r\n") {
        answer.push(stream.read_u8().await.ok()?);
    }
    Some(stream)
}

#[tokio::test]
async fn the_drain_waits_for_an_upgraded_connection() {
    let (address, drain) = start(8).await;
    let mut socket = request(address, "/echo").await.unwrap();
    drain.close();
    assert!(timeout(BRIEF, drain.finished()).await.is_err());
    assert!(request(address, "/").await.is_none());
    socket.write_u8(7).await.unwrap();
    assert_eq!(socket.read_u8().await.unwrap(), 7);
    drop(socket);
    timeout(AMPLE, drain.finished()).await.unwrap();
}

#[tokio::test]
async fn the_drain_does_not_wait_for_an_idle_connection() {
    let (address, drain) = start(8).await;
    let _idle = request(address, "/").await.unwrap();
    drain.close();
    timeout(AMPLE, drain.finished()).await.unwrap();
}

#[tokio::test]
async fn the_drain_waits_for_a_detached_task() {
    let drain = Drain::default();
    let (finish, finished) = oneshot::channel::<()>();
    drain.spawn(finished);
    drain.close();
    assert!(timeout(BRIEF, drain.finished()).await.is_err());
    drop(finish);
    timeout(AMPLE, drain.finished()).await.unwrap();
}

#[tokio::test]
async fn an_upgraded_connection_counts_against_the_limit() {
    let (address, _drain) = start(1).await;
    let socket = request(address, "/echo").await.unwrap();
    assert!(request(address, "/").await.is_none());
    drop(socket);
    let admitted = async {
        while request(address, "/").await.is_none() {
            sleep(BRIEF / 10).await;
        }
    };
    timeout(AMPLE, admitted).await.unwrap();
}
