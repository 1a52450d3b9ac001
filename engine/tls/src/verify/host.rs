//! Whether a server's certificate is for the name that was asked for.

use std::net::IpAddr;

use rustls::pki_types::ServerName;
use x509_parser::extensions::GeneralName;

use crate::Certificate;
use crate::x509::ip_address;

/// The common name counts only in a certificate that has no DNS name (RFC 6125, 6.4.4), and only
/// if no authority has constraints, for those are not applied to it.
pub(crate) fn has_name(certificate: &Certificate, name: &ServerName, is_constrained: bool) -> bool {
    let text = name.to_str();
    let text = text.trim_end_matches('.');
    let by_extension = match name {
        ServerName::IpAddress(ip) => certificate.general_names().iter().any(|own| {
            matches!(own, GeneralName::IPAddress(own) if ip_address(own) == Some(IpAddr::from(*ip)))
        }),
        _ => certificate.dns_names().any(|pattern| matches(pattern, text)),
    };
    let uses_common_name = !is_constrained && certificate.dns_names().next().is_none();
    let is_host = matches!(name, ServerName::DnsName(_));
    let fits = |own: &str| if is_host { matches(own, text) } else { own == text };
    by_extension || (uses_common_name && certificate.subject().values("CN").any(|own| fits(&own)))
}

/// A `*` stands for the whole of the first label, and for nothing else.
fn matches(pattern: &str, name: &str) -> bool {
    match (pattern.strip_prefix("*."), name.split_once('.')) {
        (Some(parent), Some((_, rest))) => parent.eq_ignore_ascii_case(rest),
        _ => pattern.eq_ignore_ascii_case(name),
    }
}
