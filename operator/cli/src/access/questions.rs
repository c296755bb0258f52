//! `cloister access can`, `explain` and `memberships`.

use anyhow::{Context, Result};
use clap::Args;
use cloister_api::http::access::{About, Can, Explain, GetMemberships, Outcome, Question};
use cloister_policy::access::Permission;

use super::Principal;
use crate::{
    output::{Report, fields, joined, spelled, table, yes_or_no},
    place::{Place, describe},
    session::Session,
};

#[derive(Args)]
pub struct Whom {
    #[command(flatten)]
    principal: Principal,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
pub struct Ask {
    /// The permission, such as orgfs:read
    #[arg(required_unless_present = "permission_flag")]
    permission: Option<Permission>,
    /// A path for orgfs and orgdocs; SCHEMA or SCHEMA.TABLE for envdb [default: any]
    resource: Option<String>,
    /// The permission, as a flag
    #[arg(long = "permission", value_name = "PERMISSION", conflicts_with = "permission")]
    permission_flag: Option<Permission>,
    /// The resource, as a flag
    #[arg(long = "resource", value_name = "RESOURCE", conflicts_with = "resource")]
    resource_flag: Option<String>,
    /// If given, it must be the permission's first part
    #[arg(long, value_name = "TYPE")]
    resource_type: Option<String>,
    /// If given, it must be the permission's last part
    #[arg(long)]
    action: Option<String>,
    #[command(flatten)]
    whom: Whom,
}

impl Ask {
    async fn resolve(self, session: &Session) -> Result<(About, Question)> {
        let question = Question {
            permission: self.permission.or(self.permission_flag).context("name a permission")?,
            resource: self.resource.or(self.resource_flag),
            resource_type: self.resource_type,
            action: self.action,
        };
        Ok((self.whom.resolve(session).await?, question))
    }

    pub async fn can(self, session: &Session) -> Result<Report> {
        let (about, question) = self.resolve(session).await?;
        let answer = session.call(Can { about, question }).await?;
        let text = format!("{}: {}", yes_or_no(answer.allowed), answer.source);
        Ok(Report::new(&answer, text)?.answering(answer.allowed))
    }

    pub async fn explain(self, session: &Session) -> Result<Report> {
        let (about, question) = self.resolve(session).await?;
        let (place, resource) =
            (describe(&about.place), joined(question.resource.iter().map(|id| format!(" on {id}"))));
        let why = session.call(Explain { about, question }).await?;
        let mut text = format!("{}: {}{resource} in {place}\n", spelled(&why.result), why.permission);
        text.extend(why.missing_reason.iter().map(|reason| format!("{reason}\n")));
        let rows = why.grants.iter().map(|found| {
            let (grant, in_scope) = (found.grant.clone(), joined(found.scope_match.map(yes_or_no)));
            [grant.role, yes_or_no(found.has_permission), in_scope, grant.source, joined(&found.scope_reason)]
        });
        if !why.grants.is_empty() {
            text += &format!("\n{}", table(["ROLE", "HAS IT", "IN SCOPE", "SOURCE", "WHY"], rows));
        }
        Ok(Report::new(&why, text)?.answering(why.result == Outcome::Allowed))
    }
}

impl Whom {
    async fn resolve(self, session: &Session) -> Result<About> {
        let (principal_type, principal_id) =
            self.principal.given().map(|subject| (subject.kind, subject.id)).unzip();
        Ok(About { place: self.place.resolve(session).await?, principal_type, principal_id })
    }

    pub async fn memberships(self, session: &Session) -> Result<Report> {
        let held = session.call(GetMemberships { about: self.resolve(session).await? }).await?;
        let project_roles = held
            .base
            .project_roles
            .iter()
            .map(|held| format!("{} of {}", held.role.name(), describe(&held.place)));
        let summary = fields([
            ("Principal", joined(&held.principal_id)),
            ("Org", held.org_id.clone()),
            ("Org role", spelled(&held.base.org_role)),
            ("Project roles", joined(project_roles)),
            ("Token scopes", joined(&held.base.token_scopes)),
            ("Groups", joined(&held.groups)),
            ("Permissions", joined(&held.effective_permissions)),
            ("Scopes", spelled(&held.effective_scopes)),
        ]);
        let rows = held.effective_bindings.iter().cloned().map(|grant| {
            let via = grant.group.map_or(grant.matched_via, |group| format!("group {group}"));
            [grant.role, via, joined(grant.project_id), spelled(&grant.scope_json)]
        });
        let bindings = table(["BOUND ROLE", "VIA", "PROJECT", "SCOPE"], rows);
        Report::new(
            &held,
            if held.effective_bindings.is_empty() { summary } else { format!("{summary}\n{bindings}") },
        )
    }
}
