//! One destination for a request: the address dialled, the CONNECT target, the SNI and the Host must agree.

use std::sync::Arc;

use cloister_policy::{Destination, HTTPS_PORT};
use http::{
    StatusCode,
    header::HOST,
    request::Parts,
    uri::{Authority, Scheme},
};
use parking_lot::Mutex;
use rustls::pki_types::ServerName;

use crate::{connection::Arrival, flow::Stop, settings::Settings, upstream::Endpoint};

/// How a connection came to speak HTTP.
pub enum Entry {
    /// The client is on the proxy port, where each request carries a whole URL.
    Proxy,
    Plain(Arrival),
    Tls {
        arrival: Arrival,
        named: Option<Destination>,
    },
}

pub struct Router {
    pub entry: Entry,
    /// A connection nearly always asks for one host, which is then worked out once.
    last: Mutex<Option<Route>>,
}

#[derive(Clone)]
pub struct Route {
    pub authority: Authority,
    pub endpoint: Arc<Endpoint>,
}

/// Why a request has no route, and the best guess at where it was going.
pub type Unroutable = (Arc<Endpoint>, Stop);

impl Router {
    pub fn new(entry: Entry) -> Self {
        Self { entry, last: Mutex::default() }
    }

    pub fn route(&self, settings: &Settings, request: &Parts) -> Result<Route, Unroutable> {
        let malformed =
            |reason: &'static str| (self.unknown(), Stop::Refused(StatusCode::BAD_REQUEST, reason.into()));
        let mut hosts = request.headers.get_all(HOST).iter().map(|host| host.as_bytes());
        let in_target = request.uri.authority().map(|authority| authority.as_str().as_bytes());
        let written = in_target.or_else(|| hosts.next()).ok_or_else(|| malformed("it has no Host header"))?;
        let read = |text: &[u8]| self.read(settings, text, request.uri.scheme());

        let cached = self.last.lock().clone().filter(|last| last.authority.as_str().as_bytes() == written);
        let route = match cached {
            Some(route) => route,
            None => {
                let route =
                    read(written).ok_or_else(|| malformed("its host is not a valid name or address"))?;
                self.check(&route).map_err(|stop| (Arc::clone(&route.endpoint), stop))?;
                if !matches!(self.entry, Entry::Proxy) {
                    *self.last.lock() = Some(route.clone());
                }
                route
            }
        };
        if hosts.any(|host| {
            host != written
                && read(host).is_none_or(|other| other.endpoint.destination != route.endpoint.destination)
        }) {
            return Err((route.endpoint, Stop::forbidden("it names two different hosts")));
        }
        Ok(route)
    }

    fn read(&self, settings: &Settings, text: &[u8], scheme: Option<&Scheme>) -> Option<Route> {
        let authority = Authority::try_from(text).ok().filter(|_| !text.contains(&b'@'))?;
        let has_bad_port = authority.port().is_none() && authority.as_str() != authority.host();
        let destination = settings.locate(authority.host()).ok().filter(|_| !has_bad_port)?;
        let (is_tls, port) = match &self.entry {
            Entry::Proxy if scheme == Some(&Scheme::HTTPS) => {
                (true, authority.port_u16().unwrap_or(HTTPS_PORT))
            }
            Entry::Proxy => (false, authority.port_u16().unwrap_or(80)),
            Entry::Plain(arrival) => (false, arrival.port),
            Entry::Tls { arrival, .. } => (true, arrival.port),
        };
        let name = Destination::unbracketed(authority.host()).trim_end_matches('.').to_ascii_lowercase();
        let server_name = if is_tls { Some(ServerName::try_from(name).ok()?) } else { None };
        Some(Route { authority, endpoint: Arc::new(Endpoint { destination, port, server_name }) })
    }

    fn check(&self, Route { authority, endpoint }: &Route) -> Result<(), Stop> {
        let (arrival, named) = match &self.entry {
            Entry::Proxy => return Ok(()),
            Entry::Plain(arrival) => (arrival, None),
            Entry::Tls { arrival, named } => (arrival, named.as_ref()),
        };
        let mut earlier = arrival.destination.iter().filter(|_| arrival.binding).chain(named);
        if let Some(other) = earlier.find(|earlier| **earlier != endpoint.destination) {
            return Err(Stop::forbidden(format!(
                "the connection was made for {other}, and one connection serves one host"
            )));
        }
        if authority.port_u16().is_some_and(|port| port != endpoint.port) {
            return Err(Stop::forbidden("its Host header names another port than the connection's"));
        }
        Ok(())
    }

    fn unknown(&self) -> Arc<Endpoint> {
        match &self.entry {
            Entry::Proxy => Endpoint::unknown(0),
            Entry::Plain(arrival) | Entry::Tls { arrival, .. } => Endpoint::unknown(arrival.port),
        }
    }
}
