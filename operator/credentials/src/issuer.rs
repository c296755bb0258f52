//! The operator's calls to the OpenID providers that an Agent names, on its gate's behalf.

mod providers;

use std::{sync::Arc, time::Duration};

use cloister_api::resources::{Agent, ClientAuthentication, SignIn};
use cloister_auth::{
    Rejected,
    jwt::{self, Expected, JwkSet, PUBLIC_KEY_ALGORITHMS},
};
use cloister_cluster::Cluster;
use cloister_core::{
    config::{ClientSecret, client_secret},
    meta::MetaExt,
    secrets::minted::OAuthClient,
};
use cloister_proxy::{logging::AUDIT_TARGET, turns::Turns};
use cloister_wire::gate::{Account, CALLBACK_PATH, IssuerMetadata, VERCEL_ISSUER};
use jiff::Timestamp;
use providers::{Endpoints, Providers};
use reqwest::{StatusCode, Url};
use serde_json::Value;
use tokio::time::timeout;

use crate::oauth::{
    discovery::{self, discover, only_text},
    outbound::{Answer, MaxAnswer, NamedBy},
    token::{self, Grant},
};

const CLOCK_SKEW: i64 = 30;
/// A subject, an address and a name of this length all fit in a cookie.
const MAX_CLAIM: usize = 255;
/// An Agent's author chooses how slow and how large its issuer's answers are, so each namespace has its own queue.
static TURNS: Turns<String> = Turns::new(16);
/// A gate waits no longer than this, so nothing stays in a queue for longer.
const DEADLINE: Duration = Duration::from_secs(30);

