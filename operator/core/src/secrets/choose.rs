//! Tenancy: which bindings a namespace can see, which of them serves a key, and what to do if none does.

use std::{collections::BTreeSet, sync::Arc};

use cloister_api::{resources::SecretBinding, spelling};
use cloister_policy::{Choice, Offer, SecretScope, Tenant, access::Subject};

use super::{
    Minted, Resolved, Value,
    minted::Principal,
    read::{parse, see_events_of},
    shell_word, stored,
};
use crate::{
    meta::{CLAIM_ANNOTATIONS, MetaExt, SIGNING_KEYS_SECRET},
    reason::Reason,
    resolve::{decoded, is_org_home, org_name},
    spec::SecretBindingExt,
    state::{Guarded, Observed},
    status::Problem,
};

/// Returns what a sandbox of this user in this namespace gets for the key, or why it gets nothing.
pub fn resolve_key(
    observed: &Observed,
    namespace: &str,
    user: Option<&str>,
    key: &str,
) -> Result<Resolved, Problem> {
    let binding = binding_for(observed, namespace, user, key)?;
    let org = org_name(observed, namespace)?;
    read(observed, binding, user.map(|user| Principal { org, user: Subject::user(user).id }))
}

/// Returns the binding that serves the key, whether or not its value can be read.
pub fn binding_for<'a>(
    observed: &Observed<'a>,
    namespace: &str,
    user: Option<&str>,
    key: &str,
) -> Result<&'a SecretBinding, Problem> {
    let org = org_name(observed, namespace)?;
    let user = user.map(|user| Subject::user(user).id);
    let system = &*observed.installation().namespace;
    let home = is_org_home(observed, &org).then_some(&*org);
    let tenant = Tenant { project: namespace, home, system, user: user.as_deref() };

    let visible = BTreeSet::from_iter([namespace, system].into_iter().chain(home));
    let bindings = Vec::from_iter(visible.iter().flat_map(|place| observed.bindings().with_key(place, key)));
    let unreadable = visible.iter().flat_map(|place| observed.bindings().unreadable(place));
    let unreadable =
        unreadable.filter_map(|binding| Some((claimed_offer(binding, &tenant, key)?, decoded(binding))));
    match tenant.choose(unreadable.chain(bindings.iter().map(|binding| (binding.offer(), Ok(*binding))))) {
        Choice::One(binding) => binding,
        Choice::Conflict(one, other) => Err(conflict(one?, other?)),
        Choice::Nothing => Err(no_binding(&tenant, key, &bindings)),
    }
}

/// Returns where a binding that cannot be decoded stands among those of `key`. It keeps its place, so that no wider
/// scope serves in its stead. A scope that is unknown counts as the one that its namespace would serve in.
fn claimed_offer<'a>(binding: &'a Guarded<SecretBinding>, tenant: &Tenant, key: &str) -> Option<Offer<'a>> {
    // Only such a binding's annotations are the operator's own notes. Another's are anybody's.
    let metadata = &binding.0.as_ref().err()?.metadata;
    let namespace = metadata.namespace();
    let [claimed_key, scope, user] = CLAIM_ANNOTATIONS.map(|(_, annotation)| metadata.annotation(annotation));
    let scope = match scope? {
        "" | "Project" => SecretScope::Project,
        "User" => SecretScope::User,
        "Org" => SecretScope::Org,
        "System" => SecretScope::System,
        _ if namespace == tenant.project => SecretScope::Project,
        _ if namespace == tenant.system => SecretScope::System,
        _ => SecretScope::Org,
    };
    (claimed_key == Some(key)).then_some(Offer { scope, namespace, user })
}

