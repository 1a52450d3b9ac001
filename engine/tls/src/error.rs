//! Why a connection failed, in the numbers and words that HAProxy's users know from OpenSSL.

use std::fmt;

use rustls::{AlertDescription, CertificateError, InvalidMessage, PeerIncompatible as Lacks};

/// What a failure means for the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Anything that has no entry of its own.
    Protocol,
    /// An authority of a client's chain did not verify.
    Authority,
    /// A client's own certificate did not verify.
    Certificate,
    /// A server's certificate is for another name.
    Name,
    Renegotiation,
    /// The server did not take early data.
    EarlyData,
    /// The handshake was an ACME authority's, and has served its purpose.
    Challenge,
}

/// A failure and its reason. Displays as OpenSSL would word it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub failure: Failure,
    reason: Reason,
    /// More than the reason says; often empty.
    pub detail: String,
}

/// OpenSSL's number for a reason, and its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reason(u32, &'static str);

impl Reason {
    pub const BAD_MAC: Self = Self(281, "decryption failed or bad record mac");
    pub const BAD_PACKET: Self = Self(240, "bad packet");
    pub const BAD_SIGNATURE: Self = Self(123, "bad signature");
    pub const EXCESSIVE_SIZE: Self = Self(152, "excessive message size");
    pub const HTTP_REQUEST: Self = Self(156, "http request");
    pub const KEYS_WORN_OUT: Self = Self(327, "sequence ctr wrapped");
    pub const NO_CERTIFICATE: Self = Self(199, "peer did not return a certificate");
    pub const NO_CIPHER: Self = Self(193, "no shared cipher");
    pub const NO_GROUP: Self = Self(101, "no suitable key share");
    pub const NO_RENEGOTIATION: Self = Self(339, "no renegotiation");
    pub const NO_SIGNATURE: Self = Self(118, "no suitable signature algorithm");
    pub const RECORD_TOO_LONG: Self = Self(198, "packet length too long");
    pub const TOO_MANY_EMPTY: Self = Self(298, "record too small");
    pub const TRUNCATED: Self = Self(294, "unexpected eof while reading");
    pub const UNEXPECTED: Self = Self(244, "unexpected message");
    pub const UNKNOWN_NAME: Self = Self(234, "callback failed");
    pub const UNSUPPORTED_VERSION: Self = Self(258, "unsupported protocol");
    pub const VERIFY_FAILED: Self = Self(134, "certificate verify failed");
    pub const WRONG_CURVE: Self = Self(378, "wrong curve");
    pub const WRONG_VERSION: Self = Self(267, "wrong version number");

    /// The peer sent this alert.
    pub fn alert(number: u8) -> Self {
        let text = match number {
            10 => "ssl/tls alert unexpected message",
            20 => "ssl/tls alert bad record mac",
            40 => "ssl/tls alert handshake failure",
            42 => "ssl/tls alert bad certificate",
            43 => "ssl/tls alert unsupported certificate",
            44 => "ssl/tls alert certificate revoked",
            45 => "ssl/tls alert certificate expired",
            46 => "ssl/tls alert certificate unknown",
            47 => "ssl/tls alert illegal parameter",
            48 => "tlsv1 alert unknown ca",
            49 => "tlsv1 alert access denied",
            50 => "tlsv1 alert decode error",
            51 => "tlsv1 alert decrypt error",
            70 => "tlsv1 alert protocol version",
            80 => "tlsv1 alert internal error",
            112 => "tlsv1 unrecognized name",
            116 => "tlsv13 alert certificate required",
            120 => "tlsv1 alert no application protocol",
            _ => "alert from the peer",
        };
        Self(1000 + u32::from(number), text)
    }

    pub fn because(self, detail: impl fmt::Display) -> Error {
        Error { detail: detail.to_string(), ..self.into() }
    }
}

impl Error {
    /// The stream ended inside a record.
    pub fn truncated() -> Self {
        Reason::TRUNCATED.into()
    }

    /// The server did not take early data, and it is not to be sent again.
    pub fn early_data_rejected() -> Self {
        Reason::UNEXPECTED.because("the server refused early data").of(Failure::EarlyData)
    }

    /// The peer sent this alert.
    pub fn from_alert(number: u8) -> Self {
        Reason::alert(number).into()
    }

