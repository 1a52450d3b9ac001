//! The control core's executor, timers and sockets. Only this module knows that they are glommio's.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;

use futures_lite::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, future};
use glommio::net::TcpStream;
use glommio::sync::{Permit, Semaphore};
use glommio::{GlommioError, LocalExecutor, LocalExecutorBuilder, Placement, ReactorErrorKind};
use socket2::{SockAddr, Socket};

/// glommio makes three rings and registers its I/O memory with each. All of that counts against
/// the limit on locked memory, which the data cores' rings need; this is the least that it takes.
const IO_MEMORY_BYTES: usize = 64 << 10;
const RING_ENTRIES: usize = 128;
const HELPER_NICENESS: i32 = 10;

/// How often [`readable`] returns while the process is out of descriptors.
const STARVED_POLL: Duration = Duration::from_millis(100);

/// Runs tasks on the thread that made it, and sleeps when none is ready.
pub struct Executor(LocalExecutor);

impl Executor {
    pub fn new() -> io::Result<Self> {
        let builder = LocalExecutorBuilder::new(Placement::Unbound);
        match builder.io_memory(IO_MEMORY_BYTES).ring_depth(RING_ENTRIES).make() {
            Ok(executor) => Ok(Self(executor)),
            Err(GlommioError::ReactorError(ReactorErrorKind::MemLockLimit(limit, needed))) => {
                Err(io::Error::other(format!(
                    "it needs {} KiB of locked memory, and the limit is {} KiB; raise it with \
                     `ulimit -l 8192`, or `LimitMEMLOCK=8M` under systemd",
                    needed >> 10,
                    limit >> 10
                )))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Runs `main`, and the tasks that it spawns, until it returns.
    pub fn run<T>(&self, main: impl Future<Output = T>) -> T {
        self.0.run(main)
    }
}

/// A running task. Dropping it cancels the task.
pub struct Task {
    handle: glommio::Task<()>,
}

impl Task {
    pub async fn join(self) {
        self.handle.await;
    }
}

pub fn spawn(task: impl Future<Output = ()> + 'static) -> Task {
    Task { handle: glommio::spawn_local(task) }
}

/// Starts a task that runs to its end.
pub fn detach(task: impl Future<Output = ()> + 'static) {
    glommio::spawn_local(task).detach();
}

/// Does `work` on a thread of its own, which gives way to the data cores and to the checks.
pub async fn offload<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    offload_as_is(|| {
        lower_priority();
        work()
    })
    .await
}

/// As [`offload`], for work whose errors are text.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    offload(work).await.map_err(|error| error.to_string())?
}

/// As [`offload`], at this thread's priority.
pub async fn offload_as_is<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let ((ended, alive), (sender, result)) = (io::pipe().ok().unzip(), mpsc::channel());
    std::thread::Builder::new().name("helper".into()).spawn(move || {
        // After a panic too, the sender goes first and then the pipe.
        let (_alive, sender) = (alive, sender);
        let _ = sender.send(work());
    })?;
    loop {
        match result.try_recv() {
            Ok(value) => return Ok(value),
            Err(TryRecvError::Empty) => match &ended {
                Some(ended) => readable(ended.as_fd()).await,
                None => sleep(STARVED_POLL).await,
            },
            Err(TryRecvError::Disconnected) => {
                return Err(io::Error::other("a helper thread panicked"));
            }
        }
    }
}

/// Has the calling thread give way to others. It still gets a tenth of a CPU that is saturated.
pub fn lower_priority() {
    // On Linux this is a thread's own. It fails only for one that is nicer already.
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), HELPER_NICENESS);
}

/// Lets one task at a time go on, in the order in which they came.
pub struct Lock(Semaphore);

pub struct Turn<'a> {
    _permit: Option<Permit<'a>>,
}

impl Default for Lock {
    fn default() -> Self {
        Self(Semaphore::new(1))
    }
}

impl Lock {
    /// One that lets so many go on at a time.
    pub fn for_many(count: u64) -> Self {
        Self(Semaphore::new(count))
    }

    pub async fn take(&self) -> Turn<'_> {
        // That fails only for a semaphore that has been closed.
        Turn { _permit: self.0.acquire_permit(1).await.ok() }
    }
}

/// Each time that it is raised, one wait ends.
pub struct Signal(Semaphore);

impl Default for Signal {
    fn default() -> Self {
        Self(Semaphore::new(0))
    }
}

impl Signal {
    pub fn raise(&self) {
        self.0.signal(1);
    }

