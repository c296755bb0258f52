//! `members remove`: offboarding in one command.

use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Context, Result};
use clap::Args;
use cloister_api::http::{
    Where,
    onboarding::{DeleteMemberSecrets, Item, ListMemberSecrets, Removal, RemoveMember},
};

use crate::{
    client::Refusal,
    output::{Report, note, table, warn},
    place::describe,
    session::Session,
};

#[derive(Args)]
pub struct Remove {
    /// An email address, or the name by which Kubernetes knows the user
    user: String,
    /// Also delete their personal secrets and connections, even if they were removed earlier [default: ask on a terminal]
    #[arg(long)]
    delete_secrets: bool,
    /// Keep those, and do not ask
    #[arg(long, conflicts_with = "delete_secrets")]
    keep_secrets: bool,
}

impl Remove {
    pub async fn run(self, session: &Session, place: Where) -> Result<Report> {
        let user = &self.user;
        let removed = session.call(RemoveMember { place: place.clone(), user_id: user.clone() }).await;
        // Somebody who was removed in Git may have nothing left but secrets. After any other failure they may be there still.
        let removed = match removed {
            Err(error) if !Refusal::is_not_found(&error) => return Err(error),
            removed => removed,
        };
        let (removal, was_removed) = match (removed, self.settle_secrets(session, &place).await) {
            (Err(_), Ok(secrets)) if !secrets.ended.is_empty() || !secrets.remaining.is_empty() => {
                (secrets, false)
            }
            (Err(error), secrets) => {
                secrets.iter().flat_map(|secrets| &secrets.warnings).for_each(|warning| warn(warning));
                return Err(error);
            }
            (Ok(removal), Ok(secrets)) => (joined(removal, secrets), true),
            (Ok(mut removal), Err(error)) => {
                let why = format!("any personal secrets and connections of {user} are left: {error:#}");
                removal.remaining.extend(self.delete_secrets.then(|| why.clone()));
                // Who leaves only a project, or still has access, is expected to keep their secrets.
                let is_expected =
                    place.project_id.is_some() || self.keep_secrets || !removal.remaining.is_empty();
                removal.warnings.extend((self.delete_secrets || !is_expected).then_some(why));
                (removal, true)
            }
        };
        for warning in &removal.warnings {
            match removal.remaining.contains(warning) {
                true => note(&format!("cloister: {warning}")),
                false => warn(warning),
            }
        }
        let place = describe(&place);
        let headline = match (removal.remaining.is_empty(), was_removed) {
            (false, _) => format!("The removal of {user} from {place} is not complete."),
            (true, true) => format!("Removed {user} from {place}."),
            (true, false) => format!("{user} had left {place} already."),
        };
        let text = format!("{headline}\n\n{}", listing(&removal));
        Ok(Report::new(&removal, text)?.answering(removal.remaining.is_empty()))
    }

    async fn settle_secrets(&self, session: &Session, place: &Where) -> Result<Removal> {
        let user_id = self.user.clone();
        let left =
            session.call(ListMemberSecrets { place: place.clone(), user_id: user_id.clone() }).await?.data;
        if left.is_empty() {
            return Ok(Removal::default());
        }
        if self.delete_secrets || !self.keep_secrets && agrees(&user_id, &left)? {
            return session.call(DeleteMemberSecrets { place: place.clone(), user_id }).await;
        }
        let hint = format!(
            "{user_id} has left {}; to delete for good, run this again with --delete-secrets",
            names(&left)
        );
        Ok(Removal {
            warnings: Vec::from_iter((!self.keep_secrets).then_some(hint)),
            left,
            ..Default::default()
        })
    }
}

/// With no terminal, nobody is there to agree.
fn agrees(user: &str, items: &[Item]) -> Result<bool> {
    if !io::stdin().is_terminal() || !io::stderr().is_terminal() {
        return Ok(false);
    }
    note(&format!("{user} has left {}. Delete for good? [y/N]", names(items)));
    let mut answer = String::new();
    io::stdin().lock().take(64).read_line(&mut answer).context("cannot read the answer")?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

fn names(items: &[Item]) -> String {
    Vec::from_iter(items.iter().map(|item| format!("the {} {}", item.kind, item.name))).join(", ")
}

fn joined(mut removal: Removal, more: Removal) -> Removal {
    removal.warnings.extend(more.warnings);
    removal.ended.extend(more.ended);
    removal.left.extend(more.left);
    removal.remaining.extend(more.remaining);
    removal
}

fn listing(removal: &Removal) -> String {
    let ended = removal.ended.iter().map(|item| match item.kind.as_str() {
        "sandbox" => (item, "suspended"),
        "secret" | "connection" => (item, "deleted"),
        "token" | "invite" => (item, "revoked"),
        _ => (item, "removed"),
    });
    let rows = ended.chain(removal.left.iter().map(|item| (item, "kept")));
    table(
        ["KIND", "NAMESPACE", "NAME", "NOW"],
        rows.map(|(item, state)| {
            [item.kind.clone(), item.namespace.clone(), item.name.clone(), state.into()]
        }),
    )
}
