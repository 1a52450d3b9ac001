//! One handshake, from the first byte to the keys.

mod engine;
mod notes;

use std::rc::Rc;
use std::sync::Arc;

use ringway_protocols::tls::{self, ClientHello, HANDSHAKE, MAX_PLAINTEXT_BYTES, NoMessage};
use rustls::client::UnbufferedClientConnection;
use rustls::pki_types::ServerName;
use rustls::server::UnbufferedServerConnection;
use rustls::{AlertDescription, ClientConfig, ServerConfig};

use crate::error::{Error, Reason};
use crate::{Acceptor, Facts, Failure, Records};
use engine::{Engine, Products};
use notes::Notes;

/// The most bytes that may wait to make one message, which has at most 64 KiB.
const MAX_WAITING_BYTES: usize = 96 << 10;
/// The most bytes of a whole handshake, early data included.
const MAX_TOTAL_BYTES: usize = 256 << 10;

/// Give it what arrives, and send what [`Self::take_output`] returns, after an error too.
pub struct Handshake {
    /// Set until the hello is whole.
    acceptor: Option<Arc<Acceptor>>,
    engine: Option<Box<Engine>>,
    input: Vec<u8>,
    /// How much of `input` rustls has seen. It gets one record at a time, so that it has read
    /// nothing of what follows the handshake.
    fed: usize,
    total_fed: usize,
    products: Products,
    notes: Notes,
    early_data_accepted: bool,
    /// Whether it answers `tls-alpn-01`. It then fails as it completes, so that nothing is served.
    is_challenge: bool,
}

impl Handshake {
    /// A server's handshake by any rustls configuration that has `enable_secret_extraction` set.
    pub fn server(config: Arc<ServerConfig>) -> Result<Self, Error> {
        Ok(Self::new(None, Some(Engine::Server(UnbufferedServerConnection::new(config)?))))
    }

    /// A client's handshake by any rustls configuration that has `enable_secret_extraction` set.
    pub fn client(config: Arc<ClientConfig>, name: ServerName<'static>) -> Result<Self, Error> {
        let mut engine = Engine::Client(UnbufferedClientConnection::new(config, name)?);
        let mut products = Products::default();
        engine.process(&mut [], &mut products)?;
        let mut handshake = Self::new(None, Some(engine));
        if let Some(hello) =
            tls::first_message(&products.output).ok().as_deref().and_then(ClientHello::parse)
        {
            handshake.notes.client_hello(&hello);
        }
        handshake.products = products;
        Ok(handshake)
    }

    pub(crate) fn accepting(acceptor: Arc<Acceptor>) -> Self {
        Self::new(Some(acceptor), None)
    }

    pub(crate) fn connecting(
        mut config: ClientConfig,
        name: ServerName<'static>,
        logs_keys: bool,
    ) -> Result<Self, Error> {
        config.enable_secret_extraction = true;
        let secrets = logs_keys.then(|| notes::log_secrets(&mut config.key_log));
        let mut handshake = Self::client(Arc::new(config), name)?;
        handshake.notes.secrets = secrets;
        Ok(handshake)
    }

    fn new(acceptor: Option<Arc<Acceptor>>, engine: Option<Engine>) -> Self {
        Self {
            acceptor,
            engine: engine.map(Box::new),
            input: Vec::new(),
            fed: 0,
            total_fed: 0,
            products: Products::default(),
            notes: Notes::default(),
            early_data_accepted: false,
            is_challenge: false,
        }
    }

    pub fn facts(&self) -> &Rc<Facts> {
        &self.notes.facts
    }