    pub async fn wait(&self) {
        let _ = self.0.acquire(1).await;
    }
}

pub async fn sleep(time: Duration) {
    glommio::timer::sleep(time).await;
}

/// Lets the other tasks, and the timers, run if this one has had its share.
pub async fn yield_turn() {
    glommio::yield_if_needed().await;
}

/// Lets the timers run now. With [`yield_turn`], a task's share can be as long as 100 ms.
pub async fn pause() {
    sleep(Duration::from_millis(1)).await;
}

/// The result of `work`, or `None` if `limit` passes first.
pub async fn timeout<T>(limit: Option<Duration>, work: impl Future<Output = T>) -> Option<T> {
    let Some(limit) = limit else { return Some(work.await) };
    let expiry = async {
        sleep(limit).await;
        None
    };
    future::or(async { Some(work.await) }, expiry).await
}

/// Waits until `fd`, an eventfd, a signalfd or a listener, is readable; it may also return early.
///
/// glommio has no public way to poll a descriptor. But a new stream polls before its first `recv`,
/// and on what is not a connection that `recv` fails without taking anything.
pub async fn readable(fd: BorrowedFd<'_>) {
    match fd.try_clone_to_owned() {
        Ok(copy) => drop(adopt(copy).read(&mut [0]).await),
        Err(_) => sleep(STARVED_POLL).await,
    }
}

/// A connected stream socket of any family.
pub struct Stream(TcpStream);

impl Stream {
    /// Connects `socket`, which must be non-blocking.
    pub async fn connect(socket: Socket, address: &SockAddr) -> io::Result<Self> {
        match socket.connect(address) {
            Ok(()) => Ok(Self(adopt(socket.into()))),
            Err(error) if error.raw_os_error() == Some(nix::libc::EINPROGRESS) => {
                let mut stream = adopt(socket.into());
                // Sending nothing waits for the handshake, and reports its failure.
                let _: usize = stream.write(&[]).await?;
                Ok(Self(stream))
            }
            Err(error) => Err(error),
        }
    }

    /// Takes over a connected socket.
    pub fn accepted(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self(adopt(socket.into())))
    }

    /// Tells the peer that nothing more will be sent.
    pub async fn finish(&mut self) -> io::Result<()> {
        Ok(self.0.shutdown(std::net::Shutdown::Write).await?)
    }

    pub async fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes).await
    }

    /// Reads some bytes; none means that the peer has closed.
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).await
    }

    /// Waits until some of `output` has gone or some bytes have come, and says how many of each. The end
    /// of the stream is an error. Cancelling it loses nothing.
    pub async fn exchange(
        &mut self,
        output: &[u8],
        buffer: &mut [u8],
    ) -> io::Result<(usize, usize)> {
        use std::task::Poll::{Pending, Ready};
        future::poll_fn(|context| {
            let mut stream = std::pin::Pin::new(&mut self.0);
            let sent = if output.is_empty() {
                Pending
            } else {
                stream.as_mut().poll_write(context, output)?
            };
            Ready(match (sent, stream.poll_read(context, buffer)?) {
                (Pending, Pending) => return Pending,
                (_, Ready(0)) => Err(io::Error::other("it has closed the connection")),
                (Ready(sent), Ready(received)) => Ok((sent, received)),
                (Ready(sent), Pending) => Ok((sent, 0)),
                (Pending, Ready(received)) => Ok((0, received)),
            })
        })
        .await
    }

    pub async fn read_exact(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_exact(buffer).await
    }

    /// Our address and the peer's, if they are IP addresses.
    pub fn addresses(&self) -> Option<(SocketAddr, SocketAddr)> {
        self.0.local_addr().ok().zip(self.0.peer_addr().ok())
    }
}

fn adopt(fd: OwnedFd) -> TcpStream {
    glommio_socket::Socket::from(std::net::TcpStream::from(fd)).into()
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    #[test]
    fn readable_waits_for_data_and_leaves_it_there() {
        let (mut reader, mut writer) = io::pipe().unwrap();
        Executor::new().unwrap().run(async {
            let wait =
                |millis| timeout(Some(Duration::from_millis(millis)), readable(reader.as_fd()));
            assert_eq!(wait(1).await, None);
            writer.write_all(b"x").unwrap();
            assert_eq!(wait(10_000).await, Some(()));
        });
        drop(writer);
        assert_eq!(reader.read(&mut [0; 2]).unwrap(), 1);
    }
}
