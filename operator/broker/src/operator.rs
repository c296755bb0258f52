//! The link to the operator: a stream of configurations in, reports out.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    ops::ControlFlow,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use cloister_proxy::{
    link::{Link, parse},
    rate::{Rate, RateLimiter},
};
use cloister_wire::{Configuration, REPLICA_HEADER, REPORT_ROUTE, Report, STREAM_ROUTE, layout};
use http::Response;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    net::TcpStream,
    sync::Notify,
    time::{sleep, timeout},
};

use crate::{broker::Broker, limits};

/// A new pod's first packets may be dropped while its network is set up; TCP would wait a second to retry.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);
/// This is far above what 1,024 rules in each of many layers come to.
const MAX_CONFIGURATION: usize = 32 << 20;
/// Refusals become events at this rate, and none that repeats one of this many before it.
const REFUSAL_BURST: usize = 10;
const REFUSAL_RATE: Rate = Rate { interval: Duration::from_secs(30), burst: REFUSAL_BURST as u32 };
/// A sandbox decides when its broker asks for a token or a signature, and must not wear the operator out.
const RPC_RATE: Rate = Rate { interval: Duration::from_millis(100), burst: 32 };
const MAX_ANSWER: usize = 128 << 10;

pub struct Operator {
    link: Link,
    /// The one that the latest stream came from.
    pub replica: Mutex<Option<IpAddr>>,
    refusals: Mutex<VecDeque<String>>,
    refused: Notify,
    rpcs: RateLimiter<()>,
}

impl Operator {
    pub fn from_environment() -> Result<Self> {
        Ok(Self {
            link: Link::from_environment()?,
            replica: Mutex::default(),
            refusals: Mutex::default(),
            refused: Notify::new(),
            rpcs: RateLimiter::default(),
        })
    }

    /// Offers a refusal for an event on the Sandbox. The audit log has those that do not make it.
    pub fn note_refusal(&self, message: impl FnOnce() -> String) {
        let mut waiting = self.refusals.lock();
        if waiting.len() < REFUSAL_BURST {
            let message = message();
            if !waiting.contains(&message) {
                waiting.push_back(message);
                self.refused.notify_one();
            }
        }
    }
}

async fn address(broker: &Broker) -> Result<SocketAddr> {
    let addresses = broker.resolver.resolve(&format!("{}.", broker.operator.link.host)).await?;
    Ok(SocketAddr::new(*addresses.first().context("it has no address")?, layout::OPERATOR_PORT))
}

async fn post(broker: &Broker, route: &str, body: Vec<u8>) -> Result<Response<Incoming>> {
    let link = &broker.operator.link;
    let exchange = async {
        let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address(broker).await?)).await??;
        link.post(stream, route, body).await
    };
    timeout(limits::HANDSHAKE_TIMEOUT, exchange)
        .await?
        .with_context(|| format!("cannot reach the operator at {}", link.host))
}

pub async fn report(broker: &Broker, report: &Report) -> Result<()> {
    let status = post(broker, REPORT_ROUTE, serde_json::to_vec(report)?).await?.status();
    ensure!(status.is_success(), "the operator answered {status}");
    Ok(())
}

pub async fn ask<A: DeserializeOwned>(broker: &Broker, route: &str, request: &impl Serialize) -> Result<A> {
    let wait = broker.operator.rpcs.reserve((), RPC_RATE, Instant::now(), limits::HANDSHAKE_TIMEOUT);
    let wait = wait.ok().context("the sandbox asks the operator too often")?;
    sleep(wait).await;
    let response = post(broker, route, serde_json::to_vec(request)?).await?;
    ensure!(response.status().is_success(), "the operator answered {}", response.status());
    let body =
        timeout(limits::HANDSHAKE_TIMEOUT, Limited::new(response.into_body(), MAX_ANSWER).collect()).await?;
    parse(&body.ok().context("the operator's answer is too long, or was cut short")?.to_bytes())
}

/// Applies each configuration until the sandbox has finished. While the operator is away the last one holds.
pub async fn follow(broker: &'static Broker) {
    cloister_proxy::link::keep_trying(|| read_stream(broker)).await;
}

async fn read_stream(broker: &Broker) -> Result<()> {
    let response = post(broker, STREAM_ROUTE, Vec::new()).await?;
    if response.status().is_success()
        && let Some(address) = response.headers().get(REPLICA_HEADER)
    {
        *broker.operator.replica.lock() = address.to_str().ok().and_then(|address| address.parse().ok());
    }
    cloister_proxy::link::read_lines(
        response,
        MAX_CONFIGURATION,
        |line| apply(broker, &line),
        || broker.close(),
    )
    .await
}

/// Breaks off once the sandbox has finished.
fn apply(broker: &Broker, line: &[u8]) -> Result<ControlFlow<()>> {
    let configuration: Configuration = parse(line)?;
    if configuration.finished {
        return Ok(ControlFlow::Break(()));
    }
    broker.configure(configuration).map(ControlFlow::Continue)
}

pub async fn report_spent_memory(broker: &'static Broker) {
    loop {
        limits::MEMORY_SPENT.notified().await;
        let message =
            "Cut a connection at the broker's memory limit, which the chart's broker.resources sets";
        broker.operator.note_refusal(|| message.into());
    }
}

pub async fn report_refusals(broker: &'static Broker) {
    let mut recent: VecDeque<String> = VecDeque::new();
    let limiter = RateLimiter::default();
    loop {
        let Some(message) = broker.operator.refusals.lock().pop_front() else {
            broker.operator.refused.notified().await;
            continue;
        };
        if recent.contains(&message) {
            continue;
        }
        let (Ok(wait) | Err(wait)) = limiter.reserve((), REFUSAL_RATE, Instant::now(), Duration::MAX);
        sleep(wait).await;
        if report(broker, &Report::Refusal { message: message.clone() }).await.is_ok() {
            recent.truncate(REFUSAL_BURST - 1);
            recent.push_front(message);
        }
    }
}
