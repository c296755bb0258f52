//! Setting a value, in an order of writes that can stop anywhere and leave a working binding working.
//!
//! ```text
//! a new key:           create the binding ─> create its Secret
//! a new value:         replace the Secret ─> note the time in the binding
//! new destinations:    create another Secret ─> switch the binding to it ─> delete the earlier Secret
//! ```

use std::time::Duration;

use cloister_api::resources::{Scope, SecretBinding};
use cloister_cluster::{Cluster, Retry, writes};
use cloister_core::{
    meta::MetaExt,
    resolve::is_org_home,
    secrets::{delete_command, destinations_digest, is_managed, minted::CodexLogin, seal_context, stored},
    state::Observed,
};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::{Resource, ResourceExt};
use secrecy::ExposeSecret;
use tokio::time::{Instant, timeout};

use super::{
    Entry, Error, MAX_KEY, Options, Place,
    declare::{self, UPDATED_ANNOTATION},
    objects,
};
use crate::keys::master_key;

const MAX_BINDINGS: usize = 1024;
/// Another caller that has just created the binding has this long to store its value.
const CREATION_TIMEOUT: Duration = Duration::from_secs(1);
/// This is far below the age at which the leader takes a Secret that no binding names for a leftover.
const SWITCH_TIMEOUT: Duration = Duration::from_secs(60);
/// If the watch takes longer to show a switched binding, the earlier Secret is left for the leader to delete.
const WATCH_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Request<'a> {
    pub cluster: &'a Cluster,
    pub place: &'a Place,
    pub key: &'a str,
    pub value: &'a [u8],
    pub options: &'a Options,
}

