//! The request of an HTTP check, with its formats filled in.

use ringway_config::Address;
use ringway_config::script::Status;
use ringway_protocols::message::{BodySize, Head, HeadError, Version};

use crate::checks::outcome::Outcome;

pub struct Request<'a> {
    pub method: &'a str,
    pub uri: Vec<u8>,
    pub version: &'a str,
    pub fields: Vec<(&'a str, Vec<u8>)>,
    pub body: Option<Vec<u8>>,
}

impl Request<'_> {
    pub fn field(&self, name: &str) -> Option<&[u8]> {
        self.fields
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    /// Makes `uri`, which a format may have given, safe to send. An absolute one takes the `host` field.
    pub fn set_uri(&mut self, uri: &[u8]) {
        let authority = memchr::memmem::find(uri, b"://").filter(|_| !uri.starts_with(b"/"));
        let uri = match authority.map(|start| uri.split_at(start + 3)).zip(self.field("host")) {
            Some(((scheme, rest), host)) => {
                [scheme, host, &rest[memchr::memchr2(b'/', b'?', rest).unwrap_or(rest.len())..]]
                    .concat()
            }
            None if uri.is_empty() => b"/".into(),
            None => uri.into(),
        };
        self.uri.clear();
        for byte in uri {
            match byte.is_ascii_graphic() {
                true => self.uri.push(byte),
                false => self.uri.extend(format!("%{byte:02X}").bytes()),
            }
        }
    }

    /// In HTTP/1, with `connection: close` unless it has that field already.
    ///
    /// The codec's encoder is not used: a check's version and fields go out exactly as written.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes =
            [self.method.as_bytes(), b" ", &self.uri, b" ", self.version.as_bytes(), b"\r\n"]
                .concat();
        for (name, value) in &self.fields {
            bytes.extend([name.as_bytes(), b": ", value, b"\r\n"].into_iter().flatten());
        }
        if let BodySize::Known(length) = self.size() {
            bytes.extend(format!("content-length: {length}\r\n").bytes());
        }
        if self.field("connection").is_none() {
            bytes.extend(b"connection: close\r\n");
        }
        bytes.extend(b"\r\n".iter().chain(self.body.iter().flatten()));
        bytes
    }

    /// For a codec, which sees to the connection's own fields. A request without a `host` field gets
    /// `address` for one, since servers refuse HTTP/2 that has no authority.
    pub fn head(&self, address: &Address) -> Result<Head, Outcome> {
        let mut head = Head::new();
        let mut fill = || -> Result<(), HeadError> {
            head.set_method(self.method)?;
            head.set_target(&self.uri)?;
            self.fields.iter().try_for_each(|(name, value)| head.append(name, value))?;
            head.remove("connection");
            if self.field("host").is_none() {
                head.append("host", authority(address))
            } else {
                Ok(())
            }
        };
        fill().map_err(|error| {
            Outcome::with_info(Status::BadResponse, format!("the request cannot be sent: {error}"))
        })?;
        head.version = if self.version == "HTTP/1.0" { Version::Http10 } else { Version::Http11 };
        head.body = self.size();
        Ok(head)
    }

    fn size(&self) -> BodySize {
        match self.body.as_ref().map_or(0, Vec::len) {
            0 if !matches!(self.method, "POST" | "PUT" | "PATCH") => BodySize::None,
            length => BodySize::Known(length as u64),
        }
    }
}

pub fn authority(address: &Address) -> String {
    if let Address::Inet(address) = address { address.to_string() } else { "localhost".into() }
}
