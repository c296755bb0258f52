//! Whether a Sandbox's user still counts: the org that vouched for the name, and their removal from it.
//!
//! The status records what was so, and each replica compares that with the policies as they are. So a removal needs
//! no leader, and one that came while the operator was down is found when it is back.

use cloister_api::resources::{Sandbox, SandboxStatus};
use cloister_policy::access::{Directory, Place, Principal, Subject};
use serde_json::{Value, json};

use super::{is_org_unwatched, org_name};
use crate::{
    meta::{MEMBER_ANNOTATION, MetaExt, ORG_MEMBER_ANNOTATION},
    reason::Reason,
    state::Observed,
    status::Problem,
};

/// Somebody to whom the policies have granted something in the Sandbox's project.
struct Member {
    name: String,
    /// Whether the org named them too. If so, a grant by the project alone does not outlast their removal from it.
    is_in_org: bool,
}

impl Member {
    fn now(directory: &Directory, project: &str, name: &str) -> Option<Self> {
        let subject = Subject::user(name);
        let is_in_org = directory.names(name, directory.tenancy.org_of(project));
        let has_grant =
            !directory.grants(&Principal::new(subject.clone()), Place::Project(project)).is_empty();
        has_grant.then_some(Self { name: subject.id, is_in_org })
    }

    /// The annotations stand in only until the leader first writes the status, since a tenant can write them too.
    fn recorded(sandbox: &Sandbox) -> Option<Self> {
        let (status, metadata) = (sandbox.status.as_ref(), &sandbox.metadata);
        let (name, is_in_org) = match status.and_then(|status| status.member.as_deref()) {
            Some(name) => (name, status.is_some_and(|status| status.org_member == Some(true))),
            None if status.is_some_and(|status| status.phase.is_some() || status.user_org.is_some()) => {
                return None;
            }
            None => (
                metadata.annotation(MEMBER_ANNOTATION)?,
                metadata.annotation(ORG_MEMBER_ANNOTATION).is_some(),
            ),
        };
        let member = Self { name: Subject::user(name).id, is_in_org };
        // A session passes from one caller to the next.
        let is_session = status.is_some_and(|status| status.session.is_some());
        sandbox.user().map_or(!is_session, |user| user == member.name).then_some(member)
    }
}

/// Returns its user, or else the member who started it.
pub fn person(sandbox: &Sandbox) -> Option<String> {
    sandbox.user().or_else(|| Some(Member::recorded(sandbox)?.name))
}

/// Marks a Sandbox that the API is about to create, since things may change before the leader first sees it.
pub fn mark(directory: &Directory, sandbox: &mut Sandbox, starter: Option<&str>) {
    let project = sandbox.metadata.namespace().to_owned();
    sandbox.spec.user_org =
        sandbox.spec.user.is_some().then(|| directory.tenancy.org_of(&project).to_owned());
    let user = sandbox.user();
    if let Some(member) = user.as_deref().or(starter).and_then(|name| Member::now(directory, &project, name))
    {
        let annotations = sandbox.metadata.annotations.get_or_insert_default();
        annotations.insert(MEMBER_ANNOTATION.into(), member.name);
        annotations.extend(member.is_in_org.then(|| (ORG_MEMBER_ANNOTATION.into(), "true".into())));
    }
}

/// Brings the status's record of the org and of the member up to date. A removal takes nothing out of it.
pub(crate) fn record(observed: &Observed, sandbox: &Sandbox, status: &mut SandboxStatus) {
    let project = sandbox.metadata.namespace();
    let Some(name) = person(sandbox) else {
        (status.member, status.org_member) = (None, None);
        return;
    };
    let present = org_name(observed, project).ok();
    // Only its user, or the operator on their word, can change the spec of a Sandbox that names one.
    let moves =
        stated_org(sandbox).is_some_and(|org| Some(org) == present.as_deref()) && may_move(observed, sandbox);
    status.user_org = vouching_org(sandbox).filter(|_| !moves).map(String::from).or(present);
    // What they were in another org says nothing of this one.
    let earlier = Member::recorded(sandbox).filter(|_| !moves);
    let records = [earlier, Member::now(observed.directory_for(project), project, &name)];
    status.member = records.iter().any(Option::is_some).then_some(name);
    status.org_member = records.iter().flatten().any(|member| member.is_in_org).then_some(true);
}

