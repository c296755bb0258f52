//! The operator's calls to the OpenID providers that an Agent names, on its gate's behalf.

use cloister_api::resources::{Agent, ClientAuthentication, SignIn};
use cloister_auth::{
    Rejected,
    jwt::{self, Expected, JwkSet, PUBLIC_KEY_ALGORITHMS},
};
use cloister_cluster::Cluster;
use cloister_core::secrets::{client_secret, minted::OAuthClient};
use cloister_policy::{RequestPath, Traffic, choose_injections};
use cloister_wire::{
    Injection,
    gate::{Account, CALLBACK_PATH, IssuerMetadata, VERCEL_ISSUER},
};
use jiff::Timestamp;
use reqwest::{StatusCode, Url};
use serde_json::Value;

use crate::oauth::{
    discovery::{self, Provider, discover},
    outbound::{Answer, NamedBy},
    token::{self, Grant},
};

const CLOCK_SKEW: i64 = 30;
/// A subject, an address and a name of this length all fit in a cookie.
const MAX_CLAIM: usize = 255;

/// Each message is the rest of a sentence about the issuer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there are no signing keys")]
    NoSigningKeys,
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
            Self::NoSigningKeys => true,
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
}

impl Issuers {
    pub fn new(cluster: Cluster) -> Self {
        Self { cluster }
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
        let provider = discover(installation, NamedBy::Tenant, issuer, url).await?;
        let endpoint =
            provider.endpoint("authorization_endpoint").ok().filter(|url| url.starts_with("https://"));
        Ok(IssuerMetadata { authorization_endpoint: endpoint.map(Into::into), keys: provider.keys })
    }

    /// Returns the account that an authorization code stands for.
    pub async fn redeem(&self, agent: &Agent, [code, verifier, nonce]: [&str; 3]) -> Result<Account, Error> {
        let installation = self.cluster.installation();
        let ingress = agent.spec.ingress.as_ref();
        let (sign_in, url) = ingress
            .and_then(|ingress| ingress.sign_in().zip(ingress.url.as_deref()))
            .ok_or(Error::NotConfigured("the Agent has no signIn"))?;
        let provider = discover(installation, NamedBy::Tenant, &sign_in.issuer, None).await?;
        let client = self.client(agent, sign_in, &provider)?;

        let redirect_uri = format!("{url}{CALLBACK_PATH}");
        let grant = Grant::AuthorizationCode { code, verifier, redirect_uri: &redirect_uri };
        let Answer { status, body: tokens } = token::request(installation, &client, grant).await?;
        let id_token = match tokens["id_token"].as_str() {
            Some(id_token) if status.is_success() => id_token,
            _ => return Err(Error::NoIdToken(status)),
        };
        let claims = verify(id_token, sign_in, &provider.keys, nonce)?;
        if !claims["email"].is_null() {
            return Ok(account(&claims)?);
        }
        let what = "userinfo_endpoint";
        let bearer = tokens["access_token"].as_str();
        let userinfo =
            discovery::get(installation, NamedBy::Tenant, what, provider.endpoint(what)?, bearer).await?;
        if userinfo["sub"] != claims["sub"] {
            return Err(Rejected("its userinfo is of another account").into());
        }
        Ok(account(&userinfo)?)
    }

    fn client(&self, agent: &Agent, sign_in: &SignIn, provider: &Provider) -> Result<OAuthClient, Error> {
        let token_url = provider.endpoint("token_endpoint")?;
        let secret = self.cluster.observe(|observed| client_secret(observed, agent, sign_in));
        let secret = secret.map_err(|_| Error::NotConfigured("the client's secret does not resolve"))?;
        if secret.as_ref().is_some_and(|(_, injections)| injection_for(injections, token_url).is_none()) {
            let why = "the binding of the client's secret has no inject entry for its token endpoint";
            return Err(Error::NotConfigured(why));
        }
        let takes_basic = provider.takes_basic_authentication();
        Ok(OAuthClient {
            token_url: token_url.into(),
            id: sign_in.client_id.to_string(),
            secret: secret.map(|(secret, _)| secret),
            authentication: if takes_basic {
                ClientAuthentication::Basic
            } else {
                ClientAuthentication::Body
            },
            parameters: Default::default(),
            sends_json: false,
        })
    }
}

fn injection_for(injections: &[Injection], url: &str) -> Option<usize> {
    let url = Url::parse(url).ok()?;
    let destination = url.host_str()?.parse().ok()?;
    let path = RequestPath::new(url.path());
    let traffic = Traffic::Request { method: "POST", path: &path };
    choose_injections(injections, &destination, url.port_or_known_default()?, true, traffic).next()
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
