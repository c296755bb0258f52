//! The two AccessPolicies of a namespace that the API writes. It edits no other.

use std::sync::Arc;

use cloister_api::resources::{AccessPolicy, AccessPolicySpec};
use cloister_cluster::{
    Retry,
    writes::{is_conflict, remember},
};
use cloister_core::secrets::MANAGED_BY;
use cloister_core::state::{Kind, declared};
use cloister_policy::access::{Access, Declared, Directory, Escalation, Findings, Level, Principal, Subject};
use kube::{
    ResourceExt,
    api::{ObjectMeta, PostParams},
};

use super::{Caller, Key, RequestContext, audit, names};
use crate::error::{Error, Result};

/// Members have a policy of their own, so that a binding that loses its role cannot void the memberships.
pub const MEMBERS: &str = "cloister-members";
pub const ACCESS: &str = "cloister-access";

/// The labels and annotations by which Flux, Argo CD, Helm and `kubectl apply` claim an object.
const GITOPS_MARKS: [&str; 5] = [
    "kustomize.toolkit.fluxcd.io/",
    "helm.toolkit.fluxcd.io/",
    "argocd.argoproj.io/",
    "meta.helm.sh/",
    "kubectl.kubernetes.io/last-applied-configuration",
];

#[derive(Clone, Copy)]
pub struct Edit<'a> {
    pub namespace: &'a str,
    pub name: &'static str,
    /// The edit grants nothing that this principal does not hold.
    pub actor: &'a Principal,
    /// If they have logged in themselves, they may add keys under their own name.
    pub caller: Option<&'a Caller>,
    /// The edit says that these keys are this user's, which confirms those that are listed already.
    pub keys_of: Option<(&'a str, &'a [Key])>,
    /// The actor has only a stranger's word for that, and so confirms nothing.
    pub is_hearsay: bool,
    pub dry_run: bool,
}

impl<'a> Edit<'a> {
    pub fn of(name: &'static str, namespace: &'a str, actor: &'a Principal) -> Self {
        Self { namespace, name, actor, caller: None, keys_of: None, is_hearsay: false, dry_run: false }
    }

    /// Makes `change` in one write, and returns its outcome with what is newly amiss in the policy.
    pub async fn make<T>(
        &self,
        context: &RequestContext,
        change: impl Fn(&mut Access, &Directory) -> Result<T>,
    ) -> Result<(T, Findings)> {
        let Self { namespace, name, .. } = *self;
        let api = context.cluster.api::<AccessPolicy>(namespace);
        let mut retry = Retry::on_conflict();
        loop {
            let mut policy = api.get_opt(name).await?.unwrap_or_else(|| self.blank());
            let before = context.refreshed().directory.with(declared(&policy));
            let mut access = policy.spec.access.clone();
            let outcome = change(&mut access, &before)?;
            let confirms = is_ours(&policy.metadata) && names::confirms_a_key(self, &before, &policy);
            if access == policy.spec.access && !confirms {
                return Ok((outcome, Findings::default()));
            }
            if !is_ours(&policy.metadata) {
                return Err(owned_elsewhere(namespace, name, "what this would change"));
            }
            let after = before.with(Declared { access: Arc::new(access.clone()), ..declared(&policy) });
            let findings = self.check(context, &before, &after, access.is_part_of(&policy.spec.access))?;
            let old = policy.clone();
            policy.spec.access = access;
            names::check_new_keys(context, self, [&before, &after], &old, &mut policy).await?;
            let how = PostParams { dry_run: self.dry_run, field_manager: Some(MANAGED_BY.1.into()) };
            let written = match policy.resource_version() {
                Some(_) => api.replace(name, &how, &policy).await,
                None => api.create(&how, &policy).await,
            };
            match written {
                Err(error) if is_conflict(&error) && retry.wait().await => continue,
                Err(error) if is_conflict(&error) => {
                    return Err(Error::unavailable("others keep changing the same object; try again"));
                }
                Ok(written) if !self.dry_run => {
                    audit!(
                        context,
                        "change",
                        policy = format!("{namespace}/{name}"),
                        generation = written.metadata.generation
                    );
                    remember(&context.cluster, Kind::AccessPolicy, &written);
                }
                other => drop(other?),
            }
            return Ok((outcome, findings));
        }
    }

    pub async fn remove(&self, context: &RequestContext, subject: &Subject) -> Result<()> {
        let without = |access: &mut Access, _: &Directory| {
            access.remove(subject);
            Ok(())
        };
        self.make(context, without).await.map(drop)
    }

