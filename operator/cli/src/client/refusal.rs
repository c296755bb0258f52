//! An answer that is no success, from Cloister or from whatever stands before it.

use std::fmt;

use cloister_api::http::{CORRELATION_ID, Failure};
use http::StatusCode;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Status;

use super::{Response, Server, read_body};
use crate::input::KIB;

#[derive(Debug)]
pub struct Refusal {
    /// This is absent unless Cloister itself refused.
    status: Option<StatusCode>,
    message: String,
}

impl Refusal {
    pub(super) async fn read(response: Response, server: &Server) -> Self {
        let status = response.status();
        let id = response.headers().get(CORRELATION_ID).and_then(|id| id.to_str().ok());
        let reference = id.map(|id| format!(" (correlation id {id})")).unwrap_or_default();
        let body = read_body(response, 64 * KIB).await.unwrap_or_default();
        if let Ok(Failure { error, .. }) = serde_json::from_slice(&body) {
            return Self { status: Some(status), message: error + &reference };
        }
        let address = &server.address;
        let from_cluster = serde_json::from_slice::<Status>(&body).ok().and_then(|status| status.message);
        let message = match from_cluster.filter(|_| server.is_proxied) {
            Some(cause) => {
                format!("the cluster did not pass the request on: {cause}; {}", remedy_in_cluster(status))
            }
            None if status.is_redirection() => format!(
                "{address} answered {status}, and no redirect is followed; give the final address with --url"
            ),
            None if status == StatusCode::SERVICE_UNAVAILABLE => {
                format!("{address} answered {status}; Cloister is down or restarting, so try again shortly")
            }
            None => {
                let start: String = String::from_utf8_lossy(&body).trim().chars().take(500).collect();
                format!(
                    "{address} answered {status}, and not as Cloister's API does; check the address\n{start}"
                )
            }
        };
        Self { status: None, message: message.trim_end().into() }
    }

    /// Makes the error for a credential that is found wanting before it is sent.
    pub fn unauthorized(message: String) -> anyhow::Error {
        Self { status: Some(StatusCode::UNAUTHORIZED), message }.into()
    }

    pub fn is_unauthorized(error: &anyhow::Error) -> bool {
        error.downcast_ref::<Self>().is_some_and(|refusal| refusal.status == Some(StatusCode::UNAUTHORIZED))
    }

    pub fn is_not_found(error: &anyhow::Error) -> bool {
        error.downcast_ref::<Self>().is_some_and(|refusal| refusal.status == Some(StatusCode::NOT_FOUND))
    }
}

fn remedy_in_cluster(status: StatusCode) -> &'static str {
    match status {
        StatusCode::UNAUTHORIZED => "renew the kubeconfig's credentials",
        StatusCode::FORBIDDEN => "check --system-namespace, ask a cluster admin for that right, or use --url",
        StatusCode::NOT_FOUND => "say where Cloister is installed with --system-namespace",
        _ => {
            "check --system-namespace, that the operator is running, and that the API server can reach its pods"
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Refusal {}

#[cfg(test)]
mod tests {
    use http_body_util::{BodyExt, Full};

    use super::*;

    async fn refusal(status: u16, body: &'static str) -> anyhow::Error {
        let body = Full::new(body.into()).map_err(Into::into).boxed_unsync();
        let response = http::Response::builder().status(status).body(body).unwrap();
        let server = Server { address: "https://cloister.test".into(), roots: None, is_proxied: false };
        Refusal::read(response, &server).await.into()
    }

    #[tokio::test]
    async fn an_outage_is_not_a_bad_login() {
        let failure = r#"{"ok": false, "code": "any", "error": "the cause"}"#;
        assert!(Refusal::is_unauthorized(&refusal(401, failure).await));
        let outage = refusal(503, failure).await;
        assert!(!Refusal::is_unauthorized(&outage));
        assert_eq!(outage.to_string(), "the cause");
    }

    #[tokio::test]
    async fn a_503_from_a_load_balancer_is_not_blamed_on_the_address() {
        assert!(refusal(503, "no healthy upstream").await.to_string().ends_with("try again shortly"));
        assert!(refusal(404, "no such page").await.to_string().contains("check the address"));
    }
}
