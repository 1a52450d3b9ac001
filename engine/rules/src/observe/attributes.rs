//! The attributes of spans, by OpenTelemetry's semantic conventions for HTTP.

use std::net::SocketAddr;

use ringway_config::{Address, Server};
use ringway_protocols::message::{Head, Version};
use ringway_protocols::otlp::{self, Value};

use super::Tracer;
use crate::action::Parts;
use crate::{Sample, Scope};

/// Any other is `_OTHER`, so that clients cannot make up names for spans.
const METHODS: [&str; 9] =
    ["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"];

/// The conventions have the values of these parameters hidden, for they are signatures.
const SECRET_PARAMETERS: [&[u8]; 7] = [
    b"AWSAccessKeyId",
    b"Signature",
    b"sig",
    b"X-Amz-Credential",
    b"X-Amz-Security-Token",
    b"X-Amz-Signature",
    b"X-Goog-Signature",
];

/// Writes the attributes of one span.
pub(super) struct Attributes<'a> {
    pub out: Vec<u8>,
    pub tracer: &'a Tracer,
}

impl Attributes<'_> {
    /// Leaves out a value that is empty.
    pub fn text(&mut self, name: &str, value: impl AsRef<[u8]>) {
        if !value.as_ref().is_empty() {
            self.add(name, Value::Text(value.as_ref()));
        }
    }

    pub fn number(&mut self, name: &str, value: impl TryInto<i64>) {
        self.add(name, Value::Int(value.try_into().unwrap_or(i64::MAX)));
    }

    /// Leaves out one whose name the configuration has taken.
    pub fn add(&mut self, name: &str, value: Value) {
        if self.tracer.attributes.iter().all(|(taken, _)| taken != name) {
            otlp::attribute(&mut self.out, name, value, self.tracer.value_bytes);
        }
    }

    /// Returns what the span is called.
    pub fn method(&mut self, head: &Head) -> &'static str {
        let known = METHODS.into_iter().find(|name| name.as_bytes() == head.method_bytes());
        self.text("http.request.method", known.unwrap_or("_OTHER"));
        if known.is_none() {
            self.text("http.request.method_original", head.method_bytes());
        }
        known.unwrap_or("HTTP")
    }

    /// Those of a request that no rule has changed yet.
    pub fn of_arrival(&mut self, scope: &Scope) {
        let (head, is_secure) = (&scope.txn.request.head, scope.session.tls().is_some());
        let parts = Parts::of(head.target());
        self.text("url.scheme", if is_secure { "https" } else { "http" });
        self.text("url.path", parts.path);
        self.text("url.query", redact(parts.query.get(1..).unwrap_or_default()));
        let version = match head.version {
            Version::Http10 => "1.0",
            Version::Http11 => "1.1",
            Version::Http2 => "2",
            Version::Http3 => "3",
        };
        self.text("network.protocol.version", version);
        if let Some(host) = head.get("host") {
            let name = ringway_tls::without_port(host);
            let port = host.rsplit(|&byte| byte == b':').next().filter(|_| name.len() < host.len());
            let port = port.and_then(|port| str::from_utf8(port).ok()?.parse::<u16>().ok());
            self.text("server.address", name);
            self.number("server.port", port.unwrap_or(if is_secure { 443 } else { 80 }));
        }
        self.text("user_agent.original", head.get("user-agent").unwrap_or_default());
    }

    /// Those of a request that has ended, with the configuration's own.
    pub fn of_end(&mut self, scope: &Scope) {
        let facts = &scope.txn.facts;
        self.address(["client.address", "client.port"], scope.source());
        self.address(["network.peer.address", "network.peer.port"], scope.session.peer);
        facts
            .status
            .into_iter()
            .for_each(|status| self.number("http.response.status_code", status));
        self.number("http.request.size", facts.bytes_in);
        self.number("http.response.size", facts.bytes_out);
        self.text("ringway.frontend", scope.frontend().map_or("", |frontend| &frontend.name));
        self.names(scope, facts.server);
        facts.termination.into_iter().for_each(|letters| self.text("ringway.termination", letters));
        if facts.cache_hit.is_some() {
            self.add("ringway.cache_hit", Value::Bool(true));
        }
        for (name, expression) in &self.tracer.attributes {
            let value = match expression.get(scope) {
                None => continue,
                Some(Sample::Bool(flag)) => Value::Bool(flag),
                Some(Sample::Int(number)) => Value::Int(number),
                Some(Sample::Bin(bytes)) => Value::Bytes(bytes),
                Some(other) => Value::Text(other.to_str(scope.arena)),
            };
            otlp::attribute(&mut self.out, name, value, self.tracer.value_bytes);
        }
    }

    /// The names of the stream's backend, and of its server at `index`.
    pub fn names<'s>(&mut self, scope: &Scope<'s>, index: Option<usize>) -> Option<&'s Server> {
        let backend = scope.backend()?;
        self.text("ringway.backend", &backend.name);
        let server = backend.servers.get(index?)?;
        self.text("ringway.server", &server.name);
        Some(server)
    }

    /// Where `server` is. With the `request` that it gets, also the URL of that.
    pub fn of_server(&mut self, server: &Server, request: Option<&Head>) {
        let authority = match &server.address {
            Address::Inet(address) if !server.follows_client() => {
                let ip = address.ip().to_string();
                self.text("server.address", server.hostname.as_ref().unwrap_or(&ip));
                self.number("server.port", address.port());
                self.address(["network.peer.address", "network.peer.port"], Some(*address));
                address.to_string()
            }
            other => {
                self.text("server.address", other.to_string());
                "localhost".into()
            }
        };
        if let Some(head) = request {
            let scheme: &[u8] =
                if server.traffic_tls().is_some() { b"https://" } else { b"http://" };
            let parts = Parts::of(head.target());
            let (mark, query) = parts.query.split_at(parts.query.len().min(1));
            self.text(
                "url.full",
                [scheme, authority.as_bytes(), parts.path, mark, &redact(query)].concat(),
            );
        }
    }

    fn address(&mut self, names: [&str; 2], address: Option<SocketAddr>) {
        if let Some(address) = address {
            self.text(names[0], address.ip().to_canonical().to_string());
            self.number(names[1], address.port());
        }
    }
}

fn redact(query: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(query.len());
    for (index, pair) in query.split(|&byte| byte == b'&').enumerate() {
        out.extend((index > 0).then_some(b'&'));
        let name = memchr::memchr(b'=', pair).map(|end| &pair[..end]);
        match name.filter(|name| SECRET_PARAMETERS.contains(name)) {
            Some(name) => out.extend(name.iter().chain(b"=REDACTED")),
            None => out.extend_from_slice(pair),
        }
    }
    out
}
