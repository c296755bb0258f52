//! All that the operator needs to know of a pod.

use std::net::IpAddr;

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Container, ContainerStatus, Pod, PodStatus, Volume},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};

use crate::meta::{Component, MetaExt, RUNNER_CONTAINER, VARIABLES_ANNOTATION, WORKSPACE_VOLUME};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PodView {
    /// Of its annotations, only Cloister's own are kept.
    pub metadata: ObjectMeta,
    /// The runner container's variables that are not the command's: its own, and any that a webhook added.
    pub withheld_variables: Vec<String>,
    /// What an admission webhook has added to the runner's container that could hold a credential.
    pub intrusion: Option<String>,
    pub workspace_claim: Option<String>,
    pub config_maps: Vec<String>,
    /// The runner's mounts of claims other than its workspace.
    pub shared_mounts: Vec<VolumeMountView>,
    /// The primary address comes first.
    pub addresses: Vec<IpAddr>,
    pub containers: Vec<ContainerView>,
    pub has_stopped: bool,
    /// The message of whatever evicted it.
    pub eviction: Option<String>,
    /// The scheduler's message, while no node fits.
    pub unschedulable: Option<String>,
    /// Whether its volumes are mounted and its network is set up.
    pub is_set_up: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VolumeMountView {
    pub volume: String,
    pub sub_path: String,
    pub path: String,
    pub is_writable: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ContainerView {
    pub name: String,
    pub state: ContainerState,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ContainerState {
    Creating,
    ImageUnavailable {
        image: String,
    },
    /// The kubelet cannot start it, or is backing off after a crash.
    Failing {
        message: String,
    },
    Running,
    Exited(Box<Exit>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Exit {
    pub code: i32,
    pub is_out_of_memory: bool,
    pub message: Option<String>,
    pub finished_at: Option<Timestamp>,
}

impl PodView {
    pub fn component(&self) -> Option<Component> {
        Component::of(&self.metadata)
    }

    pub fn container(&self, name: &str) -> Option<&ContainerState> {
        self.containers.iter().find(|container| container.name == name).map(|container| &container.state)
    }
}

impl From<Pod> for PodView {
    fn from(pod: Pod) -> Self {
        let spec = pod.spec.unwrap_or_default();
        let status = pod.status.unwrap_or_default();
        let volumes = spec.volumes.unwrap_or_default();
        let mut containers = spec.containers.into_iter();
        let runner = containers.find(|container| container.name == RUNNER_CONTAINER).unwrap_or_default();

        let mut metadata = pod.metadata;
        let withheld_variables = withheld_variables(&metadata, &runner);
        if let Some(annotations) = &mut metadata.annotations {
            annotations.retain(|key, _| key.starts_with("cloister.dev/") && key != VARIABLES_ANNOTATION);
        }
        let workspace = volumes.iter().find(|volume| volume.name == WORKSPACE_VOLUME);
        let statuses = status.init_container_statuses.iter().chain(&status.container_statuses).flatten();
        let containers: Vec<_> = statuses.map(ContainerView::from).collect();
        let mut conditions = status.conditions.iter().flatten();
        let unschedulable = conditions.clone().find(|found| found.reason.as_deref() == Some("Unschedulable"));
        Self {
            withheld_variables,
            intrusion: intrusion(&runner, &volumes),
            workspace_claim: workspace
                .and_then(|volume| Some(volume.persistent_volume_claim.as_ref()?.claim_name.clone())),
            config_maps: volumes
                .iter()
                .filter_map(|volume| Some(volume.config_map.as_ref()?.name.clone()))
                .collect(),
            shared_mounts: shared_mounts(&runner, &volumes),
            addresses: addresses(&status),
            has_stopped: matches!(status.phase.as_deref(), Some("Failed" | "Succeeded")),
            eviction: eviction(&metadata, &status),
            unschedulable: unschedulable.map(|found| found.message.clone().unwrap_or_default()),
            is_set_up: containers.iter().any(|container| container.state != ContainerState::Creating)
                || conditions
                    .any(|found| found.type_ == "PodReadyToStartContainers" && found.status == "True"),
            containers,
            metadata,
        }
    }
}

impl From<&ContainerStatus> for ContainerView {
    fn from(status: &ContainerStatus) -> Self {
        let state = status.state.clone().unwrap_or_default();
        let waiting = state.waiting.unwrap_or_default();
        let state = match (state.terminated, state.running, waiting.reason.as_deref()) {
            (Some(ended), ..) => ContainerState::Exited(Box::new(Exit {
                code: ended.exit_code,
                is_out_of_memory: ended.reason.as_deref() == Some("OOMKilled"),
                message: ended.message,
                finished_at: ended.finished_at.map(|time| time.0),
            })),
            (None, Some(_), _) => ContainerState::Running,
            (None, None, None | Some("ContainerCreating" | "PodInitializing")) => ContainerState::Creating,
            (None, None, Some(reason)) if reason.contains("Image") => {
                ContainerState::ImageUnavailable { image: status.image.clone() }
            }
            // This message names the length of each pause, and would change the status at every restart.
            (None, None, Some(reason @ "CrashLoopBackOff")) => {
                ContainerState::Failing { message: reason.into() }
            }
            (None, None, Some(reason)) => {
                ContainerState::Failing { message: waiting.message.unwrap_or(reason.into()) }
            }
        };
        Self { name: status.name.clone(), state }
    }
}

fn withheld_variables(metadata: &ObjectMeta, runner: &Container) -> Vec<String> {
    let given: Vec<&str> = metadata.annotation(VARIABLES_ANNOTATION).unwrap_or_default().split(',').collect();
    let names = runner.env.iter().flatten().map(|variable| &variable.name);
    names.filter(|name| !given.contains(&name.as_str())).cloned().collect()
}

fn intrusion(runner: &Container, volumes: &[Volume]) -> Option<String> {
    let mut variables = runner.env.iter().flatten();
    if let Some(variable) = variables
        .find(|found| found.value_from.as_ref().is_some_and(|source| source.secret_key_ref.is_some()))
    {
        return Some(format!("the variable {}", variable.name));
    }
    let may_hold_secrets = |volume: &&Volume| {
        (volume.secret.is_some() || volume.projected.is_some() || volume.csi.is_some())
            && runner.volume_mounts.iter().flatten().any(|mount| mount.name == volume.name)
    };
    if let Some(volume) = volumes.iter().find(may_hold_secrets) {
        return Some(format!("the volume {}", volume.name));
    }
    runner.env_from.as_ref().map(|_| "envFrom".into())
}

fn shared_mounts(runner: &Container, volumes: &[Volume]) -> Vec<VolumeMountView> {
    let is_shared = |name: &str| {
        name != WORKSPACE_VOLUME
            && volumes.iter().any(|volume| volume.name == name && volume.persistent_volume_claim.is_some())
    };
    let mounts = runner.volume_mounts.iter().flatten().filter(|mount| is_shared(&mount.name));
    mounts
        .map(|mount| VolumeMountView {
            volume: mount.name.clone(),
            sub_path: mount.sub_path.clone().unwrap_or_default(),
            path: mount.mount_path.clone(),
            is_writable: mount.read_only != Some(true),
        })
        .collect()
}

fn addresses(status: &PodStatus) -> Vec<IpAddr> {
    let all = status.pod_ip.iter().chain(status.pod_ips.iter().flatten().map(|address| &address.ip));
    let mut addresses: Vec<IpAddr> = all.filter_map(|address| address.parse().ok()).collect();
    addresses.dedup();
    addresses
}

/// The kubelet evicts a pod by its status, and says `Terminated` when its node shuts down. A drain, a
/// preemption or a taint marks the pod and then deletes it.
fn eviction(metadata: &ObjectMeta, status: &PodStatus) -> Option<String> {
    if matches!(status.reason.as_deref(), Some("Evicted" | "Terminated")) {
        return Some(status.message.clone().unwrap_or_default());
    }
    if !metadata.is_deleting() {
        return None;
    }
    let mut conditions = status.conditions.iter().flatten();
    let mark = conditions.find(|found| found.type_ == "DisruptionTarget" && found.status == "True")?;
    Some(mark.message.clone().unwrap_or_default())
}
