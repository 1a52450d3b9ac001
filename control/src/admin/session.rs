//! One client of the command line: lines in, answers out.

use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::Duration;

use ringway_config::{AccessLevel, SeverityOutput};

use super::commands::{self, Answer};
use super::request;
use crate::executor::{self, Stream};
use crate::running::Running;

/// What a command may read and change.
pub struct Session {
    pub running: Rc<Running>,
    pub level: AccessLevel,
    pub mode: Mode,
    pub shows_uptime: bool,
    pub severity: SeverityOutput,
    /// `experimental-mode` and `expert-mode`. No command needs them, but scripts set them.
    pub switches: [bool; 2],
    /// How long the client may be silent, or leave an answer unread.
    pub timeout: Duration,
    pub has_quit: bool,
    /// The connection again, if the listening sockets may be handed over on it.
    pub handover: Option<OwnedFd>,
    stream: Stream,
    input: Vec<u8>,
    /// Whether the answer under way is the content of a JSON string.
    is_json: bool,
}

/// What happens after a line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Close,
    Wait,
    Prompt,
}

impl Session {
    pub fn new(running: Rc<Running>, stream: Stream, level: AccessLevel) -> Self {
        Self {
            timeout: running.config().global.cli.timeout,
            running,
            level,
            mode: Mode::Close,
            shows_uptime: false,
            severity: SeverityOutput::None,
            switches: [false; 2],
            has_quit: false,
            handover: None,
            stream,
            input: Vec::new(),
            is_json: false,
        }
    }

    /// Serves the client until it is done, fails or stays silent for too long.
    pub async fn run(mut self) {
        if self.converse().await.is_ok() && self.stream.finish().await.is_ok() {
            // Closing with input unread would reset the connection, and could lose the answer.
            let drain = async {
                while self.stream.read(&mut [0; 1024]).await? > 0 {
                    executor::yield_turn().await;
                }
                Ok(())
            };
            let _ = in_time(self.timeout, drain).await;
        }
    }

    /// Sends whole lines ahead of a command's answer. After an error the session is over.
    pub async fn send(&mut self, lines: &str) -> Result<(), String> {
        let quoted = self.is_json.then(|| serde_json::Value::from(lines).to_string());
        let text = quoted.as_ref().map_or(lines, |quoted| &quoted[1..quoted.len() - 1]);
        let outcome = self.write(text).await;
        self.has_quit |= outcome.is_err();
        outcome.map_err(|error| error.to_string())
    }

    /// Returns when the client sends something, which is dropped, or closes its side.
    pub async fn interruption(&mut self) {
        let _ = self.stream.read(&mut [0; 1024]).await;
    }

    /// The client's next line, with its end, for a command that asks for one.
    pub async fn read_line(&mut self) -> Option<String> {
        Some(self.next_line("line", self.running.config().global.tune.bufsize).await.ok()?? + "\n")
    }

    /// The answer of a command that has done something and says so.
    pub fn done(&self, message: &str) -> Answer {
        Ok(self.tagged(6, "info", message))
    }

    fn tagged(&self, number: u8, name: &str, message: &str) -> String {
        let message = message.trim_end_matches('\n');
        match self.severity {
            SeverityOutput::None => format!("{message}\n"),
            SeverityOutput::Number => format!("[{number}]: {message}\n"),
            SeverityOutput::String => format!("[{name}]: {message}\n"),
        }
    }

    async fn converse(&mut self) -> io::Result<()> {
        while let Some(line) =
            self.next_line("line", self.running.config().global.tune.bufsize).await?
        {
            let (line, payload) = match request::payload_mark(&line) {
                (line, None) => (line, None),
                (line, Some(mark)) => match self.payload(mark).await? {
                    None => return Ok(()),
                    payload => (line, payload),
                },
            };
            self.running.commands.answering.update(|count| count + 1);
            let outcome = self.answer_line(line, payload.as_deref()).await;
            self.running.commands.answering.update(|count| count - 1);
            if outcome.map(|()| self.has_quit || self.mode == Mode::Close)? {
                break;
            }
        }
        Ok(())
    }

