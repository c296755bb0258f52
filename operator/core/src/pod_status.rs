//! What a group's pods say about it: whether the fence holds, what keeps them from running, and how they ended.

use cloister_wire::FenceState;

use crate::{
    meta::{BROKER_CONTAINER, FENCE_ANNOTATION, MetaExt, RUNNER_CONTAINER},
    reason::Reason,
    state::Observed,
    status::{Condition, Problem, met},
    view::{ContainerState, Exit, PodView, SetupStep},
};

/// The runner or the container runtime reports with these codes that the command never started.
const START_FAILURES: std::ops::RangeInclusive<i32> = 125..=128;
const MAX_DETAIL: usize = 400;

fn kubectl(pod: &PodView, verb: &str) -> String {
    format!("kubectl -n {} {verb} {}", pod.metadata.namespace(), pod.metadata.name())
}

fn excerpt(text: &str) -> &str {
    text[..text.floor_char_boundary(MAX_DETAIL)].trim_end_matches(['.', ' ', '\n'])
}

pub fn fence_holds() -> Condition {
    met(Reason::ProbeBlocked, "The sandbox reached the operator's open port, and not its canary")
}

pub fn fence(runner: Option<&PodView>) -> Condition {
    let unprobed = || Problem::progressing(Reason::Probing, "The fence has not been probed yet");
    let pod = runner.ok_or_else(unprobed)?;
    if let Some(addition) = &pod.intrusion {
        let message = format!(
            "An admission webhook added {addition} to the runner, which could hand it a credential, so the command does not \
             start. Exempt the pod from that webhook, then: {}",
            kubectl(pod, "delete pod")
        );
        return Err(Problem::stalled(Reason::PodAltered, message));
    }
    let reported = pod.metadata.annotation(FENCE_ANNOTATION).ok_or_else(unprobed)?;
    if FenceState::parse(reported) == Some(FenceState::Holds) {
        return fence_holds();
    }
    let message = format!(
        "Pod {} reached a port that its NetworkPolicy forbids, so the command does not start. Either the cluster's \
         network plugin ignores NetworkPolicies, and needs one that enforces them, or another policy allows too much: \
         kubectl -n {} describe networkpolicies",
        pod.metadata.name(),
        pod.metadata.namespace()
    );
    Err(Problem::stalled(Reason::NetworkPolicyNotEnforced, message))
}

pub fn is_serving(runner: &PodView, broker: &PodView) -> bool {
    runner.container(RUNNER_CONTAINER) == Some(&ContainerState::Running)
        && broker.container(BROKER_CONTAINER) == Some(&ContainerState::Running)
}

/// Returns what keeps a pod from running. The messages stay the same while the kubelet backs off and tries again.
pub fn obstacle(observed: &Observed, pod: &PodView) -> Option<Problem> {
    let see = || format!("See: {}", kubectl(pod, "describe pod"));
    if let Some(why) = &pod.unschedulable {
        // The scheduler goes on to what preemption would do, which changes with every other pod.
        let why = why.split(". ").next().unwrap_or_default();
        return Some(Problem::waiting(
            Reason::Unschedulable,
            format!("No node can take the pod: {why}. {}", see()),
        ));
    }
    if !pod.is_set_up {
        let warning = observed.pod_warning(pod.metadata.uid())?;
        let (reason, what) = match warning.step {
            SetupStep::Volumes => (Reason::MountFailed, "mount the pod's volumes"),
            SetupStep::Runtime => (Reason::PodSetupFailed, "set the pod up"),
        };
        let message = format!("The kubelet cannot {what}: {}. {}", excerpt(&warning.message), see());
        return Some(Problem::waiting(reason, message));
    }
    pod.containers.iter().find_map(|container| match &container.state {
        ContainerState::ImageUnavailable { image } => Some(Problem::waiting(
            Reason::ImagePullFailed,
            format!(
                "The image {image} cannot be pulled. If its name or imagePullSecrets are wrong, fix them in the Agent. {}",
                see()
            ),
        )),
        ContainerState::Failing { .. } if container.name == BROKER_CONTAINER => Some(Problem::waiting(
            Reason::BrokerFailed,
            format!("The broker does not stay up. See: {}", kubectl(pod, "logs -c broker")),
        )),
        ContainerState::Failing { message } => Some(Problem::waiting(
            Reason::ContainerFailed,
            format!("The container {} cannot start: {}. {}", container.name, excerpt(message), see()),
        )),
        ContainerState::Creating | ContainerState::Running | ContainerState::Exited(_) => None,
    })
}

