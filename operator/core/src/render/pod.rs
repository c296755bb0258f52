//! The pods of a sandbox.

use std::{collections::BTreeMap, net::IpAddr};

use cloister_api::resources::{Agent, Placement};
use cloister_wire::{TOKEN_AUDIENCE, layout};
use k8s_openapi::{api::core::v1::*, apimachinery::pkg::api::resource::Quantity};

use super::{
    environment::{self, literal},
    fingerprint::{pool_fingerprint, template_fingerprint},
    workspace,
};
use crate::{
    group::PodGroup,
    meta::{
        BROKER_CONTAINER, Component, POOL_ANNOTATION, RUNNER_CONTAINER, TEMPLATE_ANNOTATION, USER_ANNOTATION,
        VARIABLES_ANNOTATION, WORKSPACE_VOLUME,
    },
    secrets::Resolved,
    spec::resources::command_resources,
    state::Observed,
};

/// Debian's, Alpine's and Red Hat's programs look here when no variable tells them otherwise.
const SYSTEM_BUNDLES: [&str; 2] = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];
const WRITABLE: [(&str, &str); 4] = [
    (WORKSPACE_VOLUME, layout::WORKSPACE),
    ("home", layout::HOME),
    ("tmp", "/tmp"),
    (TRUST, layout::TRUST_DIRECTORY),
];
const BIN: &str = "cloister-bin";
const TRUST: &str = "cloister-trust";
const SECRETS: &str = "cloister-secrets";
const TOKEN: &str = "cloister-token";

/// Returns the pod that runs the command. `broker` is the address at which the runner finds its broker.
pub fn runner_pod(
    observed: &Observed,
    group: &PodGroup,
    agent: &Agent,
    placement: Placement,
    broker: IpAddr,
    secrets: &[Resolved],
) -> Pod {
    let variables =
        environment::for_command(agent, placement, broker, &observed.installation().service_host(), secrets);
    let mut metadata = group.metadata(Component::holding_runner(placement));
    let wanted = agent.spec.pod_metadata.clone().unwrap_or_default();
    metadata.labels.get_or_insert_default().extend(without_own_keys(wanted.labels));
    let is_warm = group.sandbox().is_none();
    let annotations = metadata.annotations.get_or_insert_default();
    annotations.extend(without_own_keys(wanted.annotations));
    annotations.insert(TEMPLATE_ANNOTATION.into(), template_fingerprint(agent));
    annotations.extend(is_warm.then(|| (POOL_ANNOTATION.into(), pool_fingerprint(observed, agent))));
    annotations.insert(VARIABLES_ANNOTATION.into(), Vec::from_iter(variables.keys().cloned()).join(","));
    annotations.extend(group.user().map(|user| (USER_ANNOTATION.into(), user)));

    let mut volumes = Vec::from_iter(WRITABLE.iter().map(|(name, _)| *name).chain([BIN]).map(empty_dir));
    let in_memory =
        EmptyDirVolumeSource { medium: Some("Memory".into()), size_limit: Some(Quantity("4Mi".into())) };
    volumes.push(Volume { empty_dir: Some(in_memory), ..empty_dir(SECRETS) });
    let set_up_mounts = [mount(BIN, layout::BIN_DIRECTORY), mount(TRUST, layout::TRUST_DIRECTORY)];
    let (mut first, dns_policy, nameservers) = match placement {
        Placement::Sidecar => {
            volumes.push(token_volume());
            (sidecar(observed), "ClusterFirst", None)
        }
        Placement::Pod => (installer(observed), "None", Some(vec![broker.to_string()])),
    };
    first.volume_mounts.get_or_insert_default().extend(set_up_mounts);
    first
        .env
        .get_or_insert_default()
        .extend(agent.has_job_token().then(|| literal(layout::WANTS_CLI_VARIABLE, "1")));
    // With Kubernetes' own ndots of 5, a public name would first be tried as one in the cluster.
    let options = Some(vec![PodDNSConfigOption { name: Some("ndots".into()), value: Some("1".into()) }]);

    let mut spec = PodSpec {
        restart_policy: Some("Never".into()),
        init_containers: Some(vec![first]),
        containers: vec![command_container(
            observed,
            agent,
            environment::for_container(variables, broker),
            is_warm,
        )],
        volumes: Some(volumes),
        dns_policy: Some(dns_policy.into()),
        dns_config: Some(PodDNSConfig { nameservers, options, searches: None }),
        runtime_class_name: agent.spec.runtime_class_name.clone(),
        affinity: agent.spec.affinity.clone(),
        ..base_spec(observed, Some(agent))
    };
    spec.image_pull_secrets
        .get_or_insert_default()
        .extend(agent.spec.image_pull_secrets.iter().flatten().cloned());
    if placement == Placement::Pod {
        // Some network plugins pass ICMP whatever the policy. An empty range lets no group open a ping socket.
        set_sysctl(&mut spec, "net.ipv4.ping_group_range", "1 0");
    }
    workspace::attach(&mut spec, observed, group, agent);
    Pod { metadata, spec: Some(spec), status: None }
}

