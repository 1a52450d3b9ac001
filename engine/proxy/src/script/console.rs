//! A script's command. It runs on the first data core, and the control core relays between a socket
//! pair and its client.
//!
//! Output goes in pieces, each behind its length in four bytes. [`WANTS_INPUT`] in place of a length
//! asks for a line, so the script takes no more of the client's input than it reads.

use std::cell::Cell;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::task::Poll;

use ringway_lua::{Answer, Value, Wait, WaitFor};
use ringway_runtime::{Socket, now, spawn, timeout_at, until, yield_now};

use super::tasks::Task;
use crate::Engine;
use crate::core::{Core, Message, Scene};

pub const WANTS_INPUT: u32 = u32::MAX;
const PIECE_BYTES: usize = 16 << 10;

pub(super) struct Console {
    socket: Socket,
    has_asked: Cell<bool>,
}

impl Engine {
    /// Starts the script's command called `name`. A piece of no bytes says that it has ended well.
    pub fn run_script_command(
        &self,
        name: String,
        words: Vec<String>,
    ) -> Result<UnixStream, String> {
        let (ours, theirs) = UnixStream::pair().map_err(|error| error.to_string())?;
        [&ours, &theirs]
            .iter()
            .try_for_each(|end| end.set_nonblocking(true))
            .map_err(|error| error.to_string())?;
        let job =
            move |core: &Rc<Core>| _ = spawn(run(core.view().scene.clone(), theirs, name, words));
        self.post(0, Message::Job(Box::new(job)))
            .then_some(ours)
            .ok_or("The first thread is too busy.".into())
    }
}

async fn run(scene: Rc<Scene>, end: UnixStream, name: String, words: Vec<String>) {
    let console = Console { socket: Socket::new(end.into()), has_asked: false.into() };
    let run = scene
        .generation
        .program
        .scripts
        .as_ref()
        .and_then(|scripts| scripts.command(&name, &words));
    if let (Some(run), Ok(task)) = (run, Task::new(&scene, None))
        && task.drive(run, Some(&console)).await
    {
        console.socket.write(&[0; 4]);
    }
    let _ = until(|| console.socket.poll_flushed()).await;
}

impl Console {
    /// `None` if the client has gone.
    pub async fn perform(&self, scene: &Scene, wait: &Wait) -> Option<Answer> {
        let (args, patience) = (wait.args(), Some(scene.generation.config.global.cli.timeout));
        match wait.kind {
            WaitFor::Send => {
                let data = match args.bytes(0) {
                    Ok(data) => data,
                    Err(why) => return Some(Err(why)),
                };
                for piece in data.chunks(PIECE_BYTES) {
                    self.socket.write(&(piece.len() as u32).to_be_bytes());
                    self.socket.write(piece);
                    until(|| self.socket.poll_writable()).await.ok()?;
                }
                Some(Ok(data.len().into()))
            }
            WaitFor::Receive => {
                if !self.has_asked.replace(true) {
                    self.socket.write(&WANTS_INPUT.to_be_bytes());
                }
                yield_now().await;
                let deadline = now().after(args.time(0).ok()?);
                let Some(input) = timeout_at(deadline, until(|| self.socket.poll_receive())).await
                else {
                    return Some(Err("timeout".into()));
                };
                let input = input.ok()?;
                self.has_asked.set(input.as_ref().is_some_and(|data| !data.ends_with(b"\n")));
                Some(Ok(Value::from(input.as_deref())))
            }
            _ => {
                let mut work = std::pin::pin!(super::perform(scene, wait, patience));
                std::future::poll_fn(|context| match self.socket.poll_peer_closed() {
                    Poll::Ready(Err(_)) => Poll::Ready(None),
                    _ => work.as_mut().poll(context).map(Some),
                })
                .await
            }
        }
    }
}
