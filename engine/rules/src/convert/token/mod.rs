//! JSON web tokens: reading, verifying and decrypting them.

mod decrypt;
mod verify;

use ringway_config::Invalid;
use ringway_tls::Identity;
use ringway_tokens::Outcome;

use super::encoding::from_base64_url;
use super::json::Query;
use super::{ConverterKeyword, Made, any, converter};
use crate::Type::{Bin, Int, Str};
use crate::arguments::Arguments;
use crate::program::NamedCertificate;
use crate::variables::Variable;
use crate::{Sample, Scope};

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "jwt_header_query",
        "([PATH[,int]])",
        Str,
        "A token's header, or what `json_query` finds in it. Nothing is verified.",
        |arguments| query(arguments, header),
    ),
    converter(
        "jwt_payload_query",
        "([PATH[,int]])",
        Str,
        "The same for the payload of a signed token.",
        |arguments| query(arguments, payload),
    ),
    converter(
        "jwt_verify",
        "(ALGORITHM,KEY)",
        Int,
        "1 if a token's signature is right, and else 0 or [a negative number](tokens.md#results). KEY is a secret or a public key's file. Either argument may be a variable.",
        verify::with_key,
    ),
    converter(
        "jwt_verify_cert",
        "(ALGORITHM,CERTIFICATE)",
        Int,
        "The same with a certificate that has `jwt on`.",
        verify::with_certificate,
    ),
    converter(
        "jwt_verify_jwks",
        "(ALGORITHM,JWKS)",
        Int,
        "The same with the key of a `jwks` section that the token's `kid` names.",
        verify::with_key_set,
    ),
    converter(
        "jwt_decrypt_secret",
        "(SECRET)",
        Bin,
        "The content of an encrypted token; empty if it does not decrypt. The secret is Base64, in place or in a variable.",
        decrypt::with_secret,
    ),
    converter(
        "jwt_decrypt_cert",
        "(CERTIFICATE)",
        Bin,
        "The same with the private key of a certificate that has `jwt on`.",
        decrypt::with_certificate,
    ),
    converter("jwt_decrypt_jwk", "(JWK)", Bin, "The same with a JSON web key.", decrypt::with_jwk),
];

fn header(token: &[u8]) -> Option<&[u8]> {
    Some(&token[..memchr::memchr(b'.', token)?])
}

fn payload(token: &[u8]) -> Option<&[u8]> {
    let mut dots = memchr::memchr_iter(b'.', token);
    let (first, second) = (dots.next()?, dots.next()?);
    dots.next().is_none().then(|| &token[first + 1..second])
}

fn query(arguments: &mut Arguments, part: fn(&[u8]) -> Option<&[u8]>) -> Made {
    let query = (arguments.count() > 0).then(|| Query::new(arguments)).transpose()?;
    any(move |scope, sample| {
        let text = from_base64_url(scope, part(sample.to_str(scope.arena))?)?;
        query.as_ref().map_or(Some(Sample::Str(text)), |query| query.find(scope, text))
    })
}

/// An argument that is given in place, or by a variable.
enum Given {
    Fixed(Vec<u8>),
    Variable(Variable),
}

impl Given {
    fn new(arguments: &mut Arguments, index: usize) -> Result<Self, Invalid> {
        let bytes = arguments.bytes(index);
        let scopes = ["proc.", "sess.", "txn.", "req.", "res.", "check."];
        if bytes.is_empty() {
            Err(arguments.invalid(index, "is empty"))
        } else if scopes.iter().any(|scope| bytes.starts_with(scope.as_bytes())) {
            arguments.variable(index).map(Self::Variable)
        } else {
            Ok(Self::Fixed(bytes))
        }
    }

    /// The name in the store of a certificate. One that is given in place is checked after the rules.
    fn certificate(
        arguments: &mut Arguments,
        index: usize,
        decrypts: bool,
    ) -> Result<Self, Invalid> {
        if let variable @ Self::Variable(_) = Self::new(arguments, index)? {
            return Ok(variable);
        }
        let (written, compiler) = (arguments.text(index)?, &mut *arguments.compiler);
        let config = compiler.config;
        let name = match written.starts_with('@') || config.certificates.contains_key(written) {
            true => written.to_owned(),
            false => {
                let path = compiler.base.join(config.tls_defaults.crt_base()).join(written);
                path.display().to_string()
            }
        };
        let named = NamedCertificate { name: name.clone(), span: compiler.span, decrypts };
        compiler.token_keys.certificates.push(named);
        Ok(Self::Fixed(name.into()))
    }

    fn get<'s, 'a: 's>(&'s self, scope: &Scope<'a>) -> Option<&'s [u8]> {
        match self {
            Self::Fixed(bytes) => Some(bytes),
            Self::Variable(variable) => Some(variable.get(scope)?.to_bytes(scope.arena)),
        }
    }
}

/// It is looked up for each token, for commands can replace it.
fn certificate<'a>(scope: &Scope<'a>, name: &[u8]) -> Result<&'a Identity, Outcome> {
    let store = scope.program.tls.store();
    match str::from_utf8(name).ok().and_then(|name| store.certificate(name)) {
        Some(identity) if identity.source.jwt => Ok(identity),
        Some(_) => Err(Outcome::UnavailableCertificate),
        None => Err(Outcome::UnknownKey),
    }
}
