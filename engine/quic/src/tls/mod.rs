//! What both ends' handshakes share: their notes, their keys, and what they come to.

mod accept;
mod connect;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use boring::error::ErrorStack;
use boring::ex_data::Index;
use boring::ssl::{
    PrivateKeyMethod, PrivateKeyMethodError, Ssl, SslAlert, SslContextBuilder, SslMethod, SslRef,
    SslSignatureAlgorithm, SslVerifyError,
};
use boring::x509::X509;
use ringway_config::ciphers::SIGNATURE_SCHEMES;
use ringway_tls::rustls::pki_types::CertificateDer;
use ringway_tls::{Acceptor, Allowed, Approach, Credential, Error, Offer, Terms};

pub use accept::Door;
pub use connect::{dial, keep_session};

use crate::Connection;

/// BoringSSL's names for the groups that it has.
const GROUPS: [(u16, &str); 5] = [
    (0x11ec, "X25519MLKEM768"),
    (0x1d, "X25519"),
    (0x17, "P-256"),
    (0x18, "P-384"),
    (0x19, "P-521"),
];
/// QUIC's codes from here to 255 more are TLS's alerts.
const FIRST_ALERT: u64 = 0x100;

static NOTES: LazyLock<Index<Ssl, Mutex<Notes>>> =
    LazyLock::new(|| Ssl::new_ex_index().expect("BoringSSL has an index to spare"));

/// What the callbacks know of their connection, and what they find.
#[derive(Default)]
struct Notes {
    acceptor: Option<Arc<Acceptor>>,
    offer: Option<Offer>,
    approach: Option<Approach>,
    credential: Option<Credential>,
    suites: Vec<u16>,
    terms: Terms,
    error: Option<Error>,
}

fn notes(ssl: &SslRef) -> Option<MutexGuard<'_, Notes>> {
    Some(ssl.ex_data(*NOTES)?.lock().unwrap_or_else(PoisonError::into_inner))
}

/// What the handshake has settled. Ask once, when it has ended or has let early data in. The error is
/// for a cipher that the settings leave out, since BoringSSL cannot be told to.
pub fn terms(quic: &mut Connection) -> (Terms, Result<(), Error>) {
    let ssl: &SslRef = quic.as_mut();
    let Some(mut notes) = notes(ssl) else { return (Terms::default(), Ok(())) };
    let random = |read: fn(&SslRef, &mut [u8]) -> usize| {
        let mut bytes = [0; 32];
        (read(ssl, &mut bytes) == bytes.len()).then_some(bytes)
    };
    let mut terms = Terms {
        version: Some(0x0304),
        suite: ssl.current_cipher().map(|cipher| cipher.protocol_id()),
        group: ssl.curve(),
        alpn: ssl.selected_alpn_protocol().map(Into::into),
        is_resumed: ssl.session_reused(),
        peer_chain: peer_chain(ssl),
        client_random: random(SslRef::client_random),
        server_random: random(SslRef::server_random),
        ..std::mem::take(&mut notes.terms)
    };
    notes.offer.iter().for_each(|offer| offer.report(&mut terms));
    let is_allowed = terms.suite.is_none_or(|suite| notes.suites.contains(&suite));
    (terms, is_allowed.then_some(()).ok_or_else(Error::no_cipher))
}

/// Why the handshake failed, if that was TLS's doing.
pub fn failure(quic: &mut Connection) -> Option<Error> {
    let alert = |error: &quiche::ConnectionError| {
        u8::try_from(error.error_code.checked_sub(FIRST_ALERT).filter(|_| !error.is_app)?).ok()
    };
    let noted = notes(quic.as_mut())?.error.take();
    noted
        .or_else(|| quic.peer_error().and_then(alert).map(Error::from_alert))
        .or_else(|| quic.local_error().and_then(alert).map(Error::of_own_alert))
}

