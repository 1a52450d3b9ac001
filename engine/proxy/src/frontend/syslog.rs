//! A sender's connection to a `log-forward` section.

use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Forwarding;
use ringway_protocols::syslog::Deframer;
use ringway_runtime::{Instant, now, poll_deadline, sleep, until, yield_now};

use super::Seat;
use crate::stats::Stat;
use crate::transport::Transport;

/// How long a sender is left unread when the targets are behind.
const PAUSE: Duration = Duration::from_millis(1);
/// At a stop a sender is told by a half-close, and is then read for this long at most.
const FAREWELL: Duration = Duration::from_secs(2);
/// Other connections get a turn after this many bytes.
const SHARE_BYTES: usize = 64 << 10;

/// Hands each message to the log thread, until the sender leaves.
pub async fn serve(session: Seat<'_>, transport: &Transport, settings: &Forwarding) {
    let (frontend, core) = (session.frontend, session.core());
    let state = frontend.generation.frontends[frontend.index].state.clone();
    let mut frames = Deframer::new(frontend.limits.max_head_bytes, settings.assumes_lines);
    let sender = session.state.source().map(|it| it.ip().to_string());
    let (sender, mut ends_at, mut unshared) = (sender.unwrap_or_default(), Instant::NEVER, 0);
    let is_whole = loop {
        while state.is_pressed.load(Relaxed) || core.shared.logs.is_busy() {
            sleep(PAUSE).await;
        }
        let silent_at = now().after(frontend.timeouts.client);
        let received = until(|| {
            if ends_at == Instant::NEVER && poll_deadline(session.closes_at()).is_ready() {
                ends_at = now() + FAREWELL;
                transport.shutdown();
            }
            match transport.poll_receive() {
                Poll::Ready(received) if now() < ends_at => Poll::Ready(received.ok().flatten()),
                _ => poll_deadline(silent_at.min(ends_at)).map(|()| None),
            }
        });
        let Some(bytes) = received.await else { break !frames.is_in_message() };
        let time = core.figures.unix_nanos();
        let outcome = frames.feed(&bytes, |message| {
            frontend.logger.log(frontend.id, 0, time, |out| {
                out.extend_from_slice(sender.as_bytes());
                out.extend_from_slice(message);
                out.len() - message.len()
            });
        });
        frontend.counts.add(Stat::BytesIn, bytes.len() as u64);
        if let Err(fault) = outcome {
            let name = &frontend.config().name;
            core.notice(|| format!("log-forward {name} closes a connection: {fault}"));
            break false;
        }
        unshared += bytes.len();
        if unshared >= SHARE_BYTES {
            unshared = 0;
            yield_now().await;
        }
    };
    frontend.counts.add(Stat::RequestErrors, (!is_whole).into());
    transport.take_leave();
}