/// Returns the broker's own pod, in the `Pod` placement. It ends when the command has, and leaves its log.
pub fn broker_pod(observed: &Observed, group: &PodGroup, agent: Option<&Agent>) -> Pod {
    let mut spec = PodSpec {
        restart_policy: Some("OnFailure".into()),
        containers: vec![broker_container(observed, "pod")],
        volumes: Some(vec![token_volume()]),
        ..base_spec(observed, agent)
    };
    // It listens on the ports of the hosts for which it answers.
    set_sysctl(&mut spec, "net.ipv4.ip_unprivileged_port_start", "0");
    Pod { metadata: group.metadata(Component::Broker), spec: Some(spec), status: None }
}

/// Only the sysctls that Pod Security counts as safe may be set here.
fn set_sysctl(spec: &mut PodSpec, name: &str, value: &str) {
    let sysctls = spec.security_context.get_or_insert_default().sysctls.get_or_insert_default();
    sysctls.push(Sysctl { name: name.into(), value: value.into() });
}

fn base_spec(observed: &Observed, agent: Option<&Agent>) -> PodSpec {
    let seccomp_profile = Some(SeccompProfile { type_: "RuntimeDefault".into(), localhost_profile: None });
    PodSpec {
        automount_service_account_token: Some(false),
        enable_service_links: Some(false),
        security_context: Some(PodSecurityContext { seccomp_profile, ..Default::default() }),
        image_pull_secrets: Some(observed.installation().settings.image_pull_secrets.clone()),
        node_selector: agent.and_then(|agent| agent.spec.node_selector.clone()),
        tolerations: agent.and_then(|agent| agent.spec.tolerations.clone()),
        ..Default::default()
    }
}

fn command_container(observed: &Observed, agent: &Agent, env: Vec<EnvVar>, is_warm: bool) -> Container {
    let read_only = |mount: VolumeMount| VolumeMount { read_only: Some(true), ..mount };
    let file = |volume: &str, source: &str, path: &str| {
        read_only(VolumeMount {
            sub_path: source.rsplit('/').next().map(String::from),
            ..mount(volume, path)
        })
    };
    let mut mounts = Vec::from(WRITABLE.map(|(name, path)| mount(name, path)));
    mounts.push(mount(SECRETS, layout::SECRETS_DIRECTORY));
    mounts.push(read_only(mount(BIN, layout::BIN_DIRECTORY)));
    mounts.push(file(BIN, layout::PASSWD, "/etc/passwd"));
    mounts.extend(agent.has_job_token().then(|| file(BIN, layout::CLI, layout::CLI_ON_PATH)));
    mounts.extend(SYSTEM_BUNDLES.map(|path| file(TRUST, layout::TRUST_BUNDLE, path)));
    Container {
        name: RUNNER_CONTAINER.into(),
        image: Some(agent.spec.image.to_string()),
        image_pull_policy: agent.spec.image_pull_policy.map(|policy| cloister_api::spelling(&policy)),
        command: Some(vec![layout::RUNNER.into(), if is_warm { "stand-by" } else { "run" }.into()]),
        working_dir: Some(layout::WORKSPACE.into()),
        env: Some(env),
        resources: command_resources(agent, &observed.installation().settings.sandboxes.default_limits),
        security_context: Some(unprivileged(layout::RUNNER_USER)),
        volume_mounts: Some(mounts),
        ..Default::default()
    }
}

/// This container copies the runner in. The runner probes the fence itself, so no pod is admitted before its image has started.
fn installer(observed: &Observed) -> Container {
    own_container(observed, "install", [layout::IMAGE_RUNNER, "install"], layout::RUNNER_USER)
}

