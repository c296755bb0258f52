//! The part of a broker's configuration that only an admitted sandbox gets: credentials and the launch spec.

use std::sync::Arc;

use base64::prelude::*;
use cloister_api::resources::{Agent, CommandState, Sandbox};
use cloister_auth::{SandboxIdentity, TokenSubject};
use cloister_policy::HeaderForm;
use cloister_wire::{
    Configuration, Credential, Injection, JOB_TOKEN_VARIABLE, LaunchSpec, MintedCredential, SshIdentity,
    api_rule,
};
use jiff::SignedDuration;

use super::{
    access_key,
    tokens::{Claims, TokenRequest},
};
use crate::{
    group::PodGroup,
    meta::MetaExt,
    render,
    resolve::{self, user},
    sandbox::grants,
    secrets::{self, Resolved, Value},
    spec::{AgentExt, SecretBindingExt},
    state::Observed,
};

/// A binding that is pointed at another Secret has no value until the operator has read that. For at most this
/// long, a running broker keeps the value that it had.
pub const KEEP_UNREAD_FOR: SignedDuration = SignedDuration::from_secs(30);

pub(super) struct Added {
    pub tokens: Vec<TokenRequest>,
    /// Whether a credential was carried over from the earlier configuration.
    pub has_kept: bool,
}

/// A running command can ask its broker for the launch spec as its runner did, so that never gains a value.
#[derive(Clone, Copy)]
pub(super) enum Delivery<'a> {
    /// The broker has had none for this pod, so nothing runs there yet.
    First,
    /// The command may be running. This holds what the same stream last carried, if anything.
    Repeated(Option<&'a LaunchSpec>),
}

impl Delivery<'_> {
    /// Returns the launch spec with the exposed values that the pod was admitted with. If those are no longer known
    /// there is none, so a command that has not started waits, and does not have its one run without them.
    fn without_later_values(
        self,
        observed: &Observed,
        sandbox: &Sandbox,
        launch: LaunchSpec,
    ) -> Option<LaunchSpec> {
        let Self::Repeated(sent) = self else { return Some(launch) };
        let admitted_with = sandbox.status.as_ref().and_then(|status| status.exposed_digest.as_ref());
        let is_as_admitted = |launch: &LaunchSpec| {
            admitted_with.is_none_or(|digest| *digest == grants::exposed_digest(observed, sandbox, launch))
        };
        if is_as_admitted(&launch) {
            return Some(launch);
        }
        let LaunchSpec { variables, files, .. } =
            sent.cloned().or_else(|| Some(LaunchSpec::default()).filter(is_as_admitted))?;
        Some(LaunchSpec { variables, files, ..launch })
    }
}

/// A key whose Secret has not been read yet keeps what it had in `earlier`.
pub(super) fn add(
    configuration: &mut Configuration,
    observed: &Observed,
    agent: &Agent,
    sandbox: &Sandbox,
    earlier: Option<&Configuration>,
    delivery: Delivery,
) -> Added {
    let (resolved, launch) = secrets::for_sandbox(observed, agent, sandbox);
    if let Some(launch) =
        launch.ok().and_then(|launch| delivery.without_later_values(observed, sandbox, launch))
    {
        configuration.launch = launch;
        configuration.launch.access_key = access_key(observed.seed(), &configuration.runner_uid);
        configuration.lacks_secrets = false;
    }
    if sandbox.status.as_ref().is_some_and(|status| status.command == Some(CommandState::Started)) {
        configuration.launch.command = agent.command_of(sandbox).unwrap_or_default();
    }
    if PodGroup::of_sandbox(sandbox).began_warm() {
        for (name, value) in render::late_variables(agent, &resolved) {
            configuration.launch.variables.entry(name).or_insert(value.into());
        }
    }

    let mut builder = Builder { configuration, observed, sandbox, tokens: Vec::new() };
    let mut has_kept = false;
    // Both lists are in the Agent's order.
    let mut resolved = resolved.into_iter().peekable();
    for key in agent.required_keys() {
        if let Some(secret) = resolved.next_if(|secret| secret.key == key) {
            builder.add(secret);
        } else if let Some(earlier) = earlier {
            has_kept |= builder.keep(key, earlier).is_some();
        }
    }
    builder.add_job_token(agent);
    Added { tokens: builder.tokens, has_kept }
}