/// Why one attempt has not stored the value.
enum Setback {
    /// Somebody else wrote first.
    Raced,
    /// The binding has no value that opens, so anybody who may edit it could have written its destinations.
    Unverified(Error),
    Failed(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<kube::Error> for Setback {
    fn from(error: kube::Error) -> Self {
        if writes::is_conflict(&error) { Self::Raced } else { Self::Failed(error.into()) }
    }
}

impl Request<'_> {
    pub async fn run(&self) -> Result<(Entry, bool), Error> {
        self.check()?;
        let started = Instant::now();
        let mut retry = Retry::on_conflict();
        loop {
            match self.attempt().await {
                Ok(outcome) => return Ok(outcome),
                Err(Setback::Raced) if retry.wait().await => {}
                Err(Setback::Raced) => return Err(self.contended()),
                Err(Setback::Unverified(_)) if started.elapsed() < CREATION_TIMEOUT && retry.wait().await => {
                }
                Err(Setback::Unverified(error) | Setback::Failed(error)) => return Err(error),
            }
        }
    }

    fn check(&self) -> Result<(), Error> {
        let Self { cluster, place, key, .. } = *self;
        let is_name = key.len() <= MAX_KEY
            && key.starts_with(|first: char| !first.is_ascii_digit())
            && key.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        let fault = match place.scope {
            _ if !is_name => "A key has up to 128 letters, digits and underscores, and starts with no digit",
            scope if (scope == Scope::User) != place.user.is_some() => {
                "Name a user with the scope User, and only with it"
            }
            Scope::User | Scope::Org
                if !cluster.observe(|observed| is_org_home(observed, &place.namespace)) =>
            {
                "That namespace is no org's home"
            }
            Scope::System if place.namespace != cluster.installation().namespace => {
                "That namespace is not the operator's"
            }
            _ => return Ok(()),
        };
        Err(Error::Invalid(fault.into()))
    }

    async fn attempt(&self) -> Result<(Entry, bool), Setback> {
        let Self { cluster, place, key, .. } = *self;
        let all = objects::bindings_in(cluster, &place.namespace).await?;
        let is_full = all.len() >= MAX_BINDINGS;
        let of_key = all.into_iter().filter(|binding| place.holds(binding) && *binding.spec.key == *key);
        let mut entries = Vec::from_iter(of_key.map(|binding| Entry::new(place, binding)));
        if let Some(foreign) = entries.iter().find(|entry| !entry.managed) {
            return Err(foreign.not_ours().into());
        }
        let (written, is_new) = match entries.pop() {
            Some(entry) if self.options.only_if_absent => return Ok((entry, false)),
            Some(entry) => (self.replace(&entry.binding).await?, false),
            None if is_full => {
                let message = format!("A namespace holds at most {MAX_BINDINGS} secrets; delete some");
                return Err(Error::Invalid(message).into());
            }
            None => (self.create().await?, true),
        };
        tracing::info!(
            namespace = place.namespace,
            binding = written.metadata.name(),
            is_new,
            "Stored a secret"
        );
        Ok((Entry::new(place, written), is_new))
    }

    async fn create(&self) -> Result<SecretBinding, Setback> {
        let binding = self.declare(&self.place.object_name(self.key), None)?;
        let sealed = self.seal_for(&binding).await?;
        let left_over = self.own_secret_of(&binding).await?;
        // The binding is claimed first, so that of two callers who both found no key only one writes a value.
        let binding = objects::write_binding(self.cluster, &binding).await?;
        objects::write_secret(self.cluster, &binding, left_over, sealed).await?;
        Ok(binding)
    }

    async fn replace(&self, earlier: &SecretBinding) -> Result<SecretBinding, Setback> {
        let secret_name = objects::secret_name(earlier);
        let binding = self.declare(secret_name, Some(earlier))?;
        let destinations = destinations_digest(&binding);
        let secret = self.own_secret_of(earlier).await?;
        if let Some(stored) = objects::open(self.cluster, earlier, secret.as_ref()) {
            self.check_is_no_older_login(&binding, stored.expose_secret())?;
            if destinations != destinations_digest(earlier) {
                return self.switch(earlier, secret).await;
            }
        } else if !self
            .declare(secret_name, None)
            .is_ok_and(|asked| destinations_digest(&asked) == destinations)
        {
            return Err(Setback::Unverified(Error::Conflict(format!(
                "The binding of {} may have been edited, since its stored value does not open. Give all of its \
                 destinations again, or first remove it with: {}",
                self.key,
                delete_command(&binding)
            ))));
        }
        // Either the new value opens for the binding as it is, or that has no working value to lose.
        let sealed = self.seal_for(&binding).await?;
        objects::write_secret(self.cluster, &binding, secret, sealed).await?;
        Ok(objects::write_binding(self.cluster, &binding).await?)
    }

    /// The one write of the binding changes the destinations and the value together.
    async fn switch(
        &self,
        earlier: &SecretBinding,
        superseded: Option<Secret>,
    ) -> Result<SecretBinding, Setback> {
        let binding = self.declare(&objects::next_secret_name(earlier.metadata.name()), Some(earlier))?;
        let sealed = self.seal_for(&binding).await?;
        let writing = async {
            let staged = objects::write_secret(self.cluster, &binding, None, sealed).await?;
            Ok::<_, kube::Error>((staged, objects::write_binding(self.cluster, &binding).await))
        };
        let timed_out = |_| Error::Unavailable("Kubernetes did not answer in time".into());
        let (staged, written) = timeout(SWITCH_TIMEOUT, writing).await.map_err(timed_out)??;
        let unused = match &written {
            Ok(written) if self.is_seen_in_time(written).await => superseded,
            Err(error) if self.has_not_switched(&binding, error).await => Some(staged),
            // The write may yet take effect, or the watch has not shown it, so both Secrets stay.
            _ => None,
        };
        if let Some(unused) = unused
            && let Err(error) = writes::delete(self.cluster, &unused).await
        {
            let secret = unused.metadata.name();
            tracing::warn!(
                namespace = self.place.namespace,
                secret,
                "cannot delete an unused Secret yet: {error}"
            );
        }
        Ok(written?)
    }

    /// A refusal alone proves nothing: it may be the answer to the repeat of a request that has succeeded.
    async fn has_not_switched(&self, wanted: &SecretBinding, error: &kube::Error) -> bool {
        if !matches!(error, kube::Error::Api(refusal) if (400..500).contains(&refusal.code)) {
            return false;
        }
        let names_another =
            |binding: SecretBinding| objects::secret_name(&binding) != objects::secret_name(wanted);
        let present =
            objects::binding_named(self.cluster, &self.place.namespace, wanted.metadata.name()).await;
        present.is_ok_and(|present| present.is_none_or(|binding| binding.0.is_ok_and(names_another)))
    }

    /// Waits for the watch, so that the state never has the earlier binding without its Secret.
    async fn is_seen_in_time(&self, written: &SecretBinding) -> bool {
        let written = &written.metadata;
        let is_seen = |observed: &Observed| {
            let seen = observed.bindings().get(written.namespace(), written.name());
            seen.is_some_and(|seen| {
                seen.meta().uid == written.uid && seen.meta().generation >= written.generation
            })
        };
        let listener = self.cluster.listen();
        let seen = async {
            while !listener.observe(is_seen) {
                listener.changed().await;
            }
        };
        timeout(WATCH_TIMEOUT, seen).await.is_ok()
    }

    fn declare(&self, secret_name: &str, earlier: Option<&SecretBinding>) -> Result<SecretBinding, Error> {
        let binding = declare::binding(self.place, self.key, secret_name, self.options, earlier);
        let mut binding = binding.map_err(|why| Error::Invalid(why.into()))?;
        binding.annotations_mut().insert(UPDATED_ANNOTATION.into(), Timestamp::now().to_string());
        Ok(binding)
    }

    /// Seals the value, once it is known to suit the binding, and the binding to suit the API server.
    async fn seal_for(&self, binding: &SecretBinding) -> Result<Vec<u8>, Setback> {
        let usable = match binding.spec.source.codex {
            Some(_) => CodexLogin::parse(self.value).map(drop),
            None => stored::value(&binding.spec, self.value).map(drop),
        };
        usable.map_err(|fault| Error::Invalid(format!("The value of {} {fault}", self.key)))?;
        objects::check_binding(self.cluster, binding).await?;
        let sealer =
            master_key::current(self.cluster).await.map_err(|error| Error::Unavailable(error.to_string()))?;
        Ok(sealer
            .seal(self.value, &seal_context(binding))
            .map_err(|error| Error::Unavailable(error.to_string()))?)
    }

    /// A Secret of that name that the API has not made is never overwritten.
    async fn own_secret_of(&self, binding: &SecretBinding) -> Result<Option<Secret>, Error> {
        match objects::secret_of(self.cluster, binding).await? {
            Some(secret) if !is_managed(&secret.metadata) => Err(self.contended()),
            secret => Ok(secret),
        }
    }

    fn check_is_no_older_login(&self, binding: &SecretBinding, stored: &[u8]) -> Result<(), Error> {
        match (&binding.spec.source.codex, CodexLogin::parse(stored), CodexLogin::parse(self.value)) {
            (Some(_), Ok(stored), Ok(given)) if stored.supersedes(&given) => Err(Error::Conflict(format!(
                "The stored Codex login is newer than this one, whose refresh token is probably spent. To replace \
                 it, first run codex login, or remove it with: {}",
                delete_command(binding)
            ))),
            _ => Ok(()),
        }
    }

    fn contended(&self) -> Error {
        let name = self.place.object_name(self.key);
        Error::Conflict(format!(
            "{} keeps changing, or the name {name} is taken by another object. Try again",
            self.key
        ))
    }
}
