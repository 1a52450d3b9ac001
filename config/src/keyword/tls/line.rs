//! The options of one certificate: in a `load`, an `ssl-f-use` or a line of a crt-list.

use std::path::{Path, PathBuf};

use super::bind::VERIFY;
use super::{SWITCH, VERSIONS};
use crate::problem::{Invalid, Problem};
use crate::source::Span;
use crate::value::{self, ciphers};
use crate::{Anywhere, CertificateUse, KeyKind, TlsBases, TlsFile, Word};

/// Let's Encrypt takes no more for one certificate.
const MAX_DOMAINS: usize = 100;
const MAX_FILTERS: usize = 100_000;
const CURVES: [(&str, u16); 6] = [
    ("P-256", 256),
    ("P-384", 384),
    ("P-521", 521),
    ("prime256v1", 256),
    ("secp384r1", 384),
    ("secp521r1", 521),
];
const OF_FILES: &str =
    "crt key ocsp issuer ocsp-update jwt acme domains ips generate-dummy keytype bits curves";
const OF_BINDS: &str = "allow-0rtt alpn no-alpn ca-file ca-verify-file no-ca-names crl-file verify \
                        ciphers ciphersuites ecdhe sigalgs client-sigalgs ssl-min-ver ssl-max-ver";

/// Reads one line.
pub(super) struct Reader<'a> {
    bases: &'a TlsBases,
    /// Whether the store has a name as it is written. No base is then put before it.
    is_known: &'a dyn Fn(&str) -> bool,
    pub line: CertificateUse,
    /// `crt` and `alias`, as written.
    pub crt: Option<String>,
    pub alias: Option<String>,
    makes_dummy: bool,
    is_rsa: bool,
    rsa_bits: u16,
    curve_bits: u16,
}

impl CertificateUse {
    /// Reads a line of a crt-list: `CRT [OPTION...] FILTER...`. `None` if it says nothing.
    pub fn parse(
        text: &str,
        bases: &TlsBases,
        is_known: &dyn Fn(&str) -> bool,
        span: Span,
    ) -> Result<Option<Self>, Invalid> {
        let is_comment = |&(at, _): &(usize, &str)| {
            text[..at].chars().next_back().is_none_or(char::is_whitespace)
        };
        let text = &text[..text.match_indices('#').find(is_comment).map_or(text.len(), |it| it.0)];
        let (front, options, back) = match text.split_once('[') {
            None => (text, "", ""),
            Some((front, rest)) => {
                let unclosed = || Invalid::new("this `[` is not closed");
                rest.split_once(']')
                    .map(|(inner, back)| (front, inner, back))
                    .ok_or_else(unclosed)?
            }
        };
        let mut front = front.split_whitespace();
        let Some(crt) = front.next() else {
            let invalid = Invalid::new("a line starts with its certificate");
            return if text.trim().is_empty() { Ok(None) } else { Err(invalid) };
        };
        let words = ["crt", crt].into_iter().chain(options.split_whitespace());
        let words: Vec<_> = words.map(|word| Word::new(word.trim_matches('"'), span)).collect();
        let mut reader = Reader::new(bases, is_known);
        reader.read(&words, false).map_err(|problem| problem.invalid)?;
        let filters = front.chain(back.split_whitespace()).map(filter);
        reader.line.filters = filters.collect::<Result<_, _>>()?;
        match reader.line.filters.len() {
            ..=MAX_FILTERS => Ok(Some(reader.line)),
            _ => Err(Invalid::new(format!("a line has at most {MAX_FILTERS} filters"))),
        }
    }
}

fn filter(word: &str) -> Result<String, Invalid> {
    let name = word.strip_prefix('!').unwrap_or(word);
    if name != "*" {
        let wrong = |invalid| Invalid {
            message: format!("`{}` is not a DNS name", word.escape_debug()),
            ..invalid
        };
        value::dns_name(name.strip_prefix("*.").unwrap_or(name)).map_err(wrong)?;
    }
    Ok(word.trim_end_matches('.').to_ascii_lowercase())
}

