//! Spending a refresh token, and writing back the one that replaces it.

use std::time::Duration;

use cloister_api::resources::SecretBinding;
use cloister_cluster::{
    Cluster, Retry,
    events::{self, EventType},
};
use cloister_core::{
    meta::MetaExt,
    reason::Reason,
    secrets::minted::{Issued, StoredTokens, TokenStore},
};
use cloister_wire::{AccessToken, Secret, backoff::Backoff};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret as SecretObject;
use kube::{Api, Resource};
use tokio::time::Instant;

use super::{
    Error, lock,
    unsaved::{Location, UnsavedTokens},
};
use crate::{oauth::token, token_writer};

/// No write is begun after this, so that the last one ends within the lock's time.
const WRITE_BACK_TIMEOUT: Duration = Duration::from_secs(22);
const BETWEEN_WRITES: Backoff =
    Backoff { first: Duration::from_millis(100), longest: Duration::from_secs(3) };

pub struct Refresh<'a> {
    pub cluster: &'a Cluster,
    pub unsaved: &'a UnsavedTokens,
    pub binding: &'a SecretBinding,
    pub store: &'a TokenStore,
}

impl Refresh<'_> {
    /// Returns the stored access token if it is fresh. Otherwise `spend` takes a refresh token to its server.
    pub async fn run<F>(
        &self,
        rejected: Option<Secret>,
        spend: impl FnOnce(Secret) -> F,
    ) -> Result<AccessToken, Error>
    where
        F: Future<Output = Result<Issued, token::Error>>,
    {
        self.cluster.observe(|observed| self.unsaved.drop_orphans(observed, Instant::now()));
        let fresh = |tokens: &StoredTokens| {
            let is_fresh = |token: &AccessToken| {
                token.renew_at > Timestamp::now() && Some(&token.value) != rejected.as_ref()
            };
            tokens.access.clone().filter(is_fresh)
        };
        if let Some(token) = fresh(&self.read().await?.1) {
            return Ok(token);
        }
        let locked = async {
            let (secret, tokens) = self.read().await?;
            if let Some(token) = fresh(&tokens) {
                return Ok(token);
            }
            match self.exchange(tokens, spend).await {
                Err(token::Error::InvalidGrant) if matches!(self.store, TokenStore::Connection(_)) => {
                    self.replace(&SecretObject { data: None, ..secret }).await?;
                    self.log("Forgot a user's tokens, which the service no longer honours");
                    Err(Error::NotSignedIn)
                }
                outcome => Ok(outcome?),
            }
        };
        let Location { namespace, secret, .. } = self.location();
        lock::exclusively(self.cluster, &format!("{namespace}/{secret}"), locked).await
    }

    async fn exchange<F>(
        &self,
        tokens: StoredTokens,
        spend: impl FnOnce(Secret) -> F,
    ) -> Result<AccessToken, token::Error>
    where
        F: Future<Output = Result<Issued, token::Error>>,
    {
        let stored = tokens.refresh_token.ok_or(token::Error::InvalidGrant)?;
        let spent = self.unsaved.latest(&self.location(), &stored);
        let mut issued = spend(spent.clone()).await?;
        issued.access.companions = tokens.access.map(|access| access.companions).unwrap_or_default();
        let latest = issued.refresh_token.get_or_insert(spent).clone();
        if latest != stored {
            self.unsaved.keep(self.location(), stored.clone(), latest);
            match self.write_back(&stored, &issued).await {
                Ok(()) => self.unsaved.forget(&self.location()),
                Err(error) => {
                    let note = format!(
                        "The rotated refresh token is only in memory, and is lost at the next restart: {error}"
                    );
                    let binding = &self.binding.metadata;
                    tracing::warn!(namespace = binding.namespace(), binding = binding.name(), "{note}");
                    let regarding = self.binding.object_ref(&());
                    events::publish(
                        self.cluster,
                        regarding,
                        EventType::Warning,
                        Reason::WriteBackFailed,
                        &note,
                    )
                    .await;
                }
            }
        }
        Ok(issued.access)
    }

    async fn write_back(&self, stored: &Secret, issued: &Issued) -> Result<(), Error> {
        let deadline = Instant::now() + WRITE_BACK_TIMEOUT;
        let mut retry = Retry::with(BETWEEN_WRITES);
        loop {
            match self.write_once(stored, issued).await {
                // A user who has disconnected meanwhile wants no tokens kept.
                Ok(()) | Err(Error::NotSignedIn) => return Ok(()),
                Err(Error::Immutable) => return Err(Error::Immutable),
                Err(error) if Instant::now() >= deadline => return Err(error),
                Err(_) => retry.wait().await,
            };
        }
    }

    async fn write_once(&self, stored: &Secret, issued: &Issued) -> Result<(), Error> {
        let (mut secret, tokens) = self.read().await?;
        // What somebody has put there meanwhile is newer.
        if tokens.refresh_token.as_ref() != Some(stored) {
            return Ok(());
        }
        if secret.immutable == Some(true) {
            return Err(Error::Immutable);
        }
        token_writer::put(self.cluster, self.binding, self.store, &mut secret, issued).await?;
        self.replace(&secret).await?;
        self.log("Stored a rotated refresh token");
        Ok(())
    }

    fn location(&self) -> Location {
        Location {
            namespace: self.binding.metadata.namespace().into(),
            secret: self.store.secret_name(self.binding),
            field: self.store.field().into(),
        }
    }

    fn secrets(&self) -> Api<SecretObject> {
        self.cluster.api(self.binding.metadata.namespace())
    }

    /// Asks the API server, because the state may still have a token that another replica has spent.
    async fn read(&self) -> Result<(SecretObject, StoredTokens), Error> {
        let secret = self.secrets().get_opt(&self.store.secret_name(self.binding)).await?;
        let tokens =
            self.cluster.observe(|observed| self.store.load(observed, self.binding, secret.as_ref()))?;
        Ok((secret.unwrap_or_default(), tokens))
    }

    async fn replace(&self, secret: &SecretObject) -> kube::Result<()> {
        self.secrets().replace(secret.metadata.name(), &Default::default(), secret).await.map(drop)
    }

    fn log(&self, what: &str) {
        let binding = &self.binding.metadata;
        tracing::info!(namespace = binding.namespace(), binding = binding.name(), "{what}");
    }
}

