//! `email-alert`: news of servers, by SMTP.
//!
//! Each mailer has a queue, and a task while that holds anything, so a dead one delays no other.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use ringway_config::{Backend, LogLevel};
use ringway_protocols::smtp::{Dialogue, Mail, Progress};
use socket2::{Socket, Type};

use crate::executor::{self, Stream};
use crate::running::Running;

/// The most mails that wait for one mailer. Later ones are dropped.
const MAX_QUEUED: usize = 256;
/// How long a mailer is left alone after a failure.
const REST: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Mailer {
    queues: RefCell<HashMap<SocketAddr, VecDeque<(Mail, Duration)>>>,
    sent: Cell<u64>,
    failed: Cell<u64>,
    dropped: Cell<u64>,
}

impl Mailer {
    pub fn counts(&self) -> [(&'static str, u64); 3] {
        [("sent", self.sent.get()), ("failed", self.failed.get()), ("dropped", self.dropped.get())]
    }
}

/// Sends `text`, if the backend asks for news of this level and no script sees to that.
pub fn alert(running: &Rc<Running>, backend: &Backend, level: LogLevel, text: &str) {
    let Some(alerts) = backend.alerts.as_deref().filter(|alerts| level <= alerts.level) else {
        return;
    };
    let config = running.config();
    let (Some(mailers), Some(from), Some(to)) = (alerts.mailers(&config), &alerts.from, &alerts.to)
    else {
        return;
    };
    if running
        .engine
        .generation()
        .program
        .scripts
        .as_ref()
        .is_some_and(|scripts| scripts.sends_mail())
    {
        return;
    }
    let mail = Mail {
        hostname: alerts.hostname.clone().unwrap_or_else(ringway_config::host_name),
        from: from.clone(),
        to: to.clone(),
        date: jiff::Timestamp::now().strftime("%a, %d %b %Y %T +0000").to_string(),
        subject: format!("[Ringway Alert] {text}"),
        text: text.into(),
    };
    for (name, address) in &mailers.servers {
        let mut queues = running.mailer.queues.borrow_mut();
        let is_idle = !queues.contains_key(address);
        let queue = queues.entry(*address).or_default();
        if queue.len() == MAX_QUEUED {
            running.mailer.dropped.update(|count| count + 1);
            continue;
        }
        queue.push_back((mail.clone(), mailers.timeout));
        drop(queues);
        if is_idle {
            executor::detach(deliver(
                running.clone(),
                format!("{}/{name}", mailers.name),
                *address,
            ));
        }
    }
}

async fn deliver(running: Rc<Running>, name: String, address: SocketAddr) {
    let mailer = &running.mailer;
    let next = || mailer.queues.borrow_mut().get_mut(&address)?.pop_front();
    while let Some((mail, timeout)) = next() {
        match executor::timeout(Some(timeout), send(address, &mail)).await {
            Some(Ok(())) => mailer.sent.update(|count| count + 1),
            outcome => {
                let why = outcome
                    .and_then(Result::err)
                    .unwrap_or_else(|| format!("no end in {timeout:?}"));
                mailer.failed.update(|count| count + 1);
                running.warn(&format!("cannot send an alert to mailer {name}: {why}"));
                executor::sleep(REST).await;
            }
        }
    }
    mailer.queues.borrow_mut().remove(&address);
}

async fn send(address: SocketAddr, mail: &Mail) -> Result<(), String> {
    let text = |error: std::io::Error| error.to_string();
    let socket =
        Socket::new(socket2::Domain::for_address(address), Type::STREAM.nonblocking(), None);
    let mut stream = Stream::connect(socket.map_err(text)?, &address.into()).await.map_err(text)?;
    let (mut dialogue, mut input) = (Dialogue::new(mail), [0; 1024]);
    loop {
        let outcome = match stream.read(&mut input).await.map_err(text) {
            Ok(0) => Err("it has closed the connection".into()),
            Ok(length) => match dialogue.receive(&input[..length]) {
                Ok(Progress::Done) => return Ok(()),
                Ok(Progress::Send(output)) => {
                    stream.write_all(output.as_bytes()).await.map_err(text)
                }
                Ok(Progress::Wait) => Ok(()),
                Err(why) => Err(why),
            },
            Err(why) => Err(why),
        };
        if outcome.is_err() {
            return if dialogue.is_accepted() { Ok(()) } else { outcome };
        }
        executor::yield_turn().await;
    }
}
