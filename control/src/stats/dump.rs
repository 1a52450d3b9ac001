//! Passing a long answer from a helper thread to its reader, a piece at a time.

use std::io::{self, BufWriter, Write};
use std::os::unix::net::UnixStream;

use futures_lite::future;

use crate::admin::Session;
use crate::executor::{self, Stream};

/// The most that a dump holds, beside the socket's buffer.
pub const PIECE_BYTES: usize = 16 << 10;

pub type Output<'a> = &'a mut dyn Write;

/// Gives up the CPU after each piece. Low priority alone would let the thread keep a data core
/// waiting for a whole time slice, where the two share a CPU.
pub struct Polite<W>(pub W);

impl<W: Write> Write for Polite<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        std::thread::yield_now();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Sends the text that `write` makes, as fast as the client takes it.
pub async fn to_session(
    session: &mut Session,
    write: impl FnOnce(Output) -> io::Result<()> + Send + 'static,
) -> Result<String, String> {
    let failed = |error: io::Error| format!("Cannot make the answer: {error}");
    let (ours, theirs) = UnixStream::pair().map_err(failed)?;
    let mut source = Stream::accepted(ours.into()).map_err(failed)?;
    let made = executor::offload(move || {
        let mut out = BufWriter::with_capacity(PIECE_BYTES, Polite(theirs));
        write(&mut out).and_then(|()| out.flush())
    });
    // If this fails, it closes its socket, which ends the thread.
    let sent = async move {
        let (mut piece, mut kept) = (vec![0; PIECE_BYTES], 0);
        loop {
            let len = match source.read(&mut piece[kept..]).await.map_err(failed)? {
                0 => return Ok::<_, String>(()),
                len => kept + len,
            };
            // A character may be split between two reads.
            let text = piece[..len].utf8_chunks().next().map_or("", |chunk| chunk.valid());
            session.send(text).await?;
            let sent = text.len();
            piece.copy_within(sent..len, 0);
            kept = len - sent;
        }
    };
    let (made, sent) = future::zip(made, sent).await;
    sent?;
    made.flatten().map(|()| String::new()).map_err(failed)
}
