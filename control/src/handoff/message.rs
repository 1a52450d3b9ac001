//! The messages between processes.
//!
//! The two ends may be different releases: a master outlasts upgrades of its workers. So a message
//! is JSON, a field is only ever added, and a new field has a default.

use std::io;
use std::time::Duration;

use ringway_config::{AccessLevel, Config};
use serde::{Deserialize, Serialize};

/// How long a process may take over a load, or over any other answer.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// Each may come with a [`Parcel`](super::Parcel).
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Message {
    /// To a new process, with the sockets in use: load the configuration, open what else it needs,
    /// answer, and exit.
    Prepare {
        dry_run: bool,
    },
    /// The answer. `output` is what the load had to say.
    Prepared {
        output: String,
        binary: String,
        supervision: Supervision,
        /// The paths of the files that its worker may have written.
        #[serde(default)]
        writable: Vec<std::ffi::OsString>,
    },
    /// To a new process, with all that was prepared: be a worker.
    Start {
        state: Option<String>,
        detach: bool,
    },
    /// To a new process, with the sockets in use: take the place of the sender.
    Succeed {
        state: Option<String>,
    },
    /// It is serving.
    Ready {
        version: String,
        binary: String,
    },

    /// To a worker, with all that was prepared: take it up, or only say what would change.
    Reload {
        dry_run: bool,
    },
    /// The answer, unless the worker cannot take it up.
    Reloaded {
        output: String,
    },
    NeedsProcess {
        reason: String,
        changes: String,
    },
    /// The answer to any of the above that did not succeed.
    Failed {
        output: String,
    },

    /// To a worker: give what a new one should go on from.
    AskState,
    State {
        state: String,
    },
    /// To a worker, with its log files opened anew.
    Reopen,
    /// To a worker, with a connection: serve the command line on it. `level` counts from `user`.
    Session {
        level: u8,
    },

    /// To the master. It names no path and gives no setting, for a worker is not trusted.
    Order {
        order: Order,
    },
    /// The answer.
    Outcome {
        outcome: Outcome,
    },

    /// To the master: write ACME's files. Each is called by a tag of a path that the master has.
    Keep {
        id: u64,
        files: Vec<(u64, String)>,
    },
    /// The answer.
    Kept {
        id: u64,
        error: Option<String>,
    },

    /// One of a later release.
    #[serde(other)]
    Unknown,
}

/// What an operator can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// In place, unless the binary or a setting needs a new process.
    Reload,
    DryRun,
    /// A new process, while the old one drains.
    Upgrade,
    /// A new process, and the old one stops at once.
    Replace,
    /// One of a later release.
    #[serde(other)]
    Unknown,
}

/// How an [`Order`] ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub success: bool,
    pub output: String,
}

/// The settings that a master obeys.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Supervision {
    pub exits_on_failure: bool,
    pub max_reloads: u32,
}

impl Message {
    pub fn session(level: AccessLevel) -> Self {
        Self::Session { level: level as u8 }
    }
}

impl Order {
    /// From the words after `reload`.
    pub fn parse(words: &[&str]) -> Result<Self, String> {
        match words.join(" ").trim_start_matches('-') {
            "" => Ok(Self::Reload),
            "dry-run" => Ok(Self::DryRun),
            "upgrade" => Ok(Self::Upgrade),
            _ => Err("'reload' takes nothing, 'dry-run' or 'upgrade'.".into()),
        }
    }
}

impl From<Result<String, String>> for Outcome {
    fn from(result: Result<String, String>) -> Self {
        Self { success: result.is_ok(), output: result.unwrap_or_else(|output| output) }
    }
}

impl Outcome {
    /// In the form of HAProxy's answer to `reload`.
    pub fn answer(&self) -> Result<String, String> {
        // An empty line would end the answer.
        let lines = self.output.lines().filter(|line| !line.is_empty());
        let start = format!("Success={}\n--\n", u8::from(self.success));
        let text = lines.fold(start, |text, line| text + line + "\n");
        if self.success { Ok(text) } else { Err(text) }
    }
}

impl Supervision {
    pub fn of(config: &Config) -> Self {
        let settings = &config.global.continuity;
        Self { exits_on_failure: settings.exits_on_failure, max_reloads: settings.max_reloads }
    }
}

/// What to tell the operator of an answer that was not the one hoped for.
pub fn refusal(answer: io::Result<Message>) -> String {
    match answer {
        Ok(Message::Failed { output }) => output,
        Ok(_) => "error: the new process gave an answer that this one does not know\n".into(),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            "error: the new process ended without an answer\n".into()
        }
        Err(error) => format!("error: {error}\n"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::super::parcel::Label;
    use super::*;

    #[test]
    fn each_frame_of_the_first_release_is_read_and_written_with_all_its_fields() {
        for line in include_str!("../../../tests/samples/1/frames.jsonl").lines() {
            let frame: (Message, Vec<Label>) = serde_json::from_str(line).unwrap();
            let sample: Value = serde_json::from_str(line).unwrap();
            let written = serde_json::to_value(frame).unwrap();
            assert_eq!(written[1], sample[1]);
            let fields = sample[0].as_object().unwrap();
            fields.iter().for_each(|(name, value)| assert_eq!(written[0][name], *value, "{line}"));
        }
    }

    #[test]
    fn an_order_of_a_later_release_is_read() {
        let message = serde_json::from_str(r#"{"kind":"order","order":"later","new":1}"#);
        assert!(matches!(message, Ok(Message::Order { order: Order::Unknown })));
    }
}
