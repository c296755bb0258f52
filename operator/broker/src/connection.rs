//! A connection from the sandbox: find out what it speaks and where it is going, then hand it on.

use std::{io, net::IpAddr, sync::Arc, time::Duration};

use cloister_policy::{Destination, WEB_PORTS};
use cloister_wire::Protocol;
use futures::future::{AbortHandle, Abortable};
use rustls::server::{Accepted, Acceptor};
use tokio::time::timeout;
use tokio_rustls::StartHandshake;

use crate::{
    broker::Broker,
    certificates::HTTP2,
    http::{self, Entry},
    limits,
    settings::Settings,
    sniff::{Opening, recognise},
    socket::{Socket, Stream},
    tunnel::{self, Tunnel},
    upstream::{self, Dialled},
};

/// How long a client may be silent before the broker asks whether the server speaks first, as in SMTP
/// and MySQL; and how long a first line may stay unfinished before it counts as no HTTP.
const PAUSE: Duration = Duration::from_millis(200);
/// Where the server is not asked, so that silence alone must show that the client waits for it.
const LONG_PAUSE: Duration = Duration::from_secs(2);

/// What is known of a connection before its first byte.
#[derive(Clone)]
pub struct Arrival {
    pub destination: Option<Destination>,
    /// Whether any name given later must agree with `destination`.
    pub binding: bool,
    pub port: u16,
}

impl Arrival {
    /// A client that found a host's real address may still name the host. The address is then not used.
    pub fn captured(destination: Option<Destination>, port: u16) -> Self {
        let binding = !matches!(destination, None | Some(Destination::Address(_)));
        Self { destination, binding, port }
    }
}

/// The sandbox's end of a connection.
#[derive(Clone)]
pub struct Client {
    pub broker: &'static Broker,
    pub connection: AbortHandle,
}

/// With no `arrival`, the client speaks to the broker as its proxy.
pub fn spawn(broker: &'static Broker, socket: Socket, peer: IpAddr, arrival: Option<Arrival>) {
    let (connection, registration) = AbortHandle::new_pair();
    tokio::spawn(Abortable::new(serve(Client { broker, connection }, socket, peer, arrival), registration));
}

/// Each stage is boxed, so that a connection holds memory for the one that it is in, not for the largest.
async fn serve(client: Client, mut socket: Socket, peer: IpAddr, arrival: Option<Arrival>) -> io::Result<()> {
    Box::pin(client.broker.settings_for(peer)).await.ok_or(io::ErrorKind::PermissionDenied)?;
    let arrival = match arrival {
        Some(arrival) => arrival,
        None => match Box::pin(http::serve_http1(&client, Stream::Plain(socket), Entry::Proxy)).await? {
            Some((arrival, tunnelled)) => {
                socket = tunnelled;
                arrival
            }
            None => return Ok(()),
        },
    };
    match Box::pin(open(&client, socket, arrival)).await? {
        Opened::Http1(stream, entry) => Box::pin(http::serve_http1(&client, stream, entry)).await.map(drop),
        Opened::Http2(stream, entry) => Box::pin(http::serve_http2(&client, stream, entry)).await,
        Opened::Tunnel(socket, tunnel) => Box::pin(tunnel::serve(&client, socket, tunnel)).await,
    }
}

enum Opened {
    Http1(Stream, Entry),
    Http2(Stream, Entry),
    Tunnel(Socket, Tunnel),
}

async fn open(client: &Client, mut socket: Socket, arrival: Arrival) -> io::Result<Opened> {
    let settings = client.broker.current().ok_or(io::ErrorKind::PermissionDenied)?;
    let (port, destination) = (arrival.port, arrival.destination.clone());
    let is_http_only =
        destination.as_ref().is_some_and(|destination| settings.is_http_only(destination, port));
    let as_tcp = destination
        .as_ref()
        .filter(|_| !is_http_only)
        .and_then(|destination| Some((destination, settings.policy.decide_tcp(destination, port).ok()?)));
    let mut dialled = None;
    let opening = match as_tcp {
        Some((Destination::Address(_), _)) => Opening::Other,
        // Asking the server first would be a connection that the rate limit has not counted.
        Some((_, grant)) if !grant.rate_limited.is_empty() => sniff(&mut socket, LONG_PAUSE).await?,
        Some((destination, _)) => {
            match first_word(client.broker, &settings, &mut socket, destination, port).await? {
                Some(upstream) => {
                    dialled = Some(upstream);
                    Opening::Other
                }
                None => sniff(&mut socket, PAUSE).await?,
            }
        }
        // A silent client at a web server is one that connects ahead of need.
        None if is_http_only || WEB_PORTS.contains(&port) => {
            if socket.ahead().is_empty() {
                socket.look_further().await?;
            }
            sniff(&mut socket, limits::HANDSHAKE_TIMEOUT).await?
        }
        None => sniff(&mut socket, LONG_PAUSE).await?,
    };
    Ok(match opening {
        Opening::Tls => timeout(limits::HANDSHAKE_TIMEOUT, open_tls(&settings, socket, arrival)).await??,
        Opening::Http1 => Opened::Http1(Stream::Plain(socket), Entry::Plain(arrival)),
        Opening::Http2 => Opened::Http2(Stream::Plain(socket), Entry::Plain(arrival)),
        Opening::Other => {
            Opened::Tunnel(socket, Tunnel { destination, port, protocol: Protocol::Tcp, dialled })
        }
    })
}

