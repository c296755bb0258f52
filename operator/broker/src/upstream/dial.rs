//! The way from an allowed destination to a TCP connection. The address that is checked is the one that is
//! dialled.

use std::{io, net::IpAddr, time::Duration};

use cloister_policy::{AddressClass, Destination};
use futures::{StreamExt, stream::FuturesUnordered};
use rustix::net::sockopt::{set_socket_keepalive, set_tcp_keepidle};
use tokio::{
    net::TcpStream,
    time::{sleep, timeout},
};

use super::{Error, corporate_proxy};
use crate::{broker::Broker, limits, settings::Settings, socket::Socket};

/// RFC 8305's head start for each address over the next.
const STAGGER: Duration = Duration::from_millis(250);
const ADDRESSES_PER_FAMILY: usize = 4;
/// Keeps a NAT gateway from forgetting a stream while a model thinks.
const KEEPALIVE: Duration = Duration::from_secs(60);

pub struct Dialled {
    pub socket: Socket,
    /// This is absent behind an upstream proxy, which chooses it.
    pub address: Option<IpAddr>,
}

pub async fn dial(
    broker: &Broker,
    settings: &Settings,
    destination: &Destination,
    port: u16,
) -> Result<Dialled, Error> {
    let dialling = async {
        let addresses = match resolve(broker, settings, destination).await {
            Ok(addresses) => Ok(permitted(settings, destination, port, addresses)?),
            Err(error) => Err(error),
        };
        // Behind a proxy, public names often do not resolve at all.
        let is_public = |address: &IpAddr| {
            AddressClass::of(*address, &settings.policy.cluster_ranges) == AddressClass::Public
        };
        let is_outside = addresses.iter().flatten().all(is_public);
        match settings
            .upstream_proxy
            .as_ref()
            .filter(|proxy| is_outside && corporate_proxy::serves(proxy, destination))
        {
            Some(proxy) => {
                let connected =
                    async { connect(resolve(broker, settings, &proxy.host).await?, proxy.port).await };
                let (socket, _) =
                    connected.await.map_err(|error| Error::Proxy(format!("is out of reach: {error}")))?;
                Ok(Dialled {
                    socket: corporate_proxy::tunnel(proxy, socket, destination, port).await?,
                    address: None,
                })
            }
            None => connect(addresses?, port)
                .await
                .map(|(socket, address)| Dialled { socket, address: Some(address) }),
        }
    };
    timeout(limits::HANDSHAKE_TIMEOUT, dialling).await.map_err(|_| Error::TimedOut)?
}

async fn resolve(
    broker: &Broker,
    settings: &Settings,
    destination: &Destination,
) -> Result<Vec<IpAddr>, Error> {
    match destination {
        Destination::Address(address) => Ok(vec![*address]),
        named => broker.resolver.resolve(&settings.dns_name(named)).await,
    }
}

fn permitted(
    settings: &Settings,
    destination: &Destination,
    port: u16,
    mut addresses: Vec<IpAddr>,
) -> Result<Vec<IpAddr>, Error> {
    let mut refusal = None;
    addresses.retain(|address| {
        settings.policy.check_address(destination, *address, port).map_err(|why| refusal = Some(why)).is_ok()
    });
    match refusal {
        Some(refusal) if addresses.is_empty() => Err(Error::Refused(refusal)),
        _ => Ok(addresses),
    }
}

/// Tries the two families by turns, starting the next address when one fails or is slow.
async fn connect(addresses: Vec<IpAddr>, port: u16) -> Result<(Socket, IpAddr), Error> {
    let (v4, v6): (Vec<_>, Vec<_>) = addresses.into_iter().partition(IpAddr::is_ipv4);
    let by_turns: Vec<IpAddr> =
        (0..ADDRESSES_PER_FAMILY).flat_map(|n| [v4.get(n), v6.get(n)]).flatten().copied().collect();
    let mut waiting = by_turns.into_iter();
    let mut attempts = FuturesUnordered::new();
    let mut first_error = None;
    loop {
        attempts.extend(
            waiting
                .next()
                .map(|address| async move { io::Result::Ok((connect_to(address, port).await?, address)) }),
        );
        tokio::select! {
            attempt = attempts.next() => match attempt {
                Some(Ok(connected)) => return Ok(connected),
                Some(Err(error)) => drop(first_error.get_or_insert(error)),
                None => return Err(first_error.map_or(Error::NoSuchName, Error::Connect)),
            },
            () = sleep(STAGGER), if waiting.len() > 0 => {}
        }
    }
}

async fn connect_to(address: IpAddr, port: u16) -> io::Result<Socket> {
    let tcp = TcpStream::connect((address, port)).await?;
    tcp.set_nodelay(true)?;
    set_socket_keepalive(&tcp, true)?;
    set_tcp_keepidle(&tcp, KEEPALIVE)?;
    Ok(Socket::new(tcp, None))
}
