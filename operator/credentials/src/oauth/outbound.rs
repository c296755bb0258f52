//! HTTPS requests to other services. An endpoint that a tenant names must not lead the operator into the cluster
//! or the cloud.

use std::{net::SocketAddr, time::Duration};

use cloister_core::installation::Installation;
use cloister_policy::{AddressClass, Destination, is_public_or_opened};
use reqwest::{Client, ClientBuilder, Method, Proxy, RequestBuilder, StatusCode, Url, header, redirect};
use serde_json::Value;
use tokio::{
    net::lookup_host,
    time::{Instant, timeout, timeout_at},
};

/// Behind a proxy, a resolver may leave public names unanswered.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

/// Who has named an endpoint, which decides where a request to it may lead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NamedBy {
    /// Its address must be public or opened by the chart, and no redirect is followed.
    Tenant,
    /// The chart's own settings may name an endpoint in the cluster.
    Installation,
}

impl NamedBy {
    fn timeout(self) -> Duration {
        match self {
            // This is less than a broker waits for the operator.
            Self::Tenant => Duration::from_secs(12),
            Self::Installation => LOOKUP_TIMEOUT + Duration::from_secs(5),
        }
    }
}

/// The largest answer that is read. As parsed JSON it may take many times the room.
#[derive(Clone, Copy)]
pub struct MaxAnswer(usize, &'static str);

impl MaxAnswer {
    /// This is for what an OpenID provider says, which anybody can make the operator fetch.
    pub const OPENID: Self = Self(256 << 10, "256 KiB");
    /// GitHub describes each repository of a token in about 6 KiB.
    pub const CREDENTIAL: Self = Self(4 << 20, "4 MiB");
}

/// No message quotes a URL's path, or anything that a server has said.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("its URL {0}")]
    InvalidUrl(&'static str),
    #[error("{host} does not resolve: {cause}")]
    Unresolved { host: String, cause: std::io::Error },
    #[error(
        "{0} has no public address. An administrator can list its range in the chart's secrets.tokenEndpointCidrs"
    )]
    NoPublicAddress(String),
    #[error("{}", with_causes(.0))]
    Transport(reqwest::Error),
    #[error("it did not answer in time")]
    TimedOut,
    #[error("its answer is larger than {0}")]
    TooLarge(&'static str),
    #[error("no client can be set up: {0:#}")]
    Setup(anyhow::Error),
}

impl Error {
    /// Says whether the same request may well succeed later.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Unresolved { .. } | Self::Transport(_) | Self::TimedOut)
    }

    /// Says whether the server may have received the request.
    pub fn may_have_arrived(&self) -> bool {
        match self {
            Self::Transport(error) => !error.is_connect(),
            Self::TimedOut | Self::TooLarge(_) => true,
            Self::InvalidUrl(_) | Self::Unresolved { .. } | Self::NoPublicAddress(_) | Self::Setup(_) => {
                false
            }
        }
    }
}

fn transport(error: reqwest::Error) -> Error {
    Error::Transport(error.without_url())
}

fn with_causes(error: &reqwest::Error) -> String {
    let chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    Vec::from_iter(chain.map(ToString::to_string)).join(": ")
}

pub struct Answer {
    pub status: StatusCode,
    /// This is null unless the body is JSON.
    pub body: Value,
}

pub async fn send(
    installation: &Installation,
    named_by: NamedBy,
    MaxAnswer(max_bytes, max_in_words): MaxAnswer,
    method: Method,
    url: &str,
    fill: impl FnOnce(RequestBuilder) -> RequestBuilder,
) -> Result<Answer, Error> {
    let exchange = async {
        let url = Url::parse(url).map_err(|_| Error::InvalidUrl("cannot be read"))?;
        // A server that is never reached fails before the deadline does, and so is known to have received nothing.
        let connect_by = Instant::now() + named_by.timeout() - Duration::from_secs(1);
        let client = timeout_at(connect_by, client(installation, named_by, &url, connect_by)).await;
        let host = url.host_str().unwrap_or_default().to_owned();
        let client = client.map_err(|elapsed| Error::Unresolved { host, cause: elapsed.into() })??;
        let request = client.request(method, url).header(header::ACCEPT, "application/json");
        let mut response = fill(request).send().await.map_err(transport)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(transport)? {
            if body.len() + chunk.len() > max_bytes {
                return Err(Error::TooLarge(max_in_words));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status: response.status(), body: serde_json::from_slice(&body).unwrap_or_default() })
    };
    timeout(named_by.timeout(), exchange).await.map_err(|_| Error::TimedOut)?
}

