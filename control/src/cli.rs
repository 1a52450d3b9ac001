//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser, Subcommand, ValueEnum};
use ringway_config::{Config, Mode, Shorthand};
use rustix::process::{Pid, Signal};

/// HAProxy's flags of several letters after one dash, and the long flags that they stand for.
/// Because of them, single letters cannot be run together.
const WORDS: [(&str, &str); 22] = [
    ("-Ws", "--systemd"),
    ("-cc", "--condition"),
    ("-db", "--foreground"),
    ("-dc", "--show-cpus"),
    ("-de", "--no-effect"),
    ("-dk", "--no-effect"),
    ("-dp", "--no-effect"),
    ("-dv", "--no-effect"),
    ("-dD", "--no-effect"),
    ("-dT", "--no-effect"),
    ("-dZ", "--no-effect"),
    ("-dS", "--no-splice"),
    ("-dr", "--ignore-unresolved"),
    ("-dt", "--trace"),
    ("-dF", "--no-effect"),
    ("-dI", "--no-effect"),
    ("-dM", "--no-effect"),
    ("-dR", "--no-reuseport"),
    ("-dW", "--zero-warning"),
    ("-sf", "--finish"),
    ("-st", "--terminate"),
    ("-vv", "--features"),
];

const EXAMPLES: &str = "\
Examples:
  ringway --listen :8080 --to 127.0.0.1:3000,127.0.0.1:3001
  ringway -f ringway.toml
  ringway -c -f /etc/haproxy/haproxy.cfg

Signals:
  USR2       load the configuration again
  USR1       stop once the open connections have finished
  TERM, INT  stop at once
  TTOU, TTIN stop listening, and listen again
  HUP        reopen log files, and print the state of every proxy and server";

/// A TCP, HTTP and UDP load balancer on io_uring.
#[derive(Debug, Parser)]
#[command(name = "ringway", version, after_help = EXAMPLES)]
#[command(
    arg_required_else_help = true,
    args_override_self = true,
    disable_version_flag = true,
    disable_help_subcommand = true
)]
pub struct Options {
    #[command(subcommand)]
    pub command: Option<Command>,

    /// Read this file or folder; may be repeated. A name that ends in .toml is TOML, any other is
    /// haproxy.cfg
    #[arg(short, long, global = true, value_name = "PATH")]
    file: Vec<PathBuf>,

    /// More files and folders
    #[arg(last = true, value_name = "PATH", conflicts_with = "listen")]
    more_files: Vec<PathBuf>,

    /// Change to this folder first
    #[arg(short = 'C', long, global = true, value_name = "FOLDER")]
    pub directory: Option<PathBuf>,

    /// Check the configuration and exit
    #[arg(short, long)]
    pub check: bool,

    /// Print nothing but errors
    #[arg(short, long, global = true)]
    pub quiet: bool,

    /// Print notices and warnings even with -q or `quiet`
    #[arg(short = 'V', long)]
    pub verbose: bool,

    /// Refuse a configuration that has warnings; also written -dW
    #[arg(long)]
    zero_warning: bool,

    /// Exit with 0 if this `.if` condition holds, 1 if not, 2 if it is wrong; also written -cc
    #[arg(long, allow_hyphen_values = true)]
    pub condition: Option<String>,

    /// Go into the background once started
    #[arg(short = 'D', long)]
    daemon: bool,

    /// Stay in the foreground even with -D or `daemon`; also written -db
    #[arg(long)]
    foreground: bool,

    /// The same as --foreground with --verbose
    #[arg(short, long)]
    debug: bool,

    /// Write the process's ID to this file
    #[arg(short, long, value_name = "FILE")]
    pidfile: Option<PathBuf>,

    /// Run under a master process, which keeps the privileges and supervises upgrades
    #[arg(short = 'W', long)]
    pub master_worker: bool,

    /// As -W, in the foreground and with systemd's notifications; also written -Ws
    #[arg(long)]
    pub systemd: bool,

    /// Take the master's commands here; may be repeated
    #[arg(short = 'S', long, value_name = "ADDRESS[,OPTION...]")]
    pub master_cli: Vec<String>,

    /// Take the listening sockets from the process with this `stats socket`
    #[arg(short = 'x', long, value_name = "PATH")]
    pub sockets_from: Option<PathBuf>,

    /// Once serving, have these processes finish their connections and stop; also written -sf
    #[arg(long, value_name = "PID", num_args = 0.., action = ArgAction::Append, value_parser = count())]
    finish: Vec<u32>,

    /// Once serving, have these processes stop at once; also written -st
    #[arg(long, value_name = "PID", num_args = 0.., action = ArgAction::Append, value_parser = count())]
    terminate: Vec<u32>,

