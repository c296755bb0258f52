//! Prometheus metrics. No label holds anything that the sandbox chose, so their number is fixed.

use std::{convert::Infallible, time::Duration};

use bytes::Bytes;
use cloister_wire::{AuditRecord, Decision, layout};
use http::{HeaderValue, Response, header::CONTENT_TYPE};
use http_body_util::Full;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::{sync::Semaphore, time::timeout};

use crate::{broker::Broker, limits, socket::Socket};

const SCRAPERS: usize = 8;

pub struct Metrics {
    registry: Registry,
    pub connections: Semaphore,
    /// One counter for each decision, in the order of `Decision`.
    flows: [Counter; 4],
    bytes: [Counter; 2],
    injections: Counter,
    duration: Histogram,
    pub dropped_connections: Counter,
    open_connections: Gauge,
    open_flows: Gauge,
    heap: Gauge,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("cloister_broker");
        let decisions = ["allowed", "wouldRefuse", "refused", "limited"];
        let duration = Histogram::new(exponential_buckets(0.001, 4.0, 10));
        registry.register("request_duration_seconds", "From the decision to the last byte", duration.clone());
        Self {
            connections: Semaphore::new(SCRAPERS),
            flows: counters(
                &mut registry,
                "requests",
                "Requests and tunnels that have ended",
                "decision",
                decisions,
            ),
            bytes: counters(
                &mut registry,
                "bytes",
                "Body bytes out of and into the sandbox",
                "direction",
                ["out", "in"],
            ),
            injections: registered(&mut registry, "injections", "Credentials added to requests"),
            duration,
            dropped_connections: registered(
                &mut registry,
                "dropped_connections",
                "Connections closed at the limit",
            ),
            open_connections: registered(&mut registry, "open_connections", "Connections from the sandbox"),
            open_flows: registered(&mut registry, "open_requests", "Requests and tunnels under way"),
            heap: registered(
                &mut registry,
                "heap_bytes",
                "Memory allocated; transfers are cut at half the limit",
            ),
            registry,
        }
    }

    pub fn count(&self, record: &AuditRecord, duration: Duration) {
        let [allowed, would_refuse, refused, limited] = &self.flows;
        match record.decision {
            Decision::Allowed => allowed,
            Decision::WouldRefuse => would_refuse,
            Decision::Refused => refused,
            Decision::Limited => limited,
        }
        .inc();
        self.bytes[0].inc_by(record.bytes_out);
        self.bytes[1].inc_by(record.bytes_in);
        self.injections.inc_by(record.credentials.len() as u64);
        self.duration.observe(duration.as_secs_f64());
    }
}

fn registered<M: prometheus_client::registry::Metric + Clone + Default>(
    registry: &mut Registry,
    name: &str,
    help: &str,
) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

fn counters<const N: usize>(
    registry: &mut Registry,
    name: &str,
    help: &str,
    label: &'static str,
    values: [&'static str; N],
) -> [Counter; N] {
    let family: Family<[(&str, &str); 1], Counter> = registered(registry, name, help);
    values.map(|value| family.get_or_create_owned(&[(label, value)]))
}

pub async fn serve(broker: &'static Broker, socket: Socket) {
    let page = async |_| {
        let metrics = &broker.metrics;
        metrics.open_connections.set((limits::CONNECTIONS - broker.connections.available_permits()) as i64);
        metrics.open_flows.set(broker.flows.count() as i64);
        metrics.heap.set(limits::heap_bytes() as i64);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &metrics.registry);
        let mut response = Response::new(Full::new(Bytes::from(text)));
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(layout::METRICS_CONTENT_TYPE));
        Ok::<_, Infallible>(response)
    };
    let connection =
        http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), service_fn(page));
    // A scrape that fails is the scraper's to report.
    let _ = timeout(limits::HANDSHAKE_TIMEOUT, connection).await;
}