/// Each call has a client of its own, so that the addresses that were checked are the ones that are dialled.
async fn client(
    installation: &Installation,
    named_by: NamedBy,
    url: &Url,
    connect_by: Instant,
) -> Result<Client, Error> {
    if url.scheme() != "https" {
        return Err(Error::InvalidUrl("does not start with https://"));
    }
    let (host, port) =
        url.host_str().zip(url.port_or_known_default()).ok_or(Error::InvalidUrl("has no host"))?;
    let mut roots = rustls::RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
    roots.add_parsable_certificates(cloister_auth::tls::roots_in(&installation.settings.broker.extra_roots));
    let tls = cloister_auth::tls::client(roots).map_err(|error| Error::Setup(error.into()))?;
    let builder = Client::builder()
        .tls_backend_preconfigured(tls)
        .https_only(true)
        .user_agent(concat!("cloister/", env!("CARGO_PKG_VERSION")));
    let builder = match named_by {
        NamedBy::Tenant => route_outside(installation, builder, host, port).await?,
        NamedBy::Installation => route_anywhere(installation, builder, host).await?,
    };
    let builder = builder.connect_timeout(connect_by.saturating_duration_since(Instant::now()));
    builder.build().map_err(|error| Error::Setup(error.into()))
}

fn destination(host: &str) -> Result<Destination, Error> {
    Destination::unbracketed(host).parse().map_err(|_| Error::InvalidUrl("has a host that cannot be used"))
}

async fn route_outside(
    installation: &Installation,
    builder: ClientBuilder,
    host: &str,
    port: u16,
) -> Result<ClientBuilder, Error> {
    let builder = builder.redirect(redirect::Policy::none()).no_proxy();
    let destination = destination(host)?;
    let found: std::io::Result<Vec<SocketAddr>> = match &destination {
        Destination::Address(address) => Ok(vec![(*address, port).into()]),
        // The last dot keeps the cluster's search path out of it.
        name => lookup_host((format!("{name}."), port)).await.map(Iterator::collect),
    };
    let proxy = proxy_for(installation, &destination, found.as_deref().unwrap_or_default());
    if let Some(proxy) = proxy.map_err(Error::Setup)? {
        return Ok(builder.proxy(proxy));
    }
    let mut addresses = found.map_err(|cause| Error::Unresolved { host: host.into(), cause })?;
    let settings = &installation.settings;
    let opened = &settings.secrets.token_endpoint_cidrs;
    addresses.retain(|address| is_public_or_opened(address.ip(), opened, &settings.cluster_cidrs));
    if addresses.is_empty() {
        return Err(Error::NoPublicAddress(host.into()));
    }
    Ok(builder.resolve_to_addrs(host, &addresses))
}

async fn route_anywhere(
    installation: &Installation,
    builder: ClientBuilder,
    host: &str,
) -> Result<ClientBuilder, Error> {
    if installation.upstream_proxy().map_err(Error::Setup)?.is_none() {
        return Ok(builder);
    }
    let found =
        Vec::from_iter(timeout(LOOKUP_TIMEOUT, lookup_host((host, 0))).await.into_iter().flatten().flatten());
    Ok(match proxy_for(installation, &destination(host)?, &found).map_err(Error::Setup)? {
        Some(proxy) => builder.proxy(proxy),
        None => builder,
    })
}

fn proxy_for(
    installation: &Installation,
    to: &Destination,
    found: &[SocketAddr],
) -> anyhow::Result<Option<Proxy>> {
    let (Some(proxy), Destination::Host(name)) = (installation.upstream_proxy()?, to) else {
        return Ok(None);
    };
    // Behind a proxy, public names often do not resolve at all.
    let is_inside = |address: &SocketAddr| {
        AddressClass::of(address.ip(), &installation.settings.cluster_cidrs) != AddressClass::Public
    };
    if found.iter().any(is_inside) || proxy.bypass.iter().any(|pattern| pattern.matches(name)) {
        return Ok(None);
    }
    let through = Proxy::all(match proxy.host {
        Destination::Address(address) => format!("http://{}", SocketAddr::new(address, proxy.port)),
        name => format!("http://{name}:{}", proxy.port),
    })?;
    Ok(Some(match proxy.login.as_ref().and_then(|login| login.expose().split_once(':')) {
        Some((user, password)) => through.basic_auth(user, password),
        None => through,
    }))
}
