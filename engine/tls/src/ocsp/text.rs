//! OCSP responses for people, in the layout of `openssl ocsp -text`.

use x509_parser::asn1_rs::FromDer;
use x509_parser::x509::X509Name;

use super::response::{Basic, Id, Status};
use super::{HASHES, OcspResponse, Staple};
use crate::der::Reader;
use crate::x509::{hex, long_algorithm, long_time, trim_serial};

impl OcspResponse {
    pub fn text(der: &[u8]) -> Result<String, String> {
        let basic = Basic::parse(der)?;
        let responder = basic.responder.map_or_else(hex, |name| {
            X509Name::from_der(name).map_or(hex(name), |(_, name)| crate::Name(&name).spaced())
        });
        let mut lines = vec![
            "OCSP Response Status: successful (0x0)".to_owned(),
            "Response Type: Basic OCSP Response".into(),
            "Version: 1 (0x0)".into(),
            format!("Responder Id: {responder}"),
            format!("Produced At: {}", long_time(basic.produced_at)),
            "Responses:".into(),
        ];
        for single in &basic.singles {
            let hash = HASHES.iter().find(|(_, oid, _)| *oid == single.id.hash);
            lines.push("Certificate ID:".into());
            lines.push(format!("  Hash Algorithm: {}", hash.map_or("unknown", |hash| hash.0)));
            lines.extend(single.id.lines());
            match single.status {
                Status::Good => lines.push("Cert Status: good".into()),
                Status::Unknown => lines.push("Cert Status: unknown".into()),
                Status::Revoked(time) => lines.extend([
                    "Cert Status: revoked".into(),
                    format!("Revocation Time: {}", long_time(time)),
                ]),
            }
            lines.push(format!("This Update: {}", long_time(single.this_update)));
            lines
                .extend(single.next_update.map(|time| format!("Next Update: {}", long_time(time))));
        }
        lines.push(format!("Signature Algorithm: {}", long_algorithm(basic.algorithm)));
        let lines = lines.iter().map(|line| format!("    {line}\n"));
        Ok(["OCSP Response Data:\n".to_owned()].into_iter().chain(lines).collect())
    }
}

impl Staple {
    /// What commands call it: its ID in hex.
    pub fn key(&self) -> String {
        hex(&self.id).to_ascii_lowercase()
    }

    /// The parts of its ID.
    pub fn id_text(&self) -> String {
        let lines = Id::read(&mut Reader(&self.id)).into_iter().flat_map(|id| id.lines());
        ["  Certificate ID:\n".into()]
            .into_iter()
            .chain(lines.map(|it| format!("  {it}\n")))
            .collect()
    }
}

impl Id<'_> {
    fn lines(&self) -> [String; 3] {
        [
            format!("  Issuer Name Hash: {}", hex(self.hashes[0])),
            format!("  Issuer Key Hash: {}", hex(self.hashes[1])),
            format!("  Serial Number: {}", hex(trim_serial(self.serial))),
        ]
    }
}
