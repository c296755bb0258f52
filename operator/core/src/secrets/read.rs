//! Reading the Secrets that a binding names, sealed or not.

use cloister_api::resources::{SecretBinding, SecretKeyRef};
use cloister_auth::{SealContext, Unsealable, is_sealed};
use k8s_openapi::api::core::v1::Secret;
use secrecy::{ExposeSecret, SecretSlice};

use super::{is_managed, seal_context, set_command, stored::Fault};
use crate::{
    installation::Installation,
    meta::{MASTER_KEY_SECRET, MetaExt},
    reason::Reason,
    state::{Fetched, Observed},
    status::Problem,
};

/// A replica holds at most this many bytes of one namespace's Secrets.
pub const NAMESPACE_BUDGET: usize = 16 << 20;

/// Returns the remedy for a fault in one of the operator's own Secrets.
pub fn see_events_of(installation: &Installation, own_secret: &str) -> String {
    format!("See why with: kubectl -n {} events --for secret/{own_secret}", installation.namespace)
}

/// Reads a key of a Secret as the state has it.
pub(super) fn parse<T>(
    observed: &Observed,
    binding: &SecretBinding,
    reference: &SecretKeyRef,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<T, Problem> {
    match observed.secret(binding.metadata.namespace(), &reference.name) {
        Fetched::Excerpt(_, fields) if !fields.contains(&*reference.key) => Err(Problem::NOT_YET_KNOWN),
        Fetched::NotYet => Err(Problem::NOT_YET_KNOWN),
        Fetched::OverBudget => Err(over_budget(binding, &reference.name)),
        fetched => parse_in(observed, fetched.found().as_deref(), binding, reference, parse),
    }
}

pub(super) fn over_budget(binding: &SecretBinding, secret: &str) -> Problem {
    let message = format!(
        "The bindings in {} use more than {} MiB of Secrets, and Secret/{secret} is among the largest. Bind fewer or \
         smaller values in that namespace",
        binding.metadata.namespace(),
        NAMESPACE_BUDGET >> 20,
    );
    Problem::waiting(Reason::SecretUnusable, message)
}

/// Reads a key of a Secret that the caller has fetched, or has found missing.
pub fn parse_in<T>(
    observed: &Observed,
    secret: Option<&Secret>,
    binding: &SecretBinding,
    reference: &SecretKeyRef,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<T, Problem> {
    let name = &*reference.name;
    let key = &*reference.key;
    let namespace = binding.metadata.namespace();
    let names_it = || format!("which SecretBinding/{} names", binding.metadata.name());
    let set_again = || format!("Set it again, with its destinations: {}", set_command(binding));
    let remedy = |verb: &str, ending: &str| {
        if is_managed(&binding.metadata) {
            return set_again();
        }
        format!(
            "{verb} it with: kubectl -n {namespace} create secret generic {name} --from-file={key}=FILE{ending}"
        )
    };
    // A patch keeps the Secret's other keys, which `kubectl apply` would drop.
    let patch = || format!("kubectl -n {namespace} patch secret {name} --type=merge --patch-file=/dev/stdin");
    let fix = || remedy("Set", &format!(" --dry-run=client -o json | {}", patch()));

    let secret = secret.ok_or_else(|| {
        let message = format!("Secret/{name}, {}, does not exist. {}", names_it(), remedy("Create", ""));
        Problem::waiting(Reason::SecretNotFound, message)
    })?;
    let bytes = data_of(secret, key).ok_or_else(|| {
        let message = format!("Secret/{name} has no key {key}, {}. {}", names_it(), fix());
        Problem::waiting(Reason::SecretKeyNotFound, message)
    })?;
    let opened = is_sealed(bytes).then(|| unseal(observed, bytes, &seal_context(binding))).transpose();
    let opened = opened.map_err(|why| {
        let remedy = way_to_open(observed, &why).unwrap_or_else(set_again);
        let message = format!("The key {key} of Secret/{name} in {namespace} {why}. {remedy}");
        Problem::waiting(Reason::SecretSealed, message)
    })?;
    parse(opened.as_ref().map_or(bytes, ExposeSecret::expose_secret)).map_err(|fault| {
        Problem::waiting(Reason::SecretUnusable, format!("The key {key} of Secret/{name} {fault}. {}", fix()))
    })
}

/// Returns the remedy for a value that is sound, and so must not be replaced, but cannot be opened just now.
pub(super) fn way_to_open(observed: &Observed, why: &Unsealable) -> Option<String> {
    match why {
        Unsealable::UnknownKey => Some(see_events_of(observed.installation(), MASTER_KEY_SECRET)),
        Unsealable::Version(_) => Some("Upgrade Cloister".into()),
        Unsealable::Damaged | Unsealable::Elsewhere(_) => None,
    }
}

pub fn unseal(
    observed: &Observed,
    sealed: &[u8],
    context: &SealContext,
) -> Result<SecretSlice<u8>, Unsealable> {
    observed.master_key().ok_or(Unsealable::UnknownKey)?.open(sealed, context)
}

pub fn data_of<'a>(secret: &'a Secret, key: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(key)?.0)
}
