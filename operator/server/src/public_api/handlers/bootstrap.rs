//! The first system admin. There is never a moment in which just anybody can become one.

use cloister_api::http::{
    login::Issued,
    onboarding::{Bootstrap, BootstrapStatus, GetBootstrapStatus, Recover},
};
use cloister_auth::{BOOTSTRAP, LoginMethod, Sponsor, TokenSubject, is_same_secret};
use cloister_cluster::records::Record;
use cloister_policy::access::{BaseRole, Permissions, Principal, user_id};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use serde::{Deserialize, Serialize};

use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key, RequestContext, SYSTEM_ADMIN,
        managed::{Edit, MEMBERS},
        members::{authority, enrol, minted},
        sponsors, tokens,
    },
    public_api::routes::Routes,
};

const TOKEN_SECRET: &str = "cloister-bootstrap";
/// Anybody can guess at it, 50 times a second.
const SHORTEST_TOKEN: usize = 16;
const RECOVERY: &str = "A cluster admin can always run: cloister auth bootstrap --email EMAIL";

/// This record stays, so that the token is still spent when its admin has been removed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Completed {
    user: String,
}

impl Record for Completed {
    const KIND: &'static str = "bootstrap";

    fn id(&self) -> String {
        "completed".into()
    }
}

pub fn add(routes: &mut Routes) {
    routes.public(async |context: RequestContext, GetBootstrapStatus {}| {
        Ok(BootstrapStatus { completed: is_completed(&context), has_token: token(&context).await?.is_some() })
    });
    routes
        .public(async |context: RequestContext, request: Bootstrap| {
            let issued = bootstrap(&context, request).await;
            context.audit_login("bootstrap", issued.as_ref().map(|issued| issued.user_id.as_str()));
            issued
        })
        .detached();
    routes.authenticated(recover).detached();
}

fn is_completed(context: &RequestContext) -> bool {
    let mut of_the_system =
        context.directory.policies().filter(|policy| policy.namespace == context.tenancy().system);
    of_the_system.any(|policy| {
        let mut everywhere = policy.access.bindings.iter().filter(|binding| binding.project.is_none());
        policy.access.members.iter().any(|member| member.role == Some(BaseRole::Owner))
            || everywhere.any(|binding| binding.roles.iter().any(|role| role == BaseRole::Owner.name()))
    }) || context.records.get::<Completed>("completed").is_some()
}

async fn token(context: &RequestContext) -> Result<Option<Vec<u8>>> {
    let secrets = context.cluster.own_api::<Secret>();
    let bytes = secrets
        .get_opt(TOKEN_SECRET)
        .await?
        .and_then(|secret| secret.data?.remove("token"))
        .unwrap_or_default()
        .0;
    let token = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii();
    Ok((token.len() >= SHORTEST_TOKEN).then(|| token.into()))
}

async fn bootstrap(context: &RequestContext, request: Bootstrap) -> Result<Issued> {
    let user = user_id(&request.email)?;
    let key = request.public_key.as_deref().map(Key::parse).transpose()?;
    let expected = token(context).await?.ok_or_else(|| {
        Error::unauthorized(format!(
            "Secret/{TOKEN_SECRET} has no key `token` of {SHORTEST_TOKEN} characters or more. {RECOVERY}"
        ))
    })?;
    if !is_same_secret(expected, request.token.expose().trim()) {
        return Err(Error::unauthorized(format!("the bootstrap token is wrong. {RECOVERY}")));
    }
    let records = &context.records;
    if is_completed(context) || !records.create(&Completed { user: user.clone() }).await? {
        return Err(Error::conflict(format!("bootstrap is already completed; log in instead. {RECOVERY}")));
    }
    let actor = authority(context, &context.tenancy().system, Permissions::ALL);
    let sponsor =
        Sponsor { user: BOOTSTRAP.into(), by_policy: false, since: Timestamp::now().as_millisecond() };
    let keyless = minted(context, &actor, BOOTSTRAP, &context.tenancy().system, sponsor, true);
    let issued = make_admin(context, &actor, keyless, user, key).await;
    if issued.is_err() {
        records.delete::<Completed>("completed").await?;
    }
    issued
}

async fn recover(auth: Authenticated, request: Recover) -> Result<Issued> {
    let actor = auth.require(auth.system(), SYSTEM_ADMIN).await?;
    let user = user_id(&request.email)?;
    let key = request.public_key.as_deref().map(Key::parse).transpose()?;
    sponsors::check_may_mint(&auth)?;
    let system = &auth.tenancy().system;
    let sponsor = sponsors::of(&auth, &actor, system).await?;
    let keyless = minted(&auth, &actor, &auth.caller.name, system, sponsor, auth.caller.kubernetes.is_some());
    let issued = make_admin(&auth, &actor, keyless, user.clone(), key).await?;
    auth.records.create(&Completed { user }).await?;
    auth.audit_login("recovery", Ok(&issued.user_id));
    Ok(issued)
}

/// `keyless` is the proof of the new admin's token if they have no key.
async fn make_admin(
    context: &RequestContext,
    actor: &Principal,
    keyless: LoginMethod,
    email: String,
    key: Option<Key>,
) -> Result<Issued> {
    let system = &context.tenancy().system;
    enrol(context, Edit::of(MEMBERS, system, actor), &email, Some(BaseRole::Owner), key.as_slice()).await?;
    let proof = key.map_or(keyless, |key| LoginMethod::Key { fingerprint: key.fingerprint });
    tokens::issue(context, &TokenSubject::User { email, proof }, tokens::lifetime(context, None)?).await
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({"user": "dev@example.com"});
    crate::identity::assert_opens_whole::<Completed>("bootstrap", stored);
}
