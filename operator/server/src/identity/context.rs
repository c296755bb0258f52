//! What a handler knows of its request: who is asking, and what they may do.

use std::{net::IpAddr, ops::Deref, sync::Arc};

use axum::http::request::Parts;
use cloister_api::http::{Where, login::CallerKind};
use cloister_auth::{KeyRing, Rejected};
use cloister_cluster::{Cluster, records::Records};
use cloister_policy::access::{Declared, Directory, Grant, Level, Permission, Place, Principal, Tenancy};

use super::{Caller, rbac};
use crate::error::{Error, Result};

pub const SYSTEM_ADMIN: Permission = Permission::named("system:admin");

/// A request from anybody, with the policies as they were when it arrived.
#[derive(Clone)]
pub struct RequestContext {
    pub cluster: Cluster,
    pub records: Records,
    /// The correlation id.
    pub id: String,
    pub peer: IpAddr,
    /// The method and the path's template are safe to log. The path itself and the query are the caller's text.
    pub route: (&'static str, &'static str),
    pub directory: Arc<Directory>,
}

/// A request from somebody who has proved who they are.
pub struct Authenticated {
    pub context: RequestContext,
    pub caller: Caller,
    pub head: Parts,
}

impl Deref for Authenticated {
    type Target = RequestContext;

    fn deref(&self) -> &RequestContext {
        &self.context
    }
}

/// Writes one line of the audit log.
macro_rules! audit {
    ($context:expr, $kind:literal, $($field:tt)*) => {
        tracing::info!(
            target: cloister_proxy::logging::AUDIT_TARGET,
            audit = $kind,
            correlation_id = $context.id,
            peer = %$context.peer,
            method = $context.route.0,
            route = $context.route.1,
            $($field)*
        )
    };
}
pub(crate) use audit;

impl RequestContext {
    pub fn new(
        cluster: &Cluster,
        records: &Records,
        id: String,
        peer: IpAddr,
        route: (&'static str, &'static str),
    ) -> Self {
        let directory = cluster.observe(|observed| Arc::clone(observed.directory()));
        Self { cluster: cluster.clone(), records: records.clone(), id, peer, route, directory }
    }

    /// Returns the same request, with the policies as they are now.
    pub fn refreshed(&self) -> Self {
        Self::new(&self.cluster, &self.records, self.id.clone(), self.peer, self.route)
    }

    pub fn key_ring(&self) -> Result<Arc<KeyRing>> {
        let ring = self.cluster.observe(|observed| observed.key_ring().cloned());
        ring.ok_or_else(|| Error::unavailable("there are no signing keys; the operator's log says why"))
    }

    pub fn tenancy(&self) -> &Tenancy {
        &self.directory.tenancy
    }

    pub fn system(&self) -> Place<'_> {
        Place::Org(&self.tenancy().system)
    }

    pub fn audit_login(&self, provider: &str, outcome: Result<&str, &Error>) {
        let reason = outcome.err().map(|error| error.message.as_str());
        audit!(self, "login", provider, allowed = outcome.is_ok(), caller = outcome.ok(), reason);
    }

    /// Refuses a key that is not in force. Its holder has proved that they hold it, so they may be told of a fault.
    pub fn unlisted_key(&self, fingerprint: &str, otherwise: Rejected) -> Error {
        match self.directory.fault_for_key(fingerprint) {
            Some(policy) => Error::unauthorized(format!("this key is not in force. {}", has_fault(policy))),
            None => otherwise.into(),
        }
    }

    /// Returns the place that a request names. Only those with rights there are told whether it exists.
    pub fn place<'a>(&self, named: &'a Where) -> Result<Place<'a>> {
        match (named.project_id.as_deref(), named.org_id.as_deref()) {
            (Some(project), Some(org)) if self.tenancy().org_of(project) != namespace_name(org)? => {
                Err(Error::bad_request(format!(
                    "the project is not in org {org}; check its label cloister.dev/org"
                )))
            }
            (Some(project), _) => Ok(Place::Project(namespace_name(project)?)),
            (None, Some(org)) => Ok(Place::Org(namespace_name(org)?)),
            (None, None) => Err(Error::bad_request("say where: give an org_id or a project_id")),
        }
    }

    pub fn check_exists(&self, place: Place) -> Result<()> {
        let tenancy = self.tenancy();
        let name = place.namespace();
        match place {
            _ if !tenancy.exists(name) => Err(Error::not_found(format!(
                "{place} does not exist; create it with: kubectl create namespace {name}"
            ))),
            Place::Org(_) if tenancy.level(name) == Level::Project => Err(Error::bad_request(format!(
                "{name} is a project, and no org; name its org, {}",
                tenancy.org_of(name)
            ))),
            _ => Ok(()),
        }
    }
}