/// Waits until one side speaks, and returns the connection to the server if that one did.
async fn first_word(
    broker: &Broker,
    settings: &Settings,
    socket: &mut Socket,
    destination: &Destination,
    port: u16,
) -> io::Result<Option<Result<Dialled, upstream::Error>>> {
    if !socket.ahead().is_empty() {
        return Ok(None);
    }
    let greeting = async {
        tokio::time::sleep(PAUSE).await;
        let mut dialled = upstream::dial(broker, settings, destination, port).await?;
        if dialled.socket.ahead().is_empty() {
            // A server that hangs up unasked is relayed as just that.
            let _ = dialled.socket.look_further().await;
        }
        Ok(dialled)
    };
    tokio::select! {
        spoke = socket.look_further() => match spoke {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
            _ => Ok(None),
        },
        dialled = greeting => Ok(Some(dialled)),
    }
}

async fn sniff(socket: &mut Socket, limit: Duration) -> io::Result<Opening> {
    loop {
        if let Some(opening) = recognise(socket.ahead()) {
            return Ok(opening);
        }
        // No first line is this long, and the HTTP server has a proper answer to that.
        if socket.ahead().len() > limits::HEAD_BYTES {
            return Ok(Opening::Http1);
        }
        match timeout(limit, socket.look_further()).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
            _ => return Ok(Opening::Other),
        }
    }
}

async fn open_tls(settings: &Arc<Settings>, mut socket: Socket, arrival: Arrival) -> io::Result<Opened> {
    let (accepted, length) = read_hello(&mut socket).await?;
    let server_name = accepted.client_hello().server_name().map(str::to_owned);
    let named =
        server_name.as_deref().map(|name| settings.locate(name)).transpose().map_err(io::Error::other)?;
    let agrees = !arrival.binding || named.is_none() || named == arrival.destination;
    let destination = named.clone().or(arrival.destination.clone());

    if agrees
        && destination
            .as_ref()
            .is_some_and(|destination| settings.policy.passes_through(destination, arrival.port))
    {
        return Ok(Opened::Tunnel(
            socket,
            Tunnel { destination, port: arrival.port, protocol: Protocol::Tls, dialled: None },
        ));
    }
    // Even a refused host is answered, since only inside TLS can the client be told why.
    let shown = server_name.or(destination.map(|destination| destination.to_string()));
    let server = settings
        .tls
        .server_for(Destination::unbracketed(shown.as_deref().unwrap_or("unnamed.invalid")))
        .map_err(io::Error::other)?;
    socket.skip(length);
    let tls = StartHandshake::from_parts(accepted, socket).into_stream(server).await?;
    let is_http2 = tls.get_ref().1.alpn_protocol() == Some(HTTP2);
    let (stream, entry) = (Stream::tls(tls), Entry::Tls { arrival, named });
    Ok(if is_http2 { Opened::Http2(stream, entry) } else { Opened::Http1(stream, entry) })
}

/// Reads the ClientHello without taking it, in case it is to be passed through. rustls limits its size.
async fn read_hello(socket: &mut Socket) -> io::Result<(Accepted, usize)> {
    let (mut acceptor, mut length) = (Acceptor::default(), 0);
    loop {
        if length == socket.ahead().len() {
            socket.look_further().await?;
        }
        length += acceptor.read_tls(&mut &socket.ahead()[length..])?;
        if let Some(accepted) = acceptor.accept().map_err(|(error, _)| io::Error::other(error))? {
            return Ok((accepted, length));
        }
    }
}
