//! The sandbox's ssh-agent. It lists public keys, and has the operator check and sign each login.

use std::{borrow::Cow, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use base64::prelude::*;
use cloister_wire::{
    AuditRecord, Decision, Protocol, SSH_SIGN_ROUTE, SshIdentity, SshSignAnswer, SshSignRequest,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::{Instant, timeout},
};

use crate::{broker::Broker, limits, operator, settings::Settings};

const FAILURE: u8 = 5;
const SUCCESS: u8 = 6;
const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
const EXTENSION: u8 = 27;
/// This is as long as sshd waits for a login.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Debug, PartialEq)]
enum Message<'a> {
    List,
    BindSession(&'a [u8]),
    Sign { public_key: &'a [u8], data: &'a [u8] },
}

fn split_string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_be_bytes(*length) as usize)
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// Adding, removing and locking keys are not among them.
fn parse(message: &[u8]) -> Option<Message<'_>> {
    match message {
        [REQUEST_IDENTITIES] => Some(Message::List),
        [EXTENSION, rest @ ..] => split_string(rest)
            .filter(|(name, _)| *name == b"session-bind@openssh.com")
            .map(|(_, body)| Message::BindSession(body)),
        [SIGN_REQUEST, rest @ ..] => {
            let (public_key, rest) = split_string(rest)?;
            Some(Message::Sign { public_key, data: split_string(rest)?.0 })
        }
        _ => None,
    }
}

pub async fn serve(broker: &Broker, mut client: impl AsyncRead + AsyncWrite + Unpin) -> Result<()> {
    // The first stands: a later one would hide that the agent has been forwarded.
    let mut session: Option<Vec<u8>> = None;
    loop {
        let length = timeout(IDLE_TIMEOUT, client.read_u32()).await?? as usize;
        ensure!(length <= limits::SSH_AGENT_MESSAGE, "the message is too long");
        let mut message = vec![0; length];
        timeout(limits::HANDSHAKE_TIMEOUT, client.read_exact(&mut message)).await??;
        let answer = match (parse(&message), broker.current()) {
            (Some(Message::List), Some(settings)) => Some(identities(&settings.ssh_identities)),
            (Some(Message::BindSession(body)), _) if session.is_none() => {
                session = Some(body.into());
                Some(vec![SUCCESS])
            }
            (Some(Message::Sign { public_key, data }), Some(settings)) => {
                Box::pin(sign(broker, &settings, public_key, session.as_deref().unwrap_or_default(), data))
                    .await
            }
            _ => None,
        };
        let answer = string(&answer.unwrap_or(vec![FAILURE]));
        timeout(limits::HANDSHAKE_TIMEOUT, async {
            client.write_all(&answer).await.and(client.flush().await)
        })
        .await??;
    }
}

fn identities(identities: &[SshIdentity]) -> Vec<u8> {
    let listed = identities.iter().flat_map(|identity| {
        [
            string(&BASE64_STANDARD.decode(&identity.public_key).unwrap_or_default()),
            string(identity.key.as_bytes()),
        ]
        .concat()
    });
    [IDENTITIES_ANSWER].into_iter().chain((identities.len() as u32).to_be_bytes()).chain(listed).collect()
}

async fn sign(
    broker: &Broker,
    settings: &Settings,
    public_key: &[u8],
    session: &[u8],
    data: &[u8],
) -> Option<Vec<u8>> {
    let public_key = BASE64_STANDARD.encode(public_key);
    let mut answer = None;
    // Two bindings may hold one key, each for servers of its own.
    for SshIdentity { key, .. } in
        settings.ssh_identities.iter().filter(|identity| identity.public_key == public_key)
    {
        let (session_binding, data) = (BASE64_STANDARD.encode(session), BASE64_STANDARD.encode(data));
        let (request, started) =
            (SshSignRequest { key: Arc::clone(key), session_binding, data }, Instant::now());
        let signed = operator::ask(broker, SSH_SIGN_ROUTE, &request).await;
        let (host, port, reason) = match signed
            .unwrap_or_else(|error| SshSignAnswer::Refused(format!("{error:#}")))
        {
            SshSignAnswer::Signed { signature, host, port } => {
                answer =
                    Some([vec![SIGN_RESPONSE], string(&BASE64_STANDARD.decode(signature).ok()?)].concat());
                broker.usage.note(settings, key, &settings.locate(&host).ok()?);
                (host, port, None)
            }
            SshSignAnswer::Refused(why) => {
                broker.operator.note_refusal(|| format!("Refused to sign with {key}: {why}"));
                ("0.0.0.0".into(), 0, Some(why))
            }
        };
        broker.audit.log.write(&AuditRecord {
            time: jiff::Timestamp::now(),
            id: format!("{:016x}", broker.audit.next_id()).into(),
            sandbox: Cow::Borrowed(&settings.sandbox),
            decision: if reason.is_none() { Decision::Allowed } else { Decision::Refused },
            protocol: Protocol::SshAgent,
            host: host.into(),
            port,
            method: None,
            path: None,
            websocket: false,
            rule: None,
            credentials: Cow::Borrowed(std::slice::from_ref(key)),
            status: None,
            bytes_out: 0,
            bytes_in: 0,
            duration_ms: started.elapsed().as_millis() as u64,
            reason: reason.map(Cow::Owned),
        });
        if answer.is_some() {
            break;
        }
    }
    answer
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_request_is_read_whole_or_not_at_all(public_key: Vec<u8>, data: Vec<u8>, cut: prop::sample::Index) {
            let message = [vec![SIGN_REQUEST], string(&public_key), string(&data)].concat();
            prop_assert_eq!(parse(&message), Some(Message::Sign { public_key: &public_key, data: &data }));
            prop_assert_eq!(parse(&message[..cut.index(message.len())]), None);
        }

        #[test]
        fn no_other_kind_of_request_is_understood(kind in 14..=255u8, body: Vec<u8>) {
            let message = [vec![kind], body].concat();
            prop_assert_eq!(parse(&message), None);
        }
    }
}
