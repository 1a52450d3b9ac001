//! Commands that change the limits on what is done in a second.

use ringway_config::AccessLevel::Admin;

use super::commands::{Answer, Call, Command, Run};
use crate::edits::Editor;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "set rate-limit connections global",
        arguments: "<rate>",
        level: Admin,
        help: "change maxconnrate; 0 lifts it",
        run: Run::Later(|call| Box::pin(set(call, "maxconnrate"))),
    },
    Command {
        name: "set rate-limit sessions global",
        arguments: "<rate>",
        level: Admin,
        help: "change maxsessrate; 0 lifts it",
        run: Run::Later(|call| Box::pin(set(call, "maxsessrate"))),
    },
    Command {
        name: "set rate-limit ssl-sessions global",
        arguments: "<rate>",
        level: Admin,
        help: "change maxsslrate; 0 lifts it",
        run: Run::Later(|call| Box::pin(set(call, "maxsslrate"))),
    },
    Command {
        name: "set rate-limit http-compression global",
        arguments: "<rate>",
        level: Admin,
        help: "change maxcomprate; 0 lifts it",
        run: Run::Later(|call| Box::pin(set(call, "maxcomprate"))),
    },
];

async fn set(call: Call<'_>, setting: &str) -> Answer {
    let [rate] = call.exactly()?;
    Editor::new(&call.session.running).await.set_global(&[(setting, rate)]).map(|()| String::new())
}
