//! The pod's nftables rules. `nft list ruleset` in its network namespace shows them as:
//!
//! ```text
//! table inet cloister {
//!   chain capture { type nat hook output priority dstnat
//!     meta skuid BROKER accept
//!     oif lo accept
//!     udp dport 53, tcp dport 53    dnat to LOOPBACK:DNS_PORT
//!     tcp                           dnat to LOOPBACK:CAPTURE_PORT
//!   }
//!   chain fence { type filter hook output priority filter; policy drop
//!     meta skuid BROKER accept
//!     oif lo accept
//!     daddr LOOPBACK accept
//!     tcp sport RUNNER_PORT ct direction reply accept
//!     meta skuid != BROKER drop
//!     tcp, icmpv6 accept
//!   }
//! }
//! ```
//!
//! The last rule sees only packets that no process owns: the tail of a closed connection, and neighbour
//! discovery. No rule accepts established flows, or the sandbox could ride on one of the broker's by
//! reusing its port. A dropped packet fails its `send` at once.
//!
//! The runner may only answer: on a connection that came in to its port, which it holds from before the
//! command starts. One that the sandbox opens, from whatever port, goes to the broker.

use std::{
    ffi::CStr,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use anyhow::Result;
use cloister_wire::layout::{BROKER_USER, CAPTURE_PORT, DNS_PORT, RUNNER_PORT};
use netlink_bindings::{
    nftables::{
        Chained, CmpOps, CtKeys, MetaKeys, Nfgenmsg, PayloadBase, PushExprListAttrs, Registers, VerdictCode,
    },
    traits::Pusher,
};
use netlink_socket2::NetlinkSocket;

const TABLE: &CStr = c"cloister";
// These values are from the kernel's netfilter headers.
const SUBSYSTEM_NFTABLES: u16 = 10;
const FAMILY_INET: u8 = 1;
const FAMILY_IPV4: u8 = 2;
const FAMILY_IPV6: u8 = 10;
const HOOK_OUTPUT: u32 = 3;
const DESTINATION_NAT: u32 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const DIRECTION_REPLY: u8 = 1;
const LOOPBACK_INTERFACE: u32 = 1;
const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

#[derive(Clone, Copy)]
enum Step {
    FromBroker,
    FromAnotherUser,
    ViaLoopback,
    Protocol(u8),
    SameFamilyAs(IpAddr),
    ToAddress(IpAddr),
    FromPort(u16),
    ToPort(u16),
    IsReply,
    Redirect(IpAddr, u16),
    Verdict(VerdictCode),
}
use Step::*;

struct Chain {
    name: &'static CStr,
    kind: &'static CStr,
    priority: i32,
    policy: VerdictCode,
    rules: Vec<Vec<Step>>,
}

fn chains() -> [Chain; 2] {
    let accept = Verdict(VerdictCode::Accept);
    let mut capture = vec![vec![FromBroker, accept], vec![ViaLoopback, accept]];
    let mut fence = capture.clone();
    for loopback in LOOPBACKS {
        let family = SameFamilyAs(loopback);
        capture.extend(
            [UDP, TCP]
                .map(|protocol| vec![family, Protocol(protocol), ToPort(53), Redirect(loopback, DNS_PORT)]),
        );
        capture.push(vec![family, Protocol(TCP), Redirect(loopback, CAPTURE_PORT)]);
        fence.push(vec![family, ToAddress(loopback), accept]);
    }
    fence.push(vec![Protocol(TCP), FromPort(RUNNER_PORT), IsReply, accept]);
    fence.push(vec![FromAnotherUser, Verdict(VerdictCode::Drop)]);
    fence.extend([TCP, ICMPV6].map(|protocol| vec![Protocol(protocol), accept]));
    [
        Chain { name: c"capture", kind: c"nat", priority: -100, policy: VerdictCode::Accept, rules: capture },
        Chain { name: c"fence", kind: c"filter", priority: 0, policy: VerdictCode::Drop, rules: fence },
    ]
}

/// One transaction, so that a restarted broker replaces its rules with no gap.
pub fn install() -> Result<()> {
    let mut socket = NetlinkSocket::new();
    let mut batch_header = Nfgenmsg::new();
    batch_header.set_res_id(SUBSYSTEM_NFTABLES);
    let inet = Nfgenmsg { nfgen_family: FAMILY_INET, ..Default::default() };

    let mut batch = Chained::new(socket.reserve_seq(256));
    batch.request().op_batch_begin_do(&batch_header);
    batch.request().op_newtable_do(&inet).encode().push_name(TABLE);
    for Chain { name, kind, priority, policy, rules } in chains() {
        let mut request = batch.request().set_create().op_newchain_do(&inet);
        let chain =
            request.encode().push_table(TABLE).push_name(name).push_type(kind).push_policy(policy as u32);
        chain.nested_hook().push_num(HOOK_OUTPUT).push_priority(priority).end_nested();
        drop(request);
        batch.request().op_delrule_do(&inet).encode().push_table(TABLE).push_chain(name);
        for rule in rules {
            let mut request = batch.request().set_create().set_append().op_newrule_do(&inet);
            let expressions = request.encode().push_table(TABLE).push_chain(name).nested_expressions();
            rule.into_iter().fold(expressions, encode).end_nested();
        }
    }
    batch.request().op_batch_end_do(&batch_header);
    Ok(socket.request_chained(&batch.finalize())?.recv_all()?)
}

const FIRST: u32 = Registers::Reg1 as u32;
const SECOND: u32 = Registers::Reg2 as u32;

fn encode<P: Pusher>(list: PushExprListAttrs<P>, step: Step) -> PushExprListAttrs<P> {
    match step {
        FromBroker => compare(meta(list, MetaKeys::Skuid), CmpOps::Eq, &BROKER_USER.to_ne_bytes()),
        FromAnotherUser => compare(meta(list, MetaKeys::Skuid), CmpOps::Neq, &BROKER_USER.to_ne_bytes()),
        ViaLoopback => compare(meta(list, MetaKeys::Oif), CmpOps::Eq, &LOOPBACK_INTERFACE.to_ne_bytes()),
        Protocol(protocol) => compare(meta(list, MetaKeys::L4Proto), CmpOps::Eq, &[protocol]),
        SameFamilyAs(address) => compare(meta(list, MetaKeys::Nfproto), CmpOps::Eq, &[family(address)]),
        ToAddress(address) => {
            let offset = if address.is_ipv4() { 16 } else { 24 };
            header_is(list, PayloadBase::NetworkHeader, offset, &octets(address))
        }
        IsReply => {
            let tracked =
                list.nested_elem().nested_data_ct().push_dreg(FIRST).push_key(CtKeys::Direction as u32);
            compare(tracked.end_nested().end_nested(), CmpOps::Eq, &[DIRECTION_REPLY])
        }
        FromPort(port) => header_is(list, PayloadBase::TransportHeader, 0, &port.to_be_bytes()),
        ToPort(port) => header_is(list, PayloadBase::TransportHeader, 2, &port.to_be_bytes()),
        Redirect(address, port) => {
            let list = load(load(list, FIRST, &octets(address)), SECOND, &port.to_be_bytes());
            let nat = list
                .nested_elem()
                .nested_data_nat()
                .push_type(DESTINATION_NAT)
                .push_family(family(address).into());
            nat.push_reg_addr_min(FIRST).push_reg_proto_min(SECOND).end_nested().end_nested()
        }
        Verdict(code) => {
            let immediate =
                list.nested_elem().nested_data_immediate().push_dreg(Registers::RegVerdict as u32);
            immediate
                .nested_data()
                .nested_verdict()
                .push_code(code as u32)
                .end_nested()
                .end_nested()
                .end_nested()
                .end_nested()
        }
    }
}

fn meta<P: Pusher>(list: PushExprListAttrs<P>, key: MetaKeys) -> PushExprListAttrs<P> {
    list.nested_elem().nested_data_meta().push_dreg(FIRST).push_key(key as u32).end_nested().end_nested()
}

fn header_is<P: Pusher>(
    list: PushExprListAttrs<P>,
    base: PayloadBase,
    offset: u32,
    value: &[u8],
) -> PushExprListAttrs<P> {
    let payload = list.nested_elem().nested_data_payload().push_dreg(FIRST).push_base(base as u32);
    compare(
        payload.push_offset(offset).push_len(value.len() as u32).end_nested().end_nested(),
        CmpOps::Eq,
        value,
    )
}

fn compare<P: Pusher>(list: PushExprListAttrs<P>, operator: CmpOps, value: &[u8]) -> PushExprListAttrs<P> {
    let comparison = list.nested_elem().nested_data_cmp().push_sreg(FIRST).push_op(operator as u32);
    comparison.nested_data().push_value(value).end_nested().end_nested().end_nested()
}

fn load<P: Pusher>(list: PushExprListAttrs<P>, register: u32, value: &[u8]) -> PushExprListAttrs<P> {
    let immediate = list.nested_elem().nested_data_immediate().push_dreg(register);
    immediate.nested_data().push_value(value).end_nested().end_nested().end_nested()
}

fn family(address: IpAddr) -> u8 {
    if address.is_ipv4() { FAMILY_IPV4 } else { FAMILY_IPV6 }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}
