//! The keywords of Lua scripts.

use super::args::set;
use super::declaration::names;
use super::{Args, Keyword, Value};
use crate::{Invalid, Line, LuaSettings, Problem, alternatives};

const SCRIPT: Value = Value::Words("FILE [ARGUMENT...]");
const BOOLEANS: [(&str, bool); 2] = [("normal", true), ("pre-3.1-bug", false)];
const SWITCH: [(&str, bool); 2] = [("on", true), ("off", false)];
const STDERR: [(&str, Option<bool>); 3] =
    [("on", Some(true)), ("auto", None), ("off", Some(false))];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "lua-load",
        SCRIPT,
        "Run a script in the one state that all threads share.",
        |global, args| args.line().map(|line| global.lua.shared.push(line)),
    )
    .repeating(),
    Keyword::global(
        "lua-load-per-thread",
        SCRIPT,
        "Run a script in each thread's own state.",
        |global, args| args.line().map(|line| global.lua.per_thread.push(line)),
    )
    .repeating(),
    Keyword::global(
        "lua-prepend-path",
        Value::Words("PATTERN [path]"),
        "Where `require` looks first; `?` stands for the module's name.",
        |global, args| path(args).map(|line| global.lua.paths.push(line)),
    )
    .repeating(),
    Keyword::global(
        "insecure-fork-wanted",
        Value::Flag,
        "Let scripts start programs, by `os.execute` and `io.popen`.",
        |global, args| set(&mut global.lua.may_fork, args.flag()),
    ),
    Keyword::global(
        "tune.lua.bool-sample-conversion",
        Value::Choice(&names(&BOOLEANS)),
        "Whether boolean samples reach scripts as booleans, or as 0 and 1, which they do without this.",
        |global, args| set(&mut global.lua.keeps_booleans, args.choice(&BOOLEANS)),
    ),
    Keyword::global(
        "tune.lua.burst-timeout",
        Value::Time,
        "How long a script may run at a stretch; ten times that during a load. 0 is no limit.",
        |global, args| set(&mut global.lua.burst_timeout, args.timeout()),
    )
    .default("1s"),
    Keyword::global(
        "tune.lua.forced-yield",
        Value::Integer(1, i32::MAX as i64),
        "After how many instructions a script lets other work run, and its time is checked.",
        |global, args| set(&mut global.lua.forced_yield, args.number::<u32>()),
    )
    .default("10000"),
    Keyword::global(
        "tune.lua.log.loggers",
        Value::Choice(&names(&SWITCH)),
        "Whether what scripts log goes to the `log` targets.",
        |global, args| set(&mut global.lua.logs_to_loggers, args.choice(&SWITCH)),
    )
    .default("on"),
    Keyword::global(
        "tune.lua.log.stderr",
        Value::Choice(&names(&STDERR)),
        "Whether it goes to standard error; with `auto`, if it goes to no target.",
        |global, args| set(&mut global.lua.logs_to_stderr, args.choice(&STDERR)),
    )
    .default("auto"),
    Keyword::global(
        "tune.lua.maxmem",
        Value::Integer(0, 1 << 20),
        "The megabytes that all states may hold, in equal shares. 0 is no limit.",
        |global, args| set(&mut global.lua.max_megabytes, args.number::<u32>()),
    )
    .default("0"),
    Keyword::global(
        "tune.lua.openlibs",
        Value::Text("all|none|LIBRARY[,LIBRARY...]"),
        "The libraries that scripts have, besides the basic one and `coroutine`.",
        |global, args| set(&mut global.lua.libraries, args.parse(libraries)),
    )
    .default("all"),
    Keyword::global(
        "tune.lua.service-timeout",
        Value::Time,
        "How long a service or a command may run in all, its waits aside. 0 is no limit.",
        |global, args| set(&mut global.lua.service_timeout, args.timeout()),
    )
    .default("4s"),
    Keyword::global(
        "tune.lua.session-timeout",
        Value::Time,
        "The same for an action, a fetch, a converter or a filter's callback.",
        |global, args| set(&mut global.lua.session_timeout, args.timeout()),
    )
    .default("4s"),
    Keyword::global(
        "tune.lua.task-timeout",
        Value::Time,
        "The same for a task.",
        |global, args| set(&mut global.lua.task_timeout, args.timeout()),
    )
    .default("0"),
];

fn path(args: &mut Args) -> Result<Line, Problem> {
    let line = args.single()?;
    if args.take("cpath") {
        let invalid = Invalid::new("`cpath` is not supported, for modules in C cannot be loaded");
        return Err(invalid.help("use a module that is written in Lua").at(args.span()));
    }
    args.take("path");
    Ok(line)
}

fn libraries(text: &str) -> Result<Vec<&'static str>, Invalid> {
    let find = |name: &str| {
        LuaSettings::LIBRARIES.into_iter().find(|known| *known == name).ok_or_else(|| {
            Invalid::new(format!("there is no library `{name}`"))
                .help(format!("list {}", alternatives(LuaSettings::LIBRARIES)))
        })
    };
    match text {
        "all" => Ok(LuaSettings::LIBRARIES.into()),
        "none" => Ok(Vec::new()),
        _ => text.split(',').map(find).collect(),
    }
}
