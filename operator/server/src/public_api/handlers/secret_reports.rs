//! Whether a project's keys resolve, where they have gone, and the few that may be generated and read.

use std::collections::{BTreeMap, BTreeSet};

use cloister_api::{
    http::{
        List, Where,
        secrets::{
            EXPORTABLE_KEYS, EnsureSecrets, Ensured, ExportSecrets, Exported, GetSecretUsage, Resolution,
            SecretScope, SecretUse, ValidateSecrets,
        },
    },
    resources::Exposure,
};
use cloister_auth::random_id;
use cloister_core::{config::client_secret, secrets::resolve_key, spec::AgentExt, state::Observed};
use cloister_credentials::secret_store::{Options, SecretStore};
use cloister_policy::access::{Place, user_id};
use kube::ResourceExt;
use secrecy::ExposeSecret;

use super::secrets::{ADMIN, READ, WRITE};
use crate::{
    error::{Error, Result},
    identity::Authenticated,
    public_api::routes::{Routes, with},
};

const MAX_KEYS: usize = 256;

pub fn add(routes: &mut Routes, store: &SecretStore) {
    routes.authenticated(with(store, ensure)).detached();
    routes.authenticated(with(store, export));
    routes.authenticated(validate);
    routes.authenticated(usage);
}

fn project(name: &str) -> SecretScope {
    SecretScope { place: Where { project_id: Some(name.into()), org_id: None }, user_id: None }
}

/// Returns the keys, each once, if they are all on the list.
fn exportable(keys: &[String]) -> Result<Vec<&'static str>> {
    if keys.is_empty() || keys.iter().any(|key| !EXPORTABLE_KEYS.contains(&key.as_str())) {
        return Err(Error::bad_request(format!(
            "only {} can be generated and exported; name that key",
            EXPORTABLE_KEYS.join(", ")
        )));
    }
    Ok(EXPORTABLE_KEYS.into_iter().filter(|allowed| keys.iter().any(|key| key == allowed)).collect())
}

async fn ensure(
    store: SecretStore,
    auth: Authenticated,
    EnsureSecrets { project_id, keys }: EnsureSecrets,
) -> Result<Ensured> {
    let mut created = Vec::new();
    let mut existing = Vec::new();
    for key in exportable(&keys)? {
        let place = auth.open_scope(&project(&project_id), WRITE, "ensure", Some(key)).await?;

        let value = random_id()? + &random_id()?;
        // Checking a webhook's signature is all that it is for.
        let expose_to = Some(vec![Exposure::Gate]);
        let options = Options { only_if_absent: true, expose_to, ..Default::default() };
        let is_declared = store.list(&place).await?.iter().any(|entry| entry.key == key);
        let is_new = !is_declared && store.set(&place, key, value.as_bytes(), &options).await?.1;
        if is_new { &mut created } else { &mut existing }.push(key.into());
    }
    Ok(Ensured { created, existing })
}

async fn export(
    store: SecretStore,
    auth: Authenticated,
    ExportSecrets { project_id, keys }: ExportSecrets,
) -> Result<List<Exported>> {
    let mut data = Vec::new();
    for key in exportable(&keys)? {
        let place = auth.open_scope(&project(&project_id), ADMIN, "export", Some(key)).await?;
        let (_, value) = store.read(&place, key).await?;
        let value = value.ok_or_else(|| {
            Error::conflict(format!(
                "{key} was not set through the API, or no longer opens; read it where it was written"
            ))
        })?;
        data.push(Exported {
            key: key.into(),
            value: String::from_utf8_lossy(value.expose_secret()).into_owned().into(),
        });
    }
    Ok(List { data })
}

