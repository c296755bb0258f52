//! What a runner's pod mounts beyond its scratch folders: its own volume, ConfigMaps, and the org's volumes.

use cloister_api::resources::{Agent, OrgMount, Workspace};
use cloister_policy::access::{Folders, Permission, Place, Principal, Subject};
use cloister_wire::layout;
use k8s_openapi::{api::core::v1::*, apimachinery::pkg::api::resource::Quantity};

use crate::{
    group::PodGroup,
    meta::{Component, RUNNER_CONTAINER, WORKSPACE_VOLUME},
    resolve::{org_name, user},
    state::Observed,
    view::PodView,
};

struct OrgVolume {
    /// The name is fixed, since an Agent that chose it could open one volume with the grants of another.
    claim: &'static str,
    folder: &'static str,
    read: Permission,
    write: Permission,
    wanted: fn(&Workspace) -> Option<OrgMount>,
}

const ORG_VOLUMES: [OrgVolume; 2] = [
    OrgVolume {
        claim: "cloister-orgfs",
        folder: layout::ORG_FOLDERS[0],
        read: Permission::named("orgfs:read"),
        write: Permission::named("orgfs:write"),
        wanted: |workspace| workspace.orgfs,
    },
    OrgVolume {
        claim: "cloister-orgdocs",
        folder: layout::ORG_FOLDERS[1],
        read: Permission::named("orgdocs:read"),
        write: Permission::named("orgdocs:write"),
        wanted: |workspace| workspace.orgdocs,
    },
];

impl OrgVolume {
    /// A warm pod has no user, and so holds no folder.
    fn held(&self, observed: &Observed, group: &PodGroup) -> Folders {
        let Some(user) = group.sandbox().and_then(|sandbox| user::confirmed(observed, sandbox)) else {
            return Folders::default();
        };
        let principal = Principal::new(Subject::user(&user));
        let grants =
            observed.directory_for(group.namespace).grants(&principal, Place::Project(group.namespace));
        Folders::granted(&grants, self.read, self.write)
    }
}

/// A sandbox that has had a volume keeps it, whatever becomes of its Agent.
pub fn has_volume(group: &PodGroup, agent: &Agent) -> bool {
    agent.spec.workspace.as_ref().is_some_and(|workspace| workspace.volume.is_some())
        || group.sandbox().and_then(|sandbox| sandbox.status.as_ref()?.volume_claim_name.as_ref()).is_some()
}

pub fn volume_claim(group: &PodGroup, agent: &Agent) -> Option<PersistentVolumeClaim> {
    let wanted = agent.spec.workspace.as_ref()?.volume.as_ref()?;
    let requests = Some([("storage".into(), Quantity(wanted.size.to_string()))].into());
    let spec = PersistentVolumeClaimSpec {
        access_modes: Some(vec!["ReadWriteOnce".into()]),
        resources: Some(VolumeResourceRequirements { requests, limits: None }),
        storage_class_name: wanted.storage_class_name.as_deref().map(String::from),
        ..Default::default()
    };
    Some(PersistentVolumeClaim {
        metadata: group.metadata(Component::Runner),
        spec: Some(spec),
        status: None,
    })
}