    /// The local peer's name, in place of `localpeer`
    #[arg(short = 'L', long, value_name = "NAME")]
    pub local_peer: Option<String>,

    /// The most client connections at once, in place of the global `maxconn`
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = count())]
    maxconn: Option<u32>,

    /// The `maxconn` of each frontend that has none
    #[arg(short = 'N', long, value_name = "COUNT", value_parser = count())]
    frontend_maxconn: Option<u32>,

    /// Take only IPv4 addresses for host names
    #[arg(short = '4', long)]
    pub ipv4: bool,

    /// Start servers whose names have no address in maintenance; also written -dr
    #[arg(long)]
    pub ignore_unresolved: bool,

    /// Do not use SO_REUSEPORT; also written -dR
    #[arg(long)]
    pub no_reuseport: bool,

    /// Do not use splice; also written -dS
    #[arg(long)]
    no_splice: bool,

    /// What HAProxy's switches for its own internals come to
    #[arg(long, hide = true)]
    no_effect: bool,

    /// Trace to standard error: SOURCE[:LEVEL[:VERBOSITY]],... or else every source's errors; also
    /// written -dt
    #[arg(long, value_name = "LIST", num_args = 0..=1, default_missing_value = "all")]
    #[arg(action = ArgAction::Append, value_parser = traces)]
    trace: Vec<String>,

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

    /// Print the version, and what `feature()` and `version_atleast()` answer; also written -vv
    #[arg(long)]
    pub features: bool,
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum Command {
    /// Draw the machine's CPUs and where each thread would run
    Cpus,
    /// Print a configuration in the other syntax
    Convert {
        /// Files and folders, after those of -f
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// The syntax to print [default: not that of the first file]
        #[arg(long, value_name = "SYNTAX")]
        to: Option<SyntaxFlag>,
    },
    /// Show what the rules would do with a request, without any traffic
    Explain(crate::explain::Request),
    /// Have a running Ringway load its configuration again
    Reload {
        #[command(flatten)]
        target: crate::client::Target,
        /// Only print what would change
        #[arg(long)]
        dry_run: bool,
        /// Start a new process, even if the change could be made in place
        #[arg(long, conflicts_with = "dry_run")]
        upgrade: bool,
    },
    /// Send one command to a running Ringway
    Ctl(crate::ctl::Request),
    /// Watch a running Ringway's cores, frontends and servers
    Top(crate::top::Request),
    /// Watch a running Ringway's requests that match a condition, with their rules, server and timings
    Tail(crate::tail::Request),
    /// Print the events in a ring's `backing-file`, as after a crash
    Events {
        #[arg(value_name = "FILE")]
        path: PathBuf,
        /// End each event with NUL, and keep the newlines in it
        #[arg(short = '0', long)]
        null: bool,
    },
    /// Print a JSON Schema of the TOML syntax, for editors
    Schema,
    /// Describe a keyword, such as `timeout connect`
    Help { keyword: Vec<String> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum ModeFlag {
    Http,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum SyntaxFlag {
    Toml,
    Cfg,
}

impl Options {
    /// Parses the program's name and its arguments. Help and the version come back as errors too.
    pub fn read(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, clap::Error> {
        let mut arguments = arguments.into_iter();
        let mut expanded = Vec::new();
        while let Some(argument) = arguments.next() {
            let argument = expand_word(argument)?;
            // What follows these two is no flag, whatever it looks like.
            let literal = match argument.to_str() {
                Some("--") => usize::MAX,
                Some("--condition") => 1,
                _ => 0,
            };
            expanded.push(argument);
            expanded.extend(arguments.by_ref().take(literal));
        }
        let mut options = Self::try_parse_from(expanded)?;
        options.file.append(&mut options.more_files);
        if let Some(Command::Convert { paths, .. }) = &mut options.command {
            options.file.append(paths);
        }
        options.verbose |= options.debug;
        options.quiet &= !options.verbose;
        if !options.has_configuration() && options.needs_configuration() {
            let message = "give a configuration: `-f FILE`, or `--listen ADDRESS --to ADDRESS`";
            return Err(Self::command().error(ErrorKind::MissingRequiredArgument, message));
        }
        Ok(options)
    }

    /// The text of `--help`.
    pub fn usage() -> String {
        Self::command().render_help().to_string()
    }

    /// That of a subcommand, if there is one of this name.
    pub fn usage_of(name: &str) -> Option<String> {
        let mut command = Self::command();
        command.build();
        Some(command.find_subcommand_mut(name)?.render_help().to_string())
    }

    /// The files and folders to read, in order.
    pub fn files(&self) -> &[PathBuf] {
        &self.file
    }

    /// Those of -sf and -st, each with the signal that it is to get.
    pub fn old_processes(&self) -> Vec<(Pid, Signal)> {
        let lists = [(&self.finish, Signal::USR1), (&self.terminate, Signal::TERM)].into_iter();
        let all = lists.flat_map(|(ids, signal)| ids.iter().map(move |&id| (id, signal)));
        let others = all.filter(|&(id, _)| id != std::process::id());
        others.filter_map(|(id, signal)| Some((Pid::from_raw(id as i32)?, signal))).collect()
    }

    fn has_configuration(&self) -> bool {
        !self.file.is_empty() || !self.listen.is_empty()
    }

    fn needs_configuration(&self) -> bool {
        let is_query = matches!(
            self.command,
            Some(
                Command::Schema
                    | Command::Help { .. }
                    | Command::Reload { .. }
                    | Command::Ctl(_)
                    | Command::Top(_)
                    | Command::Tail(_)
                    | Command::Events { .. }
            )
        );
        !(is_query || self.only_draws() || self.features || self.condition.is_some())
    }

    /// Whether there is nothing to do after drawing the CPUs.
    pub fn only_draws(&self) -> bool {
        let has_nothing_else = !self.has_configuration() && !self.check;
        matches!(self.command, Some(Command::Cpus)) || (self.show_cpus && has_nothing_else)
    }

    /// Lays the flags over what the files say.
    pub fn overrule(&self, config: &mut Config) {
        let global = &mut config.global;
        let process = &mut global.process;
        process.daemon =
            (process.daemon || self.daemon) && !(self.foreground || self.debug || self.systemd);
        process.quiet = (process.quiet || self.quiet) && !self.verbose;
        process.zero_warning |= self.zero_warning;
        process.pidfile = self.pidfile.clone().or(process.pidfile.take());
        global.local_peer = self.local_peer.clone().or(global.local_peer.take());
        global.maxconn = self.maxconn.or(global.maxconn);
        if self.ipv4 {
            global.dns_families = ringway_config::DnsFamilies { ipv4: true, ipv6: Some(false) };
        }
        // Each was checked as it was read.
        self.trace.iter().for_each(|list| _ = global.traces.start_on_stderr(list));
        global.pipes.are_forbidden |= self.no_splice;
        global.noreuseport |= self.no_reuseport;
        for frontend in config.frontends.iter_mut().map(Arc::make_mut) {
            frontend.maxconn = frontend.maxconn.or(self.frontend_maxconn);
        }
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

fn count() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(i32::MAX))
}

fn traces(list: &str) -> Result<String, String> {
    let checked = ringway_config::Traces::default().start_on_stderr(list);
    checked.map(|()| list.into()).map_err(|invalid| invalid.message)
}

fn expand_word(argument: OsString) -> Result<OsString, clap::Error> {
    let is_word = |text: &&str| text.len() > 2 && text.starts_with('-') && !text.starts_with("--");
    let Some(word) = argument.to_str().filter(is_word) else { return Ok(argument) };
    // `-dM` has its own options run together with it.
    let word = if word.starts_with("-dM") { "-dM" } else { word };
    match WORDS.iter().find(|&&(known, _)| known == word) {
        Some((_, long)) => Ok(long.into()),
        None => {
            let message = format!(
                "unknown flag `{word}`; flags cannot be run together, and Ringway lacks a few of HAProxy's"
            );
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
    fn files_keep_their_order_and_flags_win_over_them() {
        let options = read("-f a -D -db -N 5 -f b -- -cc d").unwrap();
        assert_eq!(options.files(), ["a", "b", "-cc", "d"].map(PathBuf::from));
        let limited = ringway_config::Frontend { maxconn: Some(9), ..Default::default() };
        let mut config =
            Config { frontends: [<_>::default(), Arc::new(limited)].into(), ..Config::default() };
        config.global.process.daemon = true;
        options.overrule(&mut config);
        assert!(!config.global.process.daemon);
        assert_eq!([0, 1].map(|index| config.frontends[index].maxconn), [Some(5), Some(9)]);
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
            ("-f a.toml -sf 12 0", "invalid value '0'"),
            ("-f a.toml -cq", "unknown flag `-cq`"),
            ("--listen :80", "--to"),
            ("-f a.toml --listen :80 --to a:1", "cannot be used with"),
            ("-f a.toml --mode tcp", "cannot be used with"),
        ] {
            let error = read(line).unwrap_err().to_string();
            assert!(error.contains(expected), "{line}: {error}");
        }
    }
}
