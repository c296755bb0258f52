//! The broker's ports, and what each of them is for.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
};

use anyhow::{Context, Result};
use cloister_policy::Destination;
use cloister_proxy::serve::ACCEPT_PAUSE;
use cloister_wire::{BrokerServices, layout};
use rustix::net::sockopt::{ip_original_dst, ipv6_original_dst};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream, UdpSocket},
    task::JoinSet,
};

use crate::{
    Placement,
    broker::Broker,
    connection::{self, Arrival},
    control, dns, limits, metrics,
    settings::Settings,
    socket::Socket,
};

#[derive(Clone, PartialEq, Eq, Hash)]
enum Role {
    /// Where the sidecar's packet rules send every connection.
    Capture,
    /// A port of a broker in its own pod. The runner arrives here when it dials this port of a name that it
    /// resolved.
    Service {
        destination: Option<Destination>,
        port: u16,
    },
    Proxy,
    Control,
    Dns,
    Metrics,
}

pub fn start(broker: &'static Broker) -> Result<()> {
    let listen = |address: IpAddr, port: u16, role: Role| {
        let listener = bind(address, port).with_context(|| format!("cannot listen on port {port}"))?;
        tokio::spawn(accept(broker, listener, role));
        anyhow::Ok(())
    };
    let addresses = match broker.placement {
        Placement::Pod => vec![broker.pod_address],
        Placement::Sidecar if bind(Ipv6Addr::LOCALHOST.into(), 0).is_err() => {
            vec![Ipv4Addr::LOCALHOST.into()]
        }
        Placement::Sidecar => vec![Ipv6Addr::LOCALHOST.into(), Ipv4Addr::LOCALHOST.into()],
    };
    listen(broker.pod_address, layout::METRICS_PORT, Role::Metrics)?;
    for address in addresses {
        let udp = std::net::UdpSocket::bind((address, layout::DNS_PORT)).context("cannot listen for DNS")?;
        udp.set_nonblocking(true)?;
        tokio::spawn(dns::serve_udp(broker, UdpSocket::from_std(udp)?));
        listen(address, layout::DNS_PORT, Role::Dns)?;
        match broker.placement {
            Placement::Sidecar => listen(address, layout::CAPTURE_PORT, Role::Capture)?,
            Placement::Pod => listen(address, layout::CONTROL_PORT, Role::Control)?,
        }
        // This comes last, because the sidecar's postStart hook takes this port for the sign that all is
        // ready.
        listen(address, layout::PROXY_PORT, Role::Proxy)?;
    }
    tokio::spawn(follow_service_ports(broker));
    Ok(())
}

fn bind(address: IpAddr, port: u16) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit this, which saves a system call for each.
    socket.set_nodelay(true)?;
    socket.bind(SocketAddr::new(address, port))?;
    socket.listen(limits::CONNECTIONS as u32)
}

/// Opens and closes ports as the rules change.
async fn follow_service_ports(broker: &'static Broker) {
    let mut updates = broker.settings.subscribe();
    let mut open: HashMap<(u16, Role), JoinSet<()>> = HashMap::new();
    loop {
        let settings = updates.borrow_and_update().clone();
        let wanted: Vec<_> =
            settings.iter().flat_map(|settings| &settings.services).flat_map(service_ports).collect();
        for (_, mut task) in open.extract_if(|listener, _| !wanted.contains(listener)).collect::<Vec<_>>() {
            task.shutdown().await;
        }
        for (port, role) in wanted {
            if !open.contains_key(&(port, role.clone())) {
                match bind(broker.pod_address, port) {
                    Ok(listener) => drop(
                        open.entry((port, role.clone())).or_default().spawn(accept(broker, listener, role)),
                    ),
                    Err(error) => {
                        tracing::warn!(port, %error, "cannot listen; only the proxy serves this port")
                    }
                }
            }
        }
        broker.listening_for.send_replace(settings);
        if updates.changed().await.is_err() {
            return;
        }
    }
}

/// Returns once the ports of the latest settings are open, or have failed to open.
pub async fn service_ports_opened(broker: &Broker) {
    let is_latest = |done: &Option<Arc<Settings>>| {
        done.as_ref().map(Arc::as_ptr) == broker.current().as_ref().map(Arc::as_ptr)
    };
    let _ = broker.listening_for.subscribe().wait_for(is_latest).await;
}

fn service_ports(services: &BrokerServices) -> impl Iterator<Item = (u16, Role)> {
    let shared = services.ports.iter().map(|&port| (port, Role::Service { destination: None, port }));
    shared.chain(services.aliases.iter().flat_map(|alias| {
        alias
            .ports
            .iter()
            .map(|(&port, &own)| (own, Role::Service { destination: Some(alias.destination.clone()), port }))
    }))
}

/// This is not the shared accept loop: all ports share one limit, they come and go, and a broker has no drain.
async fn accept(broker: &'static Broker, listener: TcpListener, role: Role) {
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        // Metrics matter most when the sandbox has used up its connections.
        let permits = if role == Role::Metrics { &broker.metrics.connections } else { &broker.connections };
        match permits.try_acquire() {
            Ok(permit) => dispatch(broker, Socket::new(stream, Some(permit)), peer.ip(), &role),
            Err(_) => {
                broker.metrics.dropped_connections.inc();
                broker
                    .operator
                    .note_refusal(|| format!("Refused a connection: {} are open", limits::CONNECTIONS));
            }
        }
    }
}

/// Spawns a task of just the size that the role needs. An error ends its connection, and concerns no other.
fn dispatch(broker: &'static Broker, socket: Socket, peer: IpAddr, role: &Role) {
    let arrival = match role {
        Role::Metrics => return drop(tokio::spawn(metrics::serve(broker, socket))),
        Role::Dns => return drop(tokio::spawn(dns::serve_tcp(broker, socket, peer))),
        Role::Control => return drop(tokio::spawn(control::serve(broker, socket, peer))),
        Role::Proxy => None,
        Role::Service { destination, port } => Some(Arrival::captured(destination.clone(), *port)),
        Role::Capture => match original_destination(socket.tcp(), peer) {
            Ok(dialled) if dialled == (layout::SIDECAR_ADDRESS, layout::CONTROL_PORT).into() => {
                return dispatch(broker, socket, peer, &Role::Control);
            }
            Ok(dialled) => Some(Arrival::captured(broker.names.meaning_of(dialled.ip()), dialled.port())),
            Err(_) => return,
        },
    };
    connection::spawn(broker, socket, peer, arrival);
}

fn original_destination(stream: &TcpStream, peer: IpAddr) -> rustix::io::Result<SocketAddr> {
    if peer.is_ipv4() {
        ip_original_dst(stream).map(Into::into)
    } else {
        ipv6_original_dst(stream).map(Into::into)
    }
}
