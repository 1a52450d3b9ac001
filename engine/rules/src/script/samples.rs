//! Fetches, converters and variables for scripts, which name them at run time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use ringway_config::{Config, Environment, Invalid};
use ringway_lua::{Answer, Args, Op, Value};

use super::Scripts;
use crate::arguments::{Arguments, Call};
use crate::compiler::{Compiler, Section};
use crate::convert::{self, Converter};
use crate::fetch::{self, Fetch};
use crate::program::NO_FRONTEND;
use crate::sample::Sample;
use crate::scope::Scope;

/// The most calls that a core keeps compiled, and the most bytes in the arguments of one that it keeps.
const MAX_KEPT: usize = 1024;
const MAX_KEY_BYTES: usize = 1024;

enum Compiled {
    Fetch(Fetch),
    Converter(Converter),
}

/// By the proxies, the name and the arguments; all are for one configuration.
type Kept = (Weak<Config>, HashMap<Vec<u8>, Rc<Compiled>>);

thread_local! {
    static KEPT: RefCell<Kept> = RefCell::default();
}

pub fn answer(scope: &Scope, scripts: &Scripts, op: Op, args: Args) -> Option<Answer> {
    let answer: fn(&Scope, &Scripts, Args) -> Answer = match op {
        Op::Knows => {
            |_, _, args| Ok(keyword(&*args.bytes(0)? == b"Fetch", &args.text(1)?).is_some().into())
        }
        Op::Fetch => |scope, scripts, args| evaluate(scope, scripts, true, args),
        Op::Convert => |scope, scripts, args| evaluate(scope, scripts, false, args),
        Op::GetVariable => |scope, scripts, args| {
            let variable = scope.program.directory.find(&args.text(0)?, false);
            Ok(to_lua(scope, scripts, variable.ok().and_then(|own| own.get(scope))))
        },
        Op::SetVariable => |scope, _, args| {
            let sample = from_lua(scope, args.get(1));
            let variable =
                scope.program.directory.find(&args.text(0)?, args.has(1) && !args.flag(2));
            let is_fit = sample.is_some() || !args.has(1);
            Ok(variable.is_ok_and(|own| is_fit && own.set(scope, sample).is_some()).into())
        },
        Op::Keep => |scope, _, args| {
            let (slot, mut kept) = (args.int(0)?, scope.txn.extensions().kept.borrow_mut());
            kept.retain(|(own, _)| *own != slot);
            kept.push((slot, args.get(1).clone()));
            Ok(Value::Nil)
        },
        Op::Kept => |scope, _, args| {
            let (slot, kept) =
                (args.int(0)?, scope.txn.extensions.get().map(|own| own.kept.borrow()));
            Ok(kept
                .and_then(|kept| Some(kept.iter().find(|(own, _)| *own == slot)?.1.clone()))
                .into())
        },
        _ => return None,
    };
    Some(answer(scope, scripts, args))
}

pub fn to_lua(scope: &Scope, scripts: &Scripts, sample: Option<Sample>) -> Value {
    match sample {
        None => Value::Nil,
        Some(Sample::Bool(flag)) if scripts.settings.keeps_booleans == Some(true) => flag.into(),
        Some(Sample::Bool(flag)) => i64::from(flag).into(),
        Some(Sample::Int(number)) => number.into(),
        Some(other) => other.to_bytes(scope.arena).into(),
    }
}

/// `None` for nil, and for text that is longer than a sample may be.
pub fn from_lua<'a>(scope: &Scope<'a>, value: &Value) -> Option<Sample<'a>> {
    Some(match value {
        Value::Nil => return None,
        Value::Int(number) => Sample::Int(*number),
        Value::Float(number) => Sample::Int(*number as i64),
        Value::Bytes(bytes) if bytes.len() > scope.limit() => return None,
        Value::Bytes(bytes) => Sample::Str(scope.copy(bytes)),
        other => Sample::Bool(matches!(other, Value::Bool(true))),
    })
}

fn evaluate(scope: &Scope, scripts: &Scripts, is_fetch: bool, args: Args) -> Answer {
    let sample = match &*compiled(scope, is_fetch, args)? {
        Compiled::Fetch(fetch) => fetch.get(scope),
        Compiled::Converter(convert) => {
            from_lua(scope, args.get(2)).and_then(|input| convert(scope, input))
        }
    };
    Ok(match args.flag(1) {
        true => sample.map_or(&[][..], |sample| sample.to_bytes(scope.arena)).into(),
        false => to_lua(scope, scripts, sample),
    })
}

