//! What an OpenID provider publishes: its discovery document and its keys.

use cloister_auth::{
    Rejected,
    jwt::{self, JwkSet},
};
use cloister_core::installation::Installation;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::Value;

use super::outbound::{self, Answer, MaxAnswer, NamedBy};

/// A tenant's issuer must not fill the memory of the gates that are sent its keys.
const MAX_TENANT_KEYS: usize = 64;

/// Each message is the rest of a sentence about the issuer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it publishes no {0}")]
    NotPublished(&'static str),
    #[error("its {what} cannot be fetched: {cause}")]
    Unreachable { what: &'static str, cause: outbound::Error },
    #[error("its {what} answered {status}, and must give a JSON object")]
    NoDocument { what: &'static str, status: StatusCode },
    #[error(transparent)]
    Invalid(#[from] Rejected),
}

impl Error {
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unreachable { cause, .. } => cause.is_outage(),
            Self::NoDocument { status, .. } => status.is_server_error(),
            Self::NotPublished(_) | Self::Invalid(_) => false,
        }
    }
}

pub struct Provider {
    /// This has only the fields that are text.
    document: Value,
    pub takes_basic: bool,
    pub keys: JwkSet,
}

impl Provider {
    /// Returns the URL that the discovery document has under this name.
    pub fn endpoint(&self, name: &'static str) -> Result<&str, Error> {
        self.document[name].as_str().ok_or(Error::NotPublished(name))
    }
}

/// Fetches the discovery document from `url`, by default the issuer's well-known one, and then the keys.
pub async fn discover(
    installation: &Installation,
    named_by: NamedBy,
    issuer: &str,
    url: Option<&str>,
) -> Result<Provider, Error> {
    let url = url.map_or_else(|| jwt::discovery_url(issuer), String::from);
    let document = get(installation, named_by, "discovery document", &url, None).await?;
    let methods = document["token_endpoint_auth_methods_supported"].as_array();
    let takes_basic =
        methods.is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic"));
    let document = only_text(document);
    let keys_url = jwt::key_set_url(&document, issuer)?;
    let mut keys = jwt::key_set(&get(installation, named_by, "jwks_uri", keys_url, None).await?);
    if named_by == NamedBy::Tenant {
        keys.keys.truncate(MAX_TENANT_KEYS);
    }
    Ok(Provider { document, takes_basic, keys })
}

/// Drops the fields that are not text. Lists and objects take far more room parsed than written, so none of an
/// issuer's is kept while it makes the operator wait for its next answer.
pub fn only_text(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| value.is_string());
    }
    object
}

/// Fetches a JSON object. `what` names it in errors.
pub async fn get(
    installation: &Installation,
    named_by: NamedBy,
    what: &'static str,
    url: &str,
    bearer: Option<&str>,
) -> Result<Value, Error> {
    let fill = |request: RequestBuilder| bearer.into_iter().fold(request, RequestBuilder::bearer_auth);
    let answer = outbound::send(installation, named_by, MaxAnswer::OPENID, Method::GET, url, fill).await;
    let Answer { status, body } = answer.map_err(|cause| Error::Unreachable { what, cause })?;
    if status.is_success() && body.is_object() { Ok(body) } else { Err(Error::NoDocument { what, status }) }
}
