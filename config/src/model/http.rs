//! What a proxy adds to HTTP messages, and what it answers by itself.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::{Line, Location, Word};

/// The statuses that an error page can be set for.
pub const ERROR_STATUSES: [u16; 21] = [
    200, 400, 401, 403, 404, 405, 407, 408, 410, 413, 414, 421, 422, 425, 429, 431, 500, 501, 502,
    503, 504,
];

/// Settings that frontends and backends both have. The halves of a `listen` have equal ones.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HttpOptions {
    pub stats: Option<std::sync::Arc<super::StatsPage>>,
    pub compression: Option<Arc<super::Compression>>,
    /// `option forwardfor`
    pub forward_for: Option<AddressField>,
    /// `option originalto`; `if_none` is never set.
    pub original_to: Option<AddressField>,
    /// `option http-buffer-request`
    pub buffer_request: bool,
    /// `option http-restrict-req-hdr-names`
    pub odd_field_names: OddFieldNames,
    /// `timeout tarpit`; if unset, `timeout connect` applies.
    pub tarpit_timeout: Option<Duration>,
    /// `unique-id-format`: one word, a log format.
    pub unique_id_format: Option<Line>,
    /// Those of `defaults` first, then in file order. A later page replaces an earlier one.
    /// Proxies that add none share their `defaults`' list.
    pub error_pages: Arc<Vec<ErrorPage>>,
}

/// A request field that carries one of the connection's addresses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddressField {
    /// `header`, as written; `None` is the option's usual field.
    pub name: Option<String>,
    /// Addresses in this network are not passed on.
    pub except: Option<Network>,
    /// Add the field only if the request has none.
    pub if_none: bool,
}

/// An IP address and a mask of the same family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    pub address: IpAddr,
    pub mask: IpAddr,
}

impl Network {
    /// Addresses of the other family are never inside.
    pub fn contains(&self, ip: IpAddr) -> bool {
        match (self.address, self.mask, ip) {
            (IpAddr::V4(own), IpAddr::V4(mask), IpAddr::V4(ip)) => own & mask == ip & mask,
            (IpAddr::V6(own), IpAddr::V6(mask), IpAddr::V6(ip)) => own & mask == ip & mask,
            _ => false,
        }
    }
}

/// `option forwarded`: the parameters of the RFC 7239 field. `None` leaves one out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Forwarded {
    pub proto: bool,
    pub host: Option<ForwardedValue>,
    pub by: Option<ForwardedValue>,
    /// Counts only with `by`.
    pub by_port: Option<ForwardedValue>,
    /// `for`
    pub client: Option<ForwardedValue>,
    /// `for_port`; counts only with `client`.
    pub client_port: Option<ForwardedValue>,
}

/// Where a parameter of `Forwarded` comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ForwardedValue {
    /// The request or its connection.
    Usual,
    /// One word, a sample expression.
    Expression(Line),
}

/// What becomes of a request field whose name has more than letters, digits and hyphens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OddFieldNames {
    #[default]
    Preserve,
    Delete,
    /// The request gets a 403.
    Reject,
}

/// One line that sets error pages. Every status is one of [`ERROR_STATUSES`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ErrorPage {
    /// `errorfile`
    File(ErrorFile),
    /// `errorfiles`: from the [`HttpErrors`] of this name, which exists. No statuses means all.
    Import { section: Word, statuses: Vec<u16> },
    /// `errorloc`, `errorloc302` or `errorloc303`: answer `status` with a redirect of `code`.
    Redirect { status: u16, code: u16, url: String },
    /// `http-error`: the line starts at `status`.
    Rule(Line),
}

/// A file that holds a whole HTTP response. It has not been read yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorFile {
    pub status: u16,
    /// With `default-path` applied.
    pub path: PathBuf,
    /// The path as written, for diagnostics.
    pub word: Word,
}

/// An `http-errors` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HttpErrors {
    pub name: String,
    pub location: Location,
    /// In file order. A later file replaces an earlier one.
    pub files: Vec<ErrorFile>,
}
