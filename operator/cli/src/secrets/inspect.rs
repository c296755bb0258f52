//! `cloister secrets list`, `show`, `validate` and `usage`. None of them prints a value.

use anyhow::Result;
use clap::Args;
use cloister_api::http::secrets::{GetSecretUsage, ListSecrets, SecretInfo, ShowSecret, ValidateSecrets};

use super::{overlay::OverlayFlags, scope::ScopeFlags};
use crate::{
    input::check_key,
    output::{Report, fields, joined, table, warn, yes_or_no},
    place::{Place, Project},
    session::Session,
};

#[derive(Args)]
pub struct Listing {
    #[command(flatten)]
    overlay: OverlayFlags,
    #[command(flatten)]
    scope: ScopeFlags,
}

#[derive(Args)]
pub struct Validate {
    /// These keys, in place of those that the Agents require
    #[arg(long, value_delimiter = ',')]
    keys: Option<Vec<String>>,
    /// The user for whom a sandbox would run [default: you]
    #[arg(long)]
    user: Option<String>,
    /// Exit with 1 if a key is missing
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    overlay: OverlayFlags,
    #[command(flatten)]
    project: Project,
}

impl Listing {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let overlay = self.overlay.read()?;
        let mut secrets = session.call(ListSecrets { scope: self.scope.resolve(session).await? }).await?;
        for key in overlay.values.into_keys() {
            let covered = Vec::from_iter(secrets.data.extract_if(.., |secret| secret.key == key));
            secrets.data.push(SecretInfo {
                key,
                scope: "local".into(),
                binding: overlay.file.clone(),
                managed: false,
                destinations: covered.into_iter().flat_map(|secret| secret.destinations).collect(),
                problem: None,
                masked_value: None,
            });
        }
        secrets.data.sort_by(|one, other| one.key.cmp(&other.key));
        let rows = secrets.data.iter().cloned().map(|secret| {
            [secret.key, secret.scope, secret.binding, joined(secret.destinations), joined(secret.problem)]
        });
        Report::new(&secrets, table(["KEY", "SCOPE", "SOURCE", "DESTINATIONS", "PROBLEM"], rows))
    }
}

pub async fn show(session: &Session, scope: ScopeFlags, key: String) -> Result<Report> {
    let secret = session.call(ShowSecret { scope: scope.resolve(session).await?, key }).await?;
    let text = fields([
        ("Key", secret.key.clone()),
        ("Value", joined(&secret.masked_value)),
        ("Scope", secret.scope.clone()),
        ("Binding", secret.binding.clone()),
        ("Set through the API", yes_or_no(secret.managed)),
        ("Destinations", joined(&secret.destinations)),
        ("Problem", joined(&secret.problem)),
    ]);
    Report::new(&secret, text)
}

impl Validate {
    pub async fn run(self, session: &Session) -> Result<Report> {
        self.keys.iter().flatten().try_for_each(|key| check_key(key))?;
        let (overlay, project_id) = (self.overlay.read()?, self.project.resolve(session).await?);
        let mut found =
            session.call(ValidateSecrets { project_id, keys: self.keys, user_id: self.user }).await?;
        for local in found.data.iter_mut().filter(|found| overlay.values.contains_key(&found.key)) {
            local.binding = Some(overlay.file.clone());
            if local.problem.take().is_some() {
                warn(&format!(
                    "{} is only on this machine; sandboxes get it after: cloister secrets import --dev",
                    local.key
                ));
            }
        }
        let missing = found.data.iter().filter(|found| found.problem.is_some()).count();
        let rows = found
            .data
            .iter()
            .cloned()
            .map(|found| [found.key, joined(found.agents), joined(found.binding), joined(found.problem)]);
        let text = match found.data.len() {
            0 => "No key is required.".into(),
            all => format!(
                "{}\n{} of {all} key(s) resolve.",
                table(["KEY", "AGENTS", "SOURCE", "PROBLEM"], rows),
                all - missing
            ),
        };
        Ok(Report::new(&found, text)?.answering(missing == 0 || !self.strict))
    }
}

pub async fn usage(session: &Session, place: Place, key: String) -> Result<Report> {
    let uses = session.call(GetSecretUsage { place: place.resolve(session).await?, key }).await?;
    let rows = uses.data.iter().cloned().map(|used| {
        let holder = used.sign_in_of.map_or(used.sandbox, |agent| format!("(signIn of {agent})"));
        [used.project_id, holder, joined(used.user_id), used.binding, joined(used.hosts)]
    });
    Report::new(&uses, table(["PROJECT", "SANDBOX", "USER", "BINDING", "HOSTS"], rows))
}
