//! Certificates, made when a test runs.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair, SerialNumber};
use ringway_tls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tempfile::TempDir;

use super::Ringway;

/// A certificate with its key, and the certificates above it but for the root.
pub struct Holder {
    pub der: CertificateDer<'static>,
    pub pem: String,
    params: CertificateParams,
    key: KeyPair,
    above: Vec<(CertificateDer<'static>, String)>,
}

impl Holder {
    /// Self-signed. `name` is its common name and, if it has a dot, its DNS name.
    pub fn new(name: &str, change: impl FnOnce(&mut CertificateParams)) -> Self {
        Self::make(name, p256(), None, change)
    }

    pub fn root(name: &str) -> Self {
        Self::new(name, as_authority)
    }

    pub fn issue(&self, name: &str) -> Self {
        self.issue_with(name, |_| ())
    }

    pub fn issue_with(&self, name: &str, change: impl FnOnce(&mut CertificateParams)) -> Self {
        Self::make(name, p256(), Some(self), change)
    }

    pub fn issue_rsa(&self, name: &str) -> Self {
        Self::make(
            name,
            KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap(),
            Some(self),
            |_| (),
        )
    }

    fn make(
        name: &str,
        key: KeyPair,
        issuer: Option<&Self>,
        change: impl FnOnce(&mut CertificateParams),
    ) -> Self {
        let hosts = Vec::from_iter(name.contains('.').then(|| name.to_owned()));
        let mut params = CertificateParams::new(hosts).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params.serial_number = Some(SerialNumber::from(fastrand::u64(1 << 63..)));
        params.not_after = rcgen::date_time_ymd(2149, 1, 2);
        change(&mut params);
        let made = match issuer {
            Some(issuer) => params.signed_by(&key, &issuer.issuer()).unwrap(),
            None => params.self_signed(&key).unwrap(),
        };
        // A root is in no chain, and marks its own list so.
        let above = issuer.map_or(vec![(made.der().clone(), String::new())], |issuer| {
            let is_root = issuer.above.first().is_some_and(|(der, _)| *der == issuer.der);
            let own = [(issuer.der.clone(), issuer.pem.clone())];
            if is_root { Vec::new() } else { [&own[..], &issuer.above].concat() }
        });
        Self { der: made.der().clone(), pem: made.pem(), params, key, above }
    }

    fn issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &self.key)
    }

    /// A revocation list that is due to be replaced in `year`.
    pub fn revoke(&self, holders: &[&Self], year: i32) -> String {
        let this_update = rcgen::date_time_ymd(2000, 1, 1);
        let entry = |holder: &&Self| rcgen::RevokedCertParams {
            serial_number: holder.params.serial_number.clone().unwrap(),
            revocation_time: this_update,
            reason_code: None,
            invalidity_date: None,
        };
        let list = rcgen::CertificateRevocationListParams {
            this_update,
            next_update: rcgen::date_time_ymd(year, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: holders.iter().map(entry).collect(),
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        list.signed_by(&self.issuer()).unwrap().pem().unwrap()
    }

    pub fn key_pem(&self) -> String {
        self.key.serialize_pem()
    }

    /// The certificate, its chain and its key.
    pub fn bundle(&self) -> String {
        let above: String = self.above.iter().map(|(_, pem)| &**pem).collect();
        format!("{}{above}{}", self.pem, self.key_pem())
    }

    pub fn chain_and_key(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let above = self.above.iter().map(|(der, _)| der.clone()).filter(|der| *der != self.der);
        let chain = [self.der.clone()].into_iter().chain(above).collect();
        (chain, self.key.serialize_der().try_into().unwrap())
    }
}

fn p256() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}

pub fn as_authority(params: &mut CertificateParams) {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
}

pub fn as_expired(params: &mut CertificateParams) {
    params.not_after = rcgen::date_time_ymd(2001, 1, 1);
}

/// A folder with a root in `ca.pem`, and a certificate for `a.test` in `a.pem`.
pub struct Pki {
    pub root: Holder,
    pub site: Holder,
    folder: TempDir,
}

impl Pki {
    pub fn new() -> Self {
        let root = Holder::root("root");
        let pki = Self { site: root.issue("a.test"), root, folder: TempDir::new().unwrap() };
        pki.write("ca.pem", &pki.root.pem).write("a.pem", pki.site.bundle());
        pki
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
        self
    }

    /// A haproxy.cfg for one core, with paths that start here. `text` goes on from inside `global`,
    /// and in it `LISTEN` starts a section `web` in HTTP mode, and `BIND` a TLS bind.
    pub fn config(&self, text: &str) -> String {
        let listen = "\ndefaults\n mode http\n timeout connect 30s\n timeout client 30s\n \
                      timeout server 30s\nlisten web\n";
        let text = text.replace("LISTEN", listen).replace("BIND", "\n bind 127.0.0.1:0 ssl");
        format!("global\n nbthread 1\n default-path origin {}\n {text}\n", self.path().display())
    }

    #[track_caller]
    pub fn start(&self, text: &str) -> Ringway {
        Ringway::start(&self.config(text))
    }

    /// The same, with every request answered by this log format.
    #[track_caller]
    pub fn answer(&self, text: &str, format: &str) -> Ringway {
        self.start(&format!(
            "{text}\n http-request return content-type text/plain lf-string '{format}'"
        ))
    }

    /// What Ringway prints as it refuses to start, without the line breaks of its layout.
    #[track_caller]
    pub fn failure(&self, text: &str) -> String {
        let log = Ringway::failure(std::process::Command::new(Ringway::BINARY), &self.config(text));
        log.split_whitespace().filter(|word| *word != "|").collect::<Vec<_>>().join(" ")
    }
}