impl<'a> Reader<'a> {
    pub fn new(bases: &'a TlsBases, is_known: &'a dyn Fn(&str) -> bool) -> Self {
        Self {
            bases,
            is_known,
            line: CertificateUse::default(),
            crt: None,
            alias: None,
            makes_dummy: false,
            is_rsa: true,
            rsa_bits: 2048,
            curve_bits: 384,
        }
    }

    /// `words` are not empty. A `load` line has an `alias`, and no options of a bind.
    pub fn read(&mut self, words: &[Word], is_load: bool) -> Result<(), Problem> {
        let (mut rest, mut written) = (words.iter(), Vec::new());
        while let Some(word) = rest.next() {
            let name = word.text.as_str();
            let others = if is_load { "alias" } else { OF_BINDS };
            let known = OF_FILES.split(' ').chain(others.split(' '));
            if !known.clone().any(|own| own == name) && (is_load || name != "ktls") {
                return Err(unknown(name, known).at(word.span));
            }
            let overrides = &mut self.line.overrides;
            match name {
                "allow-0rtt" => overrides.early_data = true,
                "no-ca-names" => overrides.no_ca_names = true,
                "no-alpn" => overrides.alpn = Some([].into()),
                _ => {
                    let missing = || Invalid::new(format!("a value must follow `{name}`"));
                    let value = rest.next().ok_or_else(|| missing().at(word.span))?;
                    value.parse(|text| self.set(name, text, value.span, is_load))?;
                    written.extend((name != "crt").then(|| format!("{name} {}", value.text)));
                    continue;
                }
            }
            written.push(name.to_owned());
        }
        self.line.options = written.join(" ");
        let source = &mut self.line.source;
        let kind = match self.is_rsa {
            true => KeyKind::Rsa(self.rsa_bits),
            false => KeyKind::Ecdsa(self.curve_bits),
        };
        source.dummy = self.makes_dummy.then_some(kind);
        let has_names = !source.domains.is_empty() || !source.ips.is_empty();
        let fault = match (&self.crt, &source.acme) {
            (None, _) => "this line needs a `crt`",
            (_, Some(_)) if !has_names => "`acme` needs `domains` or `ips`",
            _ => return Ok(()),
        };
        Err(Invalid::new(fault).at(words[0].span))
    }

