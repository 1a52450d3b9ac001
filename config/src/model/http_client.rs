//! The requests that Ringway makes for itself.

use std::time::Duration;

use super::{TlsFile, Verify, Word};

/// The `httpclient.*` keywords.
#[derive(Clone, Debug, PartialEq)]
pub struct HttpClientSettings {
    /// False for `httpclient.resolvers.disabled on`.
    pub resolves: bool,
    /// The name of a `resolvers` section; `None` is `default`.
    pub resolvers: Option<Word>,
    pub prefers_ipv4: bool,
    /// How often a connection that failed is tried again.
    pub retries: u32,
    pub connect_timeout: Duration,
    /// `None` is `@system-ca`, whose absence fails each request and not the load.
    pub ca_file: Option<TlsFile>,
    /// Never [`Verify::Optional`].
    pub verify: Verify,
}

impl Default for HttpClientSettings {
    fn default() -> Self {
        Self {
            resolves: true,
            resolvers: None,
            prefers_ipv4: false,
            retries: 3,
            connect_timeout: Duration::from_secs(5),
            ca_file: None,
            verify: Verify::Required,
        }
    }
}
