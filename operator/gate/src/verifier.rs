//! Asking a server of the user's own about a request.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use cloister_proxy::headers::{is_method_override, remove_where};
use cloister_wire::gate::{Caller, Refusal, Verifier};
use http::{Method, Request, header::HOST};
use serde::Deserialize;
use tokio::time::timeout;

use crate::{body, cookie, headers, limits, overrides, route::RequestContext};

const MAX_ERROR: usize = 512;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Acceptance {
    principal_id: String,
    principal_type: Option<String>,
    issuer: Option<String>,
    #[serde(default)]
    attributes: BTreeMap<String, String>,
    /// The id of a webhook, by which a replay is known.
    pub delivery_id: Option<String>,
    /// This replaces a webhook's body.
    pub body: Option<String>,
}

#[derive(Default, Deserialize)]
struct Rejection {
    code: Option<String>,
    error: Option<String>,
}

impl Acceptance {
    pub fn caller(&self, authenticator: &str) -> Caller {
        let principal_type = self.principal_type.as_deref().unwrap_or("service");
        Caller {
            issuer: self.issuer.clone(),
            attributes: self.attributes.clone(),
            ..Caller::new(authenticator, principal_type, &self.principal_id)
        }
    }
}

/// Returns the caller, unless the verifier does not know them. The runtime may or may not honour a method override,
/// so the verifier must accept the same caller for either method.
pub async fn identify(context: &RequestContext<'_>, verifier: &Verifier) -> Result<Option<Caller>, Refusal> {
    let ask = async |method: &Method| {
        Ok::<_, Refusal>(
            consult(context, verifier, method, Bytes::new())
                .await?
                .map(|accepted| accepted.caller("external")),
        )
    };
    let other = overrides::other_method(&context.head)?;
    match (ask(&context.head.method).await?, other) {
        (Some(caller), Some(other)) => Ok(ask(&other).await?.filter(|again| again.is(&caller))),
        (caller, _) => Ok(caller),
    }
}

/// `None` if the verifier does not know the caller.
pub async fn consult(
    context: &RequestContext<'_>,
    verifier: &Verifier,
    method: &Method,
    body: Bytes,
) -> Result<Option<Acceptance>, Refusal> {
    let outcome = timeout(limits::VERIFIER_TIMEOUT, exchange(context, verifier, method, body)).await;
    outcome.context("it did not answer in time").flatten().unwrap_or_else(|error| {
        tracing::warn!("the verifier {} cannot be used: {error:#}", verifier.host);
        Err(Refusal::unavailable("The agent's verifier gave no usable answer; the gate's log says why."))
    })
}

async fn exchange(
    context: &RequestContext<'_>,
    verifier: &Verifier,
    method: &Method,
    body: Bytes,
) -> Result<Result<Option<Acceptance>, Refusal>> {
    let mut sent = context.head.headers.clone();
    cookie::remove_own(&mut sent);
    // The verifier's own server would apply them to the gate's POST.
    remove_where(&mut sent, is_method_override);
    headers::set_length(&mut sent, body.len());
    sent.insert(HOST, verifier.host.parse()?);
    sent.insert("x-forwarded-method", method.as_str().parse()?);
    sent.insert(
        "x-forwarded-uri",
        context.head.uri.path_and_query().map_or("/", |target| target.as_str()).parse()?,
    );
    let mut request = Request::post(&verifier.path).body(body::whole(body))?;
    *request.headers_mut() = sent;

    let (head, answer) = context.gate.pool.send(verifier.address, request).await?.into_parts();
    let answer = body::from_server(answer).await?;
    let default = match head.status.as_u16() {
        200 => {
            let accepted = serde_json::from_slice(&answer).ok();
            return Ok(Ok(Some(
                accepted.context("its 200 is not JSON with a principalId and text attributes")?,
            )));
        }
        204 => return Ok(Ok(None)),
        401 => crate::chain::exhausted(),
        403 => Refusal::forbidden("Forbidden."),
        other => bail!("it answered {other}, where 200, 204, 401 or 403 is needed"),
    };
    let Rejection { code, error } = serde_json::from_slice(&answer).unwrap_or_default();
    let or = |given: Option<String>, default| given.filter(|text| text.len() <= MAX_ERROR).unwrap_or(default);
    Ok(Err(Refusal { status: default.status, code: or(code, default.code), error: or(error, default.error) }))
}
