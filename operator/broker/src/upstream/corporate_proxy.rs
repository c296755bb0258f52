//! Reaching public hosts through the forward proxy that some networks demand.

use base64::prelude::*;
use bytes::Bytes;
use cloister_policy::Destination;
use cloister_wire::UpstreamProxy;
use http::{Request, header};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;

use super::Error;
use crate::socket::Socket;

pub fn serves(proxy: &UpstreamProxy, destination: &Destination) -> bool {
    match destination {
        Destination::Host(host) => !proxy.bypass.iter().any(|pattern| pattern.matches(host)),
        Destination::Service(_) | Destination::Address(_) => false,
    }
}

/// Asks for a tunnel, inside which the broker verifies the server as it always does.
pub async fn tunnel(
    proxy: &UpstreamProxy,
    socket: Socket,
    destination: &Destination,
    port: u16,
) -> Result<Socket, Error> {
    let broken = |error: hyper::Error| Error::Proxy(format!("broke off: {error}"));
    let target = format!("{destination}:{port}");
    let mut request = Request::connect(&target).header(header::HOST, &target);
    if let Some(login) = &proxy.login {
        request = request
            .header(header::PROXY_AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(login.expose())));
    }
    let request = request
        .body(Empty::<Bytes>::new())
        .map_err(|_| Error::Proxy(format!("cannot be asked for {target}")))?;

    let (mut sender, connection) = http1::handshake(TokioIo::new(socket)).await.map_err(broken)?;
    let answer = async move {
        let status = sender.send_request(request).await.map_err(broken)?.status();
        if status.is_success() { Ok(()) } else { Err(Error::Proxy(format!("answered {status}"))) }
    };
    let ((), parts) =
        tokio::try_join!(biased; answer, async { connection.without_shutdown().await.map_err(broken) })?;
    let mut socket = parts.io.into_inner();
    socket.put_back(&parts.read_buf);
    Ok(socket)
}
