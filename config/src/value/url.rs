//! The URLs that Ringway sends its own requests to.

use std::net::IpAddr;

use url::{Position, Url};

use crate::problem::Invalid;

const MAX_BYTES: usize = 2048;

/// An `http` or `https` URL with a host, and no user.
pub struct HttpUrl(Url);

impl HttpUrl {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        if !["http", "https"].iter().any(|known| known.eq_ignore_ascii_case(scheme)) {
            return Err("the URL must start with `http://` or `https://`".into());
        } else if rest.starts_with(['/', '\\']) {
            // A browser would take the first part of the path for it.
            return Err("the URL has no host".into());
        }
        let url = Url::parse(text).map_err(|why| format!("the URL is not valid: {why}"))?;
        if !url.username().is_empty() || url.password().is_some() {
            Err("the URL may not hold a user or a password".into())
        } else if url.port() == Some(0) {
            Err("the URL's port must be from 1 to 65535".into())
        } else {
            Ok(Self(url))
        }
    }

    /// For one in a configuration, which must be written as it is sent.
    pub(crate) fn configured(text: &str) -> Result<Self, Invalid> {
        super::bounded(text, "a URL", MAX_BYTES)?;
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Invalid::new("the URL may have only visible ASCII characters"));
        }
        let url = Self::parse(text).map_err(Invalid::new)?;
        if url.ip().is_none() {
            super::dns_name(url.host())?;
        }
        Ok(url)
    }

    pub fn is_secure(&self) -> bool {
        self.0.scheme() == "https"
    }

    /// As the `host` field has it.
    pub fn authority(&self) -> &str {
        &self.0[Position::BeforeHost..Position::AfterPort]
    }

    pub fn target(&self, is_absolute: bool) -> &str {
        let start = if is_absolute { Position::BeforeScheme } else { Position::BeforePath };
        &self.0[start..Position::AfterQuery]
    }

    /// An IPv6 address is in brackets.
    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    /// The host without brackets.
    pub fn name(&self) -> &str {
        self.host().trim_start_matches('[').trim_end_matches(']')
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.name().parse().ok()
    }

    pub fn port(&self) -> u16 {
        self.0.port_or_known_default().unwrap_or_default()
    }
}
