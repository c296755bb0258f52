//! The way out: resolving, dialling, verifying, and keeping connections for the next request.

mod corporate_proxy;
mod dial;
mod pool;
mod resolve;

use std::{io, net::Ipv4Addr, sync::Arc};

use cloister_policy::{Destination, Refusal};
pub use dial::{Dialled, dial};
pub use pool::{Lease, Pool, Version};
pub use resolve::Resolver;
use rustls::pki_types::ServerName;

#[derive(Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub destination: Destination,
    pub port: u16,
    /// The name that the server's certificate must have. Absent without TLS.
    pub server_name: Option<ServerName<'static>>,
}

impl Endpoint {
    /// Makes an endpoint for the audit line of traffic that never said where it was going.
    pub fn unknown(port: u16) -> Arc<Self> {
        Arc::new(Self {
            destination: Destination::Address(Ipv4Addr::UNSPECIFIED.into()),
            port,
            server_name: None,
        })
    }

    pub fn is_tls(&self) -> bool {
        self.server_name.is_some()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Refused(Refusal),
    #[error("the name does not exist")]
    NoSuchName,
    #[error("the name cannot be resolved: {0}")]
    Resolve(String),
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the server did not accept the connection in time")]
    TimedOut,
    #[error(
        "TLS failed: {0}. If the server's certificate is from a private CA, add that to the chart's broker.extraRoots"
    )]
    Tls(io::Error),
    #[error("the upstream proxy {0}")]
    Proxy(String),
    /// hyper's own text alone, since its causes may quote what the server sent.
    #[error("the server's answer is broken: {0}")]
    Http(#[from] hyper::Error),
}
