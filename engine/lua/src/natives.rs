//! The functions that the API's classes are built on, and the making of a state.

use std::sync::Arc;

use mlua::{Function, Lua, MultiValue, StdLib, Table};
use ringway_config::LuaSettings;

use crate::meter::Meter;
use crate::state::with_host;
use crate::{Args, Mailbox, Op, Value, WaitFor};

/// In the order in which they run.
const API: [(&str, &str); 10] = [
    ("base", include_str!("api/base.lua")),
    ("libraries", include_str!("api/libraries.lua")),
    ("core", include_str!("api/core.lua")),
    ("channel", include_str!("api/channel.lua")),
    ("txn", include_str!("api/txn.lua")),
    ("socket", include_str!("api/socket.lua")),
    ("applet", include_str!("api/applet.lua")),
    ("filter", include_str!("api/filter.lua")),
    ("proxies", include_str!("api/proxies.lua")),
    ("patterns", include_str!("api/patterns.lua")),
];

/// The API needs all but three itself, and hides those that scripts are not to have.
pub fn libraries(settings: &LuaSettings) -> StdLib {
    let usual = StdLib::COROUTINE | StdLib::TABLE | StdLib::STRING | StdLib::MATH | StdLib::UTF8;
    let others = [("io", StdLib::IO), ("os", StdLib::OS), ("package", StdLib::PACKAGE)];
    let wanted = others.into_iter().filter(|(name, _)| settings.libraries.contains(name));
    wanted.fold(usual, |all, (_, library)| all | library)
}

/// Runs the API's files, and returns the table that they share.
pub fn install(
    lua: &Lua,
    meter: &Arc<Meter>,
    settings: &LuaSettings,
    thread: usize,
) -> mlua::Result<Table> {
    let api = lua.create_table()?;
    let ops = Op::ALL.iter().map(|&(name, op)| Ok((name, operation(lua, op)?)));
    api.set("ops", lua.create_table_from(ops.collect::<mlua::Result<Vec<_>>>()?)?)?;
    let waits = WaitFor::ALL.iter().enumerate().map(|(index, (name, _))| (*name, index));
    api.set("waits", lua.create_table_from(waits)?)?;
    api.set("signal", mlua::Value::NULL)?;
    api.set("stream", lua.create_sequence_from([0])?)?;
    api.set("thread", thread)?;
    api.set("may_fork", settings.may_fork)?;
    api.set(
        "libraries",
        lua.create_table_from(settings.libraries.iter().map(|&name| (name, true)))?,
    )?;
    let paths = settings.paths.iter().map(|line| line.resolve(&line.words[0].text));
    api.set("paths", lua.create_sequence_from(paths)?)?;

    let (meter, other) = (meter.clone(), meter.clone());
    api.set("is_late", lua.create_function(move |_, ()| Ok(other.is_late()))?)?;
    api.set("may_wait", lua.create_function(move |_, ()| Ok(meter.may_wait()))?)?;
    api.set("keep", lua.create_function(keep)?)?;
    api.set("origin", lua.create_function(|_, function: Function| Ok(origin(&function)))?)?;
    api.set("frame", lua.create_function(frame)?)?;
    let traceback = |lua: &Lua, (text, level): (Option<String>, Option<usize>)| {
        lua.traceback(text.as_deref(), level.unwrap_or(1))
    };
    api.set("traceback", lua.create_function(traceback)?)?;
    let micros = |_: &Lua, ()| Ok(std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros());
    api.set("micros", lua.create_function(micros)?)?;
    let mailbox = |_: &Lua, topics: Vec<String>| Ok(Value::handle(Mailbox::new(topics)));
    api.set("mailbox", lua.create_function(mailbox)?)?;
    api.set("ring", lua.create_function(ring)?)?;

    for (name, text) in API {
        lua.load(text).set_name(format!("=ringway/{name}")).call::<()>(&api)?;
    }
    Ok(api)
}

/// It returns the answer, or nil and the error. An error that mlua raised would be no string.
fn operation(lua: &Lua, op: Op) -> mlua::Result<Function> {
    lua.create_function(move |_, values: MultiValue| {
        let values: Result<Vec<_>, _> =
            values.into_iter().map(|each| Value::of(each, true)).collect();
        Ok(match values.and_then(|values| with_host(|host| host.ask(op, Args(&values)))) {
            Ok(value) => (value, None),
            Err(why) => (Value::Nil, Some(why)),
        })
    })
}

/// A handle that turns into `value` again when the host gives it back.
fn keep(lua: &Lua, value: mlua::Value) -> mlua::Result<mlua::AnyUserData> {
    lua.expire_registry_values();
    match Value::handle(lua.create_registry_value(value)?) {
        Value::Handle(handle) => lua.create_userdata(handle),
        _ => Err(mlua::Error::UserDataTypeMismatch),
    }
}

fn ring(_: &Lua, mailbox: mlua::Value) -> mlua::Result<()> {
    let found = Value::of(mailbox, false).and_then(|value| Args(&[value]).object::<Mailbox>(0));
    found.map(|mailbox| mailbox.ring(true.into())).map_err(mlua::Error::runtime)
}

/// The file and line at which a function begins.
fn origin(function: &Function) -> String {
    let info = function.info();
    let source = info.source.unwrap_or_default();
    format!("{}:{}", source.trim_start_matches(['@', '=']), info.line_defined.unwrap_or(0))
}

/// What `debug.getinfo` tells of a level of the stack.
fn frame(lua: &Lua, level: usize) -> mlua::Result<Option<Value>> {
    Ok(lua.inspect_stack(level, |frame| {
        let source = frame.source();
        Value::record([
            ("source", source.source.as_deref().into()),
            ("short_src", source.short_src.as_deref().into()),
            ("linedefined", source.line_defined.into()),
            ("what", source.what.into()),
            ("currentline", frame.current_line().map_or(Value::Int(-1), Value::from)),
            ("name", frame.names().name.as_deref().into()),
        ])
    }))
}
