//! `cloister egress suggest`: from a sandbox's audit log to the rules that its run needed.

use anyhow::{Context, Result};
use cloister_api::resources::{Sandbox, from_yaml};
use cloister_policy::{Destination, Observations, Rule};
use cloister_wire::{AuditRecord, Protocol};
use futures::{AsyncBufReadExt, TryStreamExt};
use http::StatusCode;
use k8s_openapi::api::core::v1::Pod;
use kube::api::LogParams;

use crate::{
    cluster::{Cluster, plain},
    output::Report,
};

pub async fn run(cluster: &Cluster, name: &str) -> Result<Report> {
    let sandbox: Sandbox = cluster.get(name).await?;
    let pod = sandbox.status.and_then(|status| status.broker_pod_name).with_context(|| {
        format!(
            "Sandbox/{name} has not started; see why with: kubectl -n {} describe sandbox {name}",
            cluster.namespace
        )
    })?;
    let (pods, mut seen) = (cluster.api::<Pod>(), Observations::default());
    for previous in [true, false] {
        let log = pods
            .log_stream(&pod, &LogParams { container: Some("broker".into()), previous, ..Default::default() })
            .await;
        let mut lines = match log {
            Ok(log) => Box::pin(log).lines(),
            // Only a broker that has restarted has an earlier log.
            Err(_) if previous => continue,
            Err(error) => {
                return Err(plain(error)).with_context(|| format!("cannot read the audit log of pod {pod}"));
            }
        };
        while let Some(line) = lines.try_next().await.context("the audit log broke off")? {
            observe(&mut seen, &line);
        }
    }
    let rules: String = seen.suggest().iter().map(Rule::to_yaml).collect();
    let indented: String = rules.lines().map(|line| format!("  {line}\n")).collect();
    let text = if rules.is_empty() { "allow: []\n".into() } else { format!("allow:\n{indented}") };
    Report::new(&from_yaml::<serde_json::Value>(&text)?, text)
}

/// The log also holds the broker's own messages, which are passed over.
fn observe(seen: &mut Observations, line: &str) {
    let Ok(record) = serde_json::from_str::<AuditRecord>(line) else { return };
    let destination = match record.host.parse() {
        Ok(Destination::Address(address)) if address.is_unspecified() => return,
        Ok(destination) => destination,
        Err(_) => return,
    };
    // A broker of release 0.1.0 shows a WebSocket only by its status.
    let has_switched = record.status == Some(StatusCode::SWITCHING_PROTOCOLS.as_u16());
    match (record.method, record.path) {
        (Some(_), Some(path)) if record.websocket || has_switched => {
            seen.websocket(destination, record.port, &path);
        }
        (Some(method), Some(path)) => seen.request(destination, record.port, &method, &path),
        _ => {
            let needs_passthrough = record.protocol == Protocol::Tls || destination.is_web(record.port);
            seen.tunnel(destination, record.port, needs_passthrough);
        }
    }
}
