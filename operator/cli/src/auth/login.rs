//! `cloister auth login` and `logout`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use cloister_api::http::login::{Challenge, Issued, Verify};
use cloister_auth::nostr::{Event, LOGIN_KIND};
use cloister_wire::Secret;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{kubernetes, ssh};
use crate::{
    arguments::Lifetime,
    client::{Refusal, credentials::Credentials},
    input,
    output::{Report, time},
    session::{Session, warn_of_token_variables},
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Provider {
    #[value(alias = "github_ssh")]
    Ssh,
    Nostr,
    Kubernetes,
}

#[derive(Args, Default)]
pub struct LogIn {
    /// Who you are [default: the user of the last login at this server, or else the key's]
    #[arg(long)]
    pub email: Option<String>,
    /// How to prove it [default: as the other flags imply, or as last time, or kubernetes]
    #[arg(long)]
    pub provider: Option<Provider>,
    /// A private key, or a .pub file whose key is in ssh-agent [default: the agent's keys, then ~/.ssh/id_*]
    #[arg(long, value_name = "FILE")]
    pub ssh_key: Option<PathBuf>,
    /// A file with a Nostr secret key, in hex or as an nsec
    #[arg(long, value_name = "FILE", conflicts_with = "ssh_key")]
    pub nostr_key: Option<PathBuf>,
    /// An invitation's code, for a key that is not registered yet
    #[arg(long, value_name = "CODE", allow_hyphen_values = true)]
    pub invite_code: Option<String>,
    #[command(flatten)]
    pub lifetime: Lifetime,
}

impl LogIn {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let last = session.stored_login().await?;
        let provider = match &self {
            Self { provider: Some(provider), .. } => *provider,
            Self { nostr_key: Some(_), .. } => Provider::Nostr,
            Self { email: None, ssh_key: None, invite_code: None, .. } => match &last {
                Some(last) => last.provider,
                None if session.client().await?.server.is_proxied => Provider::Kubernetes,
                None => Provider::Ssh,
            },
            _ => Provider::Ssh,
        };
        let issued = match provider {
            Provider::Ssh => {
                ensure!(self.nostr_key.is_none(), "--nostr-key goes with --provider nostr");
                let last = last.filter(|last| last.provider == provider && self.invite_code.is_none());
                let email = self.email.clone().or(last.map(|last| last.user_id));
                self.with_ssh(session, email).await?
            }
            Provider::Nostr => {
                let file =
                    self.nostr_key.as_ref().context("name the file of your secret key with --nostr-key")?;
                self.with_nostr(session, file).await?
            }
            Provider::Kubernetes => {
                ensure!(
                    matches!(
                        self,
                        Self { email: None, ssh_key: None, nostr_key: None, invite_code: None, .. }
                    ),
                    "the kubeconfig says who you are, so --provider kubernetes takes no email, key or invite code"
                );
                ensure!(
                    self.lifetime.days.is_none(),
                    "a login by kubeconfig lasts 15 minutes; for longer, log in with a key"
                );
                kubernetes::log_in(session).await?
            }
        };
        finish(session, &issued, provider).await
    }

    /// A key that is refused does not spend the challenge.
    async fn with_ssh(&self, session: &Session, email: Option<String>) -> Result<Issued> {
        let keys = ssh::signing_keys(self.ssh_key.as_deref())?;
        let challenge = Challenge { provider: None, email: email.clone(), pubkey: None };
        let challenge = session.call_anonymously(challenge).await?;
        let mut failures = String::new();
        for key in keys {
            let failure = match key.sign(&challenge.nonce) {
                Ok(signature) => match self.verify(session, &challenge.challenge_id, signature).await {
                    Err(error) if Refusal::is_unauthorized(&error) => error,
                    outcome => return outcome,
                },
                Err(error) => error,
            };
            failures += &format!("  {key}: {failure:#}\n");
        }
        let email = email.as_deref().unwrap_or("you");
        Err(Refusal::unauthorized(format!(
            "no key logged {email} in:\n{failures}Name another with --ssh-key, have an admin register yours with \
             `cloister admin invite`, or ask with `cloister auth request-access`."
        )))
    }

    async fn with_nostr(&self, session: &Session, file: &Path) -> Result<Issued> {
        let secret = input::read_token(file)?;
        let sign = |tags| {
            Event::signed(secret.expose(), LOGIN_KIND, tags, Timestamp::now())
                .with_context(|| input::name(file))
        };
        let pubkey = Some(sign(Vec::new())?.pubkey);
        let challenge = Challenge { provider: Some("nostr".into()), email: self.email.clone(), pubkey };
        let challenge = session.call_anonymously(challenge).await?;
        let event = sign(vec![vec!["challenge".into(), challenge.nonce]])?;
        self.verify(session, &challenge.challenge_id, serde_json::to_string(&event)?).await
    }

    async fn verify(&self, session: &Session, challenge_id: &str, signature: String) -> Result<Issued> {
        let invite_code = self.invite_code.as_deref().map(|code| Secret::from(code.trim()));
        let (challenge_id, ttl_days) = (challenge_id.into(), self.lifetime.days);
        session.call_anonymously(Verify { challenge_id, signature, invite_code, ttl_days }).await
    }
}

/// Stores the token, and prints all but it.
pub async fn finish(session: &Session, issued: &Issued, provider: Provider) -> Result<Report> {
    session.remember(issued, provider).await?;
    let Issued { user_id, expires_at, .. } = issued;
    let server = &session.client().await?.server.address;
    let json = json!({"server": server, "user_id": user_id, "expires_at": expires_at});
    Report::new(&json, format!("Logged in as {user_id} until {}.", time(*expires_at)))
}

pub async fn log_out(session: &Session) -> Result<Report> {
    let server = &session.client().await?.server.address;
    let user = Credentials::change(|credentials| credentials.remove(server))?.map(|login| login.user_id);
    warn_of_token_variables();
    let text = match &user {
        Some(user) => format!("Forgot the login of {user} at {server}."),
        None => format!("No login was stored for {server}."),
    };
    Report::new(&json!({"server": server, "user_id": user}), text)
}
