//! Which of the four scopes a command is about.

use anyhow::Result;
use clap::Args;
use cloister_api::http::{Where, secrets::SecretScope};

use crate::{
    place::{self, Org, Place, Project},
    session::Session,
};

const CALLER: &str = "me";

#[derive(Args)]
pub struct ScopeFlags {
    #[command(flatten)]
    place: Place,
    /// A user's own secrets, in --org or the org of the current namespace. With no name, yours
    #[arg(long, num_args = 0..=1, default_missing_value = CALLER, conflicts_with = "project", value_parser = user)]
    user: Option<String>,
    /// The secrets of the whole installation
    #[arg(long, conflicts_with_all = ["org", "project", "user"])]
    system: bool,
}

/// In `set --user KEY VALUE` the key would pass for the user, and the value for the key.
fn user(text: &str) -> Result<String, &'static str> {
    let is_key = text.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_' || byte.is_ascii_digit())
        && text.starts_with(char::is_alphabetic);
    if is_key { Err("this looks like a key; put --user last, or write --user me") } else { Ok(text.into()) }
}

impl ScopeFlags {
    /// Makes the caller's own scope the default, in place of the project.
    pub fn or_own(mut self) -> Self {
        if matches!(self, Self { place: Place { org: None, project: None }, user: None, system: false }) {
            self.user = Some(CALLER.into());
        }
        self
    }

    pub async fn resolve(self, session: &Session) -> Result<SecretScope> {
        let place = match self.user {
            _ if self.system => Where::default(),
            Some(_) => {
                Where { project_id: None, org_id: Some(Org { org: self.place.org }.resolve(session).await?) }
            }
            None if self.place.org.is_some() => self.place.given(),
            None => {
                let project = Project { project: self.place.project }.resolve(session).await?;
                Where { project_id: Some(project), org_id: None }
            }
        };
        Ok(SecretScope { place, user_id: self.user })
    }
}

pub fn describe(SecretScope { place, user_id }: &SecretScope) -> String {
    match (user_id.as_deref(), place::describe(place)) {
        (Some(CALLER), org) => format!("your own scope of {org}"),
        (Some(user), org) => format!("the scope of {user} in {org}"),
        (None, place) if place.is_empty() => "the system scope".into(),
        (None, place) => place,
    }
}
