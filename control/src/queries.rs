//! The flags and commands that print something and exit, without starting a proxy.

use std::process::ExitCode;

use ringway_config::{Converted, FEATURES, HAPROXY_VERSION, Invalid, Syntax};

use crate::cli::{Command, Options, SyntaxFlag};
use crate::client::{self, Client};
use crate::console::Console;
use crate::host::Host;
use crate::start::{Failure, print};

/// The status to exit with, or `None` if `options` ask for nothing of this kind.
pub fn answer(options: &Options) -> Result<Option<ExitCode>, Failure> {
    if let Some(condition) = &options.condition {
        return Ok(Some(evaluate(condition, options)));
    }
    let text = match &options.command {
        _ if options.features => features(),
        Some(Command::Convert { to, .. }) => convert(*to, options)?,
        Some(Command::Ctl(request)) => return crate::ctl::run(request, options).map(Some),
        Some(Command::Top(request)) => crate::top::run(request, options).map(|()| String::new())?,
        Some(Command::Tail(request)) => {
            crate::tail::run(request, options).map(|()| String::new())?
        }
        Some(Command::Events { path, null }) => {
            crate::tail::print_events(path, *null).map(|()| String::new())?
        }
        Some(Command::Schema) => ringway_config::schema(),
        Some(Command::Help { keyword }) if keyword.is_empty() => Options::usage(),
        Some(Command::Help { keyword }) => help(&keyword.join(" "))?,
        Some(Command::Explain(request)) => crate::explain::explain(request, options)?,
        Some(Command::Reload { target, dry_run, upgrade }) => {
            let mode = if *dry_run {
                "dry-run"
            } else if *upgrade {
                "upgrade"
            } else {
                ""
            };
            client::reload(&Client::find(target, options)?, mode)?
        }
        _ => return Ok(None),
    };
    print(&text).map(|()| Some(ExitCode::SUCCESS))
}

/// What `keyword` means in a configuration, and in the rule language.
fn help(keyword: &str) -> Result<String, Failure> {
    match (ringway_config::help(keyword), ringway_rules::describe(keyword)) {
        (Err(invalid), rule) if rule.is_empty() => {
            Options::usage_of(keyword).ok_or_else(|| Failure::of(spell_out(invalid)))
        }
        (Ok(setting), rule) if !rule.is_empty() => Ok(format!("{setting}\n{rule}")),
        (setting, rule) => Ok(setting.unwrap_or(rule)),
    }
}

fn convert(to: Option<SyntaxFlag>, options: &Options) -> Result<String, Failure> {
    let first = options.files().first().ok_or_else(|| Failure::of("give a file to convert"))?;
    let syntax = match (to, Syntax::of(first)) {
        (Some(SyntaxFlag::Cfg), _) | (None, Syntax::Toml) => Syntax::Cfg,
        (Some(SyntaxFlag::Toml), _) | (None, Syntax::Cfg) => Syntax::Toml,
    };
    let Converted { text, loaded } =
        ringway_config::convert(options.files(), syntax, &Host::new(options))
            .map_err(Failure::Config)?;
    let console = Console::new(options.quiet);
    loaded.notices.iter().for_each(|notice| console.notice(notice));
    console.warnings(&loaded.warnings);
    Ok(text)
}

fn evaluate(condition: &str, options: &Options) -> ExitCode {
    match ringway_config::evaluate_condition(condition, &Host::new(options)) {
        Ok(holds) => u8::from(!holds).into(),
        Err(invalid) => {
            Failure::of(spell_out(invalid)).print(Console::new(options.quiet));
            2.into()
        }
    }
}

fn spell_out(Invalid { message, help }: Invalid) -> String {
    message + &help.map(|help| format!("\n  help: {help}")).unwrap_or_default()
}

fn features() -> String {
    format!(
        "ringway {}\nReads the files of HAProxy {HAPROXY_VERSION}\nFeature list : +{}\n",
        env!("CARGO_PKG_VERSION"),
        FEATURES.join(" +")
    )
}
