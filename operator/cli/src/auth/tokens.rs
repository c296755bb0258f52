//! Tokens for bots and services. A token alone goes to standard output, so that `$(...)` takes it.

use anyhow::{Context, Result};
use clap::Args;
use cloister_api::http::{
    login::Issued,
    tokens::{
        CreateServicePrincipal, DeleteServicePrincipal, ListServicePrincipals, Mint, MintGateToken,
        MintServiceToken, RevokeServiceToken,
    },
};
use cloister_policy::access::{BaseRole, Permission};
use serde_json::json;

use crate::{
    arguments::{Lifetime, base_role},
    output::{Report, joined, note, table, time},
    place::{Org, Place, Project},
    session::Session,
};

#[derive(Args)]
pub struct Print {
    /// Print a token that only this Agent's gate takes, for up to 10 minutes
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// The Agent's project [default: the current namespace]
    #[arg(long, requires = "agent")]
    project: Option<String>,
}

#[derive(Args)]
pub struct MintForUser {
    /// The user, who is made a member if they are none
    #[arg(long)]
    email: String,
    /// Their base role [default: the one that they have, or member]
    #[arg(long, value_parser = base_role())]
    role: Option<BaseRole>,
    #[command(flatten)]
    lifetime: Lifetime,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
pub struct Account {
    /// The service principal's name
    #[arg(long)]
    name: String,
    #[command(flatten)]
    org: Org,
}

#[derive(Args)]
pub struct CreateAccount {
    #[command(flatten)]
    account: Account,
    /// Its permissions, such as jobs:read,projects:read
    #[arg(long, value_delimiter = ',')]
    scopes: Vec<Permission>,
    /// What it is for
    #[arg(long)]
    description: Option<String>,
    #[command(flatten)]
    lifetime: Lifetime,
}

#[derive(Args)]
pub struct MintForAccount {
    #[command(flatten)]
    account: Account,
    /// The token's permissions [default: the principal's]
    #[arg(long, value_delimiter = ',')]
    scopes: Option<Vec<Permission>>,
    #[command(flatten)]
    lifetime: Lifetime,
}

#[derive(Args)]
pub struct Revoke {
    #[command(flatten)]
    account: Account,
    /// Revoke only this token, and keep the principal
    #[arg(long, value_name = "ID")]
    token_id: Option<String>,
}

impl Print {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Some(agent) = self.agent else {
            let token = session.token().await?;
            return Report::new(&json!({"access_token": token}), token.expose());
        };
        let project_id = Project { project: self.project }.resolve(session).await?;
        let issued = session.call(MintGateToken { project_id, agent }).await?;
        Report::new(&issued, issued.access_token.expose())
    }
}

impl MintForUser {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self { email, role, lifetime, place } = self;
        let place = place.resolve(session).await?;
        report(session.call(Mint { email, place, role, ttl_days: lifetime.days }).await?)
    }
}

impl CreateAccount {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self { account: Account { name, org }, scopes, description, lifetime } = self;
        let org_id = org.resolve(session).await?;
        let created = session.call(CreateServicePrincipal { org_id, name, description, scopes }).await?;
        let mint = MintServiceToken {
            org_id: created.org_id,
            sp_id: created.id.clone(),
            scopes: None,
            ttl_days: lifetime.days,
        };
        report(session.call(mint).await.with_context(|| {
            format!(
                "{} was created, but has no token until you run `cloister auth mint-service-token`",
                created.id
            )
        })?)
    }
}

impl MintForAccount {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self { account: Account { name: sp_id, org }, scopes, lifetime } = self;
        let org_id = org.resolve(session).await?;
        report(session.call(MintServiceToken { org_id, sp_id, scopes, ttl_days: lifetime.days }).await?)
    }
}

impl Revoke {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Account { name: sp_id, org } = self.account;
        let org_id = org.resolve(session).await?;
        match self.token_id {
            Some(token_id) => {
                let sentence = format!("Revoked the token {token_id} of {sp_id}.");
                Report::done(session.call(RevokeServiceToken { org_id, sp_id, token_id }).await?, sentence)
            }
            None => {
                let sentence = format!("Deleted {sp_id}, and revoked all its tokens.");
                Report::done(session.call(DeleteServicePrincipal { org_id, sp_id }).await?, sentence)
            }
        }
    }
}

pub async fn list_accounts(session: &Session, org: Org) -> Result<Report> {
    let accounts = session.call(ListServicePrincipals { org_id: org.resolve(session).await? }).await?;
    let mut rows = Vec::new();
    for account in &accounts.data {
        let row = |scopes, token, expires| {
            [account.name.clone(), account.id.clone(), joined(scopes), token, expires]
        };
        rows.extend(
            account.tokens.iter().map(|token| row(&token.scopes, token.id.clone(), time(token.expires_at))),
        );
        rows.extend(account.tokens.is_empty().then(|| row(&account.scopes, String::new(), String::new())));
    }
    Report::new(&accounts, table(["NAME", "ID", "SCOPES", "TOKEN ID", "EXPIRES"], rows))
}

fn report(issued: Issued) -> Result<Report> {
    let Issued { token_id, user_id, expires_at, .. } = &issued;
    note(&format!("Token {token_id} of {user_id} lasts until {}. It is not shown again.", time(*expires_at)));
    Report::new(&issued, issued.access_token.expose())
}
