//! Deciding on a flow, at its start and again at each new configuration.

use std::{
    net::IpAddr,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use cloister_policy::{Grant, Policy, Refusal, RequestPath, Traffic};
use cloister_wire::Protocol;
use futures::future::AbortHandle;
use http::{Method, Uri};
use parking_lot::Mutex;
use slab::Slab;

use crate::{settings::Settings, upstream::Endpoint};

pub struct RequestLine {
    pub method: Method,
    pub uri: Uri,
    /// Other methods that the request asks to be taken for.
    pub overrides: Vec<Method>,
    /// This is the only upgrade that is ever relayed.
    pub opens_websocket: bool,
}

impl RequestLine {
    pub fn traffic<'a, 'path>(&self, method: &'a Method, path: &'a RequestPath<'path>) -> Traffic<'a, 'path> {
        Traffic::http(method.as_str(), path, self.opens_websocket)
    }
}

/// The part of a flow that a change of policy, and the body on its way upstream, must reach.
pub struct Shared {
    pub(super) protocol: Protocol,
    pub endpoint: Arc<Endpoint>,
    pub request: Option<RequestLine>,
    pub(super) address: Mutex<Option<IpAddr>>,
    pub(super) connection: AbortHandle,
    /// The request has gone to a host that no binding named.
    pub(super) is_unscrubbed: AtomicBool,
    /// Why a new configuration has ended it.
    pub(super) cut: OnceLock<&'static str>,
    pub bytes_out: AtomicU64,
    pub bytes_in: AtomicU64,
}

impl Shared {
    pub(super) fn decide<'a>(&self, policy: &'a Policy) -> Result<Grant<'a>, Refusal> {
        self.decide_at(self.request.as_ref().map_or("", |line| line.uri.path()), policy)
    }

    /// Whether the server could show a credential here, and nothing would scrub it.
    pub(super) fn could_leak(&self, settings: &Settings) -> bool {
        match self.request {
            Some(_) => self.is_unscrubbed.load(Relaxed) && settings.credentials.is_scrubbed(&self.endpoint),
            None => settings.is_http_only(&self.endpoint.destination, self.endpoint.port),
        }
    }

    /// Decides as if the request were for `path`.
    pub fn decide_at<'a>(&self, path: &str, policy: &'a Policy) -> Result<Grant<'a>, Refusal> {
        let Endpoint { destination, port, .. } = &*self.endpoint;
        if let Some(address) = *self.address.lock() {
            policy.check_address(destination, address, *port)?;
        }
        let Some(line) = &self.request else {
            return match self.protocol {
                Protocol::Tls if policy.passes_through(destination, *port) => {
                    policy.decide(destination, *port, Traffic::Opaque)
                }
                _ => policy.decide_tcp(destination, *port),
            };
        };
        policy.check_scheme(destination, *port, self.endpoint.is_tls())?;
        let path = &RequestPath::new(path);
        for other in &line.overrides {
            policy.decide(destination, *port, line.traffic(other, path))?;
        }
        policy.decide(destination, *port, line.traffic(&line.method, path))
    }
}

/// The flows under way.
#[derive(Default)]
pub struct Flows(pub(super) Mutex<Slab<Arc<Shared>>>);

impl Flows {
    pub fn count(&self) -> usize {
        self.0.lock().len()
    }

    pub fn cut_disallowed(&self, policy: &Policy) {
        self.cut("cut, because the rules no longer allow it", |flow| flow.decide(policy).is_err());
    }

    pub fn cut_leaky(&self, settings: &Settings) {
        self.cut("cut, because a credential is now bound to its host", |flow| flow.could_leak(settings));
    }

    fn cut(&self, reason: &'static str, test: impl Fn(&Shared) -> bool) {
        for (_, flow) in self.0.lock().iter().filter(|(_, flow)| test(flow)) {
            flow.cut.get_or_init(|| reason);
            flow.connection.abort();
        }
    }
}
