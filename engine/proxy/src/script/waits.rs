//! The waits that need no stream.

use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::time::Duration;

use ringway_lua::{Answer, Args, Mailbox, Value, Wait, WaitFor};
use ringway_runtime::{Instant, Outbox, TaskId, now, poll_deadline, sleep, until, yield_now};

use super::calls::{self, ScriptOrder};
use super::{http_client, sockets};
use crate::core::{Core, Message, Scene};

/// How often a mailbox is looked into, in case a full inbox has lost the call to do that.
const SECOND_LOOK: Duration = Duration::from_secs(5);
/// How many waits a script may have before the loop must take a turn.
const WAITS_PER_TURN: u32 = 32;
/// How often a call asks for the shared state on consecutive turns, before it pauses between tries.
const EAGER_TRIES: u32 = 16;

/// Keeps a script whose waits all end at once from holding its core.
#[derive(Default)]
pub struct Pacer {
    waits: u32,
    tries: u32,
}

impl Pacer {
    /// Call it before each wait.
    pub async fn pace(&mut self, wait: &Wait) {
        self.waits += 1;
        self.tries = if wait.kind == WaitFor::Turn { self.tries.saturating_add(1) } else { 0 };
        if self.tries > EAGER_TRIES {
            self.waits = 0;
            sleep(Duration::from_millis(1)).await;
        } else if self.waits == WAITS_PER_TURN
            || matches!(wait.kind, WaitFor::Yield | WaitFor::Turn)
        {
            self.waits = 0;
            yield_now().await;
        }
    }
}

/// `patience` is the timeout of a socket that has none of its own.
pub async fn perform(scene: &Scene, wait: &Wait, patience: Option<Duration>) -> Answer {
    let (core, args) = (&scene.core, wait.args());
    match wait.kind {
        WaitFor::Yield | WaitFor::Turn => Ok(Value::Nil),
        WaitFor::Sleep => {
            // The script may have run for a while since this turn began.
            let deadline = Instant::read() + args.time(0)?.unwrap_or_default();
            until(|| poll_deadline(deadline)).await;
            Ok(Value::Nil)
        }
        WaitFor::Mail => {
            Ok(mail(core, &*args.object::<Mailbox>(0)?, now().after(args.time(1)?)).await)
        }
        WaitFor::Connect => sockets::connect(scene, args, args.time(3)?.or(patience)).await,
        WaitFor::Read => sockets::read(core, args, args.time(1)?.or(patience)).await,
        WaitFor::Write => sockets::write(core, args, args.time(1)?.or(patience)).await,
        WaitFor::Request => http_client::request(scene, args).await,
        WaitFor::Command => call(core, ScriptOrder::command(args)).await,
        WaitFor::ReplacePatterns => call(core, ScriptOrder::replacement(scene, args)).await,
        WaitFor::Info => call(core, Ok(ScriptOrder::Info)).await,
        _ => Err("there is no client here to wait for".into()),
    }
}

async fn call(core: &Rc<Core>, order: Result<ScriptOrder, String>) -> Answer {
    let mailbox = Arc::<Mailbox>::default();
    calls::post(core, order, Some(mailbox.clone()))?;
    let answer = [mail(core, &mailbox, Instant::NEVER).await];
    let parts = Args(&answer).list(0)?;
    if parts.has(1) { Err(parts.text(1)?) } else { Ok(parts.get(0).clone()) }
}

/// The next item, or nil at the deadline.
async fn mail(core: &Core, mailbox: &Mailbox, deadline: Instant) -> Value {
    let inbox = core.shared.inboxes[core.index].clone();
    let waker = Waker::from(Arc::new(Alarm { inbox, task: TaskId::current() }));
    until(|| match mailbox.poll(&waker) {
        Poll::Pending => poll_deadline(deadline.min(now() + SECOND_LOOK)).map(|()| Value::Nil),
        ready => ready,
    })
    .await
}

/// Wakes a task from any thread.
struct Alarm {
    inbox: Outbox<Message>,
    task: TaskId,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        let task = self.task;
        let _ = self.inbox.send(Message::Job(Box::new(move |_| task.wake())));
    }
}
