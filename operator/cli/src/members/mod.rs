//! `cloister org members` and `cloister project members`.

mod remove;

use anyhow::Result;
use clap::Subcommand;
use cloister_api::http::{
    Where,
    onboarding::{AddMember, ListMembers},
};
use cloister_policy::access::BaseRole;

use self::remove::Remove;
use crate::{
    arguments::base_role,
    output::{Report, spelled, table},
    place::{Org, Project, describe},
    session::Session,
};

#[derive(Subcommand)]
pub enum OrgCommand {
    /// List, add or remove members
    Members {
        #[command(subcommand)]
        action: Option<Action>,
        #[command(flatten)]
        org: Org,
    },
}

#[derive(Subcommand)]
pub enum ProjectCommand {
    /// List, add or remove members
    Members {
        #[command(subcommand)]
        action: Option<Action>,
        #[command(flatten)]
        project: Project,
    },
}

#[derive(Subcommand, Default)]
pub enum Action {
    /// List the members, which is the default
    #[default]
    List,
    /// Add a member, or change their role
    Add {
        /// An email address, or the name by which Kubernetes knows the user
        user: String,
        /// Their base role [default: the one that they have, or member]
        #[arg(long, value_parser = base_role())]
        role: Option<BaseRole>,
    },
    /// Remove a member, suspend their sandboxes, and end the tokens and invites that they made
    Remove(Remove),
}

impl OrgCommand {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self::Members { action, org } = self;
        let place = Where { project_id: None, org_id: Some(org.resolve(session).await?) };
        action.unwrap_or_default().run(session, place).await
    }
}

impl ProjectCommand {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self::Members { action, project } = self;
        let place = Where { project_id: Some(project.resolve(session).await?), org_id: None };
        action.unwrap_or_default().run(session, place).await
    }
}

impl Action {
    async fn run(self, session: &Session, place: Where) -> Result<Report> {
        match self {
            Self::List => {
                let members = session.call(ListMembers { place }).await?;
                let rows = members.data.iter().map(|member| {
                    [
                        member.user_id.clone(),
                        spelled(&member.role),
                        member.keys.len().to_string(),
                        member.policy.clone(),
                    ]
                });
                Report::new(&members, table(["USER", "ROLE", "KEYS", "POLICY"], rows))
            }
            Self::Add { user: email, role } => {
                let sentence = format!("{email} is in {}.", describe(&place));
                Report::done(
                    session.call(AddMember { place, email, role, public_keys: Vec::new() }).await?,
                    sentence,
                )
            }
            Self::Remove(remove) => remove.run(session, place).await,
        }
    }
}
