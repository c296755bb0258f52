//! Asking to be let in. One write grants the membership and the key, so an approval is whole or not at all.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use cloister_api::http::{
    List,
    onboarding::{
        AccessRequest, ApproveAccessRequest, GetAccessRequest, ListAccessRequests, RejectAccessRequest,
        RequestAccess, RequestStatus,
    },
};
use cloister_auth::random_id;
use cloister_cluster::{records::Record, writes::is_conflict};
use cloister_core::{meta::MetaExt, secrets::shell_word};
use cloister_policy::access::{BaseRole, Permission, Place, Principal, user_id};
use cloister_proxy::client::Network;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Namespace;
use kube::{Api, api::ObjectMeta};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::{ARRIVAL_TIMEOUT, WRITE_MEMBERS, wait_until};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key, RequestContext, SYSTEM_ADMIN,
        managed::{Edit, MEMBERS},
        members::{enrol, role_of},
        names, namespace_name,
        request_shares::{Slot, make_room},
    },
    public_api::{
        inputs::short_text,
        routes::{Routes, with},
    },
};

const LIFETIME: SignedDuration = SignedDuration::from_hours(14 * 24);
/// This is longer than an approval takes. A claim that is older was left by a replica that died.
const CLAIM_TIMEOUT: SignedDuration = SignedDuration::from_mins(1);
/// A namespace that was made for a request has that request's id in this annotation.
const MADE_FOR: &str = "cloister.dev/access-request";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredRequest {
    id: String,
    status: RequestStatus,
    org: String,
    user: String,
    public_key: String,
    role: Option<BaseRole>,
    reason: Option<String>,
    /// This is set while an approval is under way, which a rejection must not cross.
    claimed_at: Option<Timestamp>,
    expires_at: Timestamp,
    /// This stands for the address that asked. Release 0.1.0 did not record it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    client: Option<String>,
}

impl Record for StoredRequest {
    const KIND: &'static str = "access-request";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }

    /// A request for an org that does not exist gets its owner when the approval has made one.
    fn org(&self) -> Option<&str> {
        (self.client.is_some() || self.status != RequestStatus::Pending).then_some(&self.org)
    }
}

impl StoredRequest {
    fn shown(self) -> Result<AccessRequest> {
        let Self { id, status, org, user, role, reason, .. } = self;
        let fingerprint = Key::parse(&self.public_key)?.fingerprint;
        let expires_at = format!("{:.0}", self.expires_at);
        Ok(AccessRequest { id, status, org_id: org, user_id: user, fingerprint, role, reason, expires_at })
    }

    /// A key that is registered keeps its owner. Only the approver is told so.
    fn with_known_owner(mut self, context: &RequestContext) -> Result<Self> {
        let listings = context.directory.listings(&Key::parse(&self.public_key)?.fingerprint);
        let here = listings.iter().find(|listing| context.tenancy().covers(&listing.namespace, &self.org));
        let is_agreed = listings.iter().map(|listing| &listing.user).collect::<BTreeSet<_>>().len() == 1;
        let known = if is_agreed { here.or(listings.first()) } else { here };
        if self.status == RequestStatus::Pending
            && let Some(listing) = known
        {
            self.user.clone_from(&listing.user);
        }
        Ok(self)
    }

    /// Returns what it takes to decide the request. Only a system admin can make an org.
    fn authority<'a>(&'a self, context: &'a RequestContext) -> (Place<'a>, Permission) {
        match context.tenancy().exists(&self.org) && self.org != context.tenancy().system {
            true => (Place::Org(&self.org), WRITE_MEMBERS.0),
            false => (context.system(), SYSTEM_ADMIN),
        }
    }
}

pub fn add(routes: &mut Routes) {
    routes.public(with(&Arc::new(Mutex::new(())), request));
    routes.public(async |context: RequestContext, GetAccessRequest { id }| {
        found(context.records.get(&id))?.shown()
    });
    routes.authenticated(list);
    routes.authenticated(approve).detached();
    routes.authenticated(reject).detached();
}

fn found(request: Option<StoredRequest>) -> Result<StoredRequest> {
    request.ok_or_else(|| Error::not_found("no such access request exists, or it has expired"))
}