/// The sidecar starts as root, to install the packet rules, and then drops to the broker's user and no capability.
fn sidecar(observed: &Observed) -> Container {
    let add = Some(["NET_ADMIN", "SETPCAP", "SETUID"].map(String::from).into());
    let wait = ExecAction { command: Some(vec![layout::IMAGE_BROKER.into(), "wait".into()]) };
    Container {
        restart_policy: Some("Always".into()),
        lifecycle: Some(Lifecycle {
            post_start: Some(LifecycleHandler { exec: Some(wait), ..Default::default() }),
            ..Default::default()
        }),
        security_context: Some(SecurityContext {
            run_as_user: Some(0),
            run_as_non_root: Some(false),
            capabilities: Some(Capabilities { add, drop: Some(vec!["ALL".into()]) }),
            ..unprivileged(layout::BROKER_USER)
        }),
        ..broker_container(observed, "sidecar")
    }
}

fn broker_container(observed: &Observed, mode: &str) -> Container {
    let derived = |name: &str, source| EnvVar { name: name.into(), value: None, value_from: Some(source) };
    let field_ref = Some(ObjectFieldSelector { field_path: "status.podIP".into(), api_version: None });
    let resource_field_ref =
        Some(ResourceFieldSelector { resource: "limits.memory".into(), ..Default::default() });
    let metrics = ContainerPort {
        name: Some("metrics".into()),
        container_port: layout::METRICS_PORT.into(),
        ..Default::default()
    };
    let mut env = vec![
        literal(layout::OPERATOR_HOST_VARIABLE, &observed.installation().service_host()),
        literal(layout::OPERATOR_CA_VARIABLE, observed.operator_ca()),
        derived(layout::POD_ADDRESS_VARIABLE, EnvVarSource { field_ref, ..Default::default() }),
        derived(layout::MEMORY_LIMIT_VARIABLE, EnvVarSource { resource_field_ref, ..Default::default() }),
    ];
    env.extend(environment::log_level(observed.installation()));
    Container {
        env: Some(env),
        ports: Some(vec![metrics]),
        volume_mounts: Some(vec![VolumeMount {
            read_only: Some(true),
            ..mount(TOKEN, layout::TOKEN_DIRECTORY)
        }]),
        ..own_container(observed, BROKER_CONTAINER, [layout::IMAGE_BROKER, mode], layout::BROKER_USER)
    }
}

fn own_container(observed: &Observed, name: &str, command: [&str; 2], user: u32) -> Container {
    let installation = observed.installation();
    Container {
        name: name.into(),
        image: Some(installation.image.clone()),
        image_pull_policy: Some(installation.settings.image_pull_policy.clone()),
        command: Some(command.map(String::from).into()),
        resources: Some(installation.settings.broker.resources.clone()),
        security_context: Some(unprivileged(user)),
        ..Default::default()
    }
}

fn unprivileged(user: u32) -> SecurityContext {
    SecurityContext {
        run_as_user: Some(user.into()),
        run_as_group: Some(user.into()),
        run_as_non_root: Some(true),
        allow_privilege_escalation: Some(false),
        read_only_root_filesystem: Some(true),
        capabilities: Some(Capabilities { add: None, drop: Some(vec!["ALL".into()]) }),
        ..Default::default()
    }
}

fn token_volume() -> Volume {
    let token = ServiceAccountTokenProjection {
        audience: Some(TOKEN_AUDIENCE.into()),
        expiration_seconds: Some(3600),
        path: "token".into(),
    };
    let sources = Some(vec![VolumeProjection { service_account_token: Some(token), ..Default::default() }]);
    Volume {
        name: TOKEN.into(),
        projected: Some(ProjectedVolumeSource { sources, default_mode: None }),
        ..Default::default()
    }
}

fn empty_dir(name: &str) -> Volume {
    Volume { name: name.into(), empty_dir: Some(Default::default()), ..Default::default() }
}

fn mount(name: &str, path: &str) -> VolumeMount {
    VolumeMount { name: name.into(), mount_path: path.into(), ..Default::default() }
}

fn without_own_keys(entries: Option<BTreeMap<String, String>>) -> impl Iterator<Item = (String, String)> {
    entries.into_iter().flatten().filter(|(key, _)| !key.starts_with("cloister.dev/"))
}
