//! The files that stand for secrets, and the socket that leads `ssh` to the broker's agent.

use std::{
    fs,
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpStream},
    os::unix::{
        fs::OpenOptionsExt,
        net::{UnixListener, UnixStream},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use base64::prelude::*;
use cloister_wire::{CheckIn, LaunchSpec, layout};

/// An error such as too many open files would repeat at once without this pause.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub fn install(launch: &LaunchSpec, broker: SocketAddr) -> Result<()> {
    for (key, contents) in &launch.files {
        let path = format!("{}/{key}", layout::SECRETS_DIRECTORY);
        let bytes = BASE64_STANDARD
            .decode(contents.expose())
            .ok()
            .with_context(|| format!("{key} did not arrive whole"))?;
        write_private(&path, &bytes).with_context(|| format!("cannot write {path}"))?;
    }
    let Some(known_hosts) = &launch.known_hosts else { return Ok(()) };
    let folder = format!("{}/.ssh", layout::HOME);
    let lines = String::from_iter(known_hosts.iter().map(|line| format!("{line}\n")));
    fs::create_dir_all(&folder)
        .and_then(|()| write_private(&format!("{folder}/known_hosts"), lines.as_bytes()))
        .context("cannot write known_hosts")?;
    let listener =
        UnixListener::bind(layout::SSH_AGENT_SOCKET).context("cannot make the ssh-agent's socket")?;
    let serve = move || {
        for client in listener.incoming() {
            if client.and_then(|client| relay(client, broker)).is_err() {
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    };
    thread::Builder::new().spawn(serve).map(drop).context("cannot serve the ssh-agent's socket")
}

fn write_private(path: &str, bytes: &[u8]) -> io::Result<()> {
    fs::OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?.write_all(bytes)
}

fn relay(client: UnixStream, broker: SocketAddr) -> io::Result<()> {
    let mut agent = TcpStream::connect(broker)?;
    agent.set_nodelay(true)?;
    let check_in = CheckIn { fence: None, for_ssh_agent: true };
    agent.write_all(format!("{}\n", serde_json::to_string(&check_in)?).as_bytes())?;
    let (to_agent, to_client) = (agent.try_clone()?, client.try_clone()?);
    pump(client, to_agent, |agent| agent.shutdown(Shutdown::Both))?;
    pump(agent, to_client, |client| client.shutdown(Shutdown::Both))
}

fn pump<W: Write + Send + 'static>(
    mut from: impl Read + Send + 'static,
    mut to: W,
    close: fn(&W) -> io::Result<()>,
) -> io::Result<()> {
    thread::Builder::new().spawn(move || io::copy(&mut from, &mut to).map(drop).and(close(&to))).map(drop)
}
