//! Commands that change frontends, backends and the process's limits.

use ringway_config::AccessLevel::{Admin, Operator, User};

use super::commands::{Answer, Call, Command, Run, find_backend, find_frontend};
use crate::edits::Editor;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "add backend",
        arguments: "<name> from <defaults> [mode <mode>] [guid <guid>]",
        level: Admin,
        help: "create a backend, unpublished",
        run: Run::Later(|call| {
            Box::pin(async move {
                let (name, words) = call.words.split_first().ok_or_else(|| call.usage())?;
                Editor::new(&call.session.running).await.add_backend(name, words)?;
                call.session.done("New backend registered.")
            })
        }),
    },
    Command {
        name: "del backend",
        arguments: "<backend>",
        level: Admin,
        help: "delete a backend that is unpublished and has no server",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([name], editor) = (call.exactly()?, Editor::new(&call.session.running).await);
                let index = find_backend(editor.config(), name)?;
                editor.delete_backend(index)?;
                call.session.done("Backend deleted.")
            })
        }),
    },
    Command {
        name: "publish backend",
        arguments: "<backend>",
        level: Operator,
        help: "let rules choose a backend",
        run: Run::Later(|call| Box::pin(publish(call, "on", "Backend published."))),
    },
    Command {
        name: "unpublish backend",
        arguments: "<backend>",
        level: Operator,
        help: "have rules pass over a backend",
        run: Run::Later(|call| Box::pin(publish(call, "off", "Backend unpublished."))),
    },
    Command {
        name: "enable dynamic-cookie backend",
        arguments: "<backend>",
        level: Admin,
        help: "make the servers' cookie values from their addresses",
        run: Run::Later(|call| {
            Box::pin(
                async move { set(&call, call.exactly::<1>()?[0], ("dynamic-cookie", "on")).await },
            )
        }),
    },
    Command {
        name: "disable dynamic-cookie backend",
        arguments: "<backend>",
        level: Admin,
        help: "stop doing so",
        run: Run::Later(|call| {
            Box::pin(
                async move { set(&call, call.exactly::<1>()?[0], ("dynamic-cookie", "off")).await },
            )
        }),
    },
    Command {
        name: "set dynamic-cookie-key backend",
        arguments: "<backend> <key>",
        level: Admin,
        help: "change the secret of those values, which voids the old ones",
        run: Run::Later(|call| {
            Box::pin(async move {
                let [name, key] = call.exactly()?;
                set(&call, name, ("dynamic-cookie-key", key)).await
            })
        }),
    },
    Command {
        name: "show backend",
        arguments: "",
        level: User,
        help: "list the backends",
        run: Run::Later(|call| {
            Box::pin(async move {
                let config = call.session.running.config();
                call.session.send("# name\n").await?;
                let names = config.backends.iter().filter(|each| !each.disabled);
                Ok(names.fold(String::new(), |text, each| text + &each.name + "\n"))
            })
        }),
    },
    Command {
        name: "disable frontend",
        arguments: "<frontend>",
        level: Admin,
        help: "stop listening, and release the ports",
        run: Run::Later(|call| Box::pin(pause(call, true))),
    },
    Command {
        name: "enable frontend",
        arguments: "<frontend>",
        level: Admin,
        help: "listen again",
        run: Run::Later(|call| Box::pin(pause(call, false))),
    },
    Command {
        name: "shutdown frontend",
        arguments: "<frontend>",
        level: Admin,
        help: "stop listening until the next reload",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([name], editor) = (call.exactly()?, Editor::new(&call.session.running).await);
                let index = find_frontend(editor.config(), name)?;
                editor.shut_down_frontend(index).map(|()| String::new())
            })
        }),
    },
    Command {
        name: "set maxconn frontend",
        arguments: "<frontend> <count>",
        level: Admin,
        help: "change a frontend's limit on connections",
        run: Run::Later(|call| {
            Box::pin(async move {
                let [name, count] = call.exactly()?;
                let editor = Editor::new(&call.session.running).await;
                let index = find_frontend(editor.config(), name)?;
                editor.set_frontend(index, &[("maxconn", count)]).map(|()| String::new())
            })
        }),
    },
    Command {
        name: "set maxconn global",
        arguments: "<count>",
        level: Admin,
        help: "lower the limit on connections; 0 restores it",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([count], running) = (call.exactly()?, &call.session.running);
                let editor = Editor::new(running).await;
                if count.parse().is_ok_and(|count: u32| count > running.engine.generation().maxconn)
                {
                    return Err("Value out of range.".into());
                }
                editor.set_global(&[("maxconn", count)]).map(|()| String::new())
            })
        }),
    },
];

async fn set(call: &Call<'_>, name: &str, value: (&str, &str)) -> Answer {
    let editor = Editor::new(&call.session.running).await;
    let index = find_backend(editor.config(), name)?;
    editor.set_backend(index, &[value]).map(|()| String::new())
}

async fn publish(call: Call<'_>, value: &str, message: &str) -> Answer {
    let ([name], editor) = (call.exactly()?, Editor::new(&call.session.running).await);
    let index = find_backend(editor.config(), name)?;
    if editor.config().backends[index].disabled {
        return Err("No effect on a disabled backend.".into());
    }
    editor.set_backend(index, &[("published", value)])?;
    call.session.done(message)
}

async fn pause(call: Call<'_>, is_paused: bool) -> Answer {
    let ([name], editor) = (call.exactly()?, Editor::new(&call.session.running).await);
    let index = find_frontend(editor.config(), name)?;
    let frontend = &editor.config().frontends[index];
    match is_paused {
        _ if frontend.is_shut_down || frontend.disabled => {
            Err("Frontend was previously shut down.".into())
        }
        true if frontend.is_paused => call.session.done("All sockets are already disabled."),
        false if !frontend.is_paused => call.session.done("All sockets are already enabled."),
        _ => {
            let value = if is_paused { "off" } else { "on" };
            editor.set_frontend(index, &[("enabled", value)]).map(|()| String::new())
        }
    }
}
