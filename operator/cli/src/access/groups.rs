//! `cloister access groups`.

use anyhow::Result;
use clap::Subcommand;
use cloister_api::http::{
    List, Where,
    access::{AddGroupMember, CreateGroup, DeleteGroup, GetGroup, ListGroups, RemoveGroupMember},
};

use super::Principal;
use crate::{
    output::{Report, fields, joined, spelled, table},
    place::describe,
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// Create a group
    Create {
        /// A name of lower-case letters, digits, dashes and underscores
        #[arg(required_unless_present = "slug_flag")]
        slug: Option<String>,
        /// The slug, as a flag
        #[arg(long = "slug", value_name = "SLUG", conflicts_with = "slug")]
        slug_flag: Option<String>,
        /// A display name
        #[arg(long)]
        name: Option<String>,
        /// What it is for
        #[arg(long)]
        description: Option<String>,
    },
    /// List the groups
    List,
    /// Show a group
    Show { slug: String },
    /// Delete a group and its bindings
    Delete { slug: String },
    /// A group's members
    #[command(subcommand)]
    Members(Members),
}

#[derive(Subcommand)]
pub enum Members {
    /// List a group's members
    List { slug: String },
    /// Add a user or a service principal
    Add {
        slug: String,
        #[command(flatten)]
        member: Principal,
    },
    /// Take a user or a service principal out
    Remove {
        slug: String,
        #[command(flatten)]
        member: Principal,
    },
}

impl Command {
    pub async fn run(self, session: &Session, place: Where) -> Result<Report> {
        match self {
            Self::Create { slug, slug_flag, name, description } => {
                let slug = slug.or(slug_flag).unwrap_or_default();
                let sentence = format!("Created the group {slug} in {}.", describe(&place));
                Report::done(session.call(CreateGroup { place, slug, name, description }).await?, sentence)
            }
            Self::List => {
                let groups = session.call(ListGroups { place }).await?;
                let rows = groups.data.iter().map(|group| {
                    [
                        group.slug.clone(),
                        joined(&group.name),
                        group.members.len().to_string(),
                        group.policy.clone(),
                    ]
                });
                Report::new(&groups, table(["SLUG", "NAME", "MEMBERS", "POLICY"], rows))
            }
            Self::Show { slug } => {
                let group = session.call(GetGroup { place, slug }).await?;
                let text = fields([
                    ("Slug", group.slug.clone()),
                    ("Name", joined(&group.name)),
                    ("Description", joined(&group.description)),
                    ("Members", joined(&group.members)),
                    ("Policy", group.policy.clone()),
                ]);
                Report::new(&group, text)
            }
            Self::Delete { slug } => {
                let sentence = format!("Deleted the group {slug} of {}, and its bindings.", describe(&place));
                Report::done(session.call(DeleteGroup { place, slug }).await?, sentence)
            }
            Self::Members(command) => command.run(session, place).await,
        }
    }
}

impl Members {
    async fn run(self, session: &Session, place: Where) -> Result<Report> {
        match self {
            Self::List { slug } => {
                let members = List { data: session.call(GetGroup { place, slug }).await?.members };
                let rows = members.data.iter().map(|member| [spelled(&member.kind), member.id.clone()]);
                Report::new(&members, table(["TYPE", "ID"], rows))
            }
            Self::Add { slug, member } => {
                let member = member.required()?;
                let sentence = format!("Added {member} to {slug}.");
                let add =
                    AddGroupMember { place, slug, principal_type: member.kind, principal_id: member.id };
                Report::done(session.call(add).await?, sentence)
            }
            Self::Remove { slug, member } => {
                let member = member.required()?;
                let sentence = format!("Took {member} out of {slug}.");
                let remove =
                    RemoveGroupMember { place, slug, principal_type: member.kind, principal_id: member.id };
                Report::done(session.call(remove).await?, sentence)
            }
        }
    }
}
