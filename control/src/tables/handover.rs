//! Passing the tables to a new process: whole before that takes traffic, and then what changes here
//! for as long as this one drains.
//!
//! They go over a socket of their own, for they can be of any size. Its name is abstract, so a chroot
//! does not hide it, and a secret that goes with the rest of the state keeps others out.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use ringway_tables::Table;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::dump::{self, Dumper};
use crate::handoff::PATIENCE;
use crate::running::Running;

/// How often the old process looks for the new one, and then for changes.
const TICK: Duration = Duration::from_millis(10);
const SECRET_TIMEOUT: Duration = Duration::from_millis(200);
const SEND_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Serialize, Deserialize)]
pub struct Invitation {
    name: String,
    secret: [u8; 16],
}

/// The old process's side. Dropping it ends its thread.
pub struct Offer {
    is_taken: Arc<AtomicBool>,
    alive: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Offer {
    pub fn new(tables: Arc<[Arc<Table>]>, node: u64) -> io::Result<(Self, Invitation)> {
        let mut invitation = Invitation {
            name: format!("ringway-tables-{:x}", fastrand::u128(..)),
            secret: [0; 16],
        };
        rustix::rand::getrandom(&mut invitation.secret[..], rustix::rand::GetRandomFlags::empty())?;
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&invitation.name)?)?;
        listener.set_nonblocking(true)?;
        let (is_taken, (alive, ended)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let (taken, secret, deadline) =
            (is_taken.clone(), invitation.secret, Instant::now() + PATIENCE);
        let goes_on = move || ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout);
        let thread = thread::Builder::new().name("handover".into()).spawn(move || {
            let tries =
                std::iter::from_fn(|| (Instant::now() < deadline && goes_on()).then_some(()));
            let Some(stream) = tries.filter_map(|()| admit(&listener, &secret)).next() else {
                return;
            };
            drop(listener);
            taken.store(true, Relaxed);
            // If the new process fails, this one has the tables still.
            taken.store(send(&stream, tables, node, goes_on).is_ok(), Relaxed);
        })?;
        Ok((Self { is_taken, alive, thread }, invitation))
    }

    pub fn is_taken(&self) -> bool {
        self.is_taken.load(Relaxed)
    }

    /// Returns once the last changes have gone.
    pub fn finish(self) {
        drop(self.alive);
        // A panic there has been printed.
        let _ = self.thread.join();
    }
}

fn admit(listener: &UnixListener, secret: &[u8; 16]) -> Option<UnixStream> {
    let ((mut stream, _), mut given) = (listener.accept().ok()?, [0; 16]);
    stream.set_read_timeout(Some(SECRET_TIMEOUT)).ok()?;
    stream.read_exact(&mut given).ok()?;
    bool::from(given.ct_eq(secret)).then_some(stream)
}

fn send(
    stream: &UnixStream,
    tables: Arc<[Arc<Table>]>,
    node: u64,
    goes_on: impl Fn() -> bool,
) -> io::Result<()> {
    stream.set_write_timeout(Some(SEND_TIMEOUT))?;
    let mut out = BufWriter::new(stream);
    let mut dumper = Dumper::begin(tables, node, &mut out)?;
    loop {
        let is_last = !goes_on();
        dumper.go_on(&mut out)?;
        if is_last {
            return Ok(());
        }
    }
}

impl Invitation {
    /// Fills the tables and gives the node's number. Later changes come in on a thread.
    pub fn accept(self, running: &Running) -> io::Result<u64> {
        let mut stream = UnixStream::connect_addr(&SocketAddr::from_abstract_name(&self.name)?)?;
        stream.write_all(&self.secret)?;
        stream.set_read_timeout(Some(SEND_TIMEOUT))?;
        let (mut input, cores) = (BufReader::new(stream), running.engine.inspector());
        let node = dump::read_start(&mut input)?;
        dump::read_entries(&mut input, &cores.generation(), &cores)?;
        thread::Builder::new().name("handover".into()).spawn(move || {
            while input.fill_buf().is_ok_and(|bytes| !bytes.is_empty())
                && dump::read_entries(&mut input, &cores.generation(), &cores).is_ok()
            {}
        })?;
        Ok(node)
    }
}
