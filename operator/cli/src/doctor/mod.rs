//! `cloister doctor`: a cluster and its Agents, held against a checklist for production. It changes nothing.

mod agent;
mod credentials;
mod egress;
mod ingress;
mod installation;
mod resources;

use anyhow::Result;
use clap::Args;
use cloister_api::resources::Agent;
use kube::ResourceExt;
use serde::Serialize;
use serde_json::json;

use crate::{
    output::{Report, spelled, table},
    session::Session,
};

#[derive(Args)]
pub struct Doctor {
    /// The name of an Agent [default: all in the namespace]
    agent: Option<String>,
    /// Count a warning as a failure
    #[arg(long)]
    strict: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Pass,
    Warn,
    /// The check could not be made, which is no pass.
    Unknown,
    Fail,
}

/// Something amiss, with its remedy.
type Concern = (Outcome, String);

#[derive(Serialize)]
struct Finding {
    subject: String,
    check: &'static str,
    outcome: Outcome,
    detail: String,
}

#[derive(Default)]
struct Checklist {
    subject: String,
    findings: Vec<Finding>,
}

impl Checklist {
    fn add(&mut self, check: &'static str, if_sound: &str, concerns: Result<Vec<Concern>>) {
        let concerns = match concerns {
            Ok(none) if none.is_empty() => vec![(Outcome::Pass, if_sound.into())],
            Ok(concerns) => concerns,
            Err(error) => vec![(Outcome::Unknown, format!("{error:#}"))],
        };
        let finding = |(outcome, detail)| Finding { subject: self.subject.clone(), check, outcome, detail };
        self.findings.extend(concerns.into_iter().map(finding));
    }
}

impl Doctor {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let cluster = session.cluster().await?;
        let agents: Vec<Agent> = match &self.agent {
            Some(name) => vec![cluster.get(name).await?],
            None => cluster.list(&cluster.namespace).await?,
        };
        let mut list = Checklist { subject: "cluster".into(), ..Default::default() };
        installation::check(&mut list, session, cluster).await;
        for agent in &agents {
            list.subject = format!("Agent/{}", agent.name_any());
            agent::check(&mut list, cluster, &session.connection.system_namespace, agent).await;
        }

        let tolerated = if self.strict { Outcome::Pass } else { Outcome::Warn };
        let is_ready = list.findings.iter().all(|finding| finding.outcome <= tolerated);
        let rows = list.findings.iter().map(|Finding { subject, check, outcome, detail }| {
            [spelled(outcome).to_uppercase(), subject.clone(), (*check).into(), detail.clone()]
        });
        let mut text = table(["RESULT", "SUBJECT", "CHECK", "DETAIL"], rows);
        if agents.is_empty() {
            text += &format!("\nThere is no Agent in {}; `cloister init` writes one.\n", cluster.namespace);
        }
        Ok(Report::new(&json!({"ready": is_ready, "data": list.findings}), text)?.answering(is_ready))
    }
}