/// How a runner's pod has come to its end.
#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Succeeded,
    Exited { code: i32, detail: Option<String> },
    OutOfMemory,
    Evicted { why: String },
    PodFailed,
    PodLost,
    AccessRevoked { path: String },
}

pub fn exit(runner: &PodView) -> Option<&Exit> {
    match runner.container(RUNNER_CONTAINER)? {
        ContainerState::Exited(exit) => Some(exit),
        _ => None,
    }
}

pub fn ending(runner: &PodView) -> Option<Ending> {
    if let Some(why) = &runner.eviction {
        return Some(Ending::Evicted { why: why.clone() });
    }
    Some(match exit(runner) {
        None if runner.has_stopped => Ending::PodFailed,
        None => return None,
        Some(exit) if was_cut_short(runner, exit) => Ending::PodLost,
        Some(Exit { code: 0, .. }) => Ending::Succeeded,
        Some(Exit { is_out_of_memory: true, .. }) => Ending::OutOfMemory,
        Some(Exit { code, message, .. }) => {
            let detail = if START_FAILURES.contains(code) { message.as_deref() } else { None };
            Ending::Exited { code: *code, detail: detail.map(|detail| excerpt(detail).into()) }
        }
    })
}

/// A command may answer the SIGTERM of its pod's deletion with exit code 0, and has not succeeded for that.
fn was_cut_short(pod: &PodView, exit: &Exit) -> bool {
    let grace = pod.metadata.deletion_grace_period_seconds.unwrap_or_default();
    let times = pod.metadata.deletion_timestamp.as_ref().zip(exit.finished_at);
    // A pod's last version has no grace left, and no longer says when its deletion began.
    times.is_some_and(|(deadline, finished)| {
        grace == 0 || finished.as_second() >= deadline.0.as_second() - grace
    })
}

impl Ending {
    pub fn reason(&self) -> Reason {
        match self {
            Self::Succeeded => Reason::Succeeded,
            Self::Exited { .. } => Reason::Failed,
            Self::OutOfMemory => Reason::OOMKilled,
            Self::Evicted { .. } => Reason::Evicted,
            Self::PodFailed => Reason::PodFailed,
            Self::PodLost => Reason::PodLost,
            Self::AccessRevoked { .. } => Reason::AccessRevoked,
        }
    }

    /// `process` is what ran in the pod: the command, or in an idle sandbox only the runner.
    pub fn cause(&self, process: &str) -> String {
        match self {
            Self::Succeeded => format!("The {process} succeeded"),
            Self::Exited { code, detail: None } => format!("The {process} exited with code {code}"),
            Self::Exited { code, detail: Some(detail) } => {
                format!("The {process} exited with code {code}: {detail}")
            }
            Self::OutOfMemory => format!("The {process} ran out of memory"),
            Self::Evicted { why } => format!("The pod was evicted: {}", excerpt(why)),
            Self::PodFailed => "The pod failed before the command started".into(),
            Self::PodLost => "The pod was deleted".into(),
            Self::AccessRevoked { path } => {
                format!("Its user no longer holds {path} as it was mounted, so the pod is removed")
            }
        }
    }

    /// Returns the `Ready` condition of a Sandbox that has finished in this way.
    pub fn condition(&self, runner: Option<&PodView>) -> Condition {
        let see = |verb| runner.map(|pod| format!(". See: {}", kubectl(pod, verb))).unwrap_or_default();
        let remedy = match self {
            Self::Succeeded => return met(self.reason(), self.cause("command")),
            Self::Exited { detail: None, .. } => see("logs -c runner"),
            Self::OutOfMemory => ". Raise spec.resources.limits.memory of its Agent".into(),
            Self::PodFailed => see("describe pod"),
            Self::PodLost => ". A command never runs twice: create another Sandbox".into(),
            Self::Exited { .. } | Self::Evicted { .. } | Self::AccessRevoked { .. } => String::new(),
        };
        Err(Problem::stalled(self.reason(), self.cause("command") + &remedy))
    }
}
