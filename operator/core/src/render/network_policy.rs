//! The second wall: NetworkPolicies that let out only the ports and ranges that the rules need.

use std::collections::{BTreeMap, BTreeSet};

use cloister_api::resources::Placement;
use cloister_policy::{Policy, Rule, ServiceName, Target, special_ranges_within};
use cloister_wire::layout;
use ipnet::IpNet;
use k8s_openapi::{
    api::networking::v1::{
        IPBlock, NetworkPolicy, NetworkPolicyEgressRule as Egress, NetworkPolicyIngressRule as Ingress,
        NetworkPolicyPeer as Peer, NetworkPolicyPort as Port, NetworkPolicySpec,
    },
    apimachinery::pkg::{
        apis::meta::v1::{LabelSelector, ObjectMeta},
        util::intstr::IntOrString,
    },
};

use crate::{
    group::PodGroup,
    meta::{COMPONENT_LABEL, Component},
    state::Observed,
};

const DEFAULT_DENY: &str = "cloister-runners";
/// These are IPv4, global IPv6, and IPv4 through NAT64.
const INTERNET: [&str; 3] = ["0.0.0.0/0", "2000::/3", "64:ff9b::/96"];

pub fn network_policies(
    observed: &Observed,
    group: &PodGroup,
    placement: Placement,
    policy: &Policy,
) -> Vec<NetworkPolicy> {
    let of = |component: Component, ingress, egress| NetworkPolicy {
        metadata: group.metadata(component),
        spec: Some(allowing(group.selector(component), ingress, egress)),
    };
    let own = |component: Component| {
        Some(vec![Peer { pod_selector: Some(matching(group.selector(component))), ..Default::default() }])
    };
    let scrapers = &observed.installation().settings.broker.metrics_from;
    let scraping = Ingress { from: Some(scrapers.clone()), ports: Some(vec![tcp(layout::METRICS_PORT)]) };
    let mut ingress = Vec::from_iter((!scrapers.is_empty()).then_some(scraping));
    let egress = broker_egress(observed, policy);
    let operator_pods =
        pods_in(&observed.installation().namespace, observed.installation().settings.operator_labels.clone());
    let calls = Ingress { from: Some(vec![operator_pods]), ports: Some(vec![tcp(layout::RUNNER_PORT)]) };
    if placement == Placement::Sidecar {
        ingress.push(calls);
        return vec![of(Component::Sandbox, ingress, egress)];
    }
    ingress.push(Ingress { from: own(Component::Runner), ports: None });
    let to_broker = Egress { to: own(Component::Broker), ports: None };
    vec![of(Component::Broker, ingress, egress), of(Component::Runner, vec![calls], vec![to_broker])]
}

pub fn default_deny(namespace: &str) -> NetworkPolicy {
    let labels = BTreeMap::from([(COMPONENT_LABEL.to_owned(), Component::Runner.label().to_owned())]);
    let metadata = ObjectMeta {
        name: Some(DEFAULT_DENY.into()),
        namespace: Some(namespace.into()),
        labels: Some(labels.clone()),
        ..Default::default()
    };
    NetworkPolicy { metadata, spec: Some(allowing(labels, Vec::new(), Vec::new())) }
}

fn allowing(pods: BTreeMap<String, String>, ingress: Vec<Ingress>, egress: Vec<Egress>) -> NetworkPolicySpec {
    NetworkPolicySpec {
        pod_selector: Some(matching(pods)),
        policy_types: Some(vec!["Ingress".into(), "Egress".into()]),
        // They are applied even when empty, so that a rule that somebody adds is taken out again.
        ingress: Some(ingress),
        egress: Some(egress),
    }
}

fn broker_egress(observed: &Observed, policy: &Policy) -> Vec<Egress> {
    let settings = &observed.installation().settings;
    let to = |peers: Vec<Peer>, ports: Vec<Port>| Egress { to: Some(peers), ports: Some(ports) };
    let tcp_ports = |ports: &BTreeSet<u16>| ports.iter().copied().map(tcp).collect();
    let block = |cidr: &IpNet| address_block(cidr, special_ranges_within(cidr, &policy.cluster_ranges));
    let operator_pods = pods_in(&observed.installation().namespace, settings.operator_labels.clone());
    let mut egress = vec![
        to(settings.dns_peers.clone(), vec![Port { protocol: Some("UDP".into()), ..tcp(53) }, tcp(53)]),
        to(vec![operator_pods], vec![tcp(layout::OPERATOR_PORT)]),
    ];

    let (mut host_ports, mut cidr_ports) = (BTreeSet::new(), BTreeMap::<IpNet, BTreeSet<u16>>::new());
    for rule in policy.granted() {
        match &rule.target {
            Target::Host(_) => host_ports.extend(&rule.ports),
            Target::Cidr(cidr) => cidr_ports.entry(*cidr).or_default().extend(&rule.ports),
            Target::Service(service) => egress.extend(service_egress(observed, service, rule)),
        }
    }
    egress.extend(cidr_ports.iter().map(|(cidr, ports)| to(vec![block(cidr)], tcp_ports(ports))));
    if policy.agent.audit || !host_ports.is_empty() {
        let internet =
            INTERNET.iter().filter_map(|cidr| cidr.parse().ok()).map(|cidr| block(&cidr)).collect();
        egress.push(to(
            internet,
            if policy.agent.audit { vec![Port { port: None, ..tcp(0) }] } else { tcp_ports(&host_ports) },
        ));
        let proxy = &settings.broker.upstream_proxy;
        if !proxy.host.is_empty() {
            let peers = proxy.cidrs.iter().map(|cidr| address_block(cidr, Vec::new())).collect();
            egress.push(Egress {
                to: (!proxy.cidrs.is_empty()).then_some(peers),
                ports: Some(vec![tcp(proxy.port)]),
            });
        }
    }
    egress
}

/// A policy sees the pods and ports behind a Service. One without a selector has none, and opens nothing.
pub fn service_egress(observed: &Observed, name: &ServiceName, rule: &Rule) -> Option<Egress> {
    let service = observed.services().get(&name.namespace, &name.name)?;
    let spec = service.spec.as_ref()?;
    let selector = spec.selector.clone().filter(|selector| !selector.is_empty())?;
    let named = spec
        .ports
        .iter()
        .flatten()
        .filter(|port| u16::try_from(port.port).is_ok_and(|port| rule.has_port(port)));
    let ports: Vec<_> = named
        .map(|port| Port { port: port.target_port.clone().or(Some(IntOrString::Int(port.port))), ..tcp(0) })
        .collect();
    (!ports.is_empty())
        .then(|| Egress { to: Some(vec![pods_in(&name.namespace, selector)]), ports: Some(ports) })
}

fn address_block(cidr: &IpNet, except: Vec<IpNet>) -> Peer {
    let except =
        (!except.is_empty()).then(|| IpNet::aggregate(&except).iter().map(IpNet::to_string).collect());
    Peer { ip_block: Some(IPBlock { cidr: cidr.trunc().to_string(), except }), ..Default::default() }
}

pub fn pods_in(namespace: &str, labels: BTreeMap<String, String>) -> Peer {
    let namespace_selector =
        Some(matching([("kubernetes.io/metadata.name".into(), namespace.into())].into()));
    Peer { namespace_selector, pod_selector: Some(matching(labels)), ip_block: None }
}

fn matching(labels: BTreeMap<String, String>) -> LabelSelector {
    LabelSelector { match_labels: Some(labels), match_expressions: None }
}

fn tcp(port: u16) -> Port {
    Port { protocol: Some("TCP".into()), port: Some(IntOrString::Int(port.into())), end_port: None }
}
