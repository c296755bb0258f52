//! `cloister secrets`.

mod connections;
mod import;
mod inspect;
mod overlay;
mod scope;
mod set;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use cloister_api::http::{
    connections::Disconnect,
    secrets::{DeleteSecret, EXPORTABLE_KEYS, EnsureSecrets, ExportSecrets},
};
pub use import::store;
pub use scope::ScopeFlags;
pub use set::Destinations;

use crate::{
    input::check_key,
    output::{Report, fields, joined},
    place::{Place, Project},
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// Set a secret, and say where it may go
    Set(set::Set),
    /// List the keys of one scope
    List(inspect::Listing),
    /// Show a secret, with its value masked
    Show(One),
    /// Delete a secret
    Delete(One),
    /// Set every key of a .env file, or of dev-secrets.yaml
    Import(import::Import),
    /// Generate those of these keys that the project does not have yet
    Ensure(Exportable),
    /// Print the plain values of keys that may be exported
    Export(Exportable),
    /// Say whether the keys that a project's Agents require are set
    Validate(inspect::Validate),
    /// Say which sandboxes have used a key, and against which hosts
    Usage {
        key: String,
        #[command(flatten)]
        place: Place,
    },
    /// List the sign-ins that sandboxes are waiting for. It needs a kubeconfig
    Connections {
        /// List only this user's sign-ins
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        project: Project,
    },
    /// Forget a user's sign-in for a key, so that they are asked again
    Disconnect {
        key: String,
        /// The user whose sign-in it is [default: you]
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        project: Project,
    },
}

#[derive(Args)]
pub struct One {
    key: String,
    #[command(flatten)]
    scope: ScopeFlags,
}

#[derive(Args)]
pub struct Exportable {
    /// The keys, separated by commas
    #[arg(long, value_delimiter = ',', default_values = EXPORTABLE_KEYS)]
    keys: Vec<String>,
    #[command(flatten)]
    project: Project,
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        if let Self::Show(One { key, .. }) | Self::Delete(One { key, .. }) | Self::Usage { key, .. } = &self {
            check_key(key)?;
        }
        match self {
            Self::Set(command) => command.run(session).await,
            Self::List(command) => command.run(session).await,
            Self::Show(One { key, scope }) => inspect::show(session, scope, key).await,
            Self::Delete(One { key, scope }) => {
                let scope = scope.resolve(session).await?;
                let sentence = format!("Deleted {key} from {}.", scope::describe(&scope));
                Report::done(session.call(DeleteSecret { scope, key }).await?, sentence)
            }
            Self::Import(command) => command.run(session).await,
            Self::Ensure(keys) => keys.ensure(session).await,
            Self::Export(keys) => keys.export(session).await,
            Self::Validate(command) => command.run(session).await,
            Self::Usage { key, place } => inspect::usage(session, place, key).await,
            Self::Connections { user, project } => connections::run(session, project.project, user).await,
            Self::Disconnect { key, user: user_id, project } => {
                check_key(&key)?;
                let (project_id, sentence) =
                    (project.resolve(session).await?, format!("Forgot the sign-in for {key}."));
                Report::done(session.call(Disconnect { project_id, key, user_id }).await?, sentence)
            }
        }
    }
}

impl Exportable {
    async fn ensure(self, session: &Session) -> Result<Report> {
        let project_id = self.project.resolve(session).await?;
        let ensured = session.call(EnsureSecrets { project_id, keys: self.keys }).await?;
        Report::new(
            &ensured,
            fields([("Created", joined(&ensured.created)), ("Already set", joined(&ensured.existing))]),
        )
    }

    async fn export(self, session: &Session) -> Result<Report> {
        let project_id = self.project.resolve(session).await?;
        let exported = session.call(ExportSecrets { project_id, keys: self.keys }).await?;
        ensure!(!exported.data.is_empty(), "nothing is set to export; run: cloister secrets ensure");
        let lines = exported
            .data
            .iter()
            .map(|secret| format!("{}={}\n", secret.key, secret.value.expose().replace('\n', "\\n")));
        Report::new(&exported, String::from_iter(lines))
    }
}