    fn blank(&self) -> AccessPolicy {
        let mut policy = AccessPolicy::new(self.name, AccessPolicySpec::default());
        policy.metadata.namespace = Some(self.namespace.into());
        policy.labels_mut().insert(MANAGED_BY.0.into(), MANAGED_BY.1.into());
        policy
    }

    fn check(
        &self,
        context: &RequestContext,
        before: &Directory,
        after: &Directory,
        only_removes: bool,
    ) -> Result<Findings> {
        let [had, mut has] = [before, after]
            .map(|directory| directory.findings(self.namespace, self.name).cloned().unwrap_or_default());
        // What is added to an invalid policy has no effect to judge, and would come into force unjudged.
        if !has.is_valid() && (had.is_valid() || !only_removes) {
            return Err(Error::bad_request(has.faults.join(". Also, ")));
        }
        let was_valid =
            |it: &&Declared| before.findings(&it.namespace, &it.name).is_some_and(Findings::is_valid);
        for Declared { namespace, name, .. } in before.policies().filter(was_valid) {
            if let Some(fault) = after.findings(namespace, name).and_then(|found| found.faults.first()) {
                return Err(Error::conflict(format!(
                    "this would make AccessPolicy/{namespace}/{name} invalid, so change that first: {fault}"
                )));
            }
        }
        let held = before
            .check_change(self.actor, self.namespace, after)
            .and_then(|()| self.check_lost_keys(before, after));
        let actor = self.actor.subject.as_ref().map(|subject| subject.id.as_str());
        let lacking = held.as_ref().err().map(|escalation| escalation.permission.name());
        audit!(context, "grant", caller = actor, namespace = self.namespace, allowed = held.is_ok(), lacking);
        held?;
        has.warnings.retain(|warning| !had.warnings.contains(warning));
        Ok(has)
    }

    /// Taking an owner's key away is as good as removing them. What a project grants does not count in its org, or
    /// a project's admin could make themselves impossible to remove.
    fn check_lost_keys(&self, before: &Directory, after: &Directory) -> Result<(), Escalation> {
        let users = after.new_keys(before, self.namespace).into_keys();
        users
            .flat_map(|user| before.grants_under(&Subject::user(user), self.namespace))
            .filter(|grant| grant.base_role.is_some() && *grant.declared_in == *self.namespace)
            .try_for_each(|grant| before.check_held(self.actor, grant))
    }
}

/// Returns the edits that take `subject` out of `namespace`, and a warning for each policy that is not the API's.
pub fn removal<'a>(
    context: &'a RequestContext,
    actor: &'a Principal,
    namespace: &str,
    subject: &Subject,
) -> (Vec<Edit<'a>>, Vec<String>) {
    // Leaving an org is leaving its projects. Leaving the system's admins is not leaving every org.
    let is_org = context.tenancy().level(namespace) == Level::Org;
    let mentions = context.directory.all_policies().iter().filter(|policy| {
        (policy.namespace == namespace || is_org && context.tenancy().covers(namespace, &policy.namespace))
            && policy.access.mentions(subject)
    });
    let mut edits = Vec::new();
    let mut warnings = Vec::new();
    for policy in mentions {
        match [ACCESS, MEMBERS].into_iter().find(|name| *name == policy.name) {
            Some(name) => edits.push(Edit::of(name, &policy.namespace, actor)),
            None => warnings.push(format!(
                "AccessPolicy/{}/{} still names {}; change it at its source",
                policy.namespace, policy.name, subject.id
            )),
        }
    }
    (edits, warnings)
}

fn is_ours(metadata: &ObjectMeta) -> bool {
    let labels = metadata.labels.clone().unwrap_or_default();
    let mut keys =
        labels.keys().chain(metadata.annotations.iter().flat_map(|annotations| annotations.keys()));
    labels.get(MANAGED_BY.0).is_some_and(|manager| manager == MANAGED_BY.1)
        && !keys.any(|key| {
            key == "app.kubernetes.io/instance" || GITOPS_MARKS.iter().any(|claim| key.starts_with(claim))
        })
        && !metadata.managed_fields.iter().flatten().any(|entry| entry.operation.as_deref() == Some("Apply"))
}

pub fn owned_elsewhere(namespace: &str, policy: &str, what: &str) -> Error {
    Error::conflict(format!(
        "AccessPolicy/{namespace}/{policy} declares {what}, and the API does not edit what somebody else applies; change it at its source, such as Git"
    ))
}
