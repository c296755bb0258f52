//! `cloister egress explain`: the broker's own decision, made from the declared objects.

use anyhow::{Result, bail, ensure};
use clap::Args;
use cloister_api::resources::{AccessPolicy, Agent, Sandbox, SecretBinding};
use cloister_core::spec::{SecretBindingExt, covering_namespaces, egress_policy};
use cloister_policy::{Destination, HTTPS_PORT, Policy, RequestPath, Traffic, choose_injections};
use http::{Method, Uri};
use kube::ResourceExt;
use serde::Serialize;
use serde_json::json;

use super::bindings;
use crate::{cluster::Cluster, output::Report};

#[derive(Args)]
pub struct Request {
    /// The name of an Agent
    agent: String,
    /// The request's method, such as GET
    method: Method,
    /// The request's URL, such as https://api.github.com/repos/acme/shop; wss:// or ws:// for a WebSocket
    url: Uri,
    /// Also apply this Sandbox's own rules, and its user's secrets
    #[arg(long)]
    sandbox: Option<String>,
}

#[derive(Serialize)]
struct Credential {
    key: String,
    binding: String,
    header: String,
    /// What else must hold for it to be added.
    proviso: Option<&'static str>,
}

pub async fn run(cluster: &Cluster, system: &str, request: &Request) -> Result<Report> {
    let (is_tls, host) = match (request.url.scheme_str(), request.url.host()) {
        (Some("https" | "wss"), Some(host)) => (true, host),
        (Some("http" | "ws"), Some(host)) => (false, host),
        _ => bail!("write a whole URL, such as https://api.github.com/user"),
    };
    let port = request.url.port_u16().unwrap_or(if is_tls { HTTPS_PORT } else { 80 });
    let agent: Agent = cluster.get(&request.agent).await?;
    let sandbox = match &request.sandbox {
        Some(name) => Some(cluster.get::<Sandbox>(name).await?),
        None => None,
    };
    let policy = policy(cluster, system, &agent, sandbox.as_ref()).await?;
    let destination = match host.parse()? {
        Destination::Host(host) => policy.locate(host, &cluster.namespace, "cluster.local"),
        other => other,
    };
    let (method, path) = (request.method.as_str().to_ascii_uppercase(), request.url.path());
    let opens_websocket = matches!(request.url.scheme_str(), Some("wss" | "ws"));
    ensure!(!opens_websocket || method == "GET", "a WebSocket opens with GET; write that method");
    let parsed_path = RequestPath::new(path);
    let traffic = Traffic::http(&method, &parsed_path, opens_websocket);

    let grant = match policy
        .check_scheme(&destination, port, is_tls)
        .and_then(|()| policy.decide(&destination, port, traffic))
    {
        Ok(grant) => grant,
        Err(refusal) => {
            let reason = match opens_websocket {
                true => refusal.explain_websocket(&policy, &destination, port, path),
                false => refusal.explain_request(&policy, &destination, port, &method, path),
            };
            let json = json!({"allowed": false, "reason": reason});
            return Ok(Report::new(&json, format!("Refused: {reason}"))?.answering(false));
        }
    };
    let mut text = match grant.rule {
        Some(rule) => format!("Allowed by {}:\n\n{}\n", rule.id, rule.to_yaml()),
        None => "Allowed by Audit mode alone: no rule matches, so Enforce would refuse it.\n".into(),
    };
    let mut rate_limits = Vec::new();
    for (rule, limit) in grant.rate_limited.iter().filter_map(|rule| Some((&rule.id, rule.rate_limit?))) {
        text += &format!("Rate limit: {} requests in {} s, by {rule}.\n", limit.requests, limit.seconds);
        rate_limits.push(json!({"rule": rule, "requests": limit.requests, "seconds": limit.seconds}));
    }
    let passthrough = is_tls && policy.passes_through(&destination, port);
    let credentials = match passthrough {
        true => Vec::new(),
        false => {
            let user = sandbox.as_ref().and_then(Sandbox::user);
            let bindings = bindings::serving(cluster, system, &agent, user.as_deref()).await?;
            credentials(&bindings, &cluster.namespace, &destination, port, is_tls, traffic)?
        }
    };
    for Credential { key, binding, header, proviso } in &credentials {
        let proviso = proviso.map(|proviso| format!(", {proviso}")).unwrap_or_default();
        text +=
            &format!("Credential: {key}, from SecretBinding/{binding}, in the header {header}{proviso}.\n");
    }
    if credentials.is_empty() {
        text += if passthrough {
            "Credential: none, because TLS is passed through.\n"
        } else {
            "Credential: none.\n"
        };
    }
    let json = json!({
        "allowed": true,
        "rule": grant.rule.map(|rule| &rule.id),
        "rate_limits": rate_limits,
        "passthrough": passthrough,
        "credentials": credentials,
    });
    Report::new(&json, text)
}

/// Fails if a guardrail cannot be read, since an answer without it could be wrong.
pub async fn policy(
    cluster: &Cluster,
    system: &str,
    agent: &Agent,
    sandbox: Option<&Sandbox>,
) -> Result<Policy> {
    let org = cluster.org_of(&cluster.namespace, system).await?;
    let mut guardrails = Vec::new();
    for covering in covering_namespaces(&cluster.namespace, &org, system) {
        guardrails.extend(cluster.list::<AccessPolicy>(covering).await?);
    }
    Ok(egress_policy(agent, sandbox, &guardrails, system)?)
}

fn credentials(
    bindings: &[SecretBinding],
    project: &str,
    destination: &Destination,
    port: u16,
    is_tls: bool,
    traffic: Traffic<'_, '_>,
) -> Result<Vec<Credential>> {
    let (mut credentials, mut taken) = (Vec::new(), Vec::new());
    for binding in bindings {
        let injections = binding.injections()?;
        let name = match binding.offer().namespace {
            namespace if namespace == project => binding.name_any(),
            namespace => format!("{namespace}/{}", binding.name_any()),
        };
        for position in choose_injections(&injections, destination, port, is_tls, traffic) {
            let header = injections[position].form.header_name().to_owned();
            let proviso = if !binding.status.as_ref().is_some_and(|status| status.is_true("Ready")) {
                Some("once that binding is ready")
            } else if taken.contains(&header) {
                Some("in its place, if the request carries this key's placeholder there")
            } else {
                taken.push(header.clone());
                None
            };
            credentials.push(Credential {
                key: binding.spec.key.to_string(),
                binding: name.clone(),
                header,
                proviso,
            });
        }
    }
    Ok(credentials)
}