/// The answer is the same whether or not the org, the user or the key is known.
async fn request(
    turn: Arc<Mutex<()>>,
    context: RequestContext,
    request: RequestAccess,
) -> Result<AccessRequest> {
    let words: Vec<_> =
        request.org.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let org = match namespace_name(&request.org) {
        Ok(name) => name.to_owned(),
        Err(_) => namespace_name(&words.join("-").to_lowercase())?.to_owned(),
    };
    let key = Key::parse(&request.public_key)?;
    let user = request.email.as_deref().map(user_id).transpose()?.unwrap_or_else(|| key.made_up_name());
    // Requests that arrive together would all count the same room as theirs.
    let _turn = turn.lock().await;
    let mut earlier = context.records.list::<StoredRequest>();
    // Kubernetes gives an age only in seconds.
    earlier.sort_by_key(|earlier| earlier.expires_at);
    let mut pending = earlier.iter().filter(|earlier| earlier.status == RequestStatus::Pending);
    if let Some(same) =
        pending.find(|earlier| earlier.org == org && earlier.user == user && key.is(&earlier.public_key))
    {
        return same.clone().shown();
    }
    let address = format!("client/{}", Network::from(context.peer));
    let client = context.cluster.observe(|observed| observed.seed().fingerprint(&address));
    let slots = earlier.iter().map(|earlier| Slot {
        id: &earlier.id,
        org: &earlier.org,
        client: earlier.client.as_deref().unwrap_or_default(),
        org_exists: context.tenancy().exists(&earlier.org),
        is_pending: earlier.status == RequestStatus::Pending,
    });
    let evicted = make_room(slots.collect(), &org, &client).ok_or_else(|| {
        Error::rate_limited(
            "too many requests from this address wait for this org; ask an admin for an invite",
        )
    })?;
    for id in evicted {
        context.records.delete::<StoredRequest>(id).await?;
    }
    let status = RequestStatus::Pending;
    let expires_at = Timestamp::now() + LIFETIME;
    let stored = StoredRequest {
        id: random_id()?,
        status,
        org,
        user,
        public_key: key.text,
        role: None,
        reason: None,
        claimed_at: None,
        expires_at,
        client: Some(client),
    };
    context.records.create(&stored).await?;
    stored.shown()
}

async fn list(auth: Authenticated, _: ListAccessRequests) -> Result<List<AccessRequest>> {
    let mut may_decide = BTreeMap::new();
    let mut data = Vec::new();
    for request in auth.records.list::<StoredRequest>() {
        let (place, permission) = request.authority(&auth);
        let namespace = place.namespace().to_owned();
        if !may_decide.contains_key(&namespace) {
            may_decide.insert(
                namespace.clone(),
                auth.decide(&auth.principal_in(&namespace).await?, place, permission, None),
            );
        }
        if may_decide[&namespace] {
            data.push(request.with_known_owner(&auth)?.shown()?);
        }
    }
    Ok(List { data })
}

async fn to_decide(auth: &Authenticated, id: &str) -> Result<StoredRequest> {
    let request = found(auth.records.fetch(id).await?)?;
    let (place, permission) = request.authority(auth);
    let principal = auth.principal_in(place.namespace()).await?;
    match auth.decide(&principal, place, permission, None) {
        true => Ok(request),
        false => Err(Error::forbidden(
            "deciding this takes orgs:invite in its org, or system:admin if that is new; ask an admin",
        )),
    }
}

async fn approve(
    auth: Authenticated,
    ApproveAccessRequest { id, role }: ApproveAccessRequest,
) -> Result<AccessRequest> {
    let records = &auth.records;
    let org = to_decide(&auth, &id).await?.org;
    let actor = auth.principal_in(&org).await?;
    let claimed = records.update(&id, |request: &mut StoredRequest| {
        match request.status {
            RequestStatus::Pending => request.claimed_at = Some(Timestamp::now()),
            RequestStatus::Approved => {}
            RequestStatus::Rejected => {
                return Err(Error::conflict("the request has been rejected; ask them to make another"));
            }
        }
        Ok(())
    });
    let request = claimed.await?.with_known_owner(&auth)?;
    if request.status == RequestStatus::Approved {
        return request.shown();
    }
    let granted = grant(&auth, &actor, &request, role).await;
    let settled = records.update(&id, |stored: &mut StoredRequest| {
        stored.claimed_at = None;
        if let Ok(role) = granted {
            stored.status = RequestStatus::Approved;
            stored.user.clone_from(&request.user);
            stored.role = Some(role);
        }
        Ok(())
    });
    let settled = settled.await;
    granted.and(settled)?.shown()
}

