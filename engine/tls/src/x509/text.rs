//! Certificates and revocation lists for people, as HAProxy's commands show them.

use x509_parser::asn1_rs::FromDer;
use x509_parser::revocation_list::CertificateRevocationList;
use x509_parser::time::ASN1Time;

use super::{Certificate, Name, algorithm_name, fingerprint, trim_serial};

impl Certificate<'_> {
    /// A line for each field.
    pub fn details(&self) -> String {
        let validity = self.x509.validity();
        let fields = [
            ("Serial", hex(self.serial())),
            ("notBefore", long_time(validity.not_before.timestamp())),
            ("notAfter", long_time(validity.not_after.timestamp())),
            ("Subject Alternative Name", self.alternative_names().unwrap_or_default()),
            ("Algorithm", self.key_description().unwrap_or_default()),
            ("SHA1 FingerPrint", hex(fingerprint(self.der).as_ref())),
            ("Subject", self.subject().one_line()),
            ("Issuer", self.issuer().one_line()),
        ];
        fields.map(|(name, value)| format!("{name}: {value}\n")).concat()
    }
}

/// The fields of a revocation list, and what it revokes.
pub fn revocation_details(der: &[u8]) -> String {
    let Ok((_, list)) = CertificateRevocationList::from_der(der) else { return String::new() };
    let mut text = format!(
        "Version {}\nSignature Algorithm: {}\nIssuer: {}\nLast Update: {}\nNext Update: {}\n",
        list.version().map_or(1, |version| version.0.saturating_add(1)),
        long_algorithm(algorithm_name(&list.signature_algorithm.algorithm)),
        Name(list.issuer()).one_line(),
        long_time(list.last_update().timestamp()),
        list.next_update().map_or("NONE".into(), |time| long_time(time.timestamp())),
    );
    let mut revoked = list.iter_revoked_certificates().peekable();
    text += revoked.peek().map_or("No Revoked Certificates.\n", |_| "Revoked Certificates:\n");
    text.extend(revoked.map(|own| {
        let (serial, date) = (hex(trim_serial(own.raw_serial())), own.revocation_date.timestamp());
        format!("    Serial Number: {serial}\n        Revocation Date: {}\n", long_time(date))
    }));
    text
}

/// Seconds since 1970 as `Jun  1 08:55:04 2021 GMT`.
pub fn long_time(seconds: i64) -> String {
    let Ok(time) = ASN1Time::from_timestamp(seconds) else { return "-".into() };
    let time = time.to_datetime();
    let ((hour, minute, second), month) = (time.to_hms(), time.month().to_string());
    format!("{month:.3} {:2} {hour:02}:{minute:02}:{second:02} {} GMT", time.day(), time.year())
}

pub(crate) fn long_algorithm(short: Option<&str>) -> String {
    let short = short.unwrap_or("unknown");
    let hash = short.strip_prefix("RSA-").map(str::to_ascii_lowercase);
    hash.map_or(short.into(), |hash| format!("{hash}WithRSAEncryption"))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}
