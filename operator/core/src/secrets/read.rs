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
        Fetched::Found(secret) => parse_in(observed, Some(&secret), binding, reference, parse),
        Fetched::Missing => parse_in(observed, None, binding, reference, parse),
        Fetched::NotYet => Err(Problem::NOT_YET_KNOWN),
    }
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
    let fix = || remedy("Set", " --dry-run=client -o yaml | kubectl apply -f -");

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
        let remedy = match why {
            Unsealable::UnknownKey => see_events_of(observed.installation(), MASTER_KEY_SECRET),
            _ => set_again(),
        };
        let message = format!("The key {key} of Secret/{name} in {namespace} {why}. {remedy}");
        Problem::waiting(Reason::SecretSealed, message)
    })?;
    parse(opened.as_ref().map_or(bytes, ExposeSecret::expose_secret)).map_err(|fault| {
        Problem::waiting(Reason::SecretUnusable, format!("The key {key} of Secret/{name} {fault}. {}", fix()))
    })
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
