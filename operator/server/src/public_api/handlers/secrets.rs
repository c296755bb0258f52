//! Setting, listing and deleting secrets, in each of the four scopes.

use cloister_api::{
    http::{
        Done, List, Where,
        secrets::{DeleteSecret, ListSecrets, SecretInfo, SecretScope, SetSecret, ShowSecret},
    },
    resources::Scope,
    spelling,
};
use cloister_core::spec::SecretBindingExt;
use cloister_credentials::secret_store::{self, Entry, Options, SecretStore};
use cloister_policy::access::{Permission, Place, user_id};
use kube::ResourceExt;
use secrecy::ExposeSecret;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{
    error::{Error, Result},
    identity::{Authenticated, SYSTEM_ADMIN, audit, names::check_keys_are_confirmed},
    public_api::{
        inputs,
        routes::{Routes, with},
    },
};

pub const READ: Permission = Permission::named("secrets:read");
pub const WRITE: Permission = Permission::named("secrets:write");
pub const ADMIN: Permission = Permission::named("secrets:admin");
/// Every member can set their own, and must not use up the room of their org.
const MAX_PER_USER: usize = 64;

pub fn add(routes: &mut Routes, store: &SecretStore) {
    routes.authenticated(with(store, list));
    routes.authenticated(with(store, set)).detached();
    routes.authenticated(with(store, show));
    routes.authenticated(with(store, delete)).detached();
}

impl Authenticated {
    /// Returns the scope that a request names, if the caller has `permission` in it. The access is logged.
    pub(super) async fn open_scope(
        &self,
        named: &SecretScope,
        permission: Permission,
        action: &str,
        key: Option<&str>,
    ) -> Result<secret_store::Place> {
        let opened = match &named.user_id {
            Some(user) => self.user_scope(user, &named.place).await,
            None => self.shared_scope(&named.place, permission).await,
        };
        let place = opened.as_ref().ok();
        let key = key.map(|key| &key[..key.floor_char_boundary(128)]);
        let (scope, namespace) =
            place.map(|place| (scope_name(place.scope), place.namespace.as_str())).unzip();
        let about = place.and_then(|place| place.user.as_deref());
        audit!(
            self,
            "secret",
            caller = self.caller.name,
            action,
            key,
            scope,
            namespace,
            about,
            allowed = opened.is_ok()
        );
        opened
    }

    async fn shared_scope(&self, named: &Where, permission: Permission) -> Result<secret_store::Place> {
        let (scope, place, permission) =
            match (named != &Where::default()).then(|| self.place(named)).transpose()? {
                Some(place @ Place::Project(_)) => (Scope::Project, place, permission),
                Some(place @ Place::Org(_)) => (Scope::Org, place, permission),
                None => (Scope::System, self.system(), SYSTEM_ADMIN),
            };
        self.require(place, permission).await?;
        Ok(secret_store::Place { scope, namespace: place.namespace().into(), user: None })
    }

    async fn user_scope(&self, user: &str, named: &Where) -> Result<secret_store::Place> {
        let own_place = (*named == Where::default()).then(|| self.own_place()).flatten();
        let place = self.place(own_place.as_ref().unwrap_or(named))?;
        let org = self.tenancy().org_of(place.namespace());
        let own = self.owner_of_secrets_in(place.namespace());
        let user = match user {
            "me" => own.map(String::from).ok_or_else(|| self.not_vouched_for(org))?,
            name => user_id(name)?,
        };
        match own == Some(&user) {
            true => self.require(self.place_for_own_secrets(place), READ).await?,
            false => self.require(Place::Org(org), ADMIN).await?,
        };
        Ok(secret_store::Place { scope: Scope::User, namespace: org.into(), user: Some(user) })
    }

    /// Personal secrets are kept by the org, but the right to have some can come from any one of its projects.
    fn place_for_own_secrets<'a>(&'a self, named: Place<'a>) -> Place<'a> {
        let Place::Org(org) = named else { return named };
        let projects = self.places_with_grants().into_iter().map(|place| Place::Project(place.namespace()));
        let mut places =
            [named].into_iter().chain(projects.filter(|it| self.tenancy().org_of(it.namespace()) == org));
        places.find(|place| self.directory.can(&self.caller.principal, *place, READ, None)).unwrap_or(named)
    }

    /// A project's admin can list any key under any name, so only the org can say whose secrets a key opens.
    fn not_vouched_for(&self, org: &str) -> Error {
        Error::forbidden(match self.caller.is_interactive {
            true => format!(
                "personal secrets take a login of your own with a key that org {org} itself lists, and not only one \
                 of its projects. Give your public key to an admin of the org, to run: cloister auth identities add \
                 --org {org} --email {} --ssh-key KEY.pub. That gives you no role in the org",
                self.caller.name
            ),
            false => {
                "personal secrets take a login of your own, and this token was made for a job or a bot; see: \
                      cloister auth login"
                    .into()
            }
        })
    }
}

