//! The converters that verify a signature, one for each source of keys.

use ringway_config::{Invalid, alternatives};
use ringway_tls::Certificate;
use ringway_tokens::{Algorithm, Outcome, PublicKey, Signed};

use super::{Given, certificate};
use crate::arguments::Arguments;
use crate::compiler::read_file;
use crate::convert::{Made, any};
use crate::{Compiler, Sample, Scope};

const MAX_KEY_FILE_BYTES: usize = 64 << 10;

/// What a key that is given in place turns out to be.
enum Key {
    Secret,
    Public(PublicKey),
    /// The name of a file that cannot be read.
    Missing,
}

pub fn with_key(arguments: &mut Arguments) -> Made {
    let (algorithm, fixed) = algorithm(arguments, true)?;
    let given = Given::new(arguments, 1)?;
    let key = matches!(given, Given::Fixed(_)).then(|| load(arguments, fixed)).transpose()?;
    verifier(algorithm, given, move |scope, token, text| match &key {
        Some(Key::Secret) => token.verify_with_secret(text),
        Some(Key::Public(key)) => token.verify_with_public_key(key.bytes()),
        Some(Key::Missing) => Outcome::UnknownKey,
        None => match scope.program.token_keys.files.get(text) {
            Some(key) => token.verify_with_public_key(key.bytes()),
            None if is_file_name(text) => Outcome::UnknownKey,
            None => token.verify_with_secret(text),
        },
    })
}

pub fn with_certificate(arguments: &mut Arguments) -> Made {
    let (algorithm, _) = algorithm(arguments, false)?;
    verifier(algorithm, Given::certificate(arguments, 1, false)?, |scope, token, name| {
        if token.algorithm.takes_secret() {
            return Outcome::UnusableAlgorithm;
        }
        match certificate(scope, name).map(|identity| Certificate::parse(identity.der())) {
            Ok(Some(certificate)) => token.verify_with_public_key(certificate.public_key()),
            Ok(None) => Outcome::UnknownKey,
            Err(outcome) => outcome,
        }
    })
}

pub fn with_key_set(arguments: &mut Arguments) -> Made {
    let (algorithm, _) = algorithm(arguments, false)?;
    let given = Given::new(arguments, 1)?;
    let (name, sections) = (arguments.text(1)?, &arguments.compiler.config.jwks);
    if matches!(given, Given::Fixed(_)) && sections.iter().all(|own| own.name != name) {
        return Err(Invalid::new(format!("there is no `jwks` section named `{name}`"))
            .suggest(name, sections.iter().map(|own| own.name.as_str())));
    }
    verifier(algorithm, given, |scope, token, name| {
        match str::from_utf8(name).ok().and_then(|name| scope.program.key_set(name)) {
            _ if token.algorithm.takes_secret() => Outcome::UnusableAlgorithm,
            Some(set) => set.verify(token, || scope.host.ask_for_keys()),
            None => Outcome::UnknownKey,
        }
    })
}

fn verifier(
    algorithm: Given,
    key: Given,
    verify: impl Fn(&Scope, &Signed, &[u8]) -> Outcome + Send + Sync + 'static,
) -> Made {
    any(move |scope, sample| {
        let (algorithm, key) = (algorithm.get(scope)?, key.get(scope)?);
        let token = Signed::parse(algorithm, sample.to_str(scope.arena));
        let outcome = token.map_or_else(|outcome| outcome, |token| verify(scope, &token, key));
        Some(Sample::Int(outcome as i64))
    })
}

/// The first argument, and the algorithm if that names one in place.
fn algorithm(
    arguments: &mut Arguments,
    has_secrets: bool,
) -> Result<(Given, Option<&'static Algorithm>), Invalid> {
    let given = Given::new(arguments, 0)?;
    let Given::Fixed(name) = &given else { return Ok((given, None)) };
    let usable = |name: &[u8]| {
        Algorithm::named(name)
            .filter(|own| own.takes_public_key() || (has_secrets && own.takes_secret()))
    };
    let fixed = usable(name).ok_or_else(|| {
        let names = Algorithm::names().filter(|name| usable(name.as_bytes()).is_some());
        arguments.invalid(0, &format!("must be a variable, or {}", alternatives(names)))
    })?;
    Ok((given, Some(fixed)))
}

/// Such a text is never a secret, so that a path with a slip in it is no key that anyone can guess.
fn is_file_name(text: &[u8]) -> bool {
    [".pem", ".pub", ".key", ".crt", ".cer", ".der"]
        .iter()
        .any(|end| text.ends_with(end.as_bytes()))
}

fn starts_with_folder(compiler: &Compiler, text: &[u8]) -> bool {
    let Some((folder, _)) = str::from_utf8(text).ok().and_then(|text| text.rsplit_once('/')) else {
        return false;
    };
    !folder.is_empty() && compiler.environment.is_folder(&compiler.resolve(folder))
}

/// The second argument is a public key if a file has that name, and else a secret.
fn load(arguments: &mut Arguments, algorithm: Option<&Algorithm>) -> Result<Key, Invalid> {
    let written = arguments.bytes(1);
    if algorithm.is_some_and(Algorithm::takes_secret) {
        return match is_file_name(&written) {
            true => Err(arguments.invalid(1, "must be the secret itself, not a file")),
            false => Ok(Key::Secret),
        };
    }
    let compiler = &mut *arguments.compiler;
    let (host, path) = (compiler.environment, compiler.resolve(&String::from_utf8_lossy(&written)));
    let text = match read_file(host, &path, MAX_KEY_FILE_BYTES) {
        Ok(text) => text,
        Err(invalid) if algorithm.is_some() || host.exists(&path) => return Err(invalid),
        Err(invalid) if is_file_name(&written) || starts_with_folder(compiler, &written) => {
            compiler.warn(invalid.help("no token verifies with this key"));
            return Ok(Key::Missing);
        }
        Err(_) => return Ok(Key::Secret),
    };
    let key = PublicKey::from_pem(&text).map_err(|why| {
        Invalid::new(format!("{} {why}", path.display())).help(
            "`openssl pkey -pubout` writes a public key, and `jwt_verify_cert` takes certificates",
        )
    })?;
    if let Some(Algorithm { name, .. }) = algorithm.filter(|own| !key.fits(own)) {
        let path = path.display();
        return Err(Invalid::new(format!(
            "the key in {path} is {key}, which cannot verify {name}"
        )));
    }
    compiler.token_keys.files.insert(written, key.clone());
    Ok(Key::Public(key))
}