    /// Another library ended the handshake with this alert.
    pub fn of_own_alert(number: u8) -> Self {
        match number {
            116 => Reason::NO_CERTIFICATE.into(),
            _ => Reason::UNEXPECTED.because(format_args!("sent `{}`", Reason::alert(number).1)),
        }
    }

    /// Another library chose a cipher that is not allowed.
    pub fn no_cipher() -> Self {
        Reason::NO_CIPHER.into()
    }

    /// The number that OpenSSL 3 would give.
    pub fn code(&self) -> u32 {
        0x0a00_0000 | self.reason.0
    }

    /// The reason and the detail, for people.
    pub fn explain(&self) -> String {
        match self.detail.as_str() {
            "" => self.reason.1.to_owned(),
            detail => format!("{}: {detail}", self.reason.1),
        }
    }

    pub(crate) fn of(self, failure: Failure) -> Self {
        Self { failure, ..self }
    }

    /// The alert that tells the peer of a failure among records, unless the peer caused it by one.
    pub(crate) fn alert(&self) -> Option<AlertDescription> {
        match self.reason {
            Reason(1000.., _) | Reason::TRUNCATED | Reason::KEYS_WORN_OUT => None,
            Reason::BAD_MAC => Some(AlertDescription::BadRecordMac),
            Reason::RECORD_TOO_LONG => Some(AlertDescription::RecordOverflow),
            Reason::BAD_PACKET => Some(AlertDescription::DecodeError),
            _ => Some(AlertDescription::UnexpectedMessage),
        }
    }

    /// Wraps this so that it passes through rustls, from a verifier to the handshake.
    pub(crate) fn into_rustls(self) -> rustls::Error {
        CertificateError::Other(rustls::OtherError(std::sync::Arc::new(self))).into()
    }
}

impl From<Reason> for Error {
    fn from(reason: Reason) -> Self {
        Self { failure: Failure::Protocol, reason, detail: String::new() }
    }
}

impl From<rustls::Error> for Error {
    fn from(error: rustls::Error) -> Self {
        use rustls::Error as Rustls;
        match &error {
            Rustls::AlertReceived(alert) => Reason::alert((*alert).into()).into(),
            Rustls::NoCertificatesPresented => Reason::NO_CERTIFICATE.into(),
            Rustls::DecryptError => Reason::BAD_MAC.into(),
            Rustls::PeerSentOversizedRecord => Reason::RECORD_TOO_LONG.into(),
            Rustls::InappropriateMessage { .. } | Rustls::InappropriateHandshakeMessage { .. } => {
                Reason::UNEXPECTED.into()
            }
            Rustls::InvalidMessage(
                InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion,
            ) => Reason::WRONG_VERSION.into(),
            Rustls::InvalidCertificate(CertificateError::Other(other)) if other.0.is::<Self>() => {
                other.0.downcast_ref().cloned().unwrap_or_else(|| Reason::VERIFY_FAILED.into())
            }
            Rustls::InvalidCertificate(CertificateError::BadSignature) => {
                Reason::BAD_SIGNATURE.into()
            }
            Rustls::InvalidCertificate(cause) => Reason::VERIFY_FAILED.because(cause),
            Rustls::PeerIncompatible(Lacks::NoCipherSuitesInCommon) => Reason::NO_CIPHER.into(),
            Rustls::PeerIncompatible(Lacks::NoKxGroupsInCommon) => Reason::NO_GROUP.into(),
            Rustls::PeerIncompatible(Lacks::NoSignatureSchemesInCommon) => {
                Reason::NO_SIGNATURE.into()
            }
            Rustls::PeerIncompatible(
                Lacks::Tls12NotOffered
                | Lacks::Tls12NotOfferedOrEnabled
                | Lacks::SupportedVersionsExtensionRequired
                | Lacks::ServerDoesNotSupportTls12Or13
                | Lacks::ServerTlsVersionIsDisabledByOurConfig,
            ) => Reason::UNSUPPORTED_VERSION.into(),
            _ => Reason::BAD_PACKET.because(error),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error:{:08X}:SSL routines::{}", self.code(), self.reason.1)
    }
}

impl std::error::Error for Error {}