fn compiled(scope: &Scope, is_fetch: bool, args: Args) -> Result<Rc<Compiled>, String> {
    let (facts, values) = (&scope.txn.facts, args.rest(if is_fetch { 2 } else { 3 }));
    let frontend = Some(facts.frontend).filter(|&index| index != NO_FRONTEND);
    let section = Section { frontend, backend: facts.backend };
    let place = [facts.frontend, facts.backend.unwrap_or(usize::MAX), is_fetch.into()];
    let mut key = bumpalo::collections::Vec::new_in(scope.arena);
    key.extend(place.iter().flat_map(|number| number.to_ne_bytes()));
    let count =
        values.0.iter().rposition(|value| !matches!(value, Value::Nil)).map_or(0, |last| last + 1);
    for text in std::iter::once(args.bytes(0)).chain((0..count).map(|index| values.bytes(index))) {
        let text = text?;
        key.extend(text.len().to_ne_bytes().iter().chain(&*text));
    }
    KEPT.with_borrow_mut(|(config, kept)| {
        if config.as_ptr() != Arc::as_ptr(scope.program.config()) || kept.len() == MAX_KEPT {
            *config = Arc::downgrade(scope.program.config());
            kept.clear();
        }
        if let Some(known) = kept.get(&key[..]) {
            return Ok(known.clone());
        }
        let mut call = keyword(is_fetch, &args.text(0)?).ok_or("there is no such keyword")?;
        (0..count)
            .try_for_each(|index| values.bytes(index).map(|text| call.values.push(text.into())))?;
        let made =
            Rc::new(compile(scope, section, is_fetch, &call).map_err(|invalid| invalid.message)?);
        if key.len() <= MAX_KEY_BYTES {
            kept.insert(key.to_vec(), made.clone());
        }
        Ok(made)
    })
}

fn compile(
    scope: &Scope,
    section: Section,
    is_fetch: bool,
    call: &Call,
) -> Result<Compiled, Invalid> {
    let config = scope.config();
    let mut compiler = Compiler::new(config, &NoFiles);
    (compiler.section, compiler.token_keys) = (section, scope.program.token_keys.clone());
    compiler.variables.follow(&scope.program.directory);
    let names = [scope.backend().map(|own| &own.name), scope.frontend().map(|own| &own.name)];
    compiler.uses.own =
        names.into_iter().flatten().find_map(|name| config.table_names.get(name).copied());
    if is_fetch {
        let keyword = fetch::find(&call.name)?;
        (keyword.make)(&mut Arguments::new(&mut compiler, call, keyword.usage)?)
            .map(Compiled::Fetch)
    } else {
        let (keyword, _) = convert::find(&call.name)?;
        (keyword.make)(&mut Arguments::new(&mut compiler, call, keyword.usage)?)
            .map(Compiled::Converter)
    }
}

/// The keyword that a method stands for: in its name, `.` and `-` have become `_`. Maps have a class.
fn keyword(is_fetch: bool, method: &str) -> Option<Call> {
    let mut call = Call::parse(&mut method.as_bytes()).ok()?;
    let plain = |byte| if b".-+".contains(&byte) { b'_' } else { byte };
    let is_meant = |name: &&str| name.bytes().map(plain).eq(call.name.bytes()) && *name != "map";
    let name = match is_fetch {
        true => fetch::all()
            .map(|own| own.name)
            .chain(fetch::ALIASES.map(|(old, _)| old))
            .find(is_meant),
        false => convert::all().map(|own| own.name).find(is_meant),
    };
    call.name = name?.into();
    Some(call)
}

/// A data core looks nothing up on its host.
struct NoFiles;

impl Environment for NoFiles {
    fn host(&self, _: &str) -> io::Result<Vec<IpAddr>> {
        Err(refusal())
    }

    fn user(&self, _: &str) -> io::Result<Option<u32>> {
        Err(refusal())
    }

    fn group(&self, _: &str) -> io::Result<Option<u32>> {
        Err(refusal())
    }

    fn read(&self, _: &Path, _: usize) -> io::Result<Vec<u8>> {
        Err(refusal())
    }
}

fn refusal() -> io::Error {
    io::Error::other("a script's fetches and converters cannot load anything")
}
