//! Sandboxes: their life, their commands, their tools and their files.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use super::{Done, List, Operation, operations, records};
use crate::resources::SandboxEgress;
use cloister_wire::{
    exec::{Command, Entry, Exit},
    tools,
};

operations! {
    /// Creates a Sandbox, and does not wait for it. It runs for the caller if they are a user who logged in themselves.
    #[derive(Default)]
    POST ("/projects/{project_id}/sandboxes") CreateSandbox {
        pub project_id: String,
        pub agent: String,
        /// Default: the Agent's name and a random suffix.
        pub name: Option<String>,
        pub command: Option<Vec<String>>,
        pub prompt: Option<String>,
        /// Runs nothing, not even the Agent's command, and waits for calls.
        pub idle: Option<bool>,
        /// The sandbox's lifetime, such as `2h`.
        pub ttl: Option<String>,
        pub idle_timeout: Option<String>,
        pub ttl_after_finished: Option<String>,
        /// Narrows the Agent's rules, as a Sandbox's `egress` does.
        pub egress: Option<SandboxEgress>,
        /// The user for whom it runs. Naming somebody else takes Kubernetes' right to impersonate them.
        pub user: Option<String>,
    } -> SandboxView;

    /// Lists the sandboxes that the caller may see.
    GET ("/projects/{project_id}/sandboxes") ListSandboxes {
        pub project_id: String,
    } -> List<SandboxView>;

    /// Shows a sandbox.
    GET ("/projects/{project_id}/sandboxes/{sandbox}") GetSandbox {
        #[serde(flatten)]
        pub target: Target,
    } -> SandboxView;

    /// Deletes a sandbox, with its pods and its workspace.
    DELETE ("/projects/{project_id}/sandboxes/{sandbox}") DeleteSandbox {
        #[serde(flatten)]
        pub target: Target,
    } -> Done;

    /// Answers when the sandbox is as asked, has finished or has stalled, or when the time is up.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/wait") WaitForSandbox {
        #[serde(flatten)]
        pub target: Target,
        pub until: Until,
        /// 1 to 300. Default: 30.
        pub timeout_seconds: Option<u32>,
        /// The call also answers once the sandbox's message differs from this, so that a client can show
        /// progress.
        pub message: Option<String>,
    } -> Waited;

    /// Sets `spec.suspend`, which ends the pod.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/suspend") SuspendSandbox {
        #[serde(flatten)]
        pub target: Target,
    } -> SandboxView;

    /// Clears `spec.suspend`, and wakes a sandbox that is asleep.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/resume") ResumeSandbox {
        #[serde(flatten)]
        pub target: Target,
    } -> SandboxView;

    /// The output of the sandbox's own command.
    GET ("/projects/{project_id}/sandboxes/{sandbox}/logs") ReadLogs {
        #[serde(flatten)]
        pub target: Target,
        /// Goes on until the command ends.
        #[serde(default, deserialize_with = "flag")]
        pub follow: bool,
    } -> String;

    /// Runs a command, and streams its events, one a line. Hanging up kills it.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/exec") Exec {
        #[serde(flatten)]
        pub target: Target,
        #[serde(flatten)]
        pub command: Command,
        /// All of its input.
        pub stdin: Option<String>,
    } -> Event;

    /// The command that gives a prompt to the sandbox's harness. It runs nothing: pass the answer to exec.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/turn") PlanTurn {
        #[serde(flatten)]
        pub target: Target,
        pub prompt: String,
        /// Does not continue the last conversation.
        #[serde(default)]
        pub new_conversation: bool,
    } -> Command;

    /// A WebSocket for one command or upload, whose input is streamed too.
    GET ("/projects/{project_id}/sandboxes/{sandbox}/attach") Attach {
        #[serde(flatten)]
        pub target: Target,
    } -> String;

    /// Lists a path in /workspace, and all that is under it.
    GET ("/projects/{project_id}/sandboxes/{sandbox}/tree") ListFiles {
        #[serde(flatten)]
        pub target: Target,
        pub path: String,
    } -> List<Entry>;

    /// Makes a folder in /workspace, and those above it.
    POST ("/projects/{project_id}/sandboxes/{sandbox}/tree") MakeFolder {
        #[serde(flatten)]
        pub target: Target,
        pub path: String,
    } -> Entry;

    /// The bytes of a file in /workspace.
    GET ("/projects/{project_id}/sandboxes/{sandbox}/file") DownloadFile {
        #[serde(flatten)]
        pub target: Target,
        pub path: String,
    } -> String;
}