async fn grant(
    auth: &Authenticated,
    actor: &Principal,
    request: &StoredRequest,
    role: Option<BaseRole>,
) -> Result<BaseRole> {
    let StoredRequest { id, org, user, .. } = request;
    let key = Key::parse(&request.public_key)?;
    if *org == auth.tenancy().system {
        return Err(Error::bad_request(
            "a member of the operator's namespace is one of every org; add them with: cloister org members add",
        ));
    }
    let context = auth.refreshed();
    let had = role_of(&context.directory, org, user);
    let is_theirs = context
        .directory
        .listings(&key.fingerprint)
        .iter()
        .any(|listing| listing.user == *user && context.tenancy().covers(&listing.namespace, org));
    // Whatever the approver may do, they have only a stranger's word for the name.
    if !is_theirs && names::is_taken(&context, &context.directory, org, user).await? {
        return Err(Error::conflict(format!(
            "{user} is somebody's name in {org} already, and anybody can ask under it; once sure of the key, add it with: cloister admin invite --email {} --ssh-key FILE",
            shell_word(user)
        )));
    }
    let namespace = || context.cluster.observe(|observed| observed.namespace(org).cloned());
    if namespace().is_none() {
        auth.require(auth.system(), SYSTEM_ADMIN).await?;
        make_org(&context, org, id).await?;
        wait_until(&context.cluster, ARRIVAL_TIMEOUT, |observed| observed.namespace(org).is_some()).await;
    }
    let is_new = namespace().is_some_and(|namespace| namespace.annotation(MADE_FOR) == Some(id));
    auth.refreshed().check_exists(Place::Org(org))?;
    let role = role
        .unwrap_or(if is_new { BaseRole::Owner } else { BaseRole::Member })
        .max(had.unwrap_or(BaseRole::Member));
    // A key that is confirmed already stays so, and one that is not gains nothing by asking again.
    let is_hearsay = *user != key.made_up_name();
    let edit = Edit { is_hearsay, ..Edit::of(MEMBERS, org, actor) };
    enrol(&context, edit, user, (had < Some(role)).then_some(role), &[key]).await?;
    Ok(role)
}

/// An empty namespace grants nothing. If the approval then fails, the next attempt uses it.
async fn make_org(context: &RequestContext, org: &str, id: &str) -> Result<()> {
    if !context.cluster.installation().settings.namespaces.is_empty() {
        return Err(Error::conflict(format!(
            "this installation is limited to named namespaces; create {org}, and add it to the chart's watchNamespaces"
        )));
    }
    let metadata = ObjectMeta {
        name: Some(org.into()),
        annotations: Some([(MADE_FOR.into(), id.into())].into()),
        ..Default::default()
    };
    let namespaces = Api::all(context.cluster.client().clone());
    match namespaces.create(&Default::default(), &Namespace { metadata, ..Default::default() }).await {
        Err(error) if !is_conflict(&error) => Err(error.into()),
        _ => Ok(()),
    }
}

async fn reject(
    auth: Authenticated,
    RejectAccessRequest { id, reason }: RejectAccessRequest,
) -> Result<AccessRequest> {
    to_decide(&auth, &id).await?;
    short_text("reason", reason.as_deref(), 500)?;
    let rejected = auth.records.update(&id, |request: &mut StoredRequest| {
        if request.status == RequestStatus::Approved
            || request.claimed_at.is_some_and(|at| at + CLAIM_TIMEOUT > Timestamp::now())
        {
            return Err(Error::conflict(
                "the request has been approved; undo that with: cloister org members remove",
            ));
        }
        request.status = RequestStatus::Rejected;
        request.reason = reason.clone().or(request.reason.take());
        Ok(())
    });
    rejected.await?.shown()
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({
        "id": "ab", "status": "pending", "org": "acme", "user": "dev@example.com", "public_key": "ssh-ed25519 AA",
        "role": "member", "reason": "New", "claimed_at": "2026-01-01T00:00:00Z", "expires_at": "2999-01-01T00:00:00Z",
    });
    crate::identity::assert_opens_whole::<StoredRequest>("access-request", stored);
}