/// Checks that a binding can serve those whom its scope names.
pub fn check_binding(observed: &Observed, binding: &SecretBinding) -> Result<(), Problem> {
    let Offer { scope, namespace, user } = binding.offer();
    let name = binding.metadata.name();
    let place = match scope {
        SecretScope::Project => namespace.into(),
        SecretScope::User | SecretScope::Org => org_name(observed, namespace)?,
        SecretScope::System => observed.installation().namespace.clone(),
    };
    if place != namespace {
        let message = format!(
            "SecretBinding/{name} has the scope {}, which counts only in the namespace {place}. Move it and its \
             Secret there, or remove spec.scope",
            scope_of(binding)
        );
        return Err(Problem::stalled(Reason::Misplaced, message));
    }
    let is_rival = |other: &&SecretBinding| {
        other.offer().scope == scope && other.offer().user == user && other.metadata.name() != name
    };
    if let Some(rival) = observed.bindings().with_key(namespace, &binding.spec.key).find(is_rival) {
        return Err(conflict(binding, rival));
    }
    match read(observed, binding, None) {
        Err(problem) if problem.reason != Reason::UserRequired => Err(problem),
        _ => Ok(()),
    }
}

fn read(
    observed: &Observed,
    binding: &SecretBinding,
    principal: Option<Principal>,
) -> Result<Resolved, Problem> {
    let injections = binding.injections()?;
    let source = &binding.spec.source;
    let binding = Arc::new(SecretBinding { status: None, ..binding.clone() });
    let value = match (&source.secret_key_ref, &source.identity) {
        (Some(reference), _) => {
            parse(observed, &binding, reference, |bytes| stored::value(&binding.spec, bytes))?
        }
        (None, Some(identity)) if observed.key_ring().is_some() => {
            Value::Identity { audience: identity.audience.to_string() }
        }
        (None, Some(_)) => {
            let remedy = see_events_of(observed.installation(), SIGNING_KEYS_SECRET);
            return Err(Problem::waiting(
                Reason::NoSigningKeys,
                format!("There are no signing keys. {remedy}"),
            ));
        }
        (None, None) => Value::Minted(Minted::new(observed, &binding, principal)?.into()),
    };
    Ok(Resolved { key: binding.spec.key.to_string(), binding, value, injections })
}

fn scope_of(binding: &SecretBinding) -> String {
    spelling(&binding.spec.scope.unwrap_or_default())
}

fn conflict(one: &SecretBinding, other: &SecretBinding) -> Problem {
    let message = format!(
        "SecretBinding/{name} and SecretBinding/{rival} both have the key {key} in the scope {scope}, so neither is \
         used. Give one another spec.key with: kubectl -n {namespace} edit secretbinding {rival}",
        name = one.metadata.name(),
        rival = other.metadata.name(),
        key = &*one.spec.key,
        scope = scope_of(one),
        namespace = one.metadata.namespace(),
    );
    Problem::stalled(Reason::Conflict, message)
}

/// `bindings` are those that have the key, none of which serves this tenant.
fn no_binding(tenant: &Tenant, key: &str, bindings: &[&SecretBinding]) -> Problem {
    let Tenant { project, home, user, .. } = *tenant;
    let mut scopes = vec![(format!("the project {project}"), format!("--project {project}"))];
    if let Some(home) = home {
        scopes.extend(
            user.map(|user| {
                (format!("the user {user}"), format!("--org {home} --user {}", shell_word(user)))
            }),
        );
        scopes.push((format!("the org {home}"), format!("--org {home}")));
    }
    let (places, flags): (Vec<_>, Vec<_>) = scopes.into_iter().unzip();
    let mut message = format!(
        "No SecretBinding has the key {key} for {} or the system. Set it with: cloister secrets set {key} {}. Or \
         write a binding with spec.key: {key}, then: kubectl -n {project} apply -f BINDING.yaml",
        places.join(", "),
        flags.join(", or with "),
    );
    let is_personal = |offer: Offer| offer.scope == SecretScope::User && Some(offer.namespace) == home;
    if user.is_none() && bindings.iter().any(|binding| is_personal(binding.offer())) {
        message += ". Some users have one of their own, which serves only a Sandbox with their spec.user. The API sets \
                    that for a login whose key the org itself lists; see: cloister auth identities add --help";
        return Problem::waiting(Reason::UserRequired, message);
    }
    Problem::waiting(Reason::BindingNotFound, message)
}