async fn validate(
    auth: Authenticated,
    ValidateSecrets { project_id, keys, user_id: user }: ValidateSecrets,
) -> Result<List<Resolution>> {
    auth.open_scope(&project(&project_id), READ, "validate", None).await?;
    let own = auth.owner_of_secrets_in(&project_id).map(String::from);
    let user = user.filter(|user| user != "me").as_deref().map(user_id).transpose()?.or(own.clone());
    if user != own {
        auth.require(Place::Org(auth.tenancy().org_of(&project_id)), ADMIN).await?;
    }
    if keys.iter().any(|keys| keys.len() > MAX_KEYS || keys.iter().any(|key| key.len() > 128)) {
        return Err(Error::bad_request(format!(
            "name at most {MAX_KEYS} keys, of at most 128 characters each"
        )));
    }
    let mut needed_by: BTreeMap<String, Vec<String>> =
        keys.iter().flatten().map(|key| (key.clone(), Vec::new())).collect();
    let agents =
        auth.cluster.observe(|observed| Vec::from_iter(observed.agents().list(&project_id).cloned()));
    let mut userless = BTreeSet::new();
    for agent in agents.iter().filter_map(|agent| agent.0.as_ref().ok()) {
        let serving = agent.serving_keys();
        userless.extend(serving.iter().copied());
        for key in BTreeSet::from_iter([agent.required_keys(), serving].concat()) {
            if keys.is_none() || needed_by.contains_key(key) {
                needed_by.entry(key.into()).or_default().push(agent.name_any());
            }
        }
    }
    let resolution = |(key, mut agents): (String, Vec<String>)| {
        agents.sort();
        let user = if userless.contains(&*key) { None } else { user.as_deref() };
        let resolved = auth.cluster.observe(|observed| {
            resolve_key(observed, &project_id, user, &key).map(|found| found.binding_name())
        });
        let binding = resolved.as_ref().ok().cloned();
        let problem = resolved.err().map(|problem| problem.message.into());
        Resolution { key, agents, binding, problem }
    };
    Ok(needed_by.into_iter().map(resolution).collect())
}

async fn usage(
    auth: Authenticated,
    GetSecretUsage { place: named, key }: GetSecretUsage,
) -> Result<List<SecretUse>> {
    auth.open_scope(&SecretScope { place: named.clone(), user_id: None }, READ, "usage", Some(&key)).await?;
    let place = auth.place(&named)?;
    let is_covered = |namespace: &str| match place {
        Place::Project(project) => project == namespace,
        Place::Org(org) => auth.tenancy().covers(org, namespace),
    };
    let sandboxes = auth.cluster.observe(|observed| Vec::from_iter(observed.sandboxes().all().cloned()));
    let mut data = Vec::new();
    for sandbox in sandboxes.iter().filter_map(|sandbox| sandbox.0.as_ref().ok()) {
        if !sandbox.metadata.namespace.as_deref().is_some_and(is_covered) {
            continue;
        }
        let Some(status) = &sandbox.status else { continue };
        let mut hosts_by_binding = BTreeMap::<&str, Vec<String>>::new();
        for served in status.secrets.iter().flatten().filter(|served| served.key == key) {
            hosts_by_binding.entry(&served.binding).or_default().extend(served.exposed.then(|| "*".into()));
        }
        for used in status.secret_usage.iter().filter(|used| used.key == key) {
            hosts_by_binding.entry(&used.binding).or_default().push(used.host.clone());
        }
        data.extend(hosts_by_binding.into_iter().map(|(binding, hosts)| SecretUse {
            project_id: sandbox.namespace().unwrap_or_default(),
            sandbox: sandbox.name_any(),
            sign_in_of: None,
            user_id: sandbox.user(),
            binding: binding.into(),
            hosts,
        }));
    }
    data.extend(auth.cluster.observe(|observed| sign_ins_with(observed, &key, is_covered)));
    data.sort_by(|a, b| {
        (&a.project_id, &a.sandbox, &a.sign_in_of).cmp(&(&b.project_id, &b.sandbox, &b.sign_in_of))
    });
    Ok(List { data })
}

/// Returns the Agents for which the operator sends this key to an issuer.
fn sign_ins_with(observed: &Observed, key: &str, is_covered: impl Fn(&str) -> bool) -> Vec<SecretUse> {
    let agents = observed.agents().all().filter_map(|agent| agent.0.as_ref().ok());
    let uses = agents.filter_map(|agent| {
        let project_id = agent.namespace().filter(|namespace| is_covered(namespace))?;
        let sign_in =
            agent.spec.ingress.as_ref()?.sign_in().filter(|it| it.client_secret.as_deref() == Some(key))?;
        let secret = client_secret(observed, agent, sign_in).ok()??;
        Some(SecretUse {
            project_id,
            sandbox: String::new(),
            sign_in_of: Some(agent.name_any()),
            user_id: None,
            binding: secret.binding,
            hosts: secret.hosts,
        })
    });
    uses.collect()
}
