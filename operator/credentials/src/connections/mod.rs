//! A user's own tokens for an OAuth service, by authorization code with PKCE.
//!
//! ```text
//! link (in the challenge and the status) ─> page: who connects what; sets a cookie ─> the service ─> callback
//! ```
//!
//! The cookie holds all that the callback needs, so any replica can serve it, but only in that browser. It
//! names the version of the connection's Secret, which the callback changes first: so it works once.

mod error;
mod pending;

use cloister_api::resources::{OAuth2, SecretBinding};
use cloister_auth::{Authorization, AuthorizationRequest, is_same_secret, jwt};
use cloister_cluster::{Cluster, writes};
pub use cloister_core::secrets::minted::SIGN_IN_PATH;
use cloister_core::{
    meta::{MetaExt, SEALED_LABEL},
    resolve::user,
    secrets::{
        Minted, Value,
        minted::{CredentialSource, Issued, OAuthClient, Principal, TokenStore, Unloadable, claims_of},
        resolve_key,
    },
    state::Observed,
};
use cloister_policy::access::Subject;
pub use error::Error;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Resource, ResourceExt, api::ObjectMeta};
pub use pending::Link;
use pending::Pending;

use crate::{
    oauth::token::{self, Grant, LONGEST_LIFETIME},
    token_writer,
};

pub const CALLBACK_PATH: &str = "/connections/callback";
pub const SIGN_IN_TIME: SignedDuration = SignedDuration::from_mins(10);
const LAST_SIGN_IN_ANNOTATION: &str = "cloister.dev/last-sign-in";

/// What a person is asked to agree to.
pub struct Invitation {
    pub service: String,
    pub user: String,
    pub org: String,
    pub url: String,
    pub state: String,
    pub cookie: String,
}

/// The parts of a credential that a user signs in for.
struct Connection<'a> {
    binding: &'a SecretBinding,
    spec: &'a OAuth2,
    client: &'a OAuthClient,
    store: &'a TokenStore,
    principal: &'a Principal,
}

impl<'a> Connection<'a> {
    fn of(minted: &'a Minted) -> Option<Self> {
        let CredentialSource::Refreshed(client, store @ TokenStore::Connection(principal)) = &minted.source
        else {
            return None;
        };
        let binding = &*minted.binding;
        Some(Self { binding, spec: binding.spec.source.oauth2.as_ref()?, client, store, principal })
    }

    fn secrets(&self, cluster: &Cluster) -> Api<Secret> {
        cluster.api(self.binding.metadata.namespace())
    }

    fn secret_name(&self) -> String {
        self.store.secret_name(self.binding)
    }

    /// Returns its Secret, unless that has tokens which a sign-in would replace.
    async fn vacant_secret(&self, cluster: &Cluster) -> Result<Option<Secret>, Error> {
        let secret = self.secrets(cluster).get_opt(&self.secret_name()).await?;
        let spec = &self.binding.spec;
        let key = spec.key.to_string();
        match cluster.observe(|observed| self.store.load(observed, self.binding, secret.as_ref())) {
            Err(Unloadable::NotSignedIn) => Ok(secret),
            Err(Unloadable::Unusable(problem)) => {
                Err(Error::Unopenable { cause: problem.message.to_string(), key })
            }
            Ok(_) => {
                let service = spec.display_name.as_deref().unwrap_or(&key).to_owned();
                Err(Error::AlreadySignedIn { user: self.principal.user.clone(), service, key })
            }
        }
    }

    fn log(&self, what: &str) {
        let binding = &self.binding.metadata;
        tracing::info!(
            namespace = binding.namespace(),
            binding = binding.name(),
            user = self.principal.user,
            "{what}"
        );
    }
}

#[derive(Clone)]
pub struct Connections {
    cluster: Cluster,
}

impl Connections {
    pub fn new(cluster: Cluster) -> Self {
        Self { cluster }
    }

    pub async fn begin_sign_in(&self, link: Link) -> Result<Invitation, Error> {
        let minted = self.cluster.observe(|observed| follow(observed, &link)).ok_or(Error::StaleLink)?;
        let connection = Connection::of(&minted).ok_or(Error::StaleLink)?;
        let Connection { spec, principal, .. } = connection;
        let service = minted.display_name().to_owned();
        let Principal { org, user } = principal.clone();
        let secret = connection.vacant_secret(&self.cluster).await?;
        let Authorization { url, state, verifier } = AuthorizationRequest {
            endpoint: spec.authorization_url.as_deref().unwrap_or_default(),
            client_id: &spec.client_id,
            redirect_uri: &self.redirect_uri(),
            scope: &Vec::from_iter(spec.scopes.iter().flatten().map(|scope| &**scope)).join(" "),
            parameters: &Vec::from_iter(
                spec.parameters.iter().flatten().map(|(name, value)| (&**name, &**value)),
            ),
        }
        .begin()?;
        let pending = Pending {
            link,
            verifier,
            expires_at: Timestamp::now() + SIGN_IN_TIME,
            secret_version: secret.and_then(|secret| secret.resource_version()),
        };
        let cookie = self.cluster.observe(|observed| pending.seal(observed.seed(), &state))?;
        Ok(Invitation { service, user, org, url, state, cookie })
    }