/// Returns the fields of a session's status by which the namespace's present org vouches for its next user.
pub fn session_record(observed: &Observed, sandbox: &Sandbox, user: Option<&str>) -> Value {
    let project = sandbox.metadata.namespace();
    let org = user.map(|_| observed.directory_for(project).tenancy.org_of(project));
    if user.map(|user| Subject::user(user).id) != sandbox.user() || may_move(observed, sandbox) {
        json!({"userOrg": org, "member": null, "orgMember": null})
    } else if vouching_org(sandbox).is_none() {
        json!({"userOrg": org})
    } else {
        json!({})
    }
}

/// Says whether the namespace's present org may take over from another. That is no way out of a removal.
fn may_move(observed: &Observed, sandbox: &Sandbox) -> bool {
    former_org(observed, sandbox).is_some_and(|former| !was_removed(observed.directory_for(former), sandbox))
}

fn stated_org(sandbox: &Sandbox) -> Option<&str> {
    sandbox.spec.user.as_ref().and(sandbox.spec.user_org.as_deref())
}

/// The spec stands in only until the status has an org, or its user could put the org in doubt at will.
fn vouching_org(sandbox: &Sandbox) -> Option<&str> {
    sandbox.status.as_ref().and_then(|status| status.user_org.as_deref()).or_else(|| stated_org(sandbox))
}

/// Returns the org that vouched for its user, if the namespace is no longer in that one.
pub(crate) fn former_org<'a>(observed: &Observed, sandbox: &'a Sandbox) -> Option<&'a str> {
    let is_current =
        |org: &&str| org_name(observed, sandbox.metadata.namespace()).is_ok_and(|now| now == *org);
    vouching_org(sandbox).filter(|org| !is_current(org))
}

/// Returns the user whose secrets, connections, folders and rights serve it. In another org than the one that
/// vouched for it, the same name may be somebody else's.
pub fn confirmed(observed: &Observed, sandbox: &Sandbox) -> Option<String> {
    sandbox.user().filter(|_| former_org(observed, sandbox).is_none())
}

/// Says why a Sandbox that has a user is served as if it had none.
pub(crate) fn unconfirmed(observed: &Observed, sandbox: &Sandbox) -> Option<Problem> {
    let (user, former) = (sandbox.user()?, former_org(observed, sandbox)?);
    let (namespace, name) = (sandbox.metadata.namespace(), sandbox.metadata.name());
    let org = org_name(observed, namespace).ok()?;
    let remedy = match sandbox.spec.user {
        Some(_) => format!(
            "Create another Sandbox, or have them run: kubectl -n {namespace} patch sandbox {name} --type merge \
             -p '{{\"spec\":{{\"userOrg\":\"{org}\"}}}}'"
        ),
        None => "Their next message confirms it".into(),
    };
    let message = format!(
        "The name {user} was confirmed in the org {former}, and the namespace is now in {org}, so nothing of theirs \
         serves this Sandbox. {remedy}"
    );
    Some(Problem::waiting(Reason::UserUnconfirmed, message))
}

/// Says whether its person was a member, and has been removed from the project or the org.
pub fn is_removed(observed: &Observed, sandbox: &Sandbox) -> bool {
    let project = sandbox.metadata.namespace();
    if Member::recorded(sandbox).is_none() {
        return false;
    }
    // Policies that cannot be read may name anybody. Nothing passes the broker meanwhile.
    if org_name(observed, project).map_or(true, |org| is_org_unwatched(observed, &org)) {
        return false;
    }
    if let Some(former) = former_org(observed, sandbox) {
        // A change to that org's policies must wake the reader too.
        observed.directory_for(former);
    }
    was_removed(observed.directory_for(project), sandbox)
}

/// Says the same by the given policies. Neither a fault in one nor a project's change of org is a removal.
pub fn was_removed(directory: &Directory, sandbox: &Sandbox) -> bool {
    let Some(Member { name, is_in_org }) = Member::recorded(sandbox) else { return false };
    let project = sandbox.metadata.namespace();
    let org = directory.tenancy.org_of(project);
    let is_in_project = directory.belongs_to(&name, project);
    match vouching_org(sandbox).filter(|vouching| *vouching != org) {
        None => !is_in_project || is_in_org && !directory.names(&name, org),
        Some(former) if is_in_project || former == project => !is_in_project,
        Some(former) => {
            !directory.names(&name, former)
                && directory.grants_under(&Subject::user(&name), former).is_empty()
        }
    }
}
