//! One request or tunnel, from the decision on it to its audit line.

mod shared;
mod stop;

use std::{
    borrow::Cow,
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use cloister_policy::Refusal;
use cloister_proxy::rate::Rate;
use cloister_wire::{AuditRecord, Decision, Protocol};
use http::StatusCode;
pub use shared::{Flows, RequestLine, Shared};
pub use stop::Stop;

use crate::{broker::Broker, connection::Client, limits, settings::Settings, upstream::Endpoint};

/// Longer than any path pattern, so that a rule suggested from a shortened path ends in a wildcard.
const MAX_AUDITED_TEXT: usize = 1024;

/// Writes its audit line when it is dropped, so that no way of ending can skip it.
pub struct Flow {
    broker: &'static Broker,
    sandbox: Arc<str>,
    pub shared: Arc<Shared>,
    id: u64,
    started: Instant,
    registration: Option<usize>,
    decision: Decision,
    rule: Option<Arc<str>>,
    pub credentials: Vec<Arc<str>>,
    pub status: Option<StatusCode>,
    reason: Option<Cow<'static, str>>,
}

impl Flow {
    pub fn new(
        client: &Client,
        settings: &Settings,
        protocol: Protocol,
        endpoint: Arc<Endpoint>,
        request: Option<RequestLine>,
    ) -> Self {
        let (address, is_unscrubbed, cut, bytes_out, bytes_in) = Default::default();
        let connection = client.connection.clone();
        Self {
            broker: client.broker,
            sandbox: Arc::clone(&settings.sandbox),
            shared: Arc::new(Shared {
                protocol,
                endpoint,
                request,
                address,
                connection,
                is_unscrubbed,
                cut,
                bytes_out,
                bytes_in,
            }),
            id: client.broker.audit.next_id(),
            started: Instant::now(),
            registration: None,
            decision: Decision::Refused,
            rule: None,
            credentials: Vec::new(),
            status: None,
            reason: Some("the connection closed before the end".into()),
        }
    }

    pub fn id(&self) -> String {
        format!("{:016x}", self.id)
    }

    pub fn settings(&self) -> Result<Arc<Settings>, Stop> {
        self.broker.current().ok_or_else(|| Stop::forbidden("the sandbox is being removed"))
    }

    /// Decides on the flow, and from here on lets a change of policy cut it.
    pub fn admit(&mut self) -> Result<(), Stop> {
        let settings = self.settings()?;
        let grant = self.shared.decide(&settings.policy).map_err(Stop::Policy)?;
        if self.shared.could_leak(&settings) {
            return Err(Stop::forbidden(
                "a credential is bound to this port, so it carries only HTTP; for other traffic, take the port out of the SecretBinding's inject",
            ));
        }
        self.rule = grant.rule.map(|rule| Arc::clone(&rule.id));
        let mut flows = self.broker.flows.0.lock();
        if flows.len() >= limits::FLOWS {
            let reason = format!("{} requests are under way already", limits::FLOWS);
            return Err(Stop::Limited {
                status: StatusCode::SERVICE_UNAVAILABLE,
                reason,
                retry_after: Duration::from_secs(1),
            });
        }
        let rates = grant.rate_limited.iter().filter_map(|rule| {
            let limit = rule.rate_limit?;
            let rate = Rate::per(limit.requests, Duration::from_secs(limit.seconds.into()));
            Some((rule, (Arc::clone(&rule.id), limit), rate))
        });
        self.broker.rates.take_all(rates, self.started).map_err(|(rule, retry_after)| {
            let reason = format!("the rule {} is at its rate limit", rule.id);
            Stop::Limited { status: StatusCode::TOO_MANY_REQUESTS, reason, retry_after }
        })?;
        self.registration = Some(flows.insert(Arc::clone(&self.shared)));
        self.decision = if grant.rule.is_some() { Decision::Allowed } else { Decision::WouldRefuse };
        Ok(())
    }

    /// Notes the upstream's address, and checks it: the rules may have changed since it was dialled.
    pub fn connected(&self, address: Option<IpAddr>) -> Result<(), Stop> {
        *self.shared.address.lock() = address;
        let Endpoint { destination, port, .. } = &*self.shared.endpoint;
        let settings = self.settings()?;
        address.map_or(Ok(()), |address| {
            settings.policy.check_address(destination, address, *port).map_err(Stop::Policy)
        })
    }

    pub fn set_unscrubbed(&self, is_unscrubbed: bool) {
        self.shared.is_unscrubbed.store(is_unscrubbed, Relaxed);
    }

    pub fn end(&mut self, fault: Option<String>) {
        self.reason = fault.map(Cow::Owned);
    }

    /// Records why the flow stops, and returns the explanation for the sandbox.
    pub fn stop(&mut self, stop: Stop) -> String {
        let Endpoint { destination, port, .. } = &*self.shared.endpoint;
        let (decision, reason) = match &stop {
            Stop::Policy(refusal) => (Decision::Refused, refusal.to_string()),
            Stop::Refused(_, reason) => (Decision::Refused, reason.to_string()),
            Stop::SignIn { service, .. } => {
                (Decision::Refused, format!("the user has not signed in to {service}"))
            }
            Stop::Limited { reason, .. } => (Decision::Limited, reason.clone()),
            Stop::Failed(_, reason) => (self.decision, reason.clone()),
        };
        let explanation = match (&stop, &self.shared.request, self.broker.current()) {
            (Stop::Policy(refusal), Some(line), Some(settings)) if line.overrides.is_empty() => {
                let (policy, path) = (&settings.policy, line.uri.path());
                match line.opens_websocket {
                    true => refusal.explain_websocket(policy, destination, *port, path),
                    false => refusal.explain_request(policy, destination, *port, line.method.as_str(), path),
                }
            }
            (Stop::Policy(refusal), ..) => refusal.explain(destination, *port),
            (Stop::SignIn { url, .. }, ..) => {
                format!("{reason}. Ask them to open this link, then send the request again:\n{url}\n")
            }
            _ => format!("{reason}.\n"),
        };
        if let Stop::Policy(Refusal::Denied { rule }) = &stop {
            self.rule = Some(Arc::clone(rule));
        }
        let verb = if matches!(stop, Stop::Failed(..)) {
            "could not relay"
        } else {
            self.broker.operator.note_refusal(|| format!("Refused {destination}:{port}: {reason}"));
            "refused"
        };
        let what = match &self.shared.request {
            Some(RequestLine { method, uri, .. }) => {
                format!("{} {} to", shortened(method.as_str()), shortened(uri.path()))
            }
            None => "a connection to".into(),
        };
        (self.decision, self.reason) = (decision, Some(reason.into()));
        format!("Cloister {verb} {what} {destination}:{port}: {explanation}")
    }
}

fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_AUDITED_TEXT)]
}