    /// Returns the service's name. If the service or the person declined, `code` is the service's `error`.
    pub async fn finish_sign_in(
        &self,
        state: &str,
        cookie: &str,
        code: Result<&str, &str>,
    ) -> Result<String, Error> {
        let cluster = &self.cluster;
        let pending =
            cluster.observe(|observed| Pending::open(observed.seed(), state, cookie, Timestamp::now()));
        let Pending { link, verifier, secret_version, .. } = pending.ok_or(Error::Spent)?;
        let minted = cluster.observe(|observed| follow(observed, &link)).ok_or(Error::StaleLink)?;
        let connection = Connection::of(&minted).ok_or(Error::StaleLink)?;
        let Connection { binding, spec, client, store, principal } = connection;
        let mut secret = self.claim(&connection, secret_version).await?;

        let code = code.map_err(Error::of_callback)?;
        let redirect_uri = self.redirect_uri();
        let grant = Grant::AuthorizationCode { code, verifier: &verifier, redirect_uri: &redirect_uri };
        let mut issued = token::exchange(cluster.installation(), client, grant).await?;
        if spec.user_claim.as_deref().is_some_and(|claim| !is_account_of(&issued, claim, &principal.user)) {
            return Err(Error::WrongAccount { user: principal.user.clone() });
        }
        if issued.refresh_token.is_none() {
            // Nothing can renew the token, so it serves until it expires or is rejected.
            if !issued.states_lifetime {
                issued.access.expires_at = Timestamp::now() + LONGEST_LIFETIME;
            }
            issued.access.renew_at = issued.access.expires_at;
        }
        token_writer::put(cluster, binding, store, &mut secret, &issued).await?;
        connection.secrets(cluster).replace(&connection.secret_name(), &Default::default(), &secret).await?;
        connection.log("A user has signed in");
        Ok(minted.display_name().into())
    }

    /// Forgets a user's tokens, and returns whether the key is one that users sign in for.
    pub async fn disconnect(&self, namespace: &str, user: &str, key: &str) -> kube::Result<bool> {
        let minted = self.cluster.observe(|observed| minted_for(observed, namespace, Some(user), key));
        let Some(connection) = minted.as_ref().and_then(Connection::of) else { return Ok(false) };
        // The Secret stays, since without it a sign-in that was begun before it existed would work again.
        let empty = |secret: &mut Secret| {
            secret.data = None;
            Ok(())
        };
        match writes::update(&connection.secrets(&self.cluster), &connection.secret_name(), empty).await {
            Ok(()) => connection.log("A user has disconnected"),
            Err(error) if writes::is_not_found(&error) => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Changes the connection's Secret from the version at which the sign-in began, which only one callback can do.
    async fn claim(&self, connection: &Connection<'_>, version: Option<String>) -> Result<Secret, Error> {
        let secrets = connection.secrets(&self.cluster);
        let name = connection.secret_name();
        let present = match connection.vacant_secret(&self.cluster).await {
            Err(Error::AlreadySignedIn { .. }) => return Err(Error::Spent),
            present => present?,
        };
        // The data stay until there are tokens to replace them: an edit of the binding that is undone opens them again.
        let mut claim = present.unwrap_or_default();
        claim.labels_mut().insert(SEALED_LABEL.into(), "true".into());
        claim.annotations_mut().insert(LAST_SIGN_IN_ANNOTATION.into(), Timestamp::now().to_string());
        claim.metadata = ObjectMeta {
            name: Some(name.clone()),
            resource_version: version,
            owner_references: Some(Vec::from_iter(connection.binding.owner_ref(&()))),
            ..claim.metadata
        };
        let claimed = match claim.metadata.resource_version {
            Some(_) => secrets.replace(&name, &Default::default(), &claim).await,
            None => secrets.create(&Default::default(), &claim).await,
        };
        match claimed {
            Err(error) if writes::is_conflict(&error) || writes::is_not_found(&error) => Err(Error::Spent),
            claimed => Ok(claimed?),
        }
    }

    fn redirect_uri(&self) -> String {
        format!("{}{CALLBACK_PATH}", self.cluster.installation().api_url())
    }
}

fn minted_for(observed: &Observed, namespace: &str, user: Option<&str>, key: &str) -> Option<Minted> {
    match resolve_key(observed, namespace, user, key).ok()?.value {
        Value::Minted(minted) => Some(*minted),
        _ => None,
    }
}

/// Returns the credential that a link is for, if the link is still good.
fn follow(observed: &Observed, link: &Link) -> Option<Minted> {
    let sandbox = observed.sandboxes().get(&link.namespace, &link.sandbox)?.0.as_ref().ok()?;
    if user::is_removed(observed, sandbox) {
        return None;
    }
    let minted =
        minted_for(observed, &link.namespace, user::confirmed(observed, sandbox).as_deref(), &link.key)?;
    is_same_secret(&link.ticket, minted.sign_in_ticket(observed, sandbox)).then_some(minted)
}

fn is_account_of(issued: &Issued, claim: &str, user: &str) -> bool {
    let claims = issued.id_token.as_ref().and_then(claims_of).unwrap_or_default();
    let is_unverified = claim == "email" && claims.as_object().and_then(jwt::is_email_verified) != Some(true);
    !is_unverified && claims[claim].as_str().is_some_and(|account| Subject::user(account).id == user)
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::oauth::outbound::Answer;

    #[test]
    fn an_address_counts_only_if_the_service_says_that_it_has_verified_it() {
        let is_alices = |mut claims: serde_json::Value| {
            claims["email"] = json!("alice@example.com");
            let token = format!("e30.{}.", BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()));
            let answer = Answer {
                status: reqwest::StatusCode::OK,
                body: json!({"access_token": "a", "id_token": token}),
            };
            is_account_of(
                &token::issued(answer, Timestamp::UNIX_EPOCH).unwrap(),
                "email",
                "alice@example.com",
            )
        };
        assert_eq!([json!({"email_verified": true}), json!({"xms_edov": true})].map(is_alices), [true; 2]);
        assert_eq!([json!({}), json!({"email_verified": "false"})].map(is_alices), [false; 2]);
    }
}
