//! The content of a `ca-file` or a `crl-file`.

use std::path::Path;

use aws_lc_rs::digest;
use ringway_config::Invalid;
use serde::{Deserialize, Serialize};

use crate::Certificate;
use crate::files::pem::{self, Block};
use crate::verify::Crl;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BundleKind {
    CaFile,
    CrlFile,
}

impl BundleKind {
    pub fn keyword(self) -> &'static str {
        ["ca-file", "crl-file"][self as usize]
    }
}

/// Both lists are in DER. The revocation lists of a `ca-file` count only beside a `crl-file`.
#[derive(Clone, Debug, Default)]
pub struct Bundle {
    pub certificates: Vec<Vec<u8>>,
    pub lists: Vec<Vec<u8>>,
}

impl Bundle {
    /// Adds the blocks of a PEM text, which must have something of `kind`.
    pub fn add_text(&mut self, kind: BundleKind, name: &str, text: &str) -> Result<(), String> {
        let (path, mut added) = (Path::new(name), Self::default());
        let outcome = pem::blocks(path, text).and_then(|blocks| added.add(kind, path, blocks));
        outcome.and_then(|()| added.require(kind, path)).map_err(crate::store::explain)?;
        self.certificates.append(&mut added.certificates);
        self.lists.append(&mut added.lists);
        Ok(())
    }

    pub fn to_pem(&self) -> String {
        let certificates = self.certificates.iter().map(|der| pem::write("CERTIFICATE", der));
        certificates.chain(self.lists.iter().map(|der| pem::write("X509 CRL", der))).collect()
    }

    pub(crate) fn add(
        &mut self,
        kind: BundleKind,
        path: &Path,
        blocks: Vec<Block>,
    ) -> Result<(), Invalid> {
        for block in blocks {
            let wrong = |message: &str| pem::at(path, block.line, message);
            if block.is_certificate() && kind == BundleKind::CaFile {
                let damaged = || wrong("this certificate cannot be parsed");
                Certificate::parse(&block.der).ok_or_else(damaged)?;
                self.certificates.push(block.der);
            } else if block.label == "X509 CRL" {
                if kind == BundleKind::CrlFile {
                    Crl::parse(&block.der).map_err(wrong)?;
                }
                self.lists.push(block.der);
            }
        }
        Ok(())
    }

    pub(crate) fn require(&self, kind: BundleKind, path: &Path) -> Result<(), Invalid> {
        let lacks = |what| Err(Invalid::new(format!("{} holds no {what}", path.display())));
        match kind {
            BundleKind::CaFile if self.certificates.is_empty() => lacks("certificate"),
            BundleKind::CrlFile if self.lists.is_empty() => lacks("revocation list"),
            _ => Ok(()),
        }
    }

    pub(super) fn digest(&self) -> String {
        let mut hash = digest::Context::new(&digest::SHA256);
        self.certificates.iter().chain(&self.lists).for_each(|der| hash.update(der));
        crate::x509::hex(hash.finish().as_ref())
    }
}