fn scope_name(scope: Scope) -> String {
    spelling(&scope).to_lowercase()
}

fn shown(Entry { key, managed, binding, .. }: Entry) -> SecretInfo {
    let injections = binding.injections().unwrap_or_default();
    let targets =
        injections.iter().flat_map(|injection| injection.rules.iter()).map(|rule| rule.target.to_string());
    let mut destinations: Vec<_> = targets.collect();
    destinations.sort();
    destinations.dedup();
    let ready = binding.status.as_ref().and_then(|status| status.condition("Ready"));
    SecretInfo {
        key,
        scope: scope_name(binding.spec.scope.unwrap_or_default()),
        binding: format!("{}/{}", binding.namespace().unwrap_or_default(), binding.name_any()),
        managed,
        destinations,
        problem: ready.filter(|ready| ready.status != "True").map(|ready| ready.message.clone()),
        masked_value: None,
    }
}

/// A mask never shows more than a third of the value, and nothing of its length.
fn masked(value: &[u8]) -> String {
    let letters: Vec<char> = String::from_utf8_lossy(value).trim().chars().collect();
    let kept = match letters.len() {
        24.. => 4,
        8.. => 1,
        _ => 0,
    };
    let text = |part: &[char]| String::from_iter(part).replace(char::is_control, " ");
    format!("{}****{}", text(&letters[..kept]), text(&letters[letters.len() - kept..]))
}

async fn list(
    store: SecretStore,
    auth: Authenticated,
    ListSecrets { scope }: ListSecrets,
) -> Result<List<SecretInfo>> {
    let place = auth.open_scope(&scope, READ, "list", None).await?;
    Ok(store.list(&place).await?.into_iter().map(shown).collect())
}

async fn show(
    store: SecretStore,
    auth: Authenticated,
    ShowSecret { scope, key }: ShowSecret,
) -> Result<SecretInfo> {
    let place = auth.open_scope(&scope, READ, "show", Some(&key)).await?;
    let (entry, value) = store.read(&place, &key).await?;
    let is_anothers =
        place.user.is_some() && place.user.as_deref() != auth.owner_of_secrets_in(&place.namespace);
    Ok(SecretInfo {
        masked_value: if is_anothers { None } else { value.map(|value| masked(value.expose_secret())) },
        ..shown(entry)
    })
}

/// Decodes one of the fields that a SecretBinding has too.
fn option<T: DeserializeOwned>(name: &str, value: Value) -> Result<Option<T>> {
    let fields = [(name.to_owned(), value)].into_iter().collect();
    Ok(inputs::decode::<std::collections::BTreeMap<String, Option<T>>>(fields)?
        .into_values()
        .flatten()
        .next())
}

async fn set(store: SecretStore, auth: Authenticated, request: SetSecret) -> Result<Done> {
    let place = auth.open_scope(&request.scope, WRITE, "set", Some(&request.key)).await?;
    if place.user.is_some() && place.user.as_deref() == auth.owner_of_secrets_in(&place.namespace) {
        check_keys_are_confirmed(&auth, &place.namespace)?;
    }
    let key = &request.key;
    let options = Options {
        kind: option("type", json!(request.kind))?,
        preset: option("preset", json!(request.preset))?,
        inject: option("inject", json!(request.inject))?,
        expose_to: option("expose_to", json!(request.expose_to))?,
        known_hosts: request.known_hosts,
        only_if_absent: false,
    };
    if place.user.is_some()
        && store.list(&place).await?.iter().filter(|entry| entry.key != *key).count() >= MAX_PER_USER
    {
        return Err(Error::conflict(format!(
            "a user has at most {MAX_PER_USER} secrets in an org; delete some"
        )));
    }
    let (entry, _) = store.set(&place, key, request.value.expose().as_bytes(), &options).await?;
    let spec = &entry.binding.spec;
    let goes_nowhere = spec.preset.is_none()
        && spec.inject.is_none()
        && spec.ssh.is_none()
        && spec.expose_to.iter().flatten().next().is_none();
    let warning = goes_nowhere.then(|| {
        format!(
            "{key} goes nowhere yet, and sandboxes see only its placeholder; set it with --preset or --host"
        )
    });
    Ok(Done::with(Vec::from_iter(warning)))
}

async fn delete(
    store: SecretStore,
    auth: Authenticated,
    DeleteSecret { scope, key }: DeleteSecret,
) -> Result<Done> {
    let place = auth.open_scope(&scope, WRITE, "delete", Some(&key)).await?;
    store.delete(&place, &key).await?;
    Ok(Done::default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_shows_less_of_a_shorter_value() {
        let cases = [
            ("", "****"),
            ("hunter2", "****"),
            ("pässwördé\n", "p****é"),
            ("ghp_0123456789abcdefghijWXYZ", "ghp_****WXYZ"),
        ];
        for (value, mask) in cases {
            assert_eq!(masked(value.as_bytes()), mask);
        }
    }
}
