//! Who may use which sandbox. One that has a user has that user's secrets, so it is theirs.

use cloister_api::{
    http::{login::CallerKind, sandboxes::Target},
    resources::Sandbox,
};
use cloister_core::{resolve::decoded, sandbox::user};
use cloister_policy::access::{Permission, Place, Subject, SubjectKind};
use kube::{Api, ResourceExt};

use crate::{
    error::{Error, Result},
    identity::{Authenticated, audit, namespace_name},
    public_api::open_calls::{HeldRight, Lease},
};

pub const READ: Permission = Permission::named("jobs:read");
pub const WRITE: Permission = Permission::named("jobs:write");
const ADMIN: Permission = Permission::named("jobs:admin");

impl Authenticated {
    /// Returns the sandbox, if the caller may use it with `permission`.
    pub(super) async fn sandbox(&self, target: &Target, permission: Permission) -> Result<Sandbox> {
        let project = &*target.project_id;
        let name = object_name(&target.sandbox)?;
        self.enter_project(project, permission).await?;
        let sandbox = match self.cluster.observe(|observed| observed.sandboxes().get(project, name).cloned())
        {
            Some(cached) => {
                Some(decoded(&cached).map_err(|problem| Error::conflict(problem.message))?.clone())
            }
            // Another replica may have created it a moment ago.
            None => self.sandboxes(project).get_opt(name).await?,
        };
        let sandbox = sandbox.ok_or_else(|| {
            Error::not_found(format!("Sandbox/{name} does not exist in {project}; see: cloister ls"))
        })?;
        let allowed = self.is_own(&sandbox) || self.administers_org_of(project).await?;
        audit!(self, "sandbox", caller = self.caller.name, project, sandbox = name, %permission, allowed);
        match (allowed, self.runtime_in(project)) {
            (true, _) => Ok(sandbox),
            (false, Some(agent)) => Err(only_own_agent(agent)),
            (false, None) => Err(Error::forbidden(format!(
                "Sandbox/{name} runs for {}. Use it as that user, with a login of your own that org {} trusts, \
                 or ask for jobs:admin in that org",
                sandbox.user().unwrap_or_default(),
                self.tenancy().org_of(project)
            ))),
        }
    }

    /// Does as `sandbox` does, for a call that may last, and that must then run under the lease.
    pub(super) async fn open_call(
        &self,
        target: &Target,
        permission: Permission,
    ) -> Result<(Sandbox, Lease)> {
        let sandbox = self.sandbox(target, permission).await?;
        let name = format!("{permission} {} {:?}", &*sandbox.spec.agent_ref.name, sandbox.user());
        let called = sandbox.clone();
        let holds = Box::new(move |auth: &Self| auth.may_still_use(&called, permission));
        Ok((sandbox, self.lease(HeldRight { project: target.project_id.clone(), name, holds })?))
    }

    /// Decides as `sandbox` does, from the caller's principal alone, and logs nothing.
    fn may_still_use(&self, sandbox: &Sandbox, permission: Permission) -> bool {
        let project = sandbox.namespace().unwrap_or_default();
        let can = |place, permission| self.directory.can(&self.caller.principal, place, permission, None);
        if self.runtime_in(&project).is_some() {
            return self.is_own(sandbox);
        }
        can(Place::Project(&project), permission)
            && (self.is_own(sandbox) || can(Place::Org(self.tenancy().org_of(&project)), ADMIN))
    }

    /// Returns the user of a new sandbox: the caller in person, or somebody `named` whom they may impersonate.
    pub(super) async fn user_for(&self, project: &str, named: Option<String>) -> Result<Option<String>> {
        let person = self.person_in(project);
        let Some(other) = named.filter(|named| person != Some(Subject::user(named).id)) else {
            if person.is_some() {
                self.check_may_be_user_in(project)?;
            }
            return Ok(person);
        };
        let allowed = self.may_impersonate(&other).await?;
        let shown = format!("{other:.256}");
        audit!(
            self,
            "sandbox",
            caller = self.caller.name,
            project,
            action = "impersonate",
            subject = shown,
            allowed
        );
        allowed.then_some(Some(other)).ok_or_else(|| {
            Error::forbidden(format!(
                "only {shown:?} in person, or somebody whom Kubernetes lets impersonate them, can name them in user; \
                 you are {}. Leave user out, or log in as one of those",
                self.caller.name
            ))
        })
    }

