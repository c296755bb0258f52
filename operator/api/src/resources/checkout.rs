use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{Folder, GitRef, HttpsUrl};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkspaceGit {
    /// `egress` must allow it. A private one also needs a key in `secrets` that is bound to its host.
    pub url: HttpsUrl,
    /// A branch, a tag, a whole commit id, or a name such as refs/pull/142/head. Default: the default branch.
    #[serde(rename = "ref")]
    pub reference: Option<GitRef>,
    /// How many commits to fetch. Default: all.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub depth: Option<u32>,
    /// The folder under /workspace. Default: /workspace itself.
    pub path: Option<Folder>,
}