fn context(allowed: &Allowed, logs_keys: bool) -> Result<SslContextBuilder, ErrorStack> {
    let mut context = SslContextBuilder::new(SslMethod::tls())?;
    let schemes = SIGNATURE_SCHEMES.iter().filter(|(id, _)| allowed.own_schemes.contains(id));
    context.set_sigalgs_list(&schemes.map(|(_, names)| names[0]).collect::<Vec<_>>().join(":"))?;
    context.set_private_key_method(Signer);
    if logs_keys {
        context.set_keylog_callback(|ssl, line| {
            let [label, _, secret] = line.split(' ').collect::<Vec<_>>()[..] else { return };
            if let (Some(mut notes), Ok(secret)) =
                (notes(ssl), ringway_config::parse_hex(secret.as_bytes()))
            {
                notes.terms.secrets.add(label, &secret);
            }
        });
    }
    Ok(context)
}

/// Sets what may differ from one handshake to the next.
fn prepare(
    ssl: &mut SslRef,
    allowed: &Allowed,
    credential: Option<&Credential>,
) -> Result<(), ErrorStack> {
    let name = |id: &u16| GROUPS.iter().find(|(own, _)| own == id).map(|(_, name)| *name);
    ssl.set_curves_list(&allowed.groups.iter().filter_map(name).collect::<Vec<_>>().join(":"))?;
    let schemes: Vec<_> = allowed.peer_schemes.iter().map(|&id| id.into()).collect();
    ssl.set_verify_algorithm_prefs(&schemes)?;
    for (index, der) in credential.into_iter().flat_map(Credential::chain).enumerate() {
        let certificate = X509::from_der(der)?;
        if index == 0 {
            ssl.set_certificate(&certificate)
        } else {
            ssl.add_chain_cert(&certificate)
        }?;
    }
    Ok(())
}

/// The peer's own certificate, then what it sent with it.
fn peer_chain(ssl: &SslRef) -> Vec<CertificateDer<'static>> {
    // Only a server's list leaves the first one out.
    let leaf = ssl.peer_certificate().filter(|_| ssl.is_server());
    let all = leaf.as_deref().into_iter().chain(ssl.peer_cert_chain().into_iter().flatten());
    all.filter_map(|certificate| Some(certificate.to_der().ok()?.into())).collect()
}

fn verify(ssl: &mut SslRef) -> Result<(), SslVerifyError> {
    let verified = guarded(|| {
        let (chain, mut notes) = (peer_chain(ssl), notes(ssl)?);
        let outcome = match (&notes.offer, &notes.approach) {
            (Some(offer), _) => offer.verify_client(&chain),
            (_, approach) => approach.as_ref()?.verify_server(&chain),
        };
        outcome.map_err(|error| notes.error = Some(error)).ok()
    });
    verified.ok_or(SslVerifyError::Invalid(SslAlert::BAD_CERTIFICATE))
}

/// A panic that reached BoringSSL would end the process.
fn guarded<T>(callback: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(callback)).ok()?
}

struct Signer;

impl PrivateKeyMethod for Signer {
    fn sign(
        &self,
        ssl: &mut SslRef,
        input: &[u8],
        scheme: SslSignatureAlgorithm,
        output: &mut [u8],
    ) -> Result<usize, PrivateKeyMethodError> {
        let written = guarded(|| {
            let mut ids = SIGNATURE_SCHEMES.iter().map(|&(id, _)| id);
            let id = ids.find(|&id| SslSignatureAlgorithm::from(id) == scheme)?;
            let signature = notes(ssl)?.credential.as_ref()?.sign(id, input)?;
            output.get_mut(..signature.len())?.copy_from_slice(&signature);
            Some(signature.len())
        });
        written.ok_or(PrivateKeyMethodError::FAILURE)
    }

    /// Only TLS 1.2 decrypts.
    fn decrypt(
        &self,
        _: &mut SslRef,
        _: &[u8],
        _: &mut [u8],
    ) -> Result<usize, PrivateKeyMethodError> {
        Err(PrivateKeyMethodError::FAILURE)
    }

    /// No signature is ever left pending.
    fn complete(&self, _: &mut SslRef, _: &mut [u8]) -> Result<usize, PrivateKeyMethodError> {
        Err(PrivateKeyMethodError::FAILURE)
    }
}
