//! The broker's audit line. It never holds a header's value or a query string.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AuditRecord<'a> {
    /// When the request or connection ended.
    pub time: Timestamp,
    /// The record's id, which is also sent to the client with every answer that the broker itself makes.
    pub id: Cow<'a, str>,
    /// `NAMESPACE/NAME`
    pub sandbox: Cow<'a, str>,
    pub decision: Decision,
    pub protocol: Protocol,
    pub host: Cow<'a, str>,
    pub port: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<Cow<'a, str>>,
    /// Whether the request asked to open a WebSocket.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub websocket: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<Cow<'a, str>>,
    /// The keys of the credentials that were added.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub credentials: Cow<'a, [std::sync::Arc<str>]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    /// Body bytes from the sandbox.
    pub bytes_out: u64,
    /// Body bytes to the sandbox.
    pub bytes_in: u64,
    pub duration_ms: u64,
    /// Why it was refused, or did not end cleanly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Cow<'a, str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Decision {
    Allowed,
    /// The traffic was let through by Audit mode alone.
    WouldRefuse,
    Refused,
    /// The traffic was over a rate limit or one of the broker's own.
    Limited,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Protocol {
    Https,
    Http,
    /// TLS that the broker passed through unread.
    Tls,
    Tcp,
    /// A request for the signature of an SSH login, whose connection has a line of its own.
    SshAgent,
}
