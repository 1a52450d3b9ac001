//! Handing the sockets and the state to a new process, where there is no master to do it.

use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use ringway_runtime::os::pin_thread;
use rustix::process::{Signal, getpid, kill_process};

use crate::handoff::{Channel, Message, PATIENCE, Parcel, refusal};
use crate::running::Running;
use crate::{executor, restore};

/// Starts a process in the place of this one, which then drains. Returns the new one's ID.
pub(super) async fn start(running: &Rc<Running>) -> Result<u32, String> {
    if running.is_leaving() {
        return Err("error: the process is stopping\n".into());
    }
    let ((message, parcel), invocation) = (legacy(running).await, running.invocation.clone());
    // The child inherits this thread's CPUs and priority.
    let started = executor::offload_as_is(move || {
        let allowed = invocation.topology.cpus.iter().filter(|cpu| cpu.in_mask);
        pin_thread(&allowed.map(|cpu| cpu.id).collect::<Vec<_>>())?;
        let (mut child, channel) = invocation.origin.spawn()?;
        let answer = channel.send_with(&message, &parcel).and_then(|()| {
            channel.set_patience(Some(PATIENCE))?;
            channel.receive_bare()
        });
        if !matches!(answer, Ok(Message::Ready { .. })) {
            let _ = child.kill().and_then(|()| child.wait());
        }
        answer.map(|answer| (answer, child.id()))
    });
    match started.await.flatten() {
        Ok((Message::Ready { .. }, pid)) => {
            running.is_succeeded.set(true);
            // A process may always signal itself.
            let _ = kill_process(getpid(), Signal::USR1);
            Ok(pid)
        }
        other => Err(refusal(other.map(|(answer, _)| answer))),
    }
}

/// Gives the sockets and the state to the process at the other end of `connection`, which asked with `-x`.
pub async fn hand_over(running: &Running, connection: OwnedFd) -> io::Result<()> {
    let (message, parcel) = legacy(running).await;
    executor::offload(move || Channel::new(connection.into())?.answer(&message, &parcel)).await?
}

async fn legacy(running: &Running) -> (Message, Parcel) {
    let state = restore::for_handover(running).await;
    (Message::Succeed { state }, Parcel::of_sockets(running.sockets.borrow().clone()))
}
