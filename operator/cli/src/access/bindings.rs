//! `cloister access bind`, `unbind` and `bindings`.

use anyhow::Result;
use clap::Args;
use cloister_api::http::{
    ScopeJson,
    access::{Bind, ListBindings, Unbind},
};

use super::Principal;
use crate::{
    output::{Report, joined, spelled, table},
    place::{Place, describe},
    session::Session,
};

#[derive(Args)]
pub struct Target {
    /// owner, admin, member, or a custom role
    #[arg(long)]
    role: String,
    #[command(flatten)]
    principal: Principal,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
pub struct Grant {
    #[command(flatten)]
    target: Target,
    /// The resources that it covers, such as '{"orgfs":{"allow_prefixes":["/shared/"]}}'
    #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<ScopeJson>(text))]
    scope_json: Option<ScopeJson>,
}

#[derive(Args)]
pub struct Listing {
    /// It may be said, as with groups and roles
    #[arg(value_parser = ["list"], hide = true)]
    _verb: Option<String>,
    #[command(flatten)]
    place: Place,
}

impl Grant {
    pub async fn bind(self, session: &Session) -> Result<Report> {
        let Target { role, principal, place } = self.target;
        let (subject, place) = (principal.required()?, place.resolve(session).await?);
        let sentence = format!("Bound {subject} to {role} in {}.", describe(&place));
        let scope_json = self.scope_json.unwrap_or_default();
        let bind = Bind { place, principal_type: subject.kind, principal_id: subject.id, role, scope_json };
        Report::done(session.call(bind).await?, sentence)
    }
}

impl Target {
    pub async fn unbind(self, session: &Session) -> Result<Report> {
        let Self { role, principal, place } = self;
        let (subject, place) = (principal.required()?, place.resolve(session).await?);
        let sentence = format!("Unbound {subject} from {role} in {}.", describe(&place));
        let unbind = Unbind { place, principal_type: subject.kind, principal_id: subject.id, role };
        Report::done(session.call(unbind).await?, sentence)
    }
}

impl Listing {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let bindings = session.call(ListBindings { place: self.place.resolve(session).await? }).await?;
        let rows = bindings.data.iter().cloned().map(|bound| {
            let scope = spelled(&bound.scope_json);
            [bound.subject.to_string(), joined(bound.roles), joined(bound.project_id), bound.policy, scope]
        });
        Report::new(&bindings, table(["SUBJECT", "ROLES", "PROJECT", "POLICY", "SCOPE"], rows))
    }
}
