//! Reloads, stops, and what outlasts a process.

use super::args::set;
use super::declaration::{CLIENT_SIDE, NUMBER, SERVER_SIDE, names};
use super::{Args, Keyword, Place, Value};
use crate::problem::{Invalid, Problem};
use crate::{CloseSpread, Span, StateSource, Word, value};

const MAX_GUID_BYTES: usize = 127;
/// Room behind a prefix for a hyphen and the number of an address.
const SUFFIX_BYTES: usize = 7;

const SOURCES: [(&str, StateSource); 3] =
    [("global", StateSource::Global), ("local", StateSource::Local), ("none", StateSource::None)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "master-worker",
        Value::FlagOrWords("no-exit-on-failure"),
        "Run under a master process, as `-W` does. With the option, it outlasts a worker that fails.",
        |global, args| {
            global.continuity.master_worker = args.is_on();
            global.continuity.exits_on_failure = !args.take("no-exit-on-failure");
            Ok(())
        },
    ),
    Keyword::global(
        "mworker-max-reloads",
        Value::Integer(0, i32::MAX as i64),
        "An old worker that is still draining after more upgrades than this is stopped.",
        |global, args| set(&mut global.continuity.max_reloads, args.number::<u32>()),
    )
    .default("50"),
    Keyword::global(
        "close-spread-time",
        Value::Text("TIME|infinite"),
        "Spread a soft stop's closing of keep-alive connections over this time.",
        |global, args| {
            global.continuity.close_spread = match args.take("infinite") {
                true => CloseSpread::Never,
                false => CloseSpread::Within(args.time()?),
            };
            Ok(())
        },
    ),
    Keyword::global(
        "grace",
        Value::Time,
        "Go on accepting for this long after SIGUSR1, while the fetch `stopping` is already true.",
        |global, args| set(&mut global.continuity.grace, args.timeout()),
    ),
    Keyword::proxy(
        "option idle-close-on-response",
        CLIENT_SIDE,
        Value::Flag,
        "In a soft stop, close an idle HTTP/1 connection only after one more response.",
        |proxy, args| set(&mut proxy.frontend.keeps_idle_on_stop, args.flag()),
    ),
    Keyword::bind(
        "expose-fd",
        Value::Choice(&["listeners"]),
        "On a `stats socket`: let a new process take the listening sockets with `-x`.",
        |bind, args| set(&mut bind.exposes_listeners, args.choice(&[("listeners", true)])),
    ),
    Keyword::global(
        "shm-stats-file",
        Value::Text("FILE"),
        "Keep the counters of all that has a `guid` in this mapped file, which outlasts the process.",
        |global, args| set(&mut global.continuity.shm_stats_file, args.parse(value::path)),
    ),
    Keyword::global(
        "shm-stats-file-max-objects",
        NUMBER,
        "The most objects in that file. Unset, it grows as needed.",
        |global, args| set(&mut global.continuity.shm_max_objects, args.number::<u32>()),
    ),
    Keyword::global(
        "stats-file",
        Value::Text("FILE"),
        "Start the counters from this output of `dump stats-file`.",
        |global, args| set(&mut global.continuity.stats_file, args.parse(value::path)),
    ),
    Keyword::proxy(
        "guid",
        &[Place::Frontend, Place::Backend, Place::Listen],
        Value::Text("ID"),
        "The proxy's name in stats files: up to 127 letters, digits, `.`, `:`, `-` and `_`.",
        |proxy, args| {
            proxy.frontend.guid = Some(guid(args, MAX_GUID_BYTES)?);
            proxy.backend.guid.clone_from(&proxy.frontend.guid);
            Ok(())
        },
    ),
    Keyword::server(
        "guid",
        Value::Text("ID"),
        "The server's name in stats files.",
        |server, args| set(&mut server.guid, guid(args, MAX_GUID_BYTES)),
    ),
    Keyword::bind(
        "guid-prefix",
        Value::Text("ID"),
        "Name each address in stats files by this, a hyphen and its position from 0.",
        |bind, args| set(&mut bind.guid_prefix, guid(args, MAX_GUID_BYTES - SUFFIX_BYTES)),
    ),
    Keyword::proxy(
        "option socket-stats",
        CLIENT_SIDE,
        Value::Flag,
        "Give each listening address its own line in the statistics.",
        |proxy, args| set(&mut proxy.frontend.socket_stats, args.flag()),
    ),
    Keyword::global(
        "server-state-file",
        Value::Text("FILE"),
        "The output of `show servers state` that `load-server-state-from-file global` reads.",
        |global, args| set(&mut global.continuity.server_state_file, args.parse(value::path)),
    ),
    Keyword::global(
        "server-state-base",
        Value::Text("FOLDER"),
        "Where the relative paths of server state files start.",
        |global, args| set(&mut global.continuity.server_state_base, args.parse(value::path)),
    ),
    Keyword::proxy(
        "load-server-state-from-file",
        SERVER_SIDE,
        Value::Choice(&names(&SOURCES)),
        "At start-up, take the servers' state from the global file, or from the backend's own.",
        |proxy, args| set(&mut proxy.backend.state_source, args.choice(&SOURCES)),
    )
    .default("none"),
    Keyword::proxy(
        "server-state-file-name",
        &[Place::Backend, Place::Listen],
        Value::FlagOrWords("use-backend-name|FILE"),
        "The backend's own state file. Unset, it is named as the backend is.",
        |proxy, args| {
            let word = args.optional().filter(|word| word.text != "use-backend-name");
            set(&mut proxy.backend.state_file, word.map(|word| word.parse(value::path)).transpose())
        },
    ),
    Keyword::proxy(
        "force-be-switch",
        &[Place::Frontend, Place::Listen],
        Value::Words("if|unless CONDITION"),
        "Let such requests reach a backend that is unpublished or disabled.",
        |proxy, args| args.line().map(|line| proxy.rules.force_be_switch.push(line)),
    )
    .repeating(),
];

/// A `guid` that was not written in a file.
pub fn parse_guid(text: &str) -> Result<Box<Word>, Invalid> {
    bounded_name(text, MAX_GUID_BYTES).map(|()| Box::new(Word::new(text, Span::default())))
}

fn guid(args: &mut Args, max_bytes: usize) -> Result<Box<Word>, Problem> {
    let word = args.word()?;
    word.parse(|text| bounded_name(text, max_bytes)).map(|()| Box::new(word.clone()))
}

fn bounded_name(text: &str, max_bytes: usize) -> Result<(), Invalid> {
    match value::name(text)?.len() <= max_bytes {
        true => Ok(()),
        false => Err(Invalid::new(format!("this may have at most {max_bytes} characters"))),
    }
}