impl Authenticated {
    /// Returns the caller, with what Kubernetes lets them do in `namespace` now.
    pub async fn principal_in(&self, namespace: &str) -> Result<Principal> {
        let mut principal = self.caller.principal.clone();
        if let Some(user) = &self.caller.kubernetes {
            principal.own_grants.extend(rbac::grants(self, user, namespace).await?);
        }
        Ok(principal)
    }

    /// Every decision that the API enforces or reports is made here, and logged.
    pub fn decide(
        &self,
        principal: &Principal,
        place: Place,
        permission: Permission,
        resource: Option<&str>,
    ) -> bool {
        let allowed = self.directory.can(principal, place, permission, resource);
        let about = principal.subject.as_ref().map(|subject| subject.id.as_str());
        let resource = resource.map(|resource| &resource[..resource.floor_char_boundary(256)]);
        audit!(self, "decision", caller = self.caller.name, about, %permission, %place, resource, allowed);
        allowed
    }

    /// Returns the caller, if they have `permission` at a place that exists.
    pub async fn require(&self, place: Place<'_>, permission: Permission) -> Result<Principal> {
        let principal = self.principal_in(place.namespace()).await?;
        if !self.decide(&principal, place, permission, None) {
            let missing =
                self.directory.explain(&principal, place, permission, None).missing.unwrap_or_default();
            let remedy = match (self.caller.kind, &principal.subject) {
                (CallerKind::Job, Some(user)) => format!(
                    "A job token needs {permission} in its Agent's spec.permissions, and so does its user, {}, in a role",
                    user.id
                ),
                (CallerKind::Job, None) => format!(
                    "A job token needs {permission} in its Agent's spec.permissions, and with no user has at most a project member's"
                ),
                _ => format!("Ask an admin there for {permission}"),
            };
            let fault = self.fault_in(place.namespace()).map(|text| format!(". {text}")).unwrap_or_default();
            return Err(Error::forbidden(format!(
                "{} may not do this: {missing}. {remedy}{fault}",
                self.caller.name
            )));
        }
        self.check_exists(place)?;
        Ok(principal)
    }

    /// Names a policy whose fault may be why the caller is refused in `namespace`. Another org can list a key under
    /// their name, so the login must be good there.
    pub fn fault_in(&self, namespace: &str) -> Option<String> {
        let principal = &self.caller.principal;
        let subject =
            principal.subject.as_ref().filter(|_| principal.is_trusted_in(self.tenancy(), namespace))?;
        self.directory.fault_for_subject(subject, namespace).map(has_fault)
    }

    /// Returns the caller's name, if their own secrets in the org of `namespace` are theirs to use. A key that
    /// only a project lists proves nothing to the org, and neither does a token that somebody minted.
    pub fn owner_of_secrets_in(&self, namespace: &str) -> Option<&str> {
        let principal = &self.caller.principal;
        let org = self.tenancy().org_of(namespace);
        if !self.caller.is_interactive || !principal.is_trusted_in(self.tenancy(), org) {
            return None;
        }
        Some(&principal.subject.as_ref()?.id)
    }

    /// A Sandbox gets all that its user's name is granted in `project`, so the login must be good for all of it.
    pub fn check_may_be_user_in(&self, project: &str) -> Result<()> {
        super::names::check_keys_are_confirmed(self, project)?;
        let principal = &self.caller.principal;
        let by_name = Principal { trusted_in: None, ..principal.clone() };
        let grants = self.directory.grants(&by_name, Place::Project(project));
        match grants.iter().find(|grant| !principal.is_trusted_in(self.tenancy(), &grant.declared_in)) {
            None => Ok(()),
            Some(Grant { declared_in, .. }) => Err(Error::forbidden(format!(
                "{} has rights from {declared_in}, which does not list the key of this login. Log in with a \
                 key that it lists",
                self.caller.name
            ))),
        }
    }
}

fn has_fault(Declared { namespace, name, .. }: &Declared) -> String {
    format!(
        "AccessPolicy/{namespace}/{name} has a fault, which may be the cause. An admin can see it with: kubectl -n \
         {namespace} get accesspolicy {name}"
    )
}

/// Checks a name before it goes into a URL of Kubernetes'.
pub fn namespace_name(name: &str) -> Result<&str> {
    let is_label = (1..=63).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        && name.trim_matches('-') == name;
    is_label.then_some(name).ok_or_else(|| {
        let shown: String = name.chars().take(80).collect();
        Error::bad_request(format!(
            "{shown:?} is no name: write at most 63 lower-case letters, digits and dashes"
        ))
    })
}
