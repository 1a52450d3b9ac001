//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser, Subcommand, ValueEnum};
use ringway_config::{Mode, Shorthand};

/// HAProxy's flags of several letters after one dash, and the long flags that they stand for.
/// Because of them, single letters cannot be run together.
const WORDS: [(&str, &str); 1] = [("-dc", "--show-cpus")];

const EXAMPLES: &str = "\
Examples:
  ringway --listen :8080 --to 127.0.0.1:3000,127.0.0.1:3001
  ringway -f ringway.toml
  ringway -c -f ringway.toml

Signals:
  USR1       stop once the open connections have finished
  TERM, INT  stop at once
  HUP        print the state of every proxy and server";

/// A TCP and HTTP load balancer on io_uring.
#[derive(Debug, Parser)]
#[command(name = "ringway", version, after_help = EXAMPLES)]
#[command(
    arg_required_else_help = true,
    disable_version_flag = true,
    disable_help_subcommand = true
)]
pub struct Options {
    #[command(subcommand)]
    pub command: Option<Command>,

    /// Read the configuration from this TOML file
    #[arg(short, long, global = true)]
    pub file: Option<PathBuf>,

    /// Check the configuration and exit
    #[arg(short, long)]
    pub check: bool,

    /// Print nothing but errors
    #[arg(short, long, global = true)]
    pub quiet: bool,

    /// Draw the CPUs and each thread's place before starting; also written -dc
    #[arg(long)]
    pub show_cpus: bool,

    /// Without a file: where to listen, such as :8080
    #[arg(long, value_name = "ADDRESS,...", value_delimiter = ',')]
    #[arg(requires = "to", conflicts_with = "file")]
    listen: Vec<String>,

    /// Without a file: the servers to check and to use in turn
    #[arg(long, value_name = "ADDRESS,...", value_delimiter = ',')]
    #[arg(requires = "listen", conflicts_with = "file")]
    to: Vec<String>,

    /// Without a file: what to balance [default: http]
    #[arg(long, requires = "listen", conflicts_with = "file")]
    mode: Option<ModeFlag>,

    /// Print the version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum Command {
    /// Draw the machine's CPUs and where each thread would run
    Cpus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum ModeFlag {
    Http,
    Tcp,
}

impl Options {
    /// Parses the program's name and its arguments. Help and the version come back as errors too.
    pub fn read(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, clap::Error> {
        let arguments: Result<Vec<_>, _> = arguments.into_iter().map(expand_word).collect();
        let options = Self::try_parse_from(arguments?)?;
        if options.file.is_none() && options.listen.is_empty() && !options.only_draws() {
            let message = "give a configuration: `-f FILE`, or `--listen ADDRESS --to ADDRESS`";
            return Err(Self::command().error(ErrorKind::MissingRequiredArgument, message));
        }
        Ok(options)
    }

    /// Whether there is nothing to do after drawing the CPUs.
    pub fn only_draws(&self) -> bool {
        let has_nothing_else = self.file.is_none() && self.listen.is_empty() && !self.check;
        self.command == Some(Command::Cpus) || (self.show_cpus && has_nothing_else)
    }

    /// The configuration given by `--listen` and `--to`, if they were.
    pub fn shorthand(&self) -> Option<Shorthand> {
        let mode = if self.mode == Some(ModeFlag::Tcp) { Mode::Tcp } else { Mode::Http };
        (!self.listen.is_empty()).then(|| Shorthand {
            listen: self.listen.clone(),
            to: self.to.clone(),
            mode,
        })
    }
}

fn expand_word(argument: OsString) -> Result<OsString, clap::Error> {
    let is_word = |text: &&str| text.len() > 2 && text.starts_with('-') && !text.starts_with("--");
    let Some(word) = argument.to_str().filter(is_word) else { return Ok(argument) };
    match WORDS.iter().find(|&&(known, _)| known == word) {
        Some((_, long)) => Ok(long.into()),
        None => {
            let message = format!("unknown flag `{word}`; write flags and their values apart");
            Err(Options::command().error(ErrorKind::UnknownArgument, message))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<Options, clap::Error> {
        Options::read(["ringway"].into_iter().chain(line.split(' ')).map(Into::into))
    }

    #[test]
    fn dc_draws_and_goes_on_if_there_is_more_to_do() {
        let options = read("-dc -f a.toml").unwrap();
        assert!(options.show_cpus && !options.check && !options.only_draws());
        assert!(read("-dc").unwrap().only_draws());
        assert!(read("cpus -f a.toml").unwrap().only_draws());
    }

    #[test]
    fn the_shorthand_takes_lists() {
        let shorthand = read("--listen :80 --to a:1,b:2 --to c:3").unwrap().shorthand().unwrap();
        assert_eq!(
            (shorthand.listen.len(), shorthand.to.len(), shorthand.mode),
            (1, 3, Mode::Http)
        );
    }

    #[test]
    fn bad_usage_names_its_cause() {
        for (line, expected) in [
            ("-c", "give a configuration"),
            ("-f a.toml -sf 12", "unknown flag `-sf`"),
            ("--listen :80", "--to"),
            ("-f a.toml --listen :80 --to a:1", "cannot be used with"),
            ("-f a.toml --mode tcp", "cannot be used with"),
        ] {
            let error = read(line).unwrap_err().to_string();
            assert!(error.contains(expected), "{line}: {error}");
        }
    }
}
