//! The Services through which a runner reaches a broker in another pod.
//!
//! With no packet rules, a connection arrives only if DNS led it to the broker, on a port that the broker
//! listens on. HTTP and TLS then name their host. Plain TCP does not, so each destination that may carry
//! it has a Service of its own, whose ports lead to ports of the broker that stand for nothing else.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    ops::Range,
};

use cloister_policy::{Destination, Policy, WEB_PORTS};
use cloister_wire::{Alias, BrokerServices, layout};
use k8s_openapi::{
    api::core::v1::{Service, ServicePort, ServiceSpec},
    apimachinery::pkg::util::intstr::IntOrString,
};
use kube::api::ObjectMeta;

use crate::{
    group::{PodGroup, short_hash, stable_hash},
    meta::Component,
    state::Observed,
    view::PodView,
};

/// Beyond these, a port or a plain TCP destination is reached only through the proxy.
const MAX_PORTS: usize = 128;
const MAX_ALIASES: usize = 16;
const OWN_PORTS: [u16; 5] =
    [53, layout::CONTROL_PORT, layout::PROXY_PORT, layout::DNS_PORT, layout::METRICS_PORT];
/// These are below the ports that Linux hands to outgoing connections.
const ALIAS_PORTS: Range<u16> = 16384..32768;

#[derive(Debug, PartialEq)]
pub struct ServicePlan {
    ports: BTreeSet<u16>,
    aliases: BTreeMap<Destination, BTreeMap<u16, u16>>,
}

impl ServicePlan {
    pub fn new(policy: &Policy) -> Self {
        let mut plan = Self { ports: WEB_PORTS.into(), aliases: BTreeMap::new() };
        for port in policy.granted().flat_map(|rule| &rule.ports).filter(|port| !OWN_PORTS.contains(port)) {
            if plan.ports.len() < MAX_PORTS {
                plan.ports.insert(*port);
            }
        }
        let mut taken = plan.ports.clone();
        for rule in policy.granted().filter(|rule| !rule.reads_requests()) {
            let Some(destination) = rule.target.exact_name() else { continue };
            let may_be_tcp =
                |port: &&u16| plan.ports.contains(port) && (rule.passthrough || !WEB_PORTS.contains(port));
            for &port in rule.ports.iter().filter(may_be_tcp) {
                // The port follows from the name alone, so that a change to other rules never points it at another host.
                let own = ALIAS_PORTS.start
                    + (stable_hash(&format!("{destination}:{port}")) % ALIAS_PORTS.len() as u64) as u16;
                if (plan.aliases.len() < MAX_ALIASES || plan.aliases.contains_key(&destination))
                    && taken.insert(own)
                {
                    plan.aliases.entry(destination.clone()).or_default().insert(port, own);
                }
            }
        }
        plan
    }

    /// The aliases come first, so that they are in place once the runner has reached the broker's own.
    pub fn services(&self, group: &PodGroup) -> Vec<Service> {
        let service = |alias: Option<&Destination>, ports: Vec<ServicePort>| Service {
            metadata: ObjectMeta {
                name: Some(service_name(group, alias)),
                ..group.metadata(Component::Broker)
            },
            spec: Some(ServiceSpec {
                selector: Some(group.selector(Component::Broker)),
                ports: Some(ports),
                publish_not_ready_addresses: Some(true),
                ..Default::default()
            }),
            status: None,
        };
        let leading_to = |own: &BTreeMap<u16, u16>| {
            self.ports
                .iter()
                .map(|port| service_port("TCP", *port, *own.get(port).unwrap_or(port)))
                .collect::<Vec<_>>()
        };
        let mut own_ports = leading_to(&BTreeMap::new());
        own_ports.extend(["UDP", "TCP"].map(|protocol| service_port(protocol, 53, layout::DNS_PORT)));
        own_ports
            .extend([layout::CONTROL_PORT, layout::PROXY_PORT].map(|port| service_port("TCP", port, port)));
        let aliases =
            self.aliases.iter().map(|(destination, ports)| service(Some(destination), leading_to(ports)));
        aliases.chain([service(None, own_ports)]).collect()
    }
}

/// Returns what a broker in a pod of its own needs to know of its Services, as far as they exist yet.
pub fn broker_services(
    observed: &Observed,
    group: &PodGroup,
    policy: &Policy,
    runner: Option<&PodView>,
) -> Option<BrokerServices> {
    let plan = ServicePlan::new(policy);
    let address_of = |alias: Option<&Destination>| {
        let service = observed.services().get(group.namespace, &service_name(group, alias));
        cluster_address(service.filter(|service| group.is_its_service(&service.metadata))?)
    };
    let alias =
        |(destination, ports)| Some(Alias { address: address_of(Some(&destination))?, destination, ports });
    Some(BrokerServices {
        clients: runner.map(|pod| pod.addresses.clone()).unwrap_or_default(),
        address: address_of(None)?,
        ports: plan.ports.into_iter().collect(),
        aliases: plan.aliases.into_iter().filter_map(alias).collect(),
    })
}

fn service_name(group: &PodGroup, alias: Option<&Destination>) -> String {
    let name = match alias {
        Some(destination) => {
            format!("{}-{}", group.name, short_hash(&destination.to_string()))
        }
        None => group.pod_name(Component::Broker),
    };
    // Unlike a pod's, a Service's name must start with a letter.
    if name.starts_with(|c: char| c.is_ascii_digit()) { format!("s-{name}") } else { name }
}

fn service_port(protocol: &str, port: u16, target: u16) -> ServicePort {
    ServicePort {
        name: Some(format!("{}-{port}", protocol.to_lowercase())),
        protocol: Some(protocol.into()),
        port: port.into(),
        target_port: Some(IntOrString::Int(target.into())),
        ..Default::default()
    }
}

type Routing<'a> = (&'a BTreeMap<String, String>, BTreeMap<&'a Option<String>, &'a ServicePort>);

/// Returns the part of a Service that the operator sets, in no particular order.
fn routing(service: &Service) -> Option<Routing<'_>> {
    let spec = service.spec.as_ref()?;
    Some((spec.selector.as_ref()?, spec.ports.iter().flatten().map(|port| (&port.name, port)).collect()))
}

pub fn routes_alike(one: &Service, other: &Service) -> bool {
    routing(one) == routing(other)
}

pub fn cluster_address(service: &Service) -> Option<IpAddr> {
    service.spec.as_ref()?.cluster_ip.as_ref()?.parse().ok()
}
