//! What the runner puts in place before the command.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Preparation {
    /// Texts, by their path under the home folder.
    pub home_files: BTreeMap<String, String>,
    pub checkout: Option<Checkout>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Checkout {
    pub url: String,
    pub reference: Option<String>,
    pub depth: Option<u32>,
    /// The folder's path under the workspace, which is empty for the workspace itself.
    pub folder: String,
}
