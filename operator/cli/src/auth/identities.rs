//! `cloister auth identities`.

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use cloister_api::http::{
    List, Where,
    onboarding::{AddIdentity, Identity, ListIdentities, RemoveIdentity},
};

use crate::{
    output::{Report, joined, spelled, table},
    place::Place,
    public_keys::KeySources,
    session::Session,
};

#[derive(Subcommand)]
pub enum Command {
    /// List the registered keys
    List(Owner),
    /// Register keys
    Add {
        #[command(flatten)]
        keys: KeySources,
        /// A name for the key, such as laptop [default: the key's comment]
        #[arg(long)]
        label: Option<String>,
        #[command(flatten)]
        owner: Owner,
    },
    /// Remove a key. Its logins stop working wherever it is removed
    Remove {
        /// The key's fingerprint, as `list` prints it
        fingerprint: String,
        #[command(flatten)]
        owner: Owner,
    },
}

#[derive(Args)]
pub struct Owner {
    /// The user whose keys these are, for an admin [default: your own]
    #[arg(long)]
    email: Option<String>,
    #[command(flatten)]
    place: Place,
}

impl Owner {
    /// One's own keys are those of every place, unless one is named.
    async fn resolve(self, session: &Session) -> Result<(Option<String>, Where)> {
        let place =
            if self.email.is_some() { self.place.resolve(session).await? } else { self.place.given() };
        Ok((self.email, place))
    }
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        match self {
            Self::List(owner) => {
                let (email, place) = owner.resolve(session).await?;
                report(session.call(ListIdentities { email, place }).await?)
            }
            Self::Add { keys, label, owner } => {
                let keys = keys.collect(session).await?;
                ensure!(!keys.is_empty(), "name a key with --ssh-key, --github or --nostr-pubkey");
                let ((email, place), count) = (owner.resolve(session).await?, keys.len());
                let mut data = Vec::new();
                for (number, public_key) in (1..).zip(keys) {
                    let (label, email, place) = (label.clone(), email.clone(), place.clone());
                    let added =
                        session.call(AddIdentity { provider: None, public_key, label, email, place }).await;
                    for identity in
                        added.with_context(|| format!("cannot register key {number} of {count}"))?.data
                    {
                        if !data.contains(&identity) {
                            data.push(identity);
                        }
                    }
                }
                report(List { data })
            }
            Self::Remove { fingerprint, owner } => {
                let (email, place) = owner.resolve(session).await?;
                let sentence = format!("Removed the key {fingerprint}.");
                Report::done(session.call(RemoveIdentity { fingerprint, email, place }).await?, sentence)
            }
        }
    }
}

fn report(identities: List<Identity>) -> Result<Report> {
    let rows = identities.data.iter().map(|key| {
        [
            key.user_id.clone(),
            spelled(&key.provider),
            key.fingerprint.clone(),
            joined(&key.label),
            key.namespace.clone(),
        ]
    });
    Report::new(&identities, table(["USER", "PROVIDER", "FINGERPRINT", "LABEL", "NAMESPACE"], rows))
}
