//! The master's command line: its sockets, and one client's lines.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use ringway_config::{AccessLevel, Bind, Config, Environment};
use ringway_proxy::Sockets;
use socket2::Socket;

use super::worker::Worker;
use super::{Master, commands};
use crate::handoff::{Message, Parcel};
use crate::start::Failure;

const MAX_CLIENTS: usize = 64;
/// Its words take many times as much memory.
const MAX_LINE_BYTES: u64 = 1 << 20;
/// A line with its payload.
const MAX_REQUEST_BYTES: u64 = 64 << 20;
/// How long a client may be silent, or leave an answer unread.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(300);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// What a command may read and change.
pub struct Session {
    pub master: Arc<Master>,
    pub level: AccessLevel,
    pub client: BufReader<Socket>,
    /// Where commands go that name no process. `None` is the master.
    pub target: Option<Arc<Worker>>,
    pub is_interactive: bool,
    pub has_quit: bool,
}

/// The sockets that `-S ADDRESS[,OPTION...]` asks for. They are for admins unless they say otherwise.
pub fn read_flags(flags: &[String], host: &dyn Environment) -> Result<Config, Failure> {
    let line = |flag: &String| {
        let mut words = flag.split(',').map(|word| format!("'{}'", word.replace('\'', "'\\''")));
        let address = words.next().unwrap_or_default();
        format!(" stats socket {address} level admin {}\n", words.collect::<Vec<_>>().join(" "))
    };
    let text = flags.iter().map(line).fold("global\n".to_owned(), |text, line| text + &line);
    Ok(ringway_config::load_bytes("-S", text.as_bytes(), host).map_err(Failure::Config)?.config)
}

/// Opens the sockets that [`read_flags`] found.
pub fn listen(config: &Config) -> Result<Vec<(Socket, Bind)>, Failure> {
    let sockets = Sockets::open(config, &[0], &Sockets::default(), &mut Vec::new());
    let sockets = sockets.map_err(Failure::of)?;
    let own = |(_, bind, socket): (_, &Bind, Arc<Socket>)| Ok((socket.try_clone()?, bind.clone()));
    sockets.for_commands(config).map(own).collect::<io::Result<_>>().map_err(Failure::to("listen"))
}

pub(super) fn start(master: &Arc<Master>, listeners: Vec<(Socket, Bind)>) -> io::Result<()> {
    let clients = Arc::new(AtomicUsize::new(0));
    for (socket, bind) in listeners {
        socket.set_nonblocking(false)?;
        let (master, clients) = (master.clone(), clients.clone());
        let level = bind.level.unwrap_or(AccessLevel::Admin);
        thread::Builder::new().spawn(move || accept(&socket, level, &master, &clients))?;
    }
    Ok(())
}

/// Clients beyond the limit wait in the backlog.
fn accept(socket: &Socket, level: AccessLevel, master: &Arc<Master>, clients: &Arc<AtomicUsize>) {
    loop {
        let Some(Ok((client, _))) = (clients.load(SeqCst) < MAX_CLIENTS).then(|| socket.accept())
        else {
            thread::sleep(ACCEPT_PAUSE);
            continue;
        };
        let (master, count, client) = (master.clone(), clients.clone(), BufReader::new(client));
        let mut session =
            Session { master, level, client, target: None, is_interactive: false, has_quit: false };
        clients.fetch_add(1, SeqCst);
        let serve = move || {
            // A client that fails has only itself to tell.
            let _ = session.converse();
            count.fetch_sub(1, SeqCst);
        };
        if thread::Builder::new().spawn(serve).is_err() {
            clients.fetch_sub(1, SeqCst);
        }
    }
}

impl Session {
    fn converse(&mut self) -> io::Result<()> {
        self.client.get_ref().set_read_timeout(Some(CLIENT_TIMEOUT))?;
        self.client.get_ref().set_write_timeout(Some(CLIENT_TIMEOUT))?;
        while !self.has_quit
            && let Some((line, payload)) = self.next_request()?
        {
            commands::run_line(self, &line, &payload)?;
            self.has_quit |= !self.is_interactive;
            if !self.has_quit {
                self.write(&self.prompt())?;
            }
        }
        // Closing with input unread would reset the connection, and could lose the answer.
        self.client.get_ref().shutdown(Shutdown::Write)?;
        io::copy(&mut (&mut self.client).take(MAX_REQUEST_BYTES), &mut io::sink()).map(drop)
    }

    /// A line without its ending, and the lines of its payload with the one that ends them.
    fn next_request(&mut self) -> io::Result<Option<(String, Vec<u8>)>> {
        let (mut input, mut line) = ((&mut self.client).take(MAX_REQUEST_BYTES), Vec::new());
        match (&mut input).take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut line)? as u64 {
            0 => return Ok(None),
            len if len > MAX_LINE_BYTES && !line.ends_with(b"\n") => {
                return self
                    .write("The line is longer than the limit of 1 MiB.\n\n")
                    .map(|()| None);
            }
            _ => {}
        }
        let line = String::from_utf8_lossy(line.trim_ascii_end()).into_owned();
        let mut payload = Vec::new();
        if let Some(end) = line.rsplit(' ').next().and_then(|last| last.strip_prefix("<<")) {
            let mut start = 0;
            while input.read_until(b'\n', &mut payload)? > 0
                && payload[start..].trim_ascii_end() != end.as_bytes()
            {
                start = payload.len();
            }
        }
        match input.limit() {
            0 => self.write("The request is larger than the limit of 64 MiB.\n\n").map(|()| None),
            _ => Ok(Some((line, payload))),
        }
    }

    fn prompt(&self) -> String {
        match &self.target {
            Some(worker) => format!("{}> ", worker.pid),
            None if self.master.state().failures > 0 => "master[ReloadFailed]> ".into(),
            None => "master> ".into(),
        }
    }

    pub fn write(&self, text: &str) -> io::Result<()> {
        self.client.get_ref().write_all(text.as_bytes())
    }

    /// Gives `request` to a new session of `worker`, and passes its answer on. With `stays`, all that
    /// the client sends goes there too, until either of them closes.
    pub fn forward(&mut self, worker: &Worker, request: &[u8], stays: bool) -> io::Result<()> {
        let (ours, theirs) = UnixStream::pair()?;
        let parcel = Parcel { connection: Some(theirs.into()), ..Parcel::default() };
        if worker.send(&Message::session(self.level), &parcel).is_err() {
            return self.write("The process cannot be reached.\n\n");
        }
        drop(parcel);
        let (mut output, input) = (self.client.get_ref().try_clone()?, &mut self.client);
        thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, || {
                // A worker that stops reading says why in its answer.
                let _ = (&ours).write_all(request);
                if stays {
                    let _ = io::copy(input, &mut &ours);
                }
                let _ = ours.shutdown(Shutdown::Write);
            })?;
            let copied = io::copy(&mut &ours, &mut output);
            let _ = ours.shutdown(Shutdown::Both);
            if stays {
                let _ = output.shutdown(Shutdown::Both);
            }
            copied.map(drop)
        })
    }
}