/// Writes the body to a file in /workspace, which is replaced only once all of it has arrived.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct UploadFile {
    #[serde(flatten)]
    pub target: Target,
    pub path: String,
    #[serde(default, deserialize_with = "flag")]
    pub executable: bool,
}

/// The five tools over MCP's streamable HTTP, with no session.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Mcp {
    #[serde(flatten)]
    pub target: Target,
}

/// The body of each of these is not its fields.
macro_rules! with_own_body {
    ($($method:ident $path:literal $name:ident -> $output:ty;)*) => {$(
        impl Operation for $name {
            const METHOD: &'static str = stringify!($method);
            const PATHS: &'static [&'static str] = &[$path];
            type Output = $output;

            fn has_body() -> bool {
                false
            }
        }
    )*};
}

with_own_body! {
    PUT "/projects/{project_id}/sandboxes/{sandbox}/file" UploadFile -> Entry;
    POST "/projects/{project_id}/sandboxes/{sandbox}/mcp" Mcp -> serde_json::Value;
}

/// Calls a tool.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CallTool<T> {
    #[serde(flatten)]
    pub target: Target,
    #[serde(flatten)]
    pub input: T,
}

macro_rules! tool_operations {
    ($($name:literal $input:ident -> $output:ident;)*) => {$(
        impl Operation for CallTool<tools::$input> {
            const METHOD: &'static str = "POST";
            const PATHS: &'static [&'static str] =
                &[concat!("/projects/{project_id}/sandboxes/{sandbox}/tools/", $name)];
            type Output = tools::$output;
        }
    )*};
}

tool_operations! {
    "bash" Bash -> BashOutput;
    "read_file" ReadFile -> ReadFileOutput;
    "write_file" WriteFile -> WriteFileOutput;
    "glob" Glob -> GlobOutput;
    "grep" Grep -> GrepOutput;
}

records! {
    pub struct Target {
        pub project_id: String,
        /// Its name.
        pub sandbox: String,
    }

    pub struct SandboxView {
        pub name: String,
        pub project_id: String,
        pub agent: String,
        pub user: Option<String>,
        /// Pending, Running, Suspended, Succeeded or Failed.
        pub phase: String,
        pub ready: bool,
        /// It needs a change before it can go on.
        pub stalled: bool,
        /// The reason of the Ready condition, from which the message comes too.
        pub reason: String,
        pub message: String,
        /// Whether a command of its own has been started. One that is ready without it only takes calls.
        pub has_command: bool,
        pub exit_code: Option<i32>,
        pub pod_name: Option<String>,
        #[schemars(with = "Option<String>")]
        pub created_at: Option<Timestamp>,
    }

    #[derive(Copy)]
    #[serde(rename_all = "snake_case")]
    pub enum Until {
        Ready,
        Suspended,
        Finished,
    }

    pub struct Waited {
        pub reached: bool,
        pub sandbox: SandboxView,
    }

    /// The last is `exit` or `error`.
    #[serde(tag = "type", rename_all = "snake_case")]
    pub enum Event {
        /// A piece of standard output, in base64.
        Stdout { data: String },
        /// A piece of standard error, in base64.
        Stderr { data: String },
        /// It has been silent for five seconds.
        Alive,
        Exit(Exit),
        Error { code: String, error: String },
    }
}

impl SandboxView {
    pub fn is_finished(&self) -> bool {
        matches!(self.phase.as_str(), "Succeeded" | "Failed")
    }
}

/// In a query, every value is text.
fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(|_| D::Error::custom("write true or false"))
}
