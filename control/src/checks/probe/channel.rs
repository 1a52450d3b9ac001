//! What becomes of a check when its connection fails.

use std::io;

use ringway_config::script::Status;
use ringway_tls::{Connector, Target};

use crate::checks::outcome::Outcome;
use crate::connection::Connection;
use crate::executor::Stream;

/// Shakes hands. No session is resumed, so each check verifies the certificate.
pub async fn secure(
    stream: Stream,
    connector: &Connector,
    target: Target<'_>,
) -> Result<Connection, Outcome> {
    Connection::secure(stream, connector, target).await.map_err(|error| {
        let info = match is_reset(&error) || error.kind() == io::ErrorKind::UnexpectedEof {
            true => "Connection closed during SSL handshake".into(),
            false => format!("SSL handshake failure: {error}"),
        };
        Outcome::with_info(Status::HandshakeFailed, info)
    })
}

impl Connection {
    /// Adds the next bytes to `input`, and says whether more may follow. None do once it has `limit`. A
    /// server that closes with something unread causes a reset, which here is just its end.
    pub(super) async fn gather(
        &mut self,
        input: &mut Vec<u8>,
        limit: usize,
    ) -> Result<bool, Outcome> {
        let bytes = match self.read().await {
            Err(error) if is_reset(&error) => Vec::new(),
            other => other.map_err(broken)?,
        };
        input.extend_from_slice(&bytes);
        input.truncate(limit);
        Ok(!bytes.is_empty() && input.len() < limit)
    }
}

/// The outcome when a connection fails after it was set up.
pub fn broken(error: io::Error) -> Outcome {
    Outcome::from_error(Status::ConnectFailed, &error)
}

fn is_reset(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe)
}
