//! `cloister auth`.

mod bootstrap;
mod identities;
pub mod kubernetes;
mod login;
mod request_access;
pub mod ssh;
mod status;
mod tokens;
mod tool_credentials;
mod tool_sync;

use anyhow::Result;
use clap::Subcommand;
use cloister_api::http::login::GetAuthority;
pub use login::Provider;

use crate::{
    output::Report,
    place::{Org, Place},
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// Log in with an SSH key, a Nostr key or a kubeconfig
    Login(login::LogIn),
    /// Forget the login at this server
    Logout,
    /// Say whether you are logged in, and where you are a member
    Status,
    /// Say who you are, and what you may do in a project or an org
    Whoami(Place),
    /// List every permission, and the base roles that have it
    Permissions,
    /// Print the current token, or a short one for an Agent's gate
    Token(tokens::Print),
    /// Print the CA that signs the API's own certificate, for --ca-file
    Ca,
    /// Make a system admin, with the bootstrap token or as a cluster admin
    Bootstrap(bootstrap::MakeAdmin),
    /// Mint a token for a user who does not log in, such as a bot
    Mint(tokens::MintForUser),
    /// Ask to join an org, or to be given a new one
    RequestAccess(request_access::Ask),
    /// The keys with which somebody logs in
    #[command(subcommand)]
    Identities(identities::Command),
    /// Create a service principal, and print its first token
    CreateServiceAccount(tokens::CreateAccount),
    /// Mint another token for a service principal
    MintServiceToken(tokens::MintForAccount),
    /// List an org's service principals and their tokens
    ListServiceAccounts(Org),
    /// Delete a service principal, or revoke one of its tokens
    RevokeServiceAccount(tokens::Revoke),
    /// Show this machine's Claude and Codex credentials
    Creds(tool_sync::Tools),
    /// Store this machine's Claude and Codex credentials as secrets, by default your own
    Sync(tool_sync::SyncTools),
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        match self {
            Self::Login(command) => command.run(session).await,
            Self::Logout => login::log_out(session).await,
            Self::Status => status::status(session).await,
            Self::Whoami(place) => status::whoami(session, place).await,
            Self::Permissions => status::permissions(session).await,
            Self::Token(command) => command.run(session).await,
            Self::Ca => {
                let authority = session.call_anonymously(GetAuthority {}).await?;
                Report::new(&authority, authority.certificate.replace('\r', ""))
            }
            Self::Bootstrap(command) => command.run(session).await,
            Self::Mint(command) => command.run(session).await,
            Self::RequestAccess(command) => command.run(session).await,
            Self::Identities(command) => command.run(session).await,
            Self::CreateServiceAccount(command) => command.run(session).await,
            Self::MintServiceToken(command) => command.run(session).await,
            Self::ListServiceAccounts(org) => tokens::list_accounts(session, org).await,
            Self::RevokeServiceAccount(command) => command.run(session).await,
            Self::Creds(tools) => tools.show(),
            Self::Sync(command) => command.run(session).await,
        }
    }
}
