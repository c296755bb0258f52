//! More keys for a user.

use cloister_api::http::{
    Done, List, Where,
    onboarding::{AddIdentity, Identity, ListIdentities, RemoveIdentity},
};
use cloister_core::state::key_fingerprint;
use cloister_policy::access::{Directory, KeyKind, Principal, Subject, user_id};

use super::{READ_ACCESS, Right, WRITE_MEMBERS};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key,
        managed::{Edit, MEMBERS, owned_elsewhere},
        members::memberships,
    },
    public_api::{inputs::short_text, routes::Routes},
};

pub fn add(routes: &mut Routes) {
    routes.authenticated(register).detached();
    routes.authenticated(async |auth: Authenticated, ListIdentities { email, place }| {
        let (user, namespaces) = whose(&auth, email.as_deref(), &place, READ_ACCESS).await?;
        Ok(identities(&auth.directory, &user, &namespaces).collect())
    });
    routes.authenticated(remove).detached();
}

/// Returns the user whom a request is about, and each namespace in which the caller may manage their keys.
async fn whose(
    auth: &Authenticated,
    email: Option<&str>,
    place: &Where,
    right: Right,
) -> Result<(String, Vec<(String, Principal)>)> {
    let own = match &auth.caller.principal.subject {
        Some(subject) if auth.caller.is_interactive => Some(subject.id.clone()),
        _ => None,
    };
    let user = email.map(user_id).transpose()?.or(own.clone()).ok_or_else(|| {
        Error::forbidden("this token was made for a job or a bot, and has no keys of its own; an admin can give an email and an org_id")
    })?;
    if Some(&user) != own.as_ref() {
        let (namespace, actor) = auth.administer(place, right).await?;
        return Ok((user, vec![(namespace.into(), actor)]));
    }
    let principal = &auth.caller.principal;
    let listed = auth.directory.keys_of(&user).map(|(_, listing)| listing.namespace.clone());
    let mut names: Vec<_> =
        memberships(auth, principal).into_iter().map(|(namespace, _)| namespace).chain(listed).collect();
    names.sort();
    names.dedup();
    if *place != Where::default() {
        let named = auth.place(place)?.namespace();
        names.retain(|namespace| namespace == named);
    }
    let mut namespaces = Vec::new();
    for namespace in names.into_iter().filter(|namespace| principal.is_trusted_in(auth.tenancy(), namespace))
    {
        let actor = auth.principal_in(&namespace).await?;
        namespaces.push((namespace, actor));
    }
    Ok((user, namespaces))
}

fn identities(
    directory: &Directory,
    user: &str,
    namespaces: &[(String, Principal)],
) -> impl Iterator<Item = Identity> + use<> {
    let mut found = Vec::new();
    for (fingerprint, listing) in directory
        .keys_of(user)
        .filter(|(_, listing)| namespaces.iter().any(|(name, _)| *name == listing.namespace))
    {
        let label =
            listing.text.split_whitespace().skip(key_words(listing.kind)).collect::<Vec<_>>().join(" ");
        found.push(Identity {
            user_id: user.into(),
            provider: listing.kind,
            fingerprint: fingerprint.into(),
            label: (!label.is_empty()).then_some(label),
            namespace: listing.namespace.clone(),
            policy: listing.policy.to_string(),
        });
    }
    found.sort_by(|a, b| (&a.namespace, &a.fingerprint).cmp(&(&b.namespace, &b.fingerprint)));
    found.into_iter()
}

/// Returns how many words come before the label.
fn key_words(kind: KeyKind) -> usize {
    if kind == KeyKind::Ssh { 2 } else { 1 }
}

async fn register(auth: Authenticated, request: AddIdentity) -> Result<List<Identity>> {
    let (user, namespaces) = whose(&auth, request.email.as_deref(), &request.place, WRITE_MEMBERS).await?;
    let mut key = Key::parse(&request.public_key)?;
    if request.provider.is_some_and(|provider| provider != key.kind) {
        return Err(Error::bad_request("the key is not of this provider; leave provider out"));
    }
    short_text("label", request.label.as_deref(), 100)?;
    if let Some(label) = &request.label {
        key.text = key
            .text
            .split_whitespace()
            .take(key_words(key.kind))
            .chain([label.trim()])
            .collect::<Vec<_>>()
            .join(" ");
    }
    let holds_something = |(namespace, _): &&(String, Principal)| {
        !auth.directory.grants_under(&Subject::user(&user), namespace).is_empty()
    };
    let targets: Vec<_> = namespaces.iter().filter(holds_something).collect();
    if targets.is_empty() {
        return Err(Error::not_found(format!(
            "a key is registered where its user is a member, and {user} is none; see: cloister org members add"
        )));
    }
    for dry_run in [true, false] {
        for (namespace, actor) in &targets {
            let keys_of = Some((user.as_str(), std::slice::from_ref(&key)));
            let edit =
                Edit { dry_run, caller: Some(&auth.caller), keys_of, ..Edit::of(MEMBERS, namespace, actor) };
            edit.make(&auth, |access, directory| {
                let mut listings = directory.listings(&key.fingerprint).iter();
                match listings.find(|listing| listing.namespace == *namespace) {
                    Some(listing) if listing.user != user => {
                        return Err(Error::conflict(format!(
                            "this key is another user's in {namespace}; use another"
                        )));
                    }
                    Some(_) => {}
                    None => key.add_to(access, &user),
                }
                Ok(())
            })
            .await?;
        }
    }
    Ok(identities(&auth.refreshed().directory, &user, &namespaces)
        .filter(|identity| identity.fingerprint == key.fingerprint)
        .collect())
}

async fn remove(auth: Authenticated, request: RemoveIdentity) -> Result<Done> {
    let (user, namespaces) = whose(&auth, request.email.as_deref(), &request.place, WRITE_MEMBERS).await?;
    let listed: Vec<_> = identities(&auth.directory, &user, &namespaces)
        .filter(|identity| identity.fingerprint == request.fingerprint)
        .collect();
    if let Some(Identity { namespace, policy, .. }) =
        listed.iter().find(|identity| identity.policy != MEMBERS)
    {
        return Err(owned_elsewhere(namespace, policy, "this key"));
    }
    if listed.is_empty() {
        return Err(Error::not_found(format!("{user} has no such key; see: cloister auth identities list")));
    }
    for (namespace, actor) in &namespaces {
        let edit = Edit { caller: Some(&auth.caller), ..Edit::of(MEMBERS, namespace, actor) };
        edit.make(&auth, |access, _| {
            for kind in [KeyKind::Ssh, KeyKind::Nostr] {
                access
                    .member_mut(&user)
                    .keys_mut(kind)
                    .retain(|key| key_fingerprint(kind, key).as_ref() != Ok(&request.fingerprint));
            }
            access.members.retain(|member| member.role.is_some() || member.keys().next().is_some());
            Ok(())
        })
        .await?;
    }
    Ok(Done::default())
}