    /// Returns the user with whose removal a sandbox that the caller starts must stop, in person or not.
    pub(super) fn starter_in(&self, project: &str) -> Option<String> {
        if let Some(subject) = &self.caller.principal.subject {
            return (subject.kind == SubjectKind::User).then(|| subject.id.clone());
        }
        let parent =
            self.caller.claims.get("sandbox").filter(|_| self.caller.kind == CallerKind::Job)?.as_str()?;
        self.cluster
            .observe(|observed| user::person(observed.sandboxes().get(project, parent)?.0.as_ref().ok()?))
    }

    pub(super) async fn enter_project(&self, project: &str, permission: Permission) -> Result<()> {
        let place = Place::Project(namespace_name(project)?);
        if self.runtime_in(project).is_some() {
            return Ok(());
        }
        // Where a policy grants it, Kubernetes need not be asked, which is most of a call's time.
        let principal = &self.caller.principal;
        if self.directory.can(principal, place, permission, None)
            && self.decide(principal, place, permission, None)
        {
            return self.check_exists(place);
        }
        self.require(place, permission).await.map(drop)
    }

    pub(super) fn sandboxes(&self, project: &str) -> Api<Sandbox> {
        self.cluster.api(project)
    }

    /// Says whether using the sandbox takes no more than the permission in its project.
    pub(super) fn is_own(&self, sandbox: &Sandbox) -> bool {
        let project = sandbox.namespace().unwrap_or_default();
        match self.runtime_in(&project) {
            // Any editor of the namespace can get a runtime's token, so it opens nobody's private sandbox.
            Some(agent) => *sandbox.spec.agent_ref.name == *agent && sandbox.user().is_none(),
            None => sandbox.user().is_none_or(|user| self.person_in(&project) == Some(user)),
        }
    }

    pub(super) async fn administers_org_of(&self, project: &str) -> Result<bool> {
        if self.runtime_in(project).is_some() {
            return Ok(false);
        }
        let org = self.tenancy().org_of(project);
        Ok(self.decide(&self.principal_in(org).await?, Place::Org(org), ADMIN, None))
    }

    /// Returns the user whose secrets the caller may use in `project`. A project's admin can list any key under
    /// any name, so only the org's word counts.
    pub(super) fn person_in(&self, project: &str) -> Option<String> {
        if self.runtime_in(project).is_some() {
            return None;
        }
        self.owner_of_secrets_in(project).map(String::from)
    }

    /// Returns the Agent of `project` whose runtime the caller is, by Kubernetes' word.
    pub(super) fn runtime_in(&self, project: &str) -> Option<&str> {
        let name = self.caller.kubernetes.as_ref()?.username.as_deref()?;
        name.strip_prefix("system:serviceaccount:")?.strip_prefix(project)?.strip_prefix(":cloister-runtime-")
    }

    /// Records what was done in a sandbox. Arguments, variables and contents may be secret, and are left out.
    pub(super) fn audit_use(&self, sandbox: &Sandbox, action: &str, subject: Option<&str>) {
        let project = sandbox.namespace();
        let name = sandbox.name_any();
        let subject = subject.map(|subject| &subject[..subject.floor_char_boundary(256)]);
        audit!(self, "sandbox", caller = self.caller.name, project, sandbox = name, action, subject);
    }
}

pub fn only_own_agent(agent: &str) -> Error {
    Error::forbidden(format!("this runtime may use only the sandboxes of Agent/{agent} that have no user"))
}

/// Checks a name before it goes into a URL of Kubernetes'.
pub fn object_name(name: &str) -> Result<&str> {
    let is_label = |part: &str| {
        !part.is_empty()
            && part.trim_matches('-') == part
            && part.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    };
    (name.len() <= 253 && name.split('.').all(is_label)).then_some(name).ok_or_else(|| {
        let shown: String = name.chars().take(80).collect();
        Error::bad_request(format!("{shown:?} is no name: write lower-case letters, digits, dashes and dots"))
    })
}
