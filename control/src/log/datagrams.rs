//! The thread that reads the sockets of `dgram-bind`.

use std::io::{self, PipeWriter};
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use ringway_proxy::{LogBatch, LogWriter};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::{RecvFlags, recvfrom};
use socket2::Socket;

/// How long datagrams are left in the kernel when the log thread is behind.
const PAUSE: Duration = Duration::from_millis(1);

/// A socket, with the ID of its section's frontend.
pub type Inlet = (u64, Arc<Socket>);

/// The running thread. Dropping this ends it.
pub struct Receiver {
    inlets: Vec<Inlet>,
    /// Closing the pipe asks the thread to end.
    thread: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Receiver {
    pub fn start(inlets: Vec<Inlet>, writer: LogWriter) -> io::Result<Self> {
        let ((bell, ring), own) = (io::pipe()?, inlets.clone());
        let thread = thread::Builder::new().name("log-receiver".into()).spawn(move || {
            let sockets = own.iter().map(|(_, socket)| PollFd::new(socket, PollFlags::IN));
            let mut events: Vec<_> = sockets.chain([PollFd::new(&bell, PollFlags::IN)]).collect();
            let mut buffer = vec![0; 1 << 16];
            while poll(&mut events, None).is_err() || events[own.len()].revents().is_empty() {
                let ready =
                    own.iter().zip(&events).filter(|(_, event)| !event.revents().is_empty());
                ready.for_each(|(inlet, _)| pass_on(read(inlet, &mut buffer), &writer));
            }
        })?;
        Ok(Self { inlets, thread: Some((ring, thread)) })
    }

    pub fn reads(&self, inlets: &[Inlet]) -> bool {
        let identity = |(id, socket): &Inlet| (*id, Arc::as_ptr(socket));
        self.inlets.iter().map(identity).eq(inlets.iter().map(identity))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        if let Some((ring, thread)) = self.thread.take() {
            drop(ring);
            let _ = thread.join();
        }
    }
}

/// What has arrived, up to one batch.
fn read((frontend, socket): &Inlet, buffer: &mut [u8]) -> LogBatch {
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
    let (mut batch, mut known) = (LogBatch::default(), (None, String::new()));
    while !batch.is_full()
        && let Ok((len @ 1.., _, sender)) = recvfrom(socket, &mut *buffer, RecvFlags::DONTWAIT)
    {
        let ip =
            sender.and_then(|it| SocketAddr::try_from(it).ok()).map(|it| it.ip().to_canonical());
        if known.0 != ip {
            known = (ip, ip.map(|ip| ip.to_string()).unwrap_or_default());
        }
        batch.push((*frontend, <_>::default()), 0, time, |out| {
            out.extend_from_slice(known.1.as_bytes());
            out.extend_from_slice(&buffer[..len]);
            out.len() - len
        });
    }
    batch
}

/// A flood must not take the room that the traffic's lines need. After a second, the batch goes anyway.
fn pass_on(batch: LogBatch, writer: &LogWriter) {
    for _ in (0..1000).take_while(|_| writer.is_busy()) {
        thread::sleep(PAUSE);
    }
    if batch.records().len() > 0
        && let Err(refused) = writer.send(batch)
    {
        super::sink::DROPPED
            .fetch_add(refused.records().len() as u64, std::sync::atomic::Ordering::Relaxed);
    }
}
