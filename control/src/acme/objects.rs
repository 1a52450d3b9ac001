//! What an authority sends (RFC 8555, section 7.1), as far as Ringway reads it.

use serde::Deserialize;

/// The most characters of an authority's text that reach a log.
const MAX_TEXT_CHARS: usize = 500;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Directory {
    pub new_nonce: String,
    pub new_account: String,
    pub new_order: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Pending,
    Ready,
    Processing,
    Valid,
    /// Invalid, expired, deactivated or revoked.
    #[serde(other)]
    Failed,
}

#[derive(Deserialize)]
pub struct Order {
    pub status: Status,
    pub authorizations: Vec<String>,
    pub finalize: String,
    pub certificate: Option<String>,
    pub error: Option<Problem>,
}

#[derive(Deserialize)]
pub struct Authorization {
    pub status: Status,
    pub identifier: Named,
    #[serde(default)]
    pub wildcard: bool,
    #[serde(default)]
    pub challenges: Vec<Challenge>,
}

#[derive(Deserialize)]
pub struct Named {
    pub value: String,
}

#[derive(Deserialize)]
pub struct Challenge {
    #[serde(rename = "type")]
    pub kind: String,
    pub url: String,
    pub status: Status,
    #[serde(default)]
    pub token: String,
    /// Of `dns-persist-01`.
    #[serde(default, rename = "issuer-domain-names")]
    pub issuers: Vec<String>,
    pub error: Option<Problem>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Problem {
    #[serde(rename = "type")]
    kind: String,
    detail: String,
    subproblems: Vec<Problem>,
}

impl Problem {
    /// Such as `badNonce`.
    pub fn name(&self) -> &str {
        self.kind.strip_prefix("urn:ietf:params:acme:error:").unwrap_or(&self.kind)
    }

    /// On one line of bounded length.
    pub fn describe(&self) -> String {
        let details = [self].into_iter().chain(&self.subproblems).map(|each| each.detail.as_str());
        tame(&format!("{}: {}", self.name(), details.collect::<Vec<_>>().join("; ")))
    }
}

/// Makes an authority's text fit for a log.
pub fn tame(text: &str) -> String {
    text.chars().take(MAX_TEXT_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
