//! What each operation does. This list is all that the API serves.

mod access_checks;
mod access_requests;
mod bindings;
mod bootstrap;
mod connections;
mod documents;
mod gate_tokens;
mod groups;
mod identities;
mod invites;
mod login;
mod members;
#[cfg(test)]
mod released;
mod sandboxes;
mod secret_reports;
mod secrets;
mod service_principals;
mod signing_keys;
mod whoami;

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use cloister_api::http::Where;
use cloister_cluster::Cluster;
use cloister_core::state::Observed;
use cloister_policy::access::{Level, Permission, Place, Principal, Subject, SubjectKind, user_id};

use super::{Services, routes::Routes};
use crate::{
    error::{Error, Result},
    identity::{self, Authenticated, RequestContext, authenticators::Authenticators, invites::INVITE},
};

/// A write has succeeded whether or not a watch shows it, so the wait for that is short.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(5);

/// Each group of handlers is given the services that it uses. `table` will point to the result.
pub fn routes(services: &Services, authenticators: &Arc<Authenticators>, table: &Weak<Routes>) -> Routes {
    let mut routes = Routes::default();
    login::add(&mut routes, authenticators);
    documents::add(&mut routes, &services.tls, table);
    whoami::add(&mut routes, authenticators);
    bootstrap::add(&mut routes);
    signing_keys::add(&mut routes);
    members::add(&mut routes);
    identities::add(&mut routes);
    invites::add(&mut routes);
    access_requests::add(&mut routes);
    service_principals::add(&mut routes);
    gate_tokens::add(&mut routes);
    access_checks::add(&mut routes);
    connections::add(&mut routes, &services.connections);
    groups::add(&mut routes);
    bindings::add(&mut routes);
    secrets::add(&mut routes, &services.secrets);
    secret_reports::add(&mut routes, &services.secrets);
    sandboxes::add(&mut routes);
    routes
}

/// Waits for the state to show something, so that the caller's next request sees it. Returns whether it does.
async fn wait_until(cluster: &Cluster, timeout: Duration, holds: impl Fn(&Observed) -> bool) -> bool {
    let listener = cluster.listen();
    let arrival = async {
        while !listener.observe(&holds) {
            listener.changed().await;
        }
    };
    tokio::time::timeout(timeout, arrival).await.is_ok()
}

/// The permission that something takes in an org, and the one that it takes in a project.
#[derive(Clone, Copy)]
struct Right(Permission, Permission);

const READ_ACCESS: Right = Right(Permission::named("orgs:members:read"), Permission::named("projects:read"));
const WRITE_ACCESS: Right = Right(Permission::named("orgs:write"), Permission::named("projects:admin"));
const WRITE_MEMBERS: Right = Right(INVITE, Permission::named("projects:admin"));

impl Authenticated {
    /// Returns the namespace whose policies a request is about, and the caller if they have the right to them.
    async fn administer<'a>(
        &self,
        named: &'a Where,
        Right(in_org, in_project): Right,
    ) -> Result<(&'a str, Principal)> {
        let asked = self.place(named)?;
        let tenancy = self.tenancy();
        let namespace = asked.namespace();
        let is_home = tenancy.level(namespace) != Level::Project;
        let principal = match asked {
            Place::Project(_) if !is_home => self.require(asked, in_project).await?,
            _ => self.require(Place::Org(namespace), in_org).await?,
        };
        let covers_others =
            || tenancy.namespaces.keys().any(|other| other != namespace && tenancy.covers(namespace, other));
        if is_home && asked == Place::Project(namespace) && in_org != READ_ACCESS.0 && covers_others() {
            return Err(Error::bad_request(format!(
                "what is granted in {namespace} also holds in other projects; to mean that, name it as the org: --org {namespace}"
            )));
        }
        Ok((namespace, principal))
    }
}

impl RequestContext {
    /// A service principal may be given by its name alone.
    fn subject(&self, namespace: &str, kind: SubjectKind, id: &str) -> Result<Subject> {
        let id = match (kind, user_id(id)?) {
            (SubjectKind::ServicePrincipal, name) if !name.starts_with("sp_") => {
                identity::service_principals::id(self.tenancy().org_of(namespace), &name)
            }
            (_, id) => id,
        };
        Ok(Subject { kind, id })
    }

    fn named(&self, namespace: &str) -> Where {
        match self.tenancy().place_of(namespace) {
            Place::Org(org) => Where { org_id: Some(org.into()), project_id: None },
            Place::Project(project) => Where { org_id: None, project_id: Some(project.into()) },
        }
    }
}