/// Each message is the rest of a sentence about the issuer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there are no signing keys")]
    NoSigningKeys,
    #[error("it, or other issuers that Agents name, took too long to answer")]
    TimedOut,
    /// The Agent, or the binding of its client's secret, does not allow the call.
    #[error("{0}")]
    NotConfigured(&'static str),
    #[error(transparent)]
    Discovery(#[from] discovery::Error),
    #[error(transparent)]
    TokenEndpoint(#[from] token::Error),
    #[error("it answered {0} with no ID token; check the client's id, secret and scopes")]
    NoIdToken(StatusCode),
    #[error(transparent)]
    Rejected(#[from] Rejected),
}

impl Error {
    /// Says whether the same call may well succeed later.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::NoSigningKeys | Self::TimedOut => true,
            Self::Discovery(error) => error.is_outage(),
            Self::TokenEndpoint(error) => error.is_outage(),
            Self::NoIdToken(status) => status.is_server_error(),
            Self::NotConfigured(_) | Self::Rejected(_) => false,
        }
    }
}

#[derive(Clone)]
pub struct Issuers {
    cluster: Cluster,
    providers: Arc<Providers>,
}

impl Issuers {
    pub fn new(cluster: Cluster) -> Self {
        Self { cluster, providers: Arc::default() }
    }

    /// Asks the issuer each time. The gate keeps the answer, and asks again only for a key that it lacks.
    pub async fn metadata(&self, agent: &Agent, issuer: &str) -> Result<IssuerMetadata<JwkSet>, Error> {
        let installation = self.cluster.installation();
        if issuer == installation.settings.issuer {
            let ring =
                self.cluster.observe(|observed| observed.key_ring().cloned()).ok_or(Error::NoSigningKeys)?;
            return Ok(IssuerMetadata {
                keys: ring.public_keys(Timestamp::now()),
                authorization_endpoint: None,
            });
        }
        let mut entries = agent.spec.ingress.iter().flat_map(|ingress| ingress.entries());
        let url = entries.find_map(|entry| match (&entry.oidc, &entry.sign_in, &entry.vercel_oidc) {
            (Some(oidc), ..) if *oidc.issuer == *issuer => Some(oidc.discovery_url.as_deref()),
            (_, Some(sign_in), _) if *sign_in.issuer == *issuer => Some(None),
            (.., Some(_)) if issuer == VERCEL_ISSUER => Some(None),
            _ => None,
        });
        let url = url.ok_or(Error::NotConfigured("the Agent does not name it"))?;
        let provider = in_turn(agent, discover(installation, NamedBy::Tenant, issuer, url)).await??;
        if url.is_none() {
            self.providers.keep(issuer, &provider);
        }
        let endpoint =
            provider.endpoint("authorization_endpoint").ok().filter(|url| url.starts_with("https://"));
        Ok(IssuerMetadata { authorization_endpoint: endpoint.map(Into::into), keys: provider.keys })
    }

    /// Returns the account that an authorization code stands for.
    pub async fn redeem(&self, agent: &Agent, grant: [&str; 3]) -> Result<Account, Error> {
        in_turn(agent, self.redeem_now(agent, grant)).await?
    }

    async fn redeem_now(&self, agent: &Agent, [code, verifier, nonce]: [&str; 3]) -> Result<Account, Error> {
        let installation = self.cluster.installation();
        let ingress = agent.spec.ingress.as_ref();
        let (sign_in, url) = ingress
            .and_then(|ingress| ingress.sign_in().zip(ingress.url.as_deref()))
            .ok_or(Error::NotConfigured("the Agent has no signIn"))?;
        let mut provider = self.providers.get(installation, &sign_in.issuer).await?;
        let client = self.client(agent, sign_in, &provider)?;

        let redirect_uri = format!("{url}{CALLBACK_PATH}");
        let grant = Grant::AuthorizationCode { code, verifier, redirect_uri: &redirect_uri };
        let Answer { status, body } = token::request(installation, &client, grant, MaxAnswer::OPENID).await?;
        let tokens = only_text(body);
        let id_token = match tokens["id_token"].as_str() {
            Some(id_token) if status.is_success() => id_token,
            _ => return Err(Error::NoIdToken(status)),
        };
        if jwt::key_for(id_token, &provider.keys).is_err() {
            provider = self.providers.fetch(installation, &sign_in.issuer).await?;
        }
        let claims = verify(id_token, sign_in, &provider.keys, nonce)?;
        if !claims["email"].is_null() {
            return Ok(account(&claims)?);
        }
        let claims = only_text(claims);
        let what = "userinfo_endpoint";
        let url = provider.userinfo.as_deref().ok_or(discovery::Error::NotPublished(what))?;
        let bearer = tokens["access_token"].as_str();
        let userinfo = discovery::get(installation, NamedBy::Tenant, what, url, bearer).await?;
        if userinfo["sub"] != claims["sub"] {
            return Err(Rejected("its userinfo is of another account").into());
        }
        Ok(account(&userinfo)?)
    }

    fn client(&self, agent: &Agent, sign_in: &SignIn, provider: &Endpoints) -> Result<OAuthClient, Error> {
        let token_url = provider.token.as_deref().ok_or(discovery::Error::NotPublished("token_endpoint"))?;
        let url = Url::parse(token_url).map_err(|_| Error::NotConfigured("its token_endpoint is no URL"))?;
        let secret = self.cluster.observe(|observed| client_secret(observed, agent, sign_in));
        let secret = secret.map_err(|_| Error::NotConfigured("the client's secret does not resolve"))?;
        let refusal = refusal_to_send(secret.as_ref(), &url, provider.takes_basic);
        if let Some(secret) = &secret {
            tracing::info!(
                target: AUDIT_TARGET,
                audit = "client_secret",
                agent = format!("{}/{}", agent.metadata.namespace(), agent.metadata.name()),
                key = sign_in.client_secret.as_deref(),
                binding = secret.binding,
                host = url.host_str().map(|host| &host[..host.floor_char_boundary(MAX_CLAIM)]),
                allowed = refusal.is_none(),
                reason = refusal,
            );
        }
        if let Some(why) = refusal {
            return Err(Error::NotConfigured(why));
        }
        Ok(OAuthClient {
            token_url: token_url.into(),
            id: sign_in.client_id.to_string(),
            secret: secret.map(|secret| secret.value),
            authentication: if provider.takes_basic {
                ClientAuthentication::Basic
            } else {
                ClientAuthentication::Body
            },
            parameters: Default::default(),
            sends_json: false,
        })
    }
}

async fn in_turn<T>(agent: &Agent, call: impl Future<Output = T>) -> Result<T, Error> {
    let call = TURNS.run(agent.metadata.namespace().into(), Box::pin(call));
    timeout(DEADLINE, call).await.map_err(|_| Error::TimedOut)
}

/// Returns why a token request must not be sent to this endpoint.
fn refusal_to_send(secret: Option<&ClientSecret>, url: &Url, takes_basic: bool) -> Option<&'static str> {
    // It would become a Basic header, and the request would run under an account of the issuer's choice.
    if !url.username().is_empty() || url.password().is_some() {
        return Some("its token_endpoint has a user name or a password");
    }
    let secret = secret?;
    let endpoint = url.host_str().and_then(|host| host.parse().ok()).zip(url.port_or_known_default());
    if !endpoint.is_some_and(|(host, port)| secret.may_go_to(&host, port, url.path())) {
        return Some("the binding of the client's secret has no inject entry for its token endpoint");
    }
    (!takes_basic && !secret.may_go_in_body).then_some(
        "it takes the client's secret only in the body, for which the secret's binding needs exposeTo: [SignIn]",
    )
}

/// Returns the claims of an ID token that was issued for this very sign-in.
fn verify(id_token: &str, sign_in: &SignIn, keys: &JwkSet, nonce: &str) -> Result<Value, Rejected> {
    let client = &*sign_in.client_id;
    let expected = Expected {
        algorithms: &PUBLIC_KEY_ALGORITHMS,
        issuer: Some(&sign_in.issuer),
        audience: Some(client),
        early: CLOCK_SKEW,
        late: CLOCK_SKEW,
    };
    let claims =
        Value::from(jwt::verify(id_token, &jwt::key_for(id_token, keys)?, &expected, Timestamp::now())?);
    if claims["nonce"] != nonce || claims.get("azp").is_some_and(|party| party != client) {
        return Err(Rejected("its ID token is of another sign-in"));
    }
    Ok(claims)
}

fn account(claims: &Value) -> Result<Account, Rejected> {
    let text = |name: &str| claims[name].as_str().filter(|text| text.len() <= MAX_CLAIM).map(String::from);
    let is_verified = claims.as_object().and_then(jwt::is_email_verified) == Some(true);
    let subject = text("sub").ok_or(Rejected("the account's sub is longer than 255 bytes"))?;
    match text("email") {
        Some(email) if is_verified => Ok(Account { subject, email, name: text("name") }),
        _ => Err(Rejected("the account has no verified email address")),
    }
}
