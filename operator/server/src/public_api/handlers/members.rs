//! Members of orgs and projects, and tokens that are minted for them.

use cloister_api::http::{
    Done, List,
    login::Issued,
    onboarding::{AddMember, ListMembers, Member, RemoveMember},
    tokens::Mint,
};
use cloister_auth::TokenSubject;
use cloister_core::state::key_fingerprint;
use cloister_policy::access::{Subject, user_id};

use super::{READ_ACCESS, WRITE_MEMBERS};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key, audit,
        managed::{Edit, MEMBERS, owned_elsewhere, removal},
        members::{enrol, minted, role_of},
        tokens,
    },
    public_api::routes::Routes,
};

const MAX_KEYS: usize = 32;

pub fn add(routes: &mut Routes) {
    routes.authenticated(list);
    routes.authenticated(add_member).detached();
    routes.authenticated(remove).detached();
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
    enrol(&auth, &actor, namespace, &user_id(&request.email)?, request.role, &keys).await?;
    Ok(Done::default())
}

async fn remove(auth: Authenticated, request: RemoveMember) -> Result<Done> {
    let (namespace, actor) = auth.administer(&request.place, WRITE_MEMBERS).await?;
    let user = Subject::user(&user_id(&request.user_id)?);
    if let Some((_, policy)) = role_of(&auth.directory, namespace, &user.id, MEMBERS) {
        return Err(owned_elsewhere(namespace, policy, &format!("{} as a member", user.id)));
    }
    let (mut edits, warnings) = removal(&auth, &actor, namespace, &user);
    if edits.is_empty() && warnings.is_empty() {
        return Err(Error::not_found(format!("{} is no member of {namespace}", user.id)));
    }
    // All are tried before any is made. The membership goes last, since it may be the caller's own.
    edits.sort_by_key(|edit| (edit.namespace == namespace, edit.name == MEMBERS));
    for dry_run in [true, false] {
        for edit in &edits {
            Edit { dry_run, ..*edit }.remove(&auth, &user).await?;
        }
    }
    Ok(Done::with(warnings))
}

async fn mint(auth: Authenticated, request: Mint) -> Result<Issued> {
    let (namespace, actor) = auth.administer(&request.place, WRITE_MEMBERS).await?;
    let email = user_id(&request.email)?;
    let lifetime = tokens::lifetime(&auth, request.ttl_days)?;
    auth.directory.check_outranks(&actor, &Subject::user(&email), namespace)?;
    enrol(&auth, &actor, namespace, &email, request.role, &[]).await?;
    let proof = minted(&auth, &actor, &auth.caller.name, namespace);
    let issued = tokens::issue(&auth, &TokenSubject::User { email, proof }, lifetime).await?;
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
