//! `cloister access validate`, `plan` and `sync`.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use cloister_api::{
    http::{
        AccessFile,
        access::{Plan, SyncAccess},
    },
    resources::from_yaml,
};
use cloister_policy::access::{Access, Action, Findings};
use serde_json::json;

use crate::{
    input::{self, MAX_FILE},
    output::{Report, spelled, table, warn_of},
    place::{Place, describe},
    session::Session,
};

#[derive(Args)]
pub struct Source {
    /// The file, or - for standard input [default: .cloister/access.yaml, then .eve/access.yaml]
    #[arg(short, long)]
    file: Option<PathBuf>,
    #[command(flatten)]
    place: Place,
}

#[derive(Args)]
pub struct Change {
    #[command(flatten)]
    source: Source,
    /// Also remove the groups, roles and bindings that the file does not declare
    #[arg(long)]
    prune: bool,
}

/// The file, only if it is valid.
fn check(text: &str) -> (Option<AccessFile>, Findings) {
    match from_yaml::<AccessFile>(text) {
        Ok(file) => {
            let findings = file.check();
            (findings.is_valid().then_some(file), findings)
        }
        Err(error) => {
            // What has no `access` in it was named by mistake, and may be a file of secrets.
            let fault = match text.contains("access:") || text.contains("\"access\"") {
                true => error.to_string(),
                false => "it has no `access:`, under which the groups, roles and bindings go".into(),
            };
            (None, Findings { faults: vec![fault], warnings: Vec::new() })
        }
    }
}

fn list_faults(name: &str, findings: &Findings) -> String {
    format!(
        "{name} is not valid:{}",
        String::from_iter(findings.faults.iter().map(|fault| format!("\n  {fault}")))
    )
}

impl Source {
    /// The file's name and text.
    fn read(&self) -> Result<(String, String)> {
        let path = input::named_or_usual(self.file.clone(), "access.yaml", "--file")?;
        Ok((input::name(&path), input::read_text(&path, MAX_FILE)?))
    }

    pub fn validate(self) -> Result<Report> {
        let (name, text) = self.read()?;
        let (file, findings) = check(&text);
        warn_of(&findings.warning_texts());
        let text = match file.as_ref().map(AccessFile::to_access) {
            Some(Access { groups, roles, bindings, .. }) => {
                format!(
                    "{name} is valid: {} group(s), {} role(s), {} binding(s).",
                    groups.len(),
                    roles.len(),
                    bindings.len()
                )
            }
            None => list_faults(&name, &findings),
        };
        let json = json!({"valid": file.is_some(), "faults": findings.faults, "warnings": findings.warning_texts(), "file": file});
        Ok(Report::new(&json, text)?.answering(file.is_some()))
    }
}

impl Change {
    pub async fn plan(self, session: &Session) -> Result<Report> {
        self.send(session, true).await
    }

    pub async fn sync(self, session: &Session) -> Result<Report> {
        self.send(session, false).await
    }

    async fn send(self, session: &Session, dry_run: bool) -> Result<Report> {
        let (name, text) = self.source.read()?;
        let (file, findings) = check(&text);
        let file = file.ok_or_else(|| anyhow!(list_faults(&name, &findings)))?;
        let place = self.source.place.resolve(session).await?;
        let here = describe(&place);
        let plan = session.call(SyncAccess { place, file, prune: self.prune, dry_run }).await?;
        warn_of(&plan.warnings);
        Report::new(&plan, describe_plan(&plan, &here))
    }
}

fn describe_plan(Plan { steps, applied, .. }: &Plan, place: &str) -> String {
    let kept = steps.iter().filter(|step| step.action == Action::Keep).count();
    let mut summary = match steps.len() - kept {
        0 => format!("Nothing to change in {place}."),
        changes if *applied => format!("Made {changes} change(s) in {place}."),
        changes => format!("`cloister access sync` would make {changes} change(s) in {place}."),
    };
    if kept > 0 {
        summary += " What is kept is not in the file, and --prune removes it.";
    }
    let rows = steps.iter().map(|step| [spelled(&step.action), step.object.clone(), step.details.join("; ")]);
    if steps.is_empty() {
        summary
    } else {
        format!("{}\n{summary}", table(["ACTION", "OBJECT", "DETAILS"], rows))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LINES: [&str; 9] = [
        "version: 2",
        "access:",
        "  groups:",
        "    team: {members: [{type: user, id: dev}]}",
        "  roles:",
        "    reader: {scope: org, permissions: [jobs:read]}",
        "    writer:",
        "      scope: org",
        "      permissions: [jobs:write]",
    ];

    #[test]
    fn a_key_that_is_repeated_at_any_depth_is_refused_by_its_line() {
        assert!(check(&LINES.join("\n")).0.is_some());
        for (position, line) in LINES.into_iter().enumerate() {
            let mut lines = LINES.to_vec();
            lines.insert(position, line);
            let fault = check(&lines.join("\n")).1.faults.concat();
            assert!(
                fault.contains("a key is repeated") && fault.contains(&format!("line {}", position + 2)),
                "{fault}"
            );
        }
    }

    #[test]
    fn aliases_cannot_multiply_without_end() {
        let levels = (1..12).map(|n| format!("l{n}: &l{n} [{}]\n", format!("*l{},", n - 1).repeat(9)));
        let text = format!("access:\nl0: &l0 x\n{}", String::from_iter(levels));
        assert!(check(&text).1.faults.concat().contains("repetition limit"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_damaged_file_is_either_usable_or_has_a_fault(at in 0..190_usize, damage in "[ -~\t\né]{1,4}") {
            let mut text = LINES.join("\n");
            text.insert_str(at.min(text.len()), &damage);
            let (file, findings) = check(&text);
            prop_assert_eq!(file.is_some(), findings.faults.is_empty());
        }
    }
}
