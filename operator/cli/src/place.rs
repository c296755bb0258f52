//! Which project or org a command is about.

use anyhow::{Context, Result, bail};
use clap::Args;
use cloister_api::http::{
    Where,
    access::{About, GetMemberships},
    login::WhoAmI,
};

use crate::session::Session;

#[derive(Args, Clone, Default)]
pub struct Place {
    /// An org, by the name of its home namespace
    #[arg(long, global = true)]
    pub org: Option<String>,
    /// A project, by the name of its namespace [default: the current namespace]
    #[arg(long, global = true)]
    pub project: Option<String>,
}

#[derive(Args)]
pub struct Org {
    /// An org, by the name of its home namespace [default: that of the current namespace]
    #[arg(long, global = true)]
    pub org: Option<String>,
}

#[derive(Args)]
pub struct Project {
    /// A project, by the name of its namespace [default: the current namespace]
    #[arg(long, global = true)]
    pub project: Option<String>,
}

impl Place {
    /// Returns the place, which is empty if neither flag was given.
    pub fn given(self) -> Where {
        Where { project_id: self.project, org_id: self.org }
    }

    /// Returns the place, which is empty if there is no current namespace either.
    pub async fn given_or_current(self, session: &Session) -> Result<Where> {
        match self.given() {
            given if given != Where::default() => Ok(given),
            _ => Ok(Where { project_id: current_namespace(session).await?, org_id: None }),
        }
    }

    pub async fn resolve(self, session: &Session) -> Result<Where> {
        let place = self.given_or_current(session).await?;
        if place != Where::default() {
            return Ok(place);
        }
        let me = session.call(WhoAmI { place }).await?;
        match me.place {
            Where { project_id: Some(project), .. } => Ok(Where { project_id: Some(project), org_id: None }),
            // A system admin's own place is the whole installation, which nobody should change by default.
            Where { org_id: Some(org), .. } if !me.is_admin && org != session.connection.system_namespace => {
                Ok(Where { project_id: None, org_id: Some(org) })
            }
            _ => bail!("name a project with --project or -n, or an org with --org"),
        }
    }
}

impl Org {
    pub async fn resolve(self, session: &Session) -> Result<String> {
        let place = Place { org: self.org, project: None }.resolve(session).await?;
        if let Some(org) = place.org_id {
            return Ok(org);
        }
        let about = About { place, principal_type: None, principal_id: None };
        Ok(session.call(GetMemberships { about }).await?.org_id)
    }
}

impl Project {
    pub async fn resolve(self, session: &Session) -> Result<String> {
        let Where { project_id, org_id } =
            Place { org: None, project: self.project }.resolve(session).await?;
        // An org's home is a project too.
        project_id.or(org_id).context("name a project with --project")
    }
}

async fn current_namespace(session: &Session) -> Result<Option<String>> {
    if let Some(namespace) = &session.connection.namespace {
        return Ok(Some(namespace.clone()));
    }
    if session.names_cluster() || session.client().await?.server.is_proxied {
        return Ok(Some(session.cluster().await?.namespace.clone()));
    }
    // With a URL there may be no kubeconfig, or one that has nothing to do with this server.
    Ok(crate::cluster::chosen_namespace())
}

/// Describes a place, such as `project shop`.
pub fn describe(place: &Where) -> String {
    match place {
        Where { project_id: Some(project), .. } => format!("project {project}"),
        Where { org_id: Some(org), .. } => format!("org {org}"),
        _ => String::new(),
    }
}
