//! `ringway tail` and `ringway events`: what a running Ringway sees, and what one has left behind.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

use ringway_config::Line;

use crate::admin::TAIL_GREETING;
use crate::cli::Options;
use crate::client::{Client, Target};
use crate::console::Console;
use crate::log::ring;
use crate::start::Failure;

#[derive(Debug, PartialEq, Eq, clap::Args)]
pub struct Request {
    #[command(flatten)]
    target: Target,
    /// Only this frontend's streams; the condition can then name its ACLs
    #[arg(long, value_name = "NAME")]
    frontend: Option<String>,
    /// Exit after so many streams
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print one JSON object for each stream
    #[arg(long)]
    json: bool,
    /// Such as 'status ge 500' or '{ path_beg /api } !{ src 10.0.0.0/8 }' [default: every stream]
    condition: Option<String>,
}

pub fn run(request: &Request, options: &Options) -> Result<(), Failure> {
    let condition = Line::parse(request.condition.as_deref().unwrap_or_default());
    let condition = condition.map_err(|invalid| Failure::of(invalid.message))?;
    let mut words = vec!["tail".to_owned()];
    words.extend(request.json.then(|| "-j".into()));
    words.extend(request.count.iter().flat_map(|count| ["-c".into(), count.to_string()]));
    words.extend(request.frontend.iter().flat_map(|name| ["-f".into(), name.clone()]));
    words.extend(condition.words.into_iter().map(|word| word.text));
    let socket = Client::find(&request.target, options)?.start(&crate::ctl::escaped(&words)?)?;
    let mut lines = BufReader::new(socket).lines();
    let mut next = || lines.next().transpose().map_err(Failure::to("read from the command socket"));
    match next()? {
        Some(line) if line == TAIL_GREETING => Console::new(options.quiet).info(&line[2..]),
        Some(refusal) => return Err(Failure::of(refusal)),
        None => return Err(Failure::of("the command socket closed without an answer")),
    }
    let mut held = None;
    while let Some(line) = next()? {
        // An empty line ends the answer. What comes just before it, and tells of no stream, is an error.
        match line.as_bytes().first() {
            None => return held.map_or(Ok(()), |error: String| Err(Failure::of(error))),
            Some(b'0'..=b'9' | b' ' | b'#' | b'{') => match writeln!(io::stdout(), "{line}") {
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
                outcome => outcome.map_err(Failure::to("print"))?,
            },
            Some(_) => held = Some(line),
        }
    }
    Err(Failure::of("the process has closed the command socket"))
}

/// Prints a command's answer as it comes. One that waits ends only with an error, or with the process.
pub fn follow(client: &Client, command: &str) -> Result<(), Failure> {
    let (mut socket, mut buffer) = (client.start(command)?, [0; 8192]);
    while let len @ 1.. = socket.read(&mut buffer).map_err(Failure::to("read the answer"))? {
        match io::stdout().write_all(&buffer[..len]).and_then(|()| io::stdout().flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            outcome => outcome.map_err(Failure::to("print"))?,
        }
    }
    Err(Failure::of("the answer has ended"))
}

/// Prints the events in a ring's `backing-file`.
pub fn print_events(path: &Path, with_nul: bool) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    let outcome =
        ring::read_file(path, |event| out.write_all(ring::shown(event, with_nul).as_bytes()));
    match out.flush().and(outcome) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.map_err(Failure::to(&format!("read {}", path.display()))),
    }
}
