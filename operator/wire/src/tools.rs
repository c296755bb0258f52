//! The five tools. Their fields are spelled as eve spells them, and their comments are what a model reads.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "name", content = "arguments", rename_all = "snake_case")]
pub enum Tool {
    Bash(Bash),
    ReadFile(ReadFile),
    WriteFile(WriteFile),
    Glob(Glob),
    Grep(Grep),
}

impl Tool {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Bash(_) => "bash",
            Self::ReadFile(_) => "read_file",
            Self::WriteFile(_) => "write_file",
            Self::Glob(_) => "glob",
            Self::Grep(_) => "grep",
        }
    }
}

macro_rules! in_camel_case {
    ($($item:item)*) => {$(
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        #[serde(rename_all = "camelCase")]
        $item
    )*};
}

in_camel_case! {
    /// Runs a shell command in /workspace. Of each output, the last 2,000 lines or 50 KiB are kept.
    pub struct Bash {
        pub command: String,
        /// 1 to 3600. Default: 120.
        pub timeout_seconds: Option<u32>,
    }

    pub struct BashOutput {
        pub exit_code: u8,
        pub stdout: String,
        pub stderr: String,
        pub truncated: bool,
        pub timed_out: bool,
    }

    /// Reads a text file in /workspace, with its lines numbered. At most 50 KiB come at a time.
    pub struct ReadFile {
        /// Absolute, or from /workspace.
        pub file_path: String,
        /// The first line, counted from 1.
        pub offset: Option<usize>,
        /// How many lines. Default: 2000.
        pub limit: Option<usize>,
    }

    pub struct ReadFileOutput {
        pub content: String,
        pub path: String,
        pub total_lines: usize,
        pub truncated: bool,
        /// Where to go on, if lines are left.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub next_offset: Option<usize>,
    }

    /// Writes a whole file in /workspace, and makes its folders. Read a file with read_file before overwriting it.
    pub struct WriteFile {
        /// Absolute, or from /workspace.
        pub file_path: String,
        pub content: String,
    }

    pub struct WriteFileOutput {
        pub existed: bool,
        pub path: String,
    }

    /// Finds files in /workspace by name.
    pub struct Glob {
        /// A glob, such as `src/**/*.{js,ts}`. With no slash, it matches names at any depth.
        pub pattern: String,
        /// The folder to search. Default: /workspace.
        pub path: Option<String>,
        /// 1 to 1000. Default: 100.
        pub limit: Option<usize>,
    }

    pub struct GlobOutput {
        pub content: String,
        pub count: usize,
        pub path: String,
        pub truncated: bool,
    }

    /// Finds lines in the text files of /workspace, as `path:line:text`.
    pub struct Grep {
        /// A regular expression, with no look-around or back-reference.
        pub pattern: String,
        /// The folder or file to search. Default: /workspace.
        pub path: Option<String>,
        /// Searches only the files that match this, such as `*.py`.
        pub glob: Option<String>,
        pub ignore_case: Option<bool>,
        /// Takes the pattern as plain text.
        pub literal: Option<bool>,
        /// Lines to show around each match, 0 to 100.
        pub context: Option<usize>,
        /// Matches, 1 to 1000. Default: 100.
        pub limit: Option<usize>,
    }

    pub struct GrepOutput {
        pub content: String,
        pub match_count: usize,
        pub path: String,
        pub truncated: bool,
    }
}
