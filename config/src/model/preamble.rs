//! What a connection to a server begins with.

use std::net::SocketAddr;

use super::{HealthCheck, Line};

/// A server's SOCKS4 and PROXY protocol settings.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Preamble {
    /// The SOCKS4 proxy that connections go through.
    pub socks4: Option<SocketAddr>,
    pub check_via_socks4: bool,
    pub proxy_v1: bool,
    /// Wins over `proxy_v1`.
    pub proxy_v2: bool,
    pub check_send_proxy: bool,
    pub extensions: ProxyExtensions,
    /// `set-proxy-v2-tlv-fmt`: a format for each type, in the order of the types.
    pub tlvs: Vec<(u8, Line)>,
}

/// `proxy-v2-options`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProxyExtensions {
    pub ssl: bool,
    pub cert_cn: bool,
    pub ssl_cipher: bool,
    pub cert_sig: bool,
    pub cert_key: bool,
    pub authority: bool,
    pub crc32c: bool,
    pub unique_id: bool,
}

impl Preamble {
    /// Whether traffic begins with a PROXY header.
    pub fn sends_header(&self) -> bool {
        self.proxy_v1 || self.proxy_v2
    }

    /// Whether `check` does. One that goes to another address or port must be told to.
    pub fn check_sends_header(&self, check: &HealthCheck) -> bool {
        self.check_send_proxy || (self.sends_header() && check.goes_with_traffic())
    }
}