#[cfg(test)]
mod tests {
    use cloister_core::secrets::{Value, data_of, minted::CredentialSource, resolve_key};
    use jiff::SignedDuration;
    use serde_json::json;

    use super::*;
    use crate::testing::{PROJECT, TestCluster};

    fn put_secret(test: &TestCluster, token: &str, is_immutable: bool) {
        let data = json!({"token": k8s_openapi::ByteString(token.into())});
        test.put(
            PROJECT,
            "secrets",
            json!({"metadata": {"name": "login"}, "data": data, "immutable": is_immutable}),
        );
    }

    fn put_binding(test: &TestCluster, host: &str) {
        let oauth2 = json!({
            "grant": "RefreshToken", "tokenUrl": "https://login.example.com/token", "clientId": "cloister",
            "refreshTokenRef": {"name": "login", "key": "token"},
        });
        let spec = json!({"key": "TOKEN", "source": {"oauth2": oauth2}, "inject": [{"hosts": [host], "bearer": {}}]});
        test.put(PROJECT, "secretbindings", json!({"metadata": {"name": "login"}, "spec": spec}));
    }

    /// Refreshes at a server that adds a plus to each refresh token. Returns the token that it was sent, if any.
    async fn refresh(test: &TestCluster, unsaved: &UnsavedTokens) -> Option<String> {
        let resolved =
            test.cluster.observe(|observed| resolve_key(observed, PROJECT, None, "TOKEN")).unwrap();
        let Value::Minted(minted) = resolved.value else { panic!("it is not minted") };
        let CredentialSource::Refreshed(_, store) = &minted.source else { panic!("it is not refreshed") };
        let mut sent = None;
        let spend = |spent: Secret| {
            let refresh_token = Some(format!("{}+", sent.insert(spent.expose().to_owned())).into());
            let access =
                token::access_token("access".into(), Timestamp::now(), SignedDuration::from_hours(1));
            std::future::ready(Ok(Issued { access, states_lifetime: true, refresh_token, id_token: None }))
        };
        let refresh = Refresh { cluster: &test.cluster, unsaved, binding: &minted.binding, store };
        refresh.run(None, spend).await.unwrap();
        sent
    }

    #[tokio::test]
    async fn a_rotated_token_is_written_back_through_an_outage_with_its_access_token() {
        let test = TestCluster::new();
        put_secret(&test, "first", false);
        put_binding(&test, "api.example.com");
        test.fail_next("PUT", "secrets", 500);

        assert_eq!(refresh(&test, &UnsavedTokens::default()).await.unwrap(), "first");

        assert_eq!(data_of(&test.secret(PROJECT, "login").unwrap(), "token").unwrap(), b"first+");
        assert_eq!(refresh(&test, &UnsavedTokens::default()).await, None, "another replica spends nothing");
    }

    #[tokio::test]
    async fn an_unsaved_token_survives_an_edit_of_its_binding_and_yields_to_a_new_one() {
        let test = TestCluster::new();
        let unsaved = UnsavedTokens::default();
        put_secret(&test, "first", true);
        put_binding(&test, "api.example.com");
        assert_eq!(refresh(&test, &unsaved).await.unwrap(), "first");
        assert_eq!(test.event_reasons(), ["WriteBackFailed"]);

        put_binding(&test, "other.example.com");
        assert_eq!(refresh(&test, &unsaved).await.unwrap(), "first+");

        put_secret(&test, "second", true);
        assert_eq!(refresh(&test, &unsaved).await.unwrap(), "second");
    }
}
