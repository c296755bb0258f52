//! Calls to the HTTP API, at a URL or through the API server's proxy.

pub mod credentials;
pub mod https;
mod refusal;
mod request;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use cloister_api::http::{Operation, PROXIED_AUTHORIZATION};
use cloister_wire::{Secret, fields::Warnings};
use http::{HeaderValue, StatusCode, header};
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
pub use refusal::Refusal;
pub use request::Request;
use tokio::time::{sleep, timeout};
use url::Url;

use crate::{cluster::Cluster, input::KIB, output};

/// The timeout for a whole answer. A stream has no time limit.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ANSWER: usize = 32 * KIB * KIB;
/// How often a request is repeated when the server asks it to wait, and the longest wait in seconds.
const RETRIES: usize = 5;
const LONGEST_WAIT: u64 = 10;

pub type Response = http::Response<UnsyncBoxBody<Bytes, anyhow::Error>>;

pub struct Client {
    pub server: Server,
    route: Route,
}

/// What tells one server from another. Its address alone may not: two clusters can take turns at one port.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub address: String,
    /// The roots of `--ca-file` or of the kubeconfig, in PEM.
    pub roots: Option<String>,
    pub is_proxied: bool,
}

enum Route {
    Direct(reqwest::Client),
    Proxied { cluster: kube::Client, prefix: String },
}

impl Client {
    pub fn direct(url: &Url, roots: Option<String>) -> Result<Self> {
        let route = Route::Direct(https::client(roots.as_deref())?);
        Ok(Self { server: Server { address: https::address(url), roots, is_proxied: false }, route })
    }

    pub fn proxied(cluster: &Cluster, system_namespace: &str) -> Result<Self> {
        let namespace = request::segment("--system-namespace", system_namespace)?;
        let prefix = format!("/api/v1/namespaces/{namespace}/services/https:cloister:api/proxy");
        let address = format!("{}{prefix}", cluster.url.trim_end_matches('/'));
        Ok(Self {
            server: Server { address, roots: cluster.roots.clone(), is_proxied: true },
            route: Route::Proxied { cluster: cluster.client.clone(), prefix },
        })
    }

    pub async fn call<O: Operation>(&self, operation: O, token: Option<&Secret>) -> Result<O::Output> {
        let answer = self.fetch(&Request::of(&operation)?, token).await?;
        // The parser's message may quote the answer, which may hold a token.
        serde_json::from_slice(&answer).map_err(|_| {
            anyhow!(
                "{} gave an answer that this release cannot read; check the address, and that `cloister \
                 --version` is the operator's",
                self.server.address
            )
        })
    }

    async fn fetch(&self, request: &Request, token: Option<&Secret>) -> Result<Vec<u8>> {
        let whole = async { read_body(self.stream(request, token).await?, MAX_ANSWER).await };
        timeout(REQUEST_TIMEOUT, whole).await.map_err(|_| {
            anyhow!("{} gave no answer in {} s", self.server.address, REQUEST_TIMEOUT.as_secs())
        })?
    }

    /// A successful response, with its body still to be read. Any other is a `Refusal`.
    pub async fn stream(&self, request: &Request, token: Option<&Secret>) -> Result<Response> {
        let mut retries = 0..RETRIES;
        loop {
            let response = self.send(request, token).await?;
            if let Some(wait) = wait_asked_by(&response).filter(|_| retries.next().is_some()) {
                sleep(wait).await;
                continue;
            }
            for header in response.headers().get_all(header::WARNING) {
                output::warn_of(&Warnings::read_header(&String::from_utf8_lossy(header.as_bytes())));
            }
            if response.status().is_success() || response.status() == StatusCode::SWITCHING_PROTOCOLS {
                return Ok(response);
            }
            return Err(Refusal::read(response, &self.server).await.into());
        }
    }

    async fn send(&self, request: &Request, token: Option<&Secret>) -> Result<Response> {
        let (base, credential_header) = match &self.route {
            Route::Direct(_) => (&self.server.address, header::AUTHORIZATION.as_str()),
            Route::Proxied { prefix, .. } => (prefix, PROXIED_AUTHORIZATION),
        };
        let mut message = http::Request::builder()
            .method(request.method)
            .uri(format!("{base}{}", request.target))
            .header(header::USER_AGENT, concat!("cloister/", env!("CARGO_PKG_VERSION")));
        if request.body.is_some() {
            message = message.header(header::CONTENT_TYPE, "application/json");
        }
        if let Some(key) = &request.websocket_key {
            message = message
                .header(header::CONNECTION, "Upgrade")
                .header(header::UPGRADE, "websocket")
                .header(header::SEC_WEBSOCKET_VERSION, "13")
                .header(header::SEC_WEBSOCKET_KEY, key);
        }
        if let Some(token) = token {
            let mut value = HeaderValue::from_str(&format!("Bearer {}", token.expose()))
                .map_err(|_| anyhow!("the token has a line break or a control character in it"))?;
            value.set_sensitive(true);
            message = message.header(credential_header, value);
        }
        let message = message.body(request.body.clone().unwrap_or_default())?;
        match &self.route {
            Route::Direct(client) => https::send(client, message.try_into()?).await,
            Route::Proxied { cluster, .. } => {
                let response = cluster.send(message.map(Into::into)).await;
                let response =
                    response.context("cannot reach the cluster; check it with: kubectl version")?;
                Ok(response.map(|body| body.map_err(Into::into).boxed_unsync()))
            }
        }
    }
}

/// A 429 means that nothing was done, so any request can be repeated.
fn wait_asked_by(response: &Response) -> Option<Duration> {
    let seconds = response.headers().get(header::RETRY_AFTER)?.to_str().ok()?.parse().ok()?;
    (response.status() == StatusCode::TOO_MANY_REQUESTS && seconds <= LONGEST_WAIT)
        .then(|| Duration::from_secs(seconds))
}

pub async fn read_body(response: Response, limit: usize) -> Result<Vec<u8>> {
    let (mut body, mut bytes) = (response.into_body(), Vec::new());
    while let Some(frame) = body.frame().await {
        bytes.extend_from_slice(&frame.context("the answer broke off")?.into_data().unwrap_or_default());
        ensure!(bytes.len() <= limit, "the answer is larger than the limit of {} KiB", limit / KIB);
    }
    Ok(bytes)
}