    /// Takes in bytes from the peer, and does all the work that they allow.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.input.extend_from_slice(bytes);
        self.advance().map_err(|error| {
            let error = self.notes.refusal().unwrap_or(error);
            self.notes.facts.fail(&error);
            self.abandon();
            error
        })
    }

    /// Records in the facts how far the handshake got.
    pub fn abandon(&mut self) {
        self.notes.publish(self.engine.as_deref().map(Engine::state), false);
    }

    /// What is to be sent.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.products.output)
    }

    pub fn has_output(&self) -> bool {
        !self.products.output.is_empty()
    }

    /// The early data that a client has sent.
    pub fn take_early_data(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.products.early_data)
    }

    /// Whether any byte has arrived.
    pub fn has_begun(&self) -> bool {
        self.total_fed > 0 || !self.input.is_empty()
    }

    pub fn is_complete(&self) -> bool {
        self.engine.as_ref().is_some_and(|engine| !engine.state().is_handshaking())
    }

    /// Whether this is a client that can send early data now.
    pub fn may_send_early(&mut self) -> bool {
        self.engine
            .as_mut()
            .is_some_and(|engine| engine.may_send_early(&mut self.input[..self.fed]))
    }

    /// Sends before the handshake is over: a client's early data, or a server's answer to that.
    /// Says how much was taken; the rest must wait for the [`Records`].
    pub fn send_early(&mut self, plaintext: &[u8]) -> usize {
        let Some(engine) = &mut self.engine else { return 0 };
        let mut taken = 0;
        for chunk in plaintext.chunks(MAX_PLAINTEXT_BYTES) {
            let count =
                engine.seal_early(&mut self.input[..self.fed], chunk, &mut self.products.output);
            taken += count;
            if count < chunk.len() {
                break;
            }
        }
        taken
    }

    /// Whether the server took this client's early data. Known once the handshake is complete.
    pub fn was_early_data_accepted(&self) -> bool {
        self.early_data_accepted
    }

    /// The keys of a complete handshake, and the bytes that arrived behind it.
    pub fn finish(self) -> Result<(Records, Vec<u8>), Error> {
        let engine = self.engine.ok_or(rustls::Error::HandshakeNotComplete)?;
        Ok((engine.into_records()?, self.input))
    }

    fn advance(&mut self) -> Result<(), Error> {
        if self.acceptor.is_some() {
            self.read_hello()?;
        }
        let mut done = 0;
        while let Some(engine) = &mut self.engine
            && engine.state().is_handshaking()
            && let Some(len) = Records::record_len(&self.input[self.fed..])?
            && let Some(record) = self.input.get(self.fed..self.fed + len)
        {
            let (is_client, written) =
                (matches!(**engine, Engine::Client(_)), self.products.output.len());
            if is_client {
                self.notes.server_hello(record);
            }
            (self.fed, self.total_fed) = (self.fed + len, self.total_fed + len);
            done += engine.process(&mut self.input[done..self.fed], &mut self.products)?;
            if done + len == self.fed && was_skipped(&self.input[done..self.fed]) {
                done = self.fed;
            }
            let answer = &self.products.output[written..];
            if is_client {
                self.early_data_accepted = ends_early_data(engine, answer);
            } else {
                self.notes.server_hello(answer);
            }
        }
        self.input.drain(..done);
        self.fed -= done;
        let (is_complete, facts) = (self.is_complete(), self.notes.facts.clone());
        if !is_complete
            && (self.input.len() > MAX_WAITING_BYTES || self.total_fed > MAX_TOTAL_BYTES)
        {
            return Err(Reason::EXCESSIVE_SIZE.into());
        }
        if is_complete && self.is_challenge {
            return Err(Reason::UNKNOWN_NAME
                .because("it was an ACME challenge")
                .of(Failure::Challenge));
        }
        facts.got_early_data.update(|got| got || !self.products.early_data.is_empty());
        if is_complete {
            facts.complete();
        }
        if is_complete || facts.got_early_data() {
            self.notes.publish(self.engine.as_deref().map(Engine::state), true);
        }
        Ok(())
    }

    fn read_hello(&mut self) -> Result<(), Error> {
        let message = match tls::first_message(&self.input) {
            Ok(message) => message,
            Err(NoMessage::Incomplete) => return Ok(()),
            Err(NoMessage::Invalid) => return Err(not_a_hello(&self.input)),
        };
        let Some(acceptor) = self.acceptor.take() else { return Ok(()) };
        let mut refuse = |alert: AlertDescription| {
            self.products.output.extend([21, 3, 3, 0, 2, 2, alert.into()]);
        };
        let Some(hello) = ClientHello::parse(&message) else {
            refuse(AlertDescription::DecodeError);
            return Err(Reason::BAD_PACKET.because("the ClientHello is malformed"));
        };
        self.notes.client_hello(&hello);
        self.notes.terms.hello = acceptor.keeps_hello.then(|| message[..].into());
        if hello.version < 0x0303 && hello.versions().is_none() {
            refuse(AlertDescription::ProtocolVersion);
            return Err(Reason::UNSUPPORTED_VERSION.into());
        }
        if let Some(config) = acceptor.challenges.as_ref().and_then(|all| all.for_hello(&hello)) {
            self.is_challenge = true;
            self.engine = Some(Box::new(Engine::Server(UnbufferedServerConnection::new(config)?)));
            return Ok(());
        }
        let mut answer =
            acceptor.answer(&hello).inspect_err(|_| refuse(AlertDescription::UnrecognisedName))?;
        self.notes.secrets =
            acceptor.logs_keys.then(|| notes::log_secrets(&mut answer.config.key_log));
        (self.notes.exchange, self.notes.terms.identity) =
            (Some(answer.exchange), Some(answer.identity));
        let connection = UnbufferedServerConnection::new(Arc::new(answer.config))?;
        self.engine = Some(Box::new(Engine::Server(connection)));
        Ok(())
    }
}

/// rustls skips refused early data without saying so, and would count it again with each later
/// record. aws-lc wipes a record that it cannot open, while one that opens has at least its type.
fn was_skipped(record: &[u8]) -> bool {
    const TAG_BYTES: usize = 16;
    match record {
        [23, _, _, _, _, body @ ..] if body.len() > TAG_BYTES => {
            body[..body.len() - TAG_BYTES].iter().all(|&byte| byte == 0)
        }
        _ => false,
    }
}

fn not_a_hello(input: &[u8]) -> Error {
    let methods: [&[u8]; 6] = [b"GET ", b"POST ", b"HEAD ", b"PUT ", b"OPTIONS ", b"CONNECT "];
    match input {
        [HANDSHAKE, 3, ..] => Reason::EXCESSIVE_SIZE,
        _ if methods.iter().any(|method| input.starts_with(method)) => Reason::HTTP_REQUEST,
        _ => Reason::WRONG_VERSION,
    }
    .into()
}

/// rustls's unbuffered client does not say whether its early data was taken, but its last flight
/// shows it. After resuming, that is Finished alone, or EndOfEarlyData under another key first.
fn ends_early_data(engine: &Engine, mut flight: &[u8]) -> bool {
    let mut sealed = 0;
    while let Ok(Some(len)) = Records::record_len(flight)
        && let Some(record) = flight.split_off(..len)
    {
        sealed += usize::from(record[0] == 23);
    }
    sealed == 2 && engine.state().handshake_kind() == Some(rustls::HandshakeKind::Resumed)
}
