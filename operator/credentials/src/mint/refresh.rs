//! Spending a refresh token, at most once if its service rotates them.
//!
//! ```text
//! lock ─> read the Secret ─> write a receipt ─> exchange ─> write the successor back ─> withdraw the receipt
//! ```
//!
//! The receipt comes first only where the service is known to rotate. Elsewhere a token serves many times, and
//! one lost answer must not end it.

use std::sync::Arc;

use cloister_api::resources::SecretBinding;
use cloister_cluster::{Cluster, records::Records};
use cloister_core::{
    meta::MetaExt,
    secrets::{
        data_of,
        minted::{Issued, StoredTokens, TokenStore},
    },
};
use cloister_wire::{AccessToken, Secret};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret as SecretObject;
use kube::Api;
use tokio::time::Instant;

use super::{
    Error, lock,
    receipt::Receipt,
    unsaved::{Location, UnsavedTokens},
};
use crate::oauth::token;

/// A Secret has this annotation once a rotated token has been written back to it.
pub const ROTATES_ANNOTATION: &str = "cloister.dev/token-rotates";

#[derive(Clone)]
pub struct Refresh {
    pub cluster: Cluster,
    pub records: Records,
    pub unsaved: Arc<UnsavedTokens>,
    pub binding: Arc<SecretBinding>,
    pub store: TokenStore,
}

impl Refresh {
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
            match self.exchange(&secret, tokens, spend).await {
                Err(Error::TokenEndpoint(token::Error::InvalidGrant))
                    if matches!(self.store, TokenStore::Connection(_)) =>
                {
                    self.replace(&SecretObject { data: None, ..secret }).await?;
                    self.log("Forgot a user's tokens, which the service no longer honours");
                    Err(Error::NotSignedIn)
                }
                outcome => outcome,
            }
        };
        let outcome = self.exclusively(locked).await;
        if self.unsaved.attend(&self.location()) {
            tokio::spawn(self.clone().keep_saving());
        }
        outcome
    }

    async fn exchange<F>(
        &self,
        secret: &SecretObject,
        tokens: StoredTokens,
        spend: impl FnOnce(Secret) -> F,
    ) -> Result<AccessToken, Error>
    where
        F: Future<Output = Result<Issued, token::Error>>,
    {
        let stored = tokens.refresh_token.ok_or(token::Error::InvalidGrant)?;
        let location = self.location();
        let receipt = Receipt::new(&self.cluster, &location, &stored);
        // What somebody has put into the Secret since is newer than anything in memory.
        let known = self.unsaved.get(&location).filter(|known| known.stored == stored);
        if let Some(sender) = receipt.sender().await?
            && (known.is_none() || sender != self.cluster.installation().instance)
        {
            return Err(self.spent(&receipt));
        }
        // Any exchange may prove to be a first rotation, after which it would be too late to refuse.
        if !receipt.has_room(&self.records) {
            return Err(Error::TooManyReceipts);
        }
        let _room = self.unsaved.reserve(&location).ok_or(Error::TooManyUnsaved)?;
        let successor = known.and_then(|known| known.successor);
        let latest = successor.as_ref().and_then(|issued| issued.refresh_token.clone());
        let latest = latest.unwrap_or_else(|| stored.clone());
        let rotates = successor.is_some() || self.has_rotated(secret, &stored);
        let remember = |successor| self.unsaved.keep(location.clone(), stored.clone(), successor);

        if rotates {
            // A write that fails may still have taken effect.
            remember(successor.clone());
            receipt.write().await?;
        }
        self.unsaved.forget(&location);
        let mut issued = match spend(latest.clone()).await {
            Err(error) if rotates && error.may_have_spent_grant() => {
                self.log(&format!("A refresh token may be spent, since {error}"));
                return Err(self.spent(&receipt));
            }
            Err(error) if rotates => {
                remember(successor);
                let _ = self.save().await;
                return Err(error.into());
            }
            outcome => outcome?,
        };
        issued.access.companions = tokens.access.map(|access| access.companions).unwrap_or_default();
        let is_rotated = *issued.refresh_token.get_or_insert(latest) != stored;
        if is_rotated || rotates {
            remember(is_rotated.then(|| issued.clone()));
            self.save_or_warn().await;
        }
        Ok(issued.access)
    }

    /// The field of the access token is likewise written only with a rotated token, and was so by earlier releases.
    fn has_rotated(&self, secret: &SecretObject, stored: &Secret) -> bool {
        matches!(self.store, TokenStore::Codex(_))
            || secret.metadata.annotation(ROTATES_ANNOTATION).is_some()
            || data_of(secret, &self.store.access_field(&self.binding, stored).0).is_some()
    }

    fn spent(&self, receipt: &Receipt) -> Error {
        let start_afresh = match &self.store {
            TokenStore::Connection(_) => {
                format!("sign in again after: cloister secrets disconnect {}", &*self.binding.spec.key)
            }
            _ => format!("store a new one in Secret/{}", self.store.secret_name(&self.binding)),
        };
        let remedy = format!(
            "{start_afresh}. An administrator can have the old one tried once more with: kubectl -n {} delete \
             configmap {}",
            self.cluster.installation().namespace,
            receipt.name(),
        );
        Error::Spent { remedy }
    }

    pub(super) async fn exclusively<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let Location { namespace, secret, .. } = self.location();
        lock::exclusively(&self.cluster, &format!("{namespace}/{secret}"), work).await
    }

    pub(super) fn location(&self) -> Location {
        Location {
            namespace: self.binding.metadata.namespace().into(),
            secret: self.store.secret_name(&self.binding),
            field: self.store.field().into(),
        }
    }

    fn secrets(&self) -> Api<SecretObject> {
        self.cluster.api(self.binding.metadata.namespace())
    }

    /// Asks the API server, because the state may still have a token that another replica has spent.
    pub(super) async fn read(&self) -> Result<(SecretObject, StoredTokens), Error> {
        let secret = self.secrets().get_opt(&self.store.secret_name(&self.binding)).await?;
        let tokens =
            self.cluster.observe(|observed| self.store.load(observed, &self.binding, secret.as_ref()))?;
        Ok((secret.unwrap_or_default(), tokens))
    }

    pub(super) async fn replace(&self, secret: &SecretObject) -> kube::Result<()> {
        self.secrets().replace(secret.metadata.name(), &Default::default(), secret).await.map(drop)
    }

    pub(super) fn log(&self, what: &str) {
        let binding = &self.binding.metadata;
        tracing::info!(namespace = binding.namespace(), binding = binding.name(), "{what}");
    }
}
