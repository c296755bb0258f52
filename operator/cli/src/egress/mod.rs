//! `cloister egress`. These commands read the cluster with the user's own rights, and need no login.

pub mod bindings;
pub mod explain;
mod suggest;

use anyhow::Result;
use clap::Subcommand;

use crate::{output::Report, session::Session};

#[derive(Subcommand)]
pub enum Command {
    /// Say which rule decides a request, and which credential would be added
    Explain(explain::Request),
    /// Print the smallest set of rules that allows all that a sandbox has tried
    Suggest {
        /// The name of a Sandbox, running or finished
        sandbox: String,
    },
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let cluster = session.cluster().await?;
        match self {
            Self::Explain(request) => {
                explain::run(cluster, &session.connection.system_namespace, &request).await
            }
            Self::Suggest { sandbox } => suggest::run(cluster, &sandbox).await,
        }
    }
}
