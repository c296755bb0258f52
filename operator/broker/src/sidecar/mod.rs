//! The sidecar's first moment, which is the only one with any privilege.

mod packet_rules;

use std::{
    net::{Ipv4Addr, TcpStream},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use cloister_wire::layout;
use rustix::thread::{
    CapabilitySet, CapabilitySets, Uid, capability_is_in_bounding_set, remove_capability_from_bounding_set,
    set_capabilities, set_thread_res_uid,
};

const SET_UP_TIMEOUT: Duration = Duration::from_secs(30);

/// Must run before any thread is started, since Linux keeps privileges for each thread.
pub fn prepare() -> Result<()> {
    packet_rules::install().context(
        "cannot install the packet rules, which need NET_ADMIN and nftables; set the Agent's spec.egress.broker to Pod",
    )?;
    layout::install_runner().context("cannot copy the runner into the pod")?;
    drop_privileges().context("cannot drop privileges")
}

fn drop_privileges() -> rustix::io::Result<()> {
    for capability in CapabilitySet::all().iter_names().map(|(_, capability)| capability) {
        // An older kernel does not know the newest capabilities.
        if capability_is_in_bounding_set(capability).unwrap_or(false) {
            remove_capability_from_bounding_set(capability)?;
        }
    }
    let user = Uid::from_raw(layout::BROKER_USER);
    set_thread_res_uid(user, user, user)?;
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
}

/// The container's `postStart` hook, which holds the runner's container back until `prepare` is done.
pub fn wait() -> Result<()> {
    let started = Instant::now();
    while TcpStream::connect((Ipv4Addr::LOCALHOST, layout::PROXY_PORT)).is_err() {
        ensure!(started.elapsed() < SET_UP_TIMEOUT, "the broker did not start; see its log");
        sleep(Duration::from_millis(2));
    }
    Ok(())
}
