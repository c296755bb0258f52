use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    WorkspaceGit,
    text::{Folder, ObjectName, Size},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Workspace {
    /// Gives each Sandbox a PersistentVolumeClaim, which outlives a suspension and goes with the Sandbox.
    pub volume: Option<WorkspaceVolume>,
    /// Checked out before the command starts, by the image's git. A repository that is there already is kept.
    pub git: Option<WorkspaceGit>,
    /// Files that are copied in before the command starts. A file that is there already is kept.
    #[schemars(length(max = 16))]
    pub files: Option<Vec<WorkspaceFiles>>,
    /// Mounts, under /org/fs, the folders of the claim `cloister-orgfs` that the Sandbox's user holds.
    pub orgfs: Option<OrgMount>,
    /// Mounts, under /org/docs, the folders of the claim `cloister-orgdocs` that the Sandbox's user holds.
    pub orgdocs: Option<OrgMount>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WorkspaceVolume {
    pub size: Size,
    /// Default: the cluster's.
    pub storage_class_name: Option<ObjectName>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WorkspaceFiles {
    /// A ConfigMap in this namespace. Each key becomes a file.
    pub config_map: ObjectName,
    /// The folder under /workspace. Default: /workspace itself.
    pub path: Option<Folder>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OrgMount {
    /// Read-only even where the user may write.
    pub read_only: Option<bool>,
}
