//! How a broker or a gate talks to the operator: requests that carry its pod's token, and a stream of configurations.

use std::{env, sync::Arc};

pub use crate::stream::{keep_trying, read_lines};
use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use cloister_wire::{layout, protocol::PeerProtocol};
use http::{Request, Response, header};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::RootCertStore;

pub struct Link {
    pub host: String,
    tls: TlsConnector,
    token_file: String,
}

impl Link {
    pub fn from_environment() -> Result<Self> {
        let mut roots = RootCertStore::empty();
        let pem = variable(layout::OPERATOR_CA_VARIABLE)?;
        roots.add_parsable_certificates(cloister_auth::tls::roots_in(&pem));
        Ok(Self {
            host: variable(layout::OPERATOR_HOST_VARIABLE)?,
            tls: Arc::new(cloister_auth::tls::client(roots)?).into(),
            token_file: env::var(layout::TOKEN_FILE_VARIABLE)
                .unwrap_or(format!("{}/token", layout::TOKEN_DIRECTORY)),
        })
    }

    /// Sends one request on `stream`, a new connection to `host`. It states this release's protocol.
    pub async fn post(&self, stream: TcpStream, route: &str, json: Vec<u8>) -> Result<Response<Incoming>> {
        // The kubelet replaces the token before it expires.
        let token = std::fs::read_to_string(&self.token_file).context("cannot read the token")?;
        let mut request = Request::post(route);
        for (name, value) in PeerProtocol::current().to_headers() {
            request = request.header(name, value);
        }
        let request = request
            .header(header::HOST, &self.host)
            .header(header::AUTHORIZATION, format!("Bearer {}", token.trim()))
            .header(header::CONTENT_TYPE, "application/json")
            .body(Full::new(Bytes::from(json)))?;
        stream.set_nodelay(true)?;
        let stream = self.tls.connect(self.host.trim_end_matches('.').to_owned().try_into()?, stream).await?;
        let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(sender.send_request(request).await?)
    }
}

pub fn variable(name: &str) -> Result<String> {
    env::var(name)
        .with_context(|| format!("{name} is not set; the operator sets it in the pods that it makes"))
}

/// Leaves out the parser's own message, which may quote a secret.
pub fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|error| anyhow!("the operator's message is unreadable at byte {}", error.column()))
}

#[test]
fn an_unreadable_message_is_not_quoted() {
    let json = br#""sesame""#;
    assert!(serde_json::from_slice::<u8>(json).unwrap_err().to_string().contains("sesame"));
    assert!(!format!("{:?}", parse::<u8>(json).unwrap_err()).contains("sesame"));
}
