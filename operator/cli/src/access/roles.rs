//! `cloister access roles`.

use anyhow::{Context, Result};
use clap::Subcommand;
use cloister_api::http::{
    Where,
    access::{CreateRole, DeleteRole, ListRoles},
};
use cloister_policy::access::{Permission, RoleScope};

use crate::{
    arguments::one_of,
    output::{Report, fields, joined, spelled, table},
    place::describe,
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// Create a role
    Create {
        /// A name of lower-case letters, digits, dashes and underscores
        name: String,
        /// The permissions, such as orgfs:read,envdb:read
        #[arg(long, required = true, value_delimiter = ',')]
        permissions: Vec<Permission>,
        /// Where a binding of it holds [default: the kind of place that it is created in]
        #[arg(long, value_parser = one_of::<RoleScope>(&["org", "project"]))]
        scope: Option<RoleScope>,
        /// What it is for
        #[arg(long)]
        description: Option<String>,
    },
    /// List the roles
    List,
    /// Show a role
    Show { name: String },
    /// Delete a role that nothing is bound to
    Delete { name: String },
}

impl Command {
    pub async fn run(self, session: &Session, place: Where) -> Result<Report> {
        let here = describe(&place);
        match self {
            Self::Create { name, permissions, scope, description } => {
                let sentence = format!("Created the role {name} in {here}.");
                Report::done(
                    session.call(CreateRole { place, name, scope, description, permissions }).await?,
                    sentence,
                )
            }
            Self::List => {
                let roles = session.call(ListRoles { place }).await?;
                let rows = roles.data.iter().map(|role| {
                    [role.name.clone(), spelled(&role.scope), role.policy.clone(), joined(&role.permissions)]
                });
                Report::new(&roles, table(["NAME", "SCOPE", "POLICY", "PERMISSIONS"], rows))
            }
            Self::Show { name } => {
                let role =
                    session.call(ListRoles { place }).await?.data.into_iter().find(|role| role.name == name);
                let role = role
                    .with_context(|| format!("{here} has no role {name}; see: cloister access roles list"))?;
                let text = fields([
                    ("Name", name),
                    ("Scope", spelled(&role.scope)),
                    ("Description", joined(&role.description)),
                    ("Permissions", joined(&role.permissions)),
                    ("Policy", role.policy.clone()),
                ]);
                Report::new(&role, text)
            }
            Self::Delete { name } => {
                let sentence = format!("Deleted the role {name} of {here}.");
                Report::done(session.call(DeleteRole { place, name }).await?, sentence)
            }
        }
    }
}
