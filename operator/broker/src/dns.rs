//! The sandbox's DNS server. It never asks another, so no name can carry data out.
//!
//! Every name, allowed or not, gets an address that leads to the broker. A client that wants a refused
//! host then learns why from a 403, where a failed lookup would tell it nothing.

use std::{io, net::IpAddr};

use hickory_resolver::proto::{
    op::{Message, MessageType, OpCode, ResponseCode},
    rr::{RData, Record, RecordType},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UdpSocket,
    time::timeout,
};

use crate::{broker::Broker, limits, settings::Settings, socket::Socket};

const TTL_SECONDS: u32 = 5;
/// A question is one name of at most 255 bytes, and perhaps some options.
const MAX_QUERY: usize = 1232;

pub async fn serve_udp(broker: &Broker, socket: UdpSocket) {
    let mut query = [0; MAX_QUERY];
    loop {
        if let Ok((length, peer)) = socket.recv_from(&mut query).await
            && let Some(settings) = broker.settings_for(peer.ip()).await
            && let Some(response) = respond(broker, &settings, &query[..length])
        {
            // A client that gets no answer asks again.
            let _ = socket.send_to(&response, peer).await;
        }
    }
}

pub async fn serve_tcp(broker: &Broker, mut socket: Socket, peer: IpAddr) -> io::Result<()> {
    let mut buffer = [0; MAX_QUERY];
    loop {
        let length = timeout(limits::HANDSHAKE_TIMEOUT, socket.read_u16()).await??;
        let query = buffer.get_mut(..length.into()).ok_or(io::ErrorKind::InvalidData)?;
        timeout(limits::HANDSHAKE_TIMEOUT, socket.read_exact(query)).await??;
        let settings = broker.settings_for(peer).await.ok_or(io::ErrorKind::PermissionDenied)?;
        let response = respond(broker, &settings, query).ok_or(io::ErrorKind::InvalidData)?;
        socket.write_all(&[&(response.len() as u16).to_be_bytes(), response.as_slice()].concat()).await?;
    }
}

fn respond(broker: &Broker, settings: &Settings, query: &[u8]) -> Option<Vec<u8>> {
    let request = Message::from_vec(query)
        .ok()
        .filter(|request| request.metadata.message_type == MessageType::Query)?;
    let mut response = Message::response(request.metadata.id, request.metadata.op_code);
    response.metadata.recursion_desired = request.metadata.recursion_desired;
    response.metadata.recursion_available = true;
    match (request.metadata.op_code, request.queries.as_slice()) {
        (OpCode::Query, [question]) => {
            match address_of(broker, settings, &question.name().to_ascii()) {
                Some(address) => {
                    let kind = if address.is_ipv4() { RecordType::A } else { RecordType::AAAA };
                    if question.query_type() == kind {
                        response.add_answer(Record::from_rdata(
                            question.name().clone(),
                            TTL_SECONDS,
                            RData::from(address),
                        ));
                    }
                }
                None => response.metadata.response_code = ResponseCode::NXDomain,
            }
            response.add_query(question.clone());
        }
        _ => response.metadata.response_code = ResponseCode::NotImp,
    }
    response.to_vec().ok()
}

fn address_of(broker: &Broker, settings: &Settings, name: &str) -> Option<IpAddr> {
    let destination = settings.locate(name).ok().filter(|_| !name.ends_with(".arpa."))?;
    Some(match &settings.services {
        Some(services) => {
            let alias = services.aliases.iter().find(|alias| alias.destination == destination);
            alias.map_or(services.address, |alias| alias.address)
        }
        None => broker.names.address_for(destination, broker.pod_address.is_ipv6()),
    })
}
