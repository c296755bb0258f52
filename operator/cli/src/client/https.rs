//! HTTPS with no redirects, for the API and for GitHub.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use cloister_auth::tls;
use http_body_util::BodyExt;
use reqwest::redirect::Policy;
use rustls::RootCertStore;
use url::Url;

use super::Response;
use crate::{
    arguments::variable,
    input::{self, MAX_FILE},
};

const CONNECTING: Duration = Duration::from_secs(15);

/// No error quotes the text, which may have a password in it. `origin` is the flag or variable that gave it.
pub fn parse_url(text: &str, origin: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| url.scheme() == "https");
    let url = url.with_context(|| format!("{origin} must be a URL that starts with https://"))?;
    let is_bare = url.username().is_empty() && url.password().or(url.query()).or(url.fragment()).is_none();
    ensure!(is_bare, "{origin} must have no user, password, query or fragment");
    Ok(url)
}

/// One spelling for each server, to which a path can be added.
pub fn address(url: &Url) -> String {
    url.as_str().trim_end_matches('/').into()
}

pub fn read_roots(path: &Path) -> Result<String> {
    let roots = tls::roots_in(&input::read_text(path, MAX_FILE)?);
    ensure!(!roots.is_empty(), "{} holds no certificate in PEM", input::name(path));
    // They are written anew, so that a private key in the same file is not remembered with them.
    Ok(roots.iter().map(|root| pem(root)).collect())
}

pub fn pem(certificate: &[u8]) -> String {
    use base64::prelude::*;
    const BYTES_PER_LINE: usize = 48;
    let lines =
        String::from_iter(certificate.chunks(BYTES_PER_LINE).map(|line| BASE64_STANDARD.encode(line) + "\n"));
    format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n")
}

/// Trusts the system's roots, those of SSL_CERT_FILE, and `further_roots`. It heeds HTTPS_PROXY and NO_PROXY.
pub fn client(further_roots: Option<&str>) -> Result<reqwest::Client> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(file) = variable("SSL_CERT_FILE") {
        let pem = read_roots(file.as_ref()).context("SSL_CERT_FILE cannot be used")?;
        roots.add_parsable_certificates(tls::roots_in(&pem));
        // With the variable set, the call above leaves the system's roots out.
        for folder in openssl_probe::candidate_cert_dirs() {
            roots.add_parsable_certificates(
                rustls_native_certs::load_certs_from_paths(None, Some(folder)).certs,
            );
        }
    }
    roots.add_parsable_certificates(tls::roots_in(further_roots.unwrap_or_default()));
    let builder = reqwest::Client::builder().tls_backend_preconfigured(tls::client(roots)?);
    Ok(builder.https_only(true).redirect(Policy::none()).connect_timeout(CONNECTING).build()?)
}

pub async fn send(client: &reqwest::Client, request: reqwest::Request) -> Result<Response> {
    let origin = request.url().origin().ascii_serialization();
    let response = client.execute(request).await.map_err(|error| {
        let cause = anyhow::Error::from(error).root_cause().to_string();
        let remedy = match cause.contains("UnknownIssuer") {
            true => "name its CA with --ca-file; for Cloister's own, `cloister auth ca` prints it through a kubeconfig",
            false => "check the address, and HTTPS_PROXY if it is set",
        };
        anyhow!("cannot reach {origin}: {cause}; {remedy}")
    })?;
    Ok(http::Response::from(response).map(|body| body.map_err(Into::into).boxed_unsync()))
}
