//! Commands that reload, hand over and wait.

use std::time::{Duration, Instant};

use ringway_config::AccessLevel::{Admin, User};
use ringway_config::parse_time;

use super::commands::{Answer, Call, Command, Run, find_backend, find_server};
use crate::edits::{Editor, Obstacle};
use crate::handoff::Order;
use crate::{executor, reload};

const WAIT_POLL: Duration = Duration::from_millis(5);

pub const COMMANDS: &[Command] = &[
    Command {
        name: "reload",
        arguments: "[dry-run|upgrade]",
        level: Admin,
        help: "load the configuration again, or only say what would change",
        run: Run::Later(|call| {
            Box::pin(async move {
                reload::order(&call.session.running, Order::parse(&call.words)?).await.answer()
            })
        }),
    },
    Command {
        name: "wait",
        arguments: "<delay> [srv-removable <backend>/<server> | be-removable <backend>]",
        level: User,
        help: "wait for this long, or until it can be deleted",
        run: Run::Later(|call| Box::pin(wait(call))),
    },
    Command {
        name: "_handover",
        arguments: "",
        level: User,
        help: "give the listening sockets to a process that was started with -x",
        run: Run::Later(|call| {
            Box::pin(async move {
                let connection = call.session.handover.take().ok_or("Permission denied")?;
                call.session.has_quit = true;
                let outcome = reload::hand_over(&call.session.running, connection).await;
                outcome.map(|()| String::new()).map_err(|error| error.to_string())
            })
        }),
    },
];

async fn wait(call: Call<'_>) -> Answer {
    let (delay, condition) = call.words.split_first().ok_or_else(|| call.usage())?;
    let delay = parse_time(delay, "ms").map_err(|_| call.usage())?;
    let (started, running) = (Instant::now(), &call.session.running);
    if condition.is_empty() {
        executor::sleep(delay).await;
        return call.session.done("Done.");
    }
    loop {
        let editor = Editor::new(running).await;
        let obstacle = match *condition {
            ["srv-removable", name] => editor.server_obstacle(find_server(editor.config(), name)?),
            ["be-removable", name] => editor.backend_obstacle(find_backend(editor.config(), name)?),
            _ => return Err(call.usage()),
        };
        drop(editor);
        match obstacle {
            None => return call.session.done("Done."),
            Some(Obstacle(cause, false)) => return Err(format!("Failed. {cause}")),
            Some(_) if started.elapsed() >= delay => return Err("Wait delay expired.".into()),
            Some(_) => executor::sleep(WAIT_POLL).await,
        }
    }
}
