//! Ports, paths and users inside a sandbox's pods.

pub const RUNNER_USER: u32 = 1000;
/// The fence lets out the packets of this user alone.
pub const BROKER_USER: u32 = 65532;

/// The operator's port for brokers, which doubles as the fence probe's open port.
pub const OPERATOR_PORT: u16 = 8443;
/// An operator port that no sandbox's NetworkPolicy allows. Whoever reaches it is not fenced.
pub const CANARY_PORT: u16 = 15099;

pub const CAPTURE_PORT: u16 = 15001;
pub const CONTROL_PORT: u16 = 15002;
pub const PROXY_PORT: u16 = 15003;
/// The runner's port for the operator's calls.
pub const RUNNER_PORT: u16 = 15004;
pub const DNS_PORT: u16 = 15053;
pub const METRICS_PORT: u16 = 15090;
pub const METRICS_CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// An address that leads nowhere unless the sidecar's packet rules hold.
pub const SIDECAR_ADDRESS: std::net::Ipv4Addr = std::net::Ipv4Addr::new(198, 18, 0, 1);

pub const IMAGE_RUNNER: &str = "/cloister-runner";
pub const IMAGE_BROKER: &str = "/cloister-broker";

/// The CLI is copied only where `WANTS_CLI_VARIABLE` is set, since it is several times the runner's size.
const IMAGE_CLI: &str = "/cloister";

pub const BIN_DIRECTORY: &str = "/.cloister/bin";
pub const RUNNER: &str = "/.cloister/bin/runner";
/// This file is mounted over the image's own: `ssh` and others refuse a user who is not in it, and take the
/// home from it.
pub const PASSWD: &str = "/.cloister/bin/passwd";
pub const CLI: &str = "/.cloister/bin/cloister";
/// Where it is also mounted, because nearly every image has this folder on its PATH.
pub const CLI_ON_PATH: &str = "/usr/local/bin/cloister";
pub const TRUST_DIRECTORY: &str = "/.cloister/trust";
pub const TRUST_BUNDLE: &str = "/.cloister/trust/ca-bundle.pem";
pub const JAVA_TRUST_STORE: &str = "/.cloister/trust/truststore.p12";
/// Java's customary password. The store holds only public certificates.
pub const JAVA_TRUST_STORE_PASSWORD: &str = "changeit";
/// This folder is in memory, and mounted in the runner's container alone.
pub const SECRETS_DIRECTORY: &str = "/.cloister/secrets";
pub const SSH_AGENT_SOCKET: &str = "/.cloister/secrets/ssh-agent";
pub const TOKEN_DIRECTORY: &str = "/var/run/cloister";
/// Names a file that holds a token: a runtime's, or that of a gate or a broker outside a pod.
pub const TOKEN_FILE_VARIABLE: &str = "CLOISTER_TOKEN_FILE";
pub const WORKSPACE: &str = "/workspace";
pub const HOME: &str = "/home/sandbox";
/// Holds a numbered folder for each ConfigMap, laid out as /workspace is.
pub const FILES_DIRECTORY: &str = "/.cloister/files";
pub const ORG_FOLDERS: [&str; 2] = ["/org/fs", "/org/docs"];
/// An empty folder at the top of an org's volume, by which the runner learns where that top is.
pub const ORG_ANCHOR: &str = ".cloister";

pub fn org_anchor_path(folder: &str) -> String {
    format!("/.cloister{folder}")
}

/// Where the runner finds the broker: an IP address.
pub const BROKER_ADDRESS_VARIABLE: &str = "CLOISTER_BROKER";
/// Where the broker finds the operator, and the PEM certificate by which it knows it.
pub const OPERATOR_HOST_VARIABLE: &str = "CLOISTER_OPERATOR";
pub const OPERATOR_CA_VARIABLE: &str = "CLOISTER_OPERATOR_CA";

/// The runner's exit code for a fault of its own, as that of `env` and `timeout` is.
pub const RUNNER_FAILURE: u8 = 125;

pub const POD_ADDRESS_VARIABLE: &str = "CLOISTER_POD_IP";
/// Sets how much the operator, a broker or a gate logs: `error`, `warn`, `info` or `debug`.
pub const LOG_LEVEL_VARIABLE: &str = "CLOISTER_LOG_LEVEL";
pub const WANTS_CLI_VARIABLE: &str = "CLOISTER_WANTS_CLI";
/// The broker's memory limit, in bytes.
pub const MEMORY_LIMIT_VARIABLE: &str = "CLOISTER_MEMORY_LIMIT";

/// Copies the runner out of Cloister's image, and makes the files that the next container mounts.
/// After a restart they exist, and the sandbox may have tampered with the bundle: none is touched.
pub fn install_runner() -> std::io::Result<()> {
    use std::{fs, io::ErrorKind, os::unix::fs::PermissionsExt};

    if !fs::exists(RUNNER)? {
        let sandbox = format!("sandbox:x:{RUNNER_USER}:{RUNNER_USER}:Sandbox:{HOME}:/bin/sh");
        fs::write(
            PASSWD,
            format!("root:x:0:0::/root:/bin/sh\n{sandbox}\nnobody:x:65534:65534::/:/bin/false\n"),
        )?;
        if std::env::var_os(WANTS_CLI_VARIABLE).is_some() {
            fs::copy(IMAGE_CLI, CLI)?;
        }
        let partial = format!("{RUNNER}.partial");
        fs::copy(IMAGE_RUNNER, &partial)?;
        fs::rename(partial, RUNNER)?;
    }
    match fs::File::create_new(TRUST_BUNDLE) {
        Ok(bundle) => bundle.set_permissions(fs::Permissions::from_mode(0o666)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(error),
    }
}