    /// The payload belongs to the last command.
    async fn answer_line(&mut self, line: &str, payload: Option<&str>) -> io::Result<()> {
        let all = request::split(line);
        for (index, words) in all.iter().enumerate() {
            let is_last = index + 1 == all.len();
            let wants_json = words.first().is_some_and(|first| first == "json");
            if wants_json {
                self.write("{\"output\":\"").await?;
            }
            self.is_json = wants_json;
            let words = &words[usize::from(wants_json)..];
            let answer = commands::run(self, words, payload.filter(|_| is_last)).await;
            if self.has_quit {
                return Ok(());
            }
            let status = if answer.is_ok() { "ok" } else { "error" };
            let mut text = answer.unwrap_or_else(|cause| self.tagged(3, "err", &cause));
            if wants_json {
                let quoted = serde_json::Value::from(text).to_string();
                text = format!("{},\"status\":\"{status}\"}}\n", &quoted[1..]);
            }
            text.push('\n');
            text.extend((is_last && self.mode == Mode::Prompt).then(|| self.prompt()));
            self.write(&text).await?;
        }
        Ok(())
    }

    fn prompt(&self) -> String {
        let up = self.running.started.elapsed().as_secs();
        match self.shows_uptime {
            true => format!(
                "[{}:{:02}:{:02}:{:02}]> ",
                up / 86400,
                up / 3600 % 24,
                up / 60 % 60,
                up % 60
            ),
            false => "> ".into(),
        }
    }

    /// The lines up to `mark`. `None` if they are too many; one that is cut short is refused too, for
    /// half of a map or of a certificate would do harm.
    async fn payload(&mut self, mark: &str) -> io::Result<Option<String>> {
        let (limit, mut payload) = (self.running.config().global.cli.max_payload, String::new());
        loop {
            if self.mode == Mode::Prompt {
                self.write("+ ").await?;
            }
            let Some(line) = self.next_line("payload", limit).await? else {
                if !self.has_quit {
                    self.write("The payload does not end.\n\n").await?;
                }
                return Ok(None);
            };
            if payload.len() + line.len() > limit {
                return self.refuse("payload", limit).await;
            } else if line.trim_end_matches('\r') == mark {
                return Ok(Some(payload));
            }
            payload.extend([&line, "\n"]);
        }
    }

    /// The next line without its ending. `None` at the end, or once a longer one has been refused.
    async fn next_line(&mut self, what: &str, limit: usize) -> io::Result<Option<String>> {
        let (mut chunk, mut searched) = ([0; 4096], 0);
        let end = loop {
            let found = memchr::memchr(b'\n', &self.input[searched..]).map(|at| searched + at);
            searched = self.input.len();
            match found {
                _ if found.unwrap_or(searched) > limit => return self.refuse(what, limit).await,
                Some(end) => break end,
                None => {}
            }
            match in_time(self.timeout, self.stream.read(&mut chunk)).await? {
                0 if searched == 0 => return Ok(None),
                0 => break searched,
                len => self.input.extend_from_slice(&chunk[..len]),
            }
            executor::yield_turn().await;
        };
        let line = String::from_utf8_lossy(&self.input[..end]).into_owned();
        self.input.drain(..self.input.len().min(end + 1));
        Ok(Some(line))
    }

    async fn refuse<T>(&mut self, what: &str, limit: usize) -> io::Result<Option<T>> {
        self.has_quit = true;
        let refusal = format!("The {what} is longer than the limit of {limit} bytes.\n\n");
        self.write(&refusal).await.map(|()| None)
    }

    async fn write(&mut self, text: &str) -> io::Result<()> {
        in_time(self.timeout, self.stream.write_all(text.as_bytes())).await?;
        // A client that never pauses must not hold up the health checks.
        executor::yield_turn().await;
        Ok(())
    }
}

async fn in_time<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let result = executor::timeout(Some(limit), work).await;
    result.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
}
