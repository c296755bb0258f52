//! Diagnostic logs, as JSON lines, at the level that `CLOISTER_LOG_LEVEL` sets.

use std::{env, ffi::OsStr};

use anyhow::{Result, bail};
use cloister_wire::layout::LOG_LEVEL_VARIABLE;
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt::MakeWriter, prelude::*};

/// Events with this target are written at every level. A broker's and a gate's records go through [`crate::log`],
/// which has no level.
pub const AUDIT_TARGET: &str = "audit";

/// Sets up the process's log. A bad level is an error, and leaves the log at `info` so that it can be reported.
pub fn init(writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static) -> Result<()> {
    let level = parse_level(&env::var_os(LOG_LEVEL_VARIABLE).unwrap_or_default());
    let lines = tracing_subscriber::fmt::layer().json().with_writer(writer);
    tracing_subscriber::registry()
        .with(filter(*level.as_ref().unwrap_or(&Level::INFO)))
        .with(lines)
        .try_init()?;
    level.map(drop)
}

fn parse_level(text: &OsStr) -> Result<Level> {
    Ok(match text.to_str() {
        Some("error") => Level::ERROR,
        Some("warn") => Level::WARN,
        Some("info" | "") => Level::INFO,
        Some("debug") => Level::DEBUG,
        _ => bail!(
            "{LOG_LEVEL_VARIABLE} is \"{}\"; set it, or the chart's logLevel, to error, warn, info or debug",
            text.display()
        ),
    })
}

/// Dependencies never log below `info`, because their debug lines may hold headers and bodies.
fn filter(level: Level) -> Targets {
    Targets::new()
        .with_default(level.min(Level::INFO))
        .with_target("cloister", level)
        .with_target(AUDIT_TARGET, Level::INFO)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_is_for_cloisters_own_crates_alone() {
        assert!(filter(Level::DEBUG).would_enable("cloister_broker::dns", &Level::DEBUG));
        assert!(!filter(Level::INFO).would_enable("cloister_broker::dns", &Level::DEBUG));
        assert!(!filter(Level::DEBUG).would_enable("kube_client::client", &Level::DEBUG));
        assert!(filter(Level::DEBUG).would_enable("kube_client::client", &Level::WARN));
    }

    #[test]
    fn no_level_silences_audit_lines() {
        assert!(filter(Level::ERROR).would_enable(AUDIT_TARGET, &Level::INFO));
        assert!(!filter(Level::ERROR).would_enable("cloister_server", &Level::WARN));
    }

    #[test]
    fn a_bad_level_is_refused_with_the_choices() {
        assert_eq!(parse_level("".as_ref()).unwrap(), Level::INFO);
        assert_eq!(parse_level("warn".as_ref()).unwrap(), Level::WARN);
        let error = parse_level("trace".as_ref()).unwrap_err().to_string();
        assert!(error.contains("CLOISTER_LOG_LEVEL is \"trace\"") && error.contains("info or debug"));
    }
}
