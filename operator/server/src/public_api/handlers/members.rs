//! Members of orgs and projects, and tokens that are minted for them.

use cloister_api::http::{
    Done, List, Where,
    login::Issued,
    onboarding::{
        AddMember, DeleteMemberSecrets, Item, ListMemberSecrets, ListMembers, Member, Removal, RemoveMember,
    },
    tokens::Mint,
};
use cloister_auth::TokenSubject;
use cloister_core::state::key_fingerprint;
use cloister_policy::access::{Place, Subject, user_id};

use super::{READ_ACCESS, WRITE_MEMBERS, secrets::ADMIN};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key, audit,
        belongings::Belongings,
        managed::{Edit, MEMBERS},
        members::{enrol, minted},
        minted_tokens, names, offboarding, sponsors, tokens,
    },
    public_api::routes::Routes,
};

const MAX_KEYS: usize = 32;

pub fn add(routes: &mut Routes) {
    routes.authenticated(list);
    routes.authenticated(add_member).detached();
    routes.authenticated(remove).detached();
    routes.authenticated(async |auth: Authenticated, ListMemberSecrets { place, user_id }| {
        Ok(List::<Item> { data: left_behind(&auth, &place, &user_id, "list").await?.items() })
    });
    routes.authenticated(delete_secrets).detached();
    routes.authenticated(mint).detached();
}

async fn list(auth: Authenticated, ListMembers { place }: ListMembers) -> Result<List<Member>> {
    let (namespace, _) = auth.administer(&place, READ_ACCESS).await?;
    let mut members = Vec::new();
    for policy in auth.directory.policies().filter(|policy| policy.namespace == namespace) {
        members.extend(policy.access.members.iter().map(|member| Member {
            user_id: Subject::user(&member.user).id,
            role: member.role,
            keys: member.keys().filter_map(|(kind, key)| key_fingerprint(kind, key).ok()).collect(),
            policy: policy.name.clone(),
        }));
    }
    members.sort_by(|a, b| a.user_id.cmp(&b.user_id));
    Ok(List { data: members })
}

async fn add_member(auth: Authenticated, request: AddMember) -> Result<Done> {
    let (namespace, actor) = auth.administer(&request.place, WRITE_MEMBERS).await?;
    if request.public_keys.len() > MAX_KEYS {
        return Err(Error::bad_request(format!(
            "a member has at most {MAX_KEYS} keys of a kind; give fewer"
        )));
    }
    let keys = request.public_keys.iter().map(|key| Key::parse(key)).collect::<Result<Vec<_>>>()?;
    let edit = Edit { caller: Some(&auth.caller), ..Edit::of(MEMBERS, namespace, &actor) };
    let user = user_id(&request.email)?;
    enrol(&auth, edit, &user, request.role, &keys).await?;
    Ok(Done::with(names::warnings(&auth, namespace, &user, &keys)))
}

async fn remove(auth: Authenticated, request: RemoveMember) -> Result<Removal> {
    let (namespace, actor) = auth.administer(&request.place, WRITE_MEMBERS).await?;
    offboarding::remove(&auth, &actor, namespace, &Subject::user(&user_id(&request.user_id)?)).await
}

/// Personal secrets serve in the whole org, so they are left behind only by somebody who has left all of it.
async fn left_behind(auth: &Authenticated, place: &Where, user: &str, action: &str) -> Result<Belongings> {
    let org = auth.tenancy().org_of(auth.place(place)?.namespace());
    let user = user_id(user)?;
    auth.require(Place::Org(org), ADMIN).await?;
    let mut left = offboarding::access_left(&auth.directory, org, &Subject::user(&user));
    left.extend(offboarding::access_in_kubernetes(auth, org, &user).await?);
    if let Some(access) = left.first() {
        return Err(Error::conflict(format!("their secrets are kept, since {access}")));
    }
    let caller = &auth.caller.name;
    audit!(auth, "secret", caller, action, scope = "user", namespace = org, about = user, allowed = true);
    Belongings::of(auth, org, &user).await
}

async fn delete_secrets(auth: Authenticated, request: DeleteMemberSecrets) -> Result<Removal> {
    let belongings = left_behind(&auth, &request.place, &request.user_id, "delete").await?;
    let (ended, remaining) = belongings.delete(&auth).await;
    let mut warnings = remaining.clone();
    if ended.iter().any(|item| item.kind == "connection") {
        warnings.push("Each service still honours a connection's tokens until they are revoked there".into());
    }
    Ok(Removal { ok: true, warnings, ended, remaining, left: Vec::new() })
}

async fn mint(auth: Authenticated, request: Mint) -> Result<Issued> {
    let (namespace, actor) = auth.administer(&request.place, WRITE_MEMBERS).await?;
    let email = user_id(&request.email)?;
    let lifetime = tokens::lifetime(&auth, request.ttl_days)?;
    auth.directory.check_outranks(&actor, &Subject::user(&email), namespace)?;
    sponsors::check_may_mint(&auth)?;
    enrol(&auth, Edit::of(MEMBERS, namespace, &actor), &email, request.role, &[]).await?;
    let sponsor = sponsors::of(&auth, &actor, namespace).await?;
    let proof = minted(&auth, &actor, &auth.caller.name, namespace, sponsor.clone(), false);
    let issued = tokens::issue(&auth, &TokenSubject::User { email, proof }, lifetime).await?;
    minted_tokens::note(&auth, namespace, &issued, sponsor).await;
    audit!(
        auth,
        "mint",
        caller = auth.caller.name,
        about = issued.user_id,
        namespace,
        token_id = issued.token_id
    );
    Ok(issued)
}
