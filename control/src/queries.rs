//! The flags and commands that print something and exit, without starting a proxy.

use std::process::ExitCode;

use ringway_config::{FEATURES, HAPROXY_VERSION};

use crate::cli::Options;
use crate::console::Console;
use crate::host::Host;
use crate::start::{Failure, print};

/// The status to exit with, or `None` if `options` ask for nothing of this kind.
pub fn answer(options: &Options) -> Result<Option<ExitCode>, Failure> {
    if let Some(condition) = &options.condition {
        return Ok(Some(evaluate(condition, options)));
    }
    if !options.features {
        return Ok(None);
    }
    print(&features()).map(|()| Some(ExitCode::SUCCESS))
}

fn evaluate(condition: &str, options: &Options) -> ExitCode {
    match ringway_config::evaluate_condition(condition, &Host(options)) {
        Ok(holds) => u8::from(!holds).into(),
        Err(invalid) => {
            let help = invalid.help.map(|help| format!("\n  help: {help}")).unwrap_or_default();
            Console::new(false).always(format!("error: {}{help}", invalid.message));
            2.into()
        }
    }
}

fn features() -> String {
    format!(
        "ringway {}\nReads the files of HAProxy {HAPROXY_VERSION}\nFeature list : +{}\n",
        env!("CARGO_PKG_VERSION"),
        FEATURES.join(" +")
    )
}
