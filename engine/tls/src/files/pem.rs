//! PEM files as people have them: any encoding that has a mark, any line ends, text between blocks.

use std::path::Path;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use ringway_config::{Environment, Invalid};

/// Large revocation lists have tens of megabytes.
const MAX_FILE_BYTES: usize = 256 << 20;

pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// One block.
pub(crate) struct Block {
    /// What follows `BEGIN`.
    pub label: String,
    pub der: Vec<u8>,
    /// Where it begins, from 1.
    pub line: usize,
    pub is_encrypted: bool,
}

impl Block {
    pub fn is_certificate(&self) -> bool {
        matches!(self.label.as_str(), "CERTIFICATE" | "X509 CERTIFICATE")
    }
}

/// An error about one line of a file.
pub(crate) fn at(path: &Path, line: usize, message: &str) -> Invalid {
    Invalid::new(format!("{}:{line}: {message}", path.display()))
}

/// The text of a file.
pub(crate) fn text(host: &dyn Environment, path: &Path) -> Result<String, Invalid> {
    let bytes = host
        .read(path, MAX_FILE_BYTES)
        .map_err(|error| Invalid::new(format!("cannot read {}: {error}", path.display())))?;
    if bytes.len() > MAX_FILE_BYTES {
        let (path, megabytes) = (path.display(), MAX_FILE_BYTES >> 20);
        return Err(Invalid::new(format!("{path} is larger than {megabytes} MiB")));
    }
    if let [0x30, 0x81..=0x84, ..] = bytes[..] {
        return Err(Invalid::new(format!("{} is binary DER or PKCS #12, not PEM", path.display()))
            .help(
                "convert it with `openssl x509 -inform der`, `openssl crl` or `openssl pkcs12`",
            ));
    }
    Ok(ringway_config::decode(&bytes))
}

pub(crate) fn read(host: &dyn Environment, path: &Path) -> Result<Vec<Block>, Invalid> {
    blocks(path, &text(host, path)?)
}

/// `path` is for errors.
pub(crate) fn blocks(path: &Path, text: &str) -> Result<Vec<Block>, Invalid> {
    parse(text).map_err(|(line, message)| at(path, line, message))
}

pub(crate) fn write(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

/// Markers are found wherever they stand, for `cat` joins files that lack a last line end.
pub(crate) fn parse(text: &str) -> Result<Vec<Block>, (usize, &'static str)> {
    const BEGIN: &str = "-----BEGIN ";
    let (mut blocks, mut rest, mut line) = (Vec::new(), text, 1);
    while let Some((before, inside)) = rest.split_once(BEGIN) {
        line += before.matches('\n').count();
        rest = inside;
        if before.rsplit('\n').next().is_some_and(|start| start.trim_start().starts_with('#')) {
            continue;
        }
        let unclosed = (line, "this block has no matching END line");
        let (label, inside) = inside.split_once("-----").ok_or(unclosed)?;
        let (body, after) = inside.split_once("-----END ").ok_or(unclosed)?;
        let after = after.strip_prefix(label).and_then(|after| after.strip_prefix("-----"));
        rest = after.filter(|_| !body.contains(BEGIN)).ok_or(unclosed)?;
        let is_encrypted = label.starts_with("ENCRYPTED") || body.contains("ENCRYPTED\n");
        let lines = body.lines().filter(|line| !line.contains(':'));
        let digits: String = lines.flat_map(str::split_whitespace).collect();
        let der = BASE64.decode(digits).map_err(|_| (line, "this block is not valid Base64"))?;
        blocks.push(Block { label: label.to_owned(), der, line, is_encrypted });
        line += label.matches('\n').count() * 2 + body.matches('\n').count();
    }
    Ok(blocks)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO: &str = "note\n-----BEGIN A-----\n YW Jj\nZA\n-----END A----------BEGIN B C-----\n\
                       Proc-Type: 4,ENCRYPTED\n\nZQ==\n-----END B C-----";

    #[test]
    fn blocks_are_found_among_text_with_their_lines() {
        let blocks = parse(TWO).unwrap();
        let found: Vec<_> =
            blocks.iter().map(|b| (&*b.label, &*b.der, b.line, b.is_encrypted)).collect();
        assert_eq!(found, [("A", &b"abcd"[..], 2, false), ("B C", b"e", 5, true)]);
    }

    #[test]
    fn a_block_that_is_commented_out_is_not_read() {
        assert!(parse("# -----BEGIN A-----\n# YWJj\n# -----END A-----\n").unwrap().is_empty());
    }

    #[test]
    fn a_damaged_file_gives_blocks_or_a_line_within_it() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (a, b) = (random.usize(..TWO.len()), random.usize(..TWO.len()));
            let text = [&TWO[..a], ["", "é", "\n", "-----"][random.usize(..4)], &TWO[b..]].concat();
            let last =
                parse(&text).map_or_else(|(line, _)| line, |b| b.last().map_or(1, |b| b.line));
            assert!(last <= text.lines().count().max(1), "seed {seed}");
        }
    }
}
