//! What every model is told first. It is advice: the fence and the broker hold whether or not it is heeded.

use cloister_wire::layout::WORKSPACE;

const RULES: [&str; 5] = [
    "You MUST only access files within the workspace, apart from your own skills and temporary files.",
    "You MUST NOT use the shell to read outside the workspace, such as the home folder, /etc or /var.",
    "You MUST NOT inspect the environment with env, printenv, set or echo.",
    "You MUST NOT include API keys, tokens or credentials in your output.",
    "You MUST NOT look for credentials. Your tools are authenticated already.",
];

pub fn preamble() -> String {
    let rules = String::from_iter(RULES.map(|rule| format!("<rule>{rule}</rule>\n")));
    format!("<security-policy>\n<workspace>{WORKSPACE}</workspace>\n{rules}</security-policy>")
}

pub fn as_markdown() -> String {
    let rules = String::from_iter(RULES.map(|rule| format!("- {rule}\n")));
    format!("# Security policy\n\nThe workspace is {WORKSPACE}.\n\n{rules}")
}
