//! What one broker is told, worked out afresh from the declared objects each time.

use cloister_api::resources::{Agent, Placement, Sandbox};
use cloister_policy::Policy;
use cloister_wire::Configuration;
use jiff::Timestamp;

use super::{
    BrokerPod, TokenRequest,
    admission::{is_admitted, is_suspended, may_use_credentials},
    credentials::{self, Delivery, KEEP_UNREAD_FOR},
};
use crate::{
    group::PodGroup,
    meta::{Component, MetaExt},
    render, resolve,
    state::Observed,
};

/// What a broker's stream remembers from one configuration to the next.
#[derive(Default)]
pub struct BrokerHistory {
    /// The stream sets this to each configuration that it sends.
    pub sent: Option<Configuration>,
    /// A warm pod that has had a Sandbox never waits for another.
    has_served: bool,
    keeps_until: Option<Timestamp>,
    /// The stream was open before the pod's admission, and has not carried a launch spec since.
    awaits_launch: bool,
}

impl BrokerHistory {
    /// Returns when the credentials that are kept for unread Secrets must go, if there are any.
    pub fn keeps_until(&self) -> Option<Timestamp> {
        self.keeps_until
    }
}

/// A configuration that lacks only its signed tokens, which a `TokenCache` adds.
pub struct Draft {
    pub configuration: Configuration,
    pub tokens: Vec<TokenRequest>,
    /// The broker serves nothing any more, so its stream ends with this.
    pub is_last: bool,
}

pub fn broker_configuration(
    observed: &Observed,
    broker: &BrokerPod,
    history: &mut BrokerHistory,
    now: Timestamp,
) -> Draft {
    let keeps_until = history.keeps_until.take().unwrap_or(now + KEEP_UNREAD_FOR);
    let group = match broker.group(observed) {
        Some(group) if group.sandbox().is_some() || !history.has_served => group,
        _ => {
            let configuration = emptied(history.sent.clone().unwrap_or_default());
            return Draft { configuration, tokens: Vec::new(), is_last: true };
        }
    };
    history.has_served = group.sandbox().is_some();
    history.awaits_launch |=
        group.sandbox().and_then(|sandbox| sandbox.status.as_ref()?.pod_uid.as_ref()).is_none();

    let agent = resolve::agent_named(observed, group.namespace, group.agent_name()).ok();
    let mut configuration = without_credentials(observed, broker, &group, agent);
    let mut tokens = Vec::new();
    if let (Some(agent), Some(sandbox)) = (agent, group.sandbox())
        && may_use_credentials(observed, sandbox)
    {
        let earlier = match &history.sent {
            Some(sent) if now < keeps_until && sent.sandbox == configuration.sandbox => Some(sent),
            _ => None,
        };
        let sent = history
            .sent
            .as_ref()
            .filter(|sent| sent.runner_uid == configuration.runner_uid && !sent.lacks_secrets);
        let delivery = match history.awaits_launch {
            true => Delivery::First,
            false => Delivery::Repeated(sent.map(|sent| &sent.launch)),
        };
        let added = credentials::add(&mut configuration, observed, agent, sandbox, earlier, delivery);
        history.awaits_launch &= configuration.lacks_secrets;
        tokens = added.tokens;
        history.keeps_until = added.has_kept.then_some(keeps_until);
    }
    Draft { configuration, tokens, is_last: false }
}

fn without_credentials(
    observed: &Observed,
    broker: &BrokerPod,
    group: &PodGroup,
    agent: Option<&Agent>,
) -> Configuration {
    let installation = observed.installation();
    let sandbox = group.sandbox();
    let runner = group.pod(observed, Component::Runner).map(|runner| &**runner);
    let has_own_pod = broker.placement == Placement::Pod;
    // The default policy allows nothing.
    let policy = agent.and_then(|agent| resolve::policy(observed, agent, sandbox).ok()).unwrap_or_default();
    let services = if has_own_pod { render::broker_services(observed, group, &policy, runner) } else { None };
    let mut extra_roots = installation.settings.broker.extra_roots.clone();
    if agent.is_some_and(Agent::has_job_token) {
        extra_roots = format!("{extra_roots}\n{}", observed.operator_ca());
    }
    Configuration {
        namespace: broker.namespace.clone(),
        sandbox: sandbox.map_or(&*group.name, |sandbox| sandbox.metadata.name()).into(),
        cluster_domain: installation.settings.cluster_domain.clone(),
        authority_seed: observed.seed().derive(&group.authority_name()).encode().into(),
        extra_roots,
        upstream_proxy: installation.upstream_proxy().ok().flatten(),
        policy: if sandbox.is_none_or(|sandbox| is_suspended(observed, sandbox)) {
            Policy::default()
        } else {
            policy
        },
        services,
        withheld_variables: runner.map(|runner| runner.withheld_variables.clone()).unwrap_or_default(),
        runner_uid: runner.map_or("", |runner| runner.metadata.uid()).into(),
        admitted: sandbox.is_some_and(|sandbox| is_admitted(observed, sandbox)),
        finished: has_own_pod && sandbox.is_some_and(Sandbox::is_finished),
        lacks_secrets: true,
        ..Default::default()
    }
}

/// Takes every rule and credential away.
fn emptied(sent: Configuration) -> Configuration {
    Configuration {
        namespace: sent.namespace,
        sandbox: sent.sandbox,
        cluster_domain: sent.cluster_domain,
        authority_seed: sent.authority_seed,
        extra_roots: sent.extra_roots,
        services: sent.services,
        runner_uid: sent.runner_uid,
        admitted: sent.admitted,
        lacks_secrets: true,
        ..Default::default()
    }
}
