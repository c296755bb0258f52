//! `cloister admin`: invites and access requests.

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use cloister_api::http::onboarding::{
    AccessRequest, AddMember, ApproveAccessRequest, CreateInvite, ListAccessRequests, ListInvites,
    RejectAccessRequest, RevokeInvite,
};
use cloister_core::secrets::shell_word;
use cloister_policy::access::{BaseRole, KeyKind};

use crate::{
    arguments::{base_role, key_kind},
    output::{Report, joined, spelled, table},
    place::{Org, Place, describe},
    public_keys::KeySources,
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// Add a member with their keys; or, given none, make a code with which they join an org
    Invite(Box<Invite>),
    /// The codes that `invite` has made
    Invites {
        #[command(subcommand)]
        command: Invites,
        #[command(flatten)]
        org: Org,
    },
    /// Requests to join an org
    #[command(subcommand)]
    AccessRequests(Requests),
}

#[derive(Args)]
pub struct Invite {
    /// Who is invited. A code needs none
    #[arg(long)]
    email: Option<String>,
    /// Their base role [default: member]
    #[arg(long, value_parser = base_role())]
    role: Option<BaseRole>,
    #[command(flatten)]
    keys: KeySources,
    /// Add the member with no key, for a login through the OIDC issuer or Supabase
    #[arg(long)]
    web: bool,
    #[command(flatten)]
    code: CodeTerms,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
#[group(conflicts_with_all = ["web", "ssh_key", "github", "nostr_pubkey"])]
struct CodeTerms {
    /// The only kind of key that may use the code
    #[arg(long, value_parser = key_kind(), value_name = "PROVIDER")]
    provider_hint: Option<KeyKind>,
    /// The only key that may use it: a public key, or an SSH key's SHA256 fingerprint
    #[arg(long, value_name = "KEY")]
    identity_hint: Option<String>,
    /// How long the code lasts, up to 720 [default: 72]
    #[arg(long, value_name = "HOURS")]
    expires_in_hours: Option<f64>,
}

#[derive(Subcommand)]
pub enum Invites {
    /// List those that have not expired
    List,
    /// Withdraw one
    Revoke { id: String },
}

#[derive(Subcommand)]
pub enum Requests {
    /// List those that you can decide
    List,
    /// Let the requester in. Nobody has checked that the email is theirs, so confirm the fingerprint first
    Approve {
        id: String,
        /// Their base role [default: owner of a new org, else member]
        #[arg(long, value_parser = base_role())]
        role: Option<BaseRole>,
    },
    /// Turn the requester away
    Reject {
        id: String,
        /// What the requester is told
        #[arg(long)]
        reason: Option<String>,
    },
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        match self {
            Self::Invite(invite) => invite.run(session).await,
            Self::Invites { command, org } => command.run(session, org.resolve(session).await?).await,
            Self::AccessRequests(command) => command.run(session).await,
        }
    }
}

impl Invite {
    async fn run(self, session: &Session) -> Result<Report> {
        let Self { email, role, keys, web, code, place } = self;
        let public_keys = keys.collect(session).await?;
        if public_keys.is_empty() && !web {
            ensure!(
                place.project.is_none(),
                "a code is for an org; to invite to a project, give --ssh-key, --github or --web"
            );
            return code.create(session, Org { org: place.org }, email, role).await;
        }
        let email = email.context("say who is invited with --email")?;
        let place = place.resolve(session).await?;
        let sentence = match public_keys.len() {
            0 => format!("Added {email} to {}, for a login on the web.", describe(&place)),
            count => format!(
                "Added {email} to {}, with {count} key(s). They log in with: cloister auth login --email {}",
                describe(&place),
                shell_word(&email)
            ),
        };
        Report::done(session.call(AddMember { place, email, role, public_keys }).await?, sentence)
    }
}

impl CodeTerms {
    async fn create(
        self,
        session: &Session,
        org: Org,
        email: Option<String>,
        role: Option<BaseRole>,
    ) -> Result<Report> {
        let Self { provider_hint, identity_hint, expires_in_hours } = self;
        // JSON would carry it as no number at all.
        ensure!(expires_in_hours.is_none_or(f64::is_finite), "--expires-in-hours takes a number up to 720");
        let is_private = |hint: &String| hint.contains("PRIVATE KEY") || hint.starts_with("nsec1");
        ensure!(
            !identity_hint.iter().any(is_private),
            "--identity-hint takes a public key, and this is a private one"
        );
        let org_id = org.resolve(session).await?;
        let invite = session
            .call(CreateInvite { org_id, role, email, provider_hint, identity_hint, expires_in_hours })
            .await?;
        let code = invite.invite_code.as_ref().context("the server made an invite with no code")?.expose();
        let proof = match invite.provider_hint {
            Some(KeyKind::Nostr) => " --nostr-key FILE".into(),
            _ => joined(invite.email.iter().map(|email| format!(" --email {}", shell_word(email)))),
        };
        let server = &session.client().await?.server;
        let url = if server.is_proxied { String::new() } else { format!(" --url {}", server.address) };
        let text = format!(
            "Invite {} makes one {} of org {}, until {}. Its code is not shown again. They join with:\n\n  \
             cloister auth login{url}{proof} --invite-code {code}",
            invite.id,
            invite.role.name(),
            invite.org_id,
            invite.expires_at
        );
        Report::new(&invite, text)
    }
}

impl Invites {
    async fn run(self, session: &Session, org_id: String) -> Result<Report> {
        if let Self::Revoke { id } = self {
            let sentence = format!("Withdrew the invite {id}.");
            return Report::done(session.call(RevokeInvite { org_id, id }).await?, sentence);
        }
        let invites = session.call(ListInvites { org_id }).await?;
        let rows = invites.data.iter().cloned().map(|invite| {
            let (email, role, used_by) =
                (joined(invite.email), spelled(&invite.role), joined(invite.used_by));
            [invite.id, email, role, invite.created_by, invite.expires_at, used_by]
        });
        Report::new(&invites, table(["ID", "EMAIL", "ROLE", "CREATED BY", "EXPIRES", "USED BY"], rows))
    }
}

impl Requests {
    async fn run(self, session: &Session) -> Result<Report> {
        let decided = match self {
            Self::List => {
                let requests = session.call(ListAccessRequests {}).await?;
                return Report::new(&requests, request_table(requests.data.clone()));
            }
            Self::Approve { id, role } => session.call(ApproveAccessRequest { id, role }).await?,
            Self::Reject { id, reason } => session.call(RejectAccessRequest { id, reason }).await?,
        };
        Report::new(&decided, request_table(vec![decided.clone()]))
    }
}

fn request_table(requests: Vec<AccessRequest>) -> String {
    let rows = requests.into_iter().map(|request| {
        let (status, role) = (spelled(&request.status), spelled(&request.role));
        [request.id, status, request.org_id, request.user_id, role, request.fingerprint]
    });
    table(["ID", "STATUS", "ORG", "USER", "ROLE", "FINGERPRINT"], rows)
}