pub fn attach(spec: &mut PodSpec, observed: &Observed, group: &PodGroup, agent: &Agent) {
    let Some(runner) = spec.containers.iter_mut().find(|container| container.name == RUNNER_CONTAINER) else {
        return;
    };
    let (volumes, mounts) =
        (spec.volumes.get_or_insert_default(), runner.volume_mounts.get_or_insert_default());
    let workspace = agent.spec.workspace.clone().unwrap_or_default();
    if has_volume(group, agent) {
        let is_kept = |mount: &VolumeMount| [layout::WORKSPACE, layout::HOME].contains(&&*mount.mount_path);
        for mount in mounts.iter_mut().filter(|mount| is_kept(mount)) {
            volumes.retain(|volume| volume.name != mount.name);
            mount.sub_path = Some(std::mem::replace(&mut mount.name, WORKSPACE_VOLUME.into()));
        }
        volumes.push(claimed(WORKSPACE_VOLUME, group.name.clone()));
    }
    for (position, files) in workspace.files.iter().flatten().enumerate() {
        let (name, path) = (format!("cloister-files-{position}"), files.path.as_deref().unwrap_or_default());
        let source = ConfigMapVolumeSource { name: files.config_map.to_string(), ..Default::default() };
        mounts.push(mount(&name, "", &format!("{}/{position:02}/{path}", layout::FILES_DIRECTORY), false));
        volumes.push(Volume { name, config_map: Some(source), ..Default::default() });
    }
    for org in &ORG_VOLUMES {
        let Some(wanted) = (org.wanted)(&workspace) else { continue };
        let held = org.held(observed, group);
        let folders = held.mounts(wanted.read_only != Some(true));
        if !folders.is_empty() {
            volumes.push(claimed(org.claim, org.claim.into()));
            mounts.push(mount(org.claim, layout::ORG_ANCHOR, &layout::org_anchor_path(org.folder), false));
        }
        for (path, is_writable) in folders {
            mounts.push(mount(org.claim, path, &format!("{}/{path}", org.folder), is_writable));
        }
    }
    if volumes.iter().any(|volume| volume.persistent_volume_claim.is_some()) {
        let security = spec.security_context.get_or_insert_default();
        security.fs_group = Some(layout::RUNNER_USER.into());
        security.fs_group_change_policy = Some("OnRootMismatch".into());
    }
}

fn claimed(name: &str, claim_name: String) -> Volume {
    let source = PersistentVolumeClaimVolumeSource { claim_name, read_only: None };
    Volume { name: name.into(), persistent_volume_claim: Some(source), ..Default::default() }
}

fn mount(volume: &str, part: &str, path: &str, is_writable: bool) -> VolumeMount {
    VolumeMount {
        name: volume.into(),
        sub_path: (!part.is_empty()).then(|| part.into()),
        mount_path: path.trim_end_matches('/').into(),
        read_only: Some(!is_writable),
        ..Default::default()
    }
}

/// Says whether a grant may be missing for another cause than somebody's decision: the project has changed its org,
/// or a policy has a fault. One in the project's own policy does not count, or its admin could keep a folder by it.
fn is_grant_in_doubt(observed: &Observed, group: &PodGroup) -> bool {
    let Some((sandbox, name)) = group.sandbox().and_then(|sandbox| Some((sandbox, sandbox.user()?))) else {
        return false;
    };
    let Ok(org) = org_name(observed, group.namespace) else { return true };
    let directory = observed.directory_for(group.namespace);
    user::former_org(observed, sandbox).is_some()
        || directory.fault_for(&name, &org).is_some()
        || directory
            .fault_for(&name, group.namespace)
            .is_some_and(|policy| policy.namespace != group.namespace)
}

/// Says whether the pod has an org's folder although its user's name does not count.
pub fn has_unconfirmed_mount(observed: &Observed, group: &PodGroup, pod: &PodView) -> bool {
    pod.shared_mounts.iter().any(|mount| ORG_VOLUMES.iter().any(|org| mount.volume == org.claim))
        && group.sandbox().is_some_and(|sandbox| user::former_org(observed, sandbox).is_some())
}

/// Returns the path of a mount that the pod's user no longer holds. It cannot be taken away, so the pod must end.
pub fn revoked_mount(observed: &Observed, group: &PodGroup, pod: &PodView) -> Option<String> {
    ORG_VOLUMES.iter().find_map(|org| {
        let mounts = pod.shared_mounts.iter();
        let mut mounts =
            mounts.filter(|mount| mount.volume == org.claim && mount.path.starts_with(org.folder)).peekable();
        mounts.peek().filter(|_| !is_grant_in_doubt(observed, group))?;
        let held = org.held(observed, group);
        mounts.find(|mount| !held.allows(&mount.sub_path, mount.is_writable)).map(|mount| mount.path.clone())
    })
}