struct Builder<'a, 's> {
    configuration: &'a mut Configuration,
    observed: &'a Observed<'s>,
    sandbox: &'a Sandbox,
    tokens: Vec<TokenRequest>,
}

impl Builder<'_, '_> {
    fn add(&mut self, secret: Resolved) {
        let key: Arc<str> = secret.key.as_str().into();
        self.configuration.bindings.push((Arc::clone(&key), secret.binding_name().into()));
        let Resolved { value, injections, .. } = secret;
        match value {
            Value::Stored { for_headers, .. } => {
                let credential = for_headers.map(|value| Credential { key, value, injections });
                self.configuration.credentials.extend(credential);
            }
            Value::Identity { audience } => {
                let metadata = &self.sandbox.metadata;
                let identity = SandboxIdentity {
                    issuer: self.observed.installation().settings.issuer.clone(),
                    namespace: metadata.namespace().into(),
                    name: metadata.name().into(),
                    uid: metadata.uid().into(),
                    agent: self.sandbox.spec.agent_ref.name.to_string(),
                };
                self.request_token(key, injections, Claims::Identity { identity, audience });
            }
            Value::Minted(minted) => self.configuration.minted.push(MintedCredential {
                key,
                signs_for_aws: minted.signs_for_aws(),
                cache_key: minted.cache_key,
                version: minted.version,
                injections,
            }),
            Value::SshKey { key: login_key, .. } => {
                let public_key = BASE64_STANDARD.encode(login_key.public());
                self.configuration.ssh_identities.push(SshIdentity { key, public_key });
            }
        }
    }

    /// Carries a key over if it is merely unread, and the same binding sends it to the same destinations.
    fn keep(&mut self, key: &str, earlier: &Configuration) -> Option<()> {
        let namespace = self.sandbox.metadata.namespace();
        let user = user::confirmed(self.observed, self.sandbox);
        let served = earlier.bindings.iter().find(|(served, _)| **served == *key)?;
        let problem = secrets::resolve_key(self.observed, namespace, user.as_deref(), key).err()?;
        let binding = secrets::binding_for(self.observed, namespace, user.as_deref(), key).ok()?;
        let binding_name = format!("{}/{}", binding.metadata.namespace(), binding.metadata.name());
        if !problem.is_unknown() || *served.1 != *binding_name {
            return None;
        }
        let injections = binding.injections().ok()?;
        let stored = earlier.credentials.iter().find(|had| *had.key == *key && had.injections == injections);
        let minted = earlier.minted.iter().find(|had| *had.key == *key && had.injections == injections);
        // This is only a public key. The operator checks each login against the binding as it is then.
        let ssh = earlier.ssh_identities.iter().find(|had| *had.key == *key && binding.spec.ssh.is_some());
        if stored.is_none() && minted.is_none() && ssh.is_none() {
            return None;
        }
        self.configuration.bindings.push(served.clone());
        self.configuration.credentials.extend(stored.cloned());
        self.configuration.minted.extend(minted.cloned());
        self.configuration.ssh_identities.extend(ssh.cloned());
        Some(())
    }

    fn add_job_token(&mut self, agent: &Agent) {
        let permissions = grants::job_permissions(agent, self.sandbox);
        if permissions.is_empty() {
            return;
        }
        let metadata = &self.sandbox.metadata;
        let Ok(org_id) = resolve::org_name(self.observed, metadata.namespace()) else { return };
        let subject = TokenSubject::Job {
            user_id: user::confirmed(self.observed, self.sandbox),
            org_id,
            project_id: metadata.namespace().into(),
            job_id: metadata.uid().into(),
            sandbox: metadata.name().into(),
            agent_slug: agent.metadata.name().into(),
            permissions: permissions.iter().map(ToString::to_string).collect(),
        };
        let rules = vec![api_rule(&self.observed.installation().namespace)];
        let injections = vec![Injection::new(rules, HeaderForm::Bearer)];
        self.request_token(JOB_TOKEN_VARIABLE.into(), injections, Claims::Job(subject));
    }

    fn request_token(&mut self, key: Arc<str>, injections: Vec<Injection>, claims: Claims) {
        if let Some(ring) = self.observed.key_ring().cloned() {
            let position = self.configuration.credentials.len();
            self.tokens.push(TokenRequest { key, injections, claims, ring, position });
        }
    }
}