    fn set(&mut self, name: &str, text: &str, span: Span, is_load: bool) -> Result<(), Invalid> {
        let (bases, is_known) = (self.bases, self.is_known);
        let path = |base: &Path| -> Result<PathBuf, Invalid> {
            let path = value::path(text)?;
            Ok(if text.starts_with('@') || is_known(text) { path } else { base.join(path) })
        };
        let authorities = || path(&bases.ca).map(|path| Some(TlsFile { path, span }));
        let CertificateUse { source, overrides, .. } = &mut self.line;
        match name {
            "crt" => {
                (source.crt, source.span) = (path(&bases.crt)?, Anywhere(span));
                (source.name, self.crt) = (source.crt.display().to_string(), Some(text.into()));
            }
            "alias" => self.alias = Some(value::bounded(text, "an alias", 4096)?),
            "key" => source.key = Some(path(&bases.key)?),
            "ocsp" => source.ocsp = Some(path(&bases.crt)?),
            "issuer" => source.issuer = Some(path(&bases.crt)?),
            "ocsp-update" => source.ocsp_update = Some(value::choice(text, &SWITCH)?),
            "jwt" => source.jwt = value::choice(text, &SWITCH)?,
            "acme" => source.acme = Some(value::name(text)?),
            "domains" => source.domains = list(text, domain)?,
            "ips" => source.ips = list(text, address)?,
            "generate-dummy" => self.makes_dummy = value::choice(text, &SWITCH)?,
            "keytype" => self.is_rsa = value::choice(text, &[("RSA", true), ("ECDSA", false)])?,
            "bits" => {
                let sizes = [("2048", 2048), ("3072", 3072), ("4096", 4096), ("8192", 8192)];
                self.rsa_bits = value::choice(text, &sizes)?;
            }
            "curves" if is_load => self.curve_bits = value::choice(text, &CURVES)?,
            "curves" => overrides.curves = Some(ciphers::curves(text)?),
            "ecdhe" => overrides.ecdhe = Some(ciphers::curves(text)?),
            "alpn" => overrides.alpn = Some(ciphers::protocols(text)?),
            "ca-file" => overrides.ca_file = authorities()?,
            "ca-verify-file" => overrides.ca_verify_file = authorities()?,
            "crl-file" => overrides.crl_file = authorities()?,
            "verify" => overrides.verify = Some(value::choice(text, &VERIFY)?),
            "ciphers" => overrides.ciphers = Some(ciphers::ciphers(text)?),
            "ciphersuites" => overrides.ciphersuites = Some(ciphers::ciphersuites(text)?),
            "sigalgs" => overrides.sigalgs = Some(ciphers::sigalgs(text)?),
            "client-sigalgs" => overrides.client_sigalgs = Some(ciphers::sigalgs(text)?),
            "ssl-min-ver" => overrides.min_version = Some(value::choice(text, &VERSIONS)?),
            "ssl-max-ver" => overrides.max_version = Some(value::choice(text, &VERSIONS)?),
            // `ktls`, which has no effect.
            _ => _ = value::choice(text, &SWITCH)?,
        }
        Ok(())
    }
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Invalid {
    match name {
        "sctl" => Invalid::new("`sctl` is not supported")
            .help("public authorities put the timestamps in the certificate itself"),
        "npn" => Invalid::new("`npn` is not supported").help("use `alpn`"),
        _ => Invalid::new(format!("unknown option `{name}` for a certificate"))
            .help("docs/certificates.md lists the options")
            .suggest(name, known),
    }
}

fn list<T>(text: &str, item: fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
    match text.split(',').count() {
        ..=MAX_DOMAINS => text.split(',').map(str::trim).map(item).collect(),
        _ => Err(Invalid::new(format!("a certificate has at most {MAX_DOMAINS} of these"))),
    }
}

fn domain(text: &str) -> Result<String, Invalid> {
    value::dns_name(text.strip_prefix("*.").unwrap_or(text))?;
    Ok(text.trim_end_matches('.').to_ascii_lowercase())
}

fn address(text: &str) -> Result<std::net::IpAddr, Invalid> {
    text.parse().map_err(|_| Invalid::new(format!("`{text}` is not an IP address")))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: &str = "a.pem [alpn h2 ca-file ca.pem allow-0rtt] *.A.test !b.a.test # note [";

    fn parse(text: &str) -> Result<Option<CertificateUse>, Invalid> {
        let bases = TlsBases { crt: "/crt".into(), key: "/key".into(), ca: "/ca".into() };
        CertificateUse::parse(text, &bases, &|_| false, Span::default())
    }

    #[test]
    fn a_line_has_a_certificate_options_and_filters() {
        let line = parse(LINE).unwrap().unwrap();
        assert_eq!(line.source.name, "/crt/a.pem");
        assert_eq!(line.overrides.ca_file.unwrap().path, Path::new("/ca/ca.pem"));
        assert_eq!(line.options, "alpn h2 ca-file ca.pem allow-0rtt");
        assert_eq!(line.filters, ["*.a.test", "!b.a.test"]);
        assert_eq!(parse(" \t# a.pem"), Ok(None));
    }

    #[test]
    fn a_damaged_line_is_refused_or_has_only_well_formed_filters() {
        for (a, b) in (0..LINE.len()).flat_map(|a| (0..LINE.len()).map(move |b| (a, b))) {
            let text = [&LINE[..a], ["", "é", "]", "["][(a + b) % 4], &LINE[b..]].concat();
            let filters = parse(&text).ok().flatten().map(|line| line.filters).unwrap_or_default();
            assert!(filters.iter().all(|own| !own.contains(['[', ']', 'é', ' '])), "{text}");
        }
    }
}