impl Drop for Flow {
    fn drop(&mut self) {
        if let Some(key) = self.registration {
            self.broker.flows.0.lock().try_remove(key);
        }
        let Shared { protocol, endpoint, request, cut, bytes_out, bytes_in, .. } = &*self.shared;
        let reason = cut.get().copied().or(self.reason.as_deref());
        let duration = self.started.elapsed();
        let record = AuditRecord {
            time: jiff::Timestamp::now(),
            id: self.id().into(),
            sandbox: Cow::Borrowed(&self.sandbox),
            decision: self.decision,
            protocol: *protocol,
            host: endpoint.destination.text(),
            port: endpoint.port,
            method: request.as_ref().map(|request| shortened(request.method.as_str()).into()),
            path: request.as_ref().map(|request| shortened(request.uri.path()).into()),
            websocket: request.as_ref().is_some_and(|request| request.opens_websocket),
            rule: self.rule.as_deref().map(Cow::Borrowed),
            credentials: Cow::Borrowed(&self.credentials),
            status: self.status.map(|status| status.as_u16()),
            bytes_out: bytes_out.load(Relaxed),
            bytes_in: bytes_in.load(Relaxed),
            duration_ms: duration.as_millis() as u64,
            reason: reason.map(Cow::Borrowed),
        };
        self.broker.metrics.count(&record, duration);
        self.broker.audit.log.write(&record);
    }
}
