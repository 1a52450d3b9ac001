//! Lua 5.4 states with HAProxy's API.
//!
//! The API's classes are written in Lua, in `api/`. They reach the proxy in two ways: they ask the
//! [`Host`] for an [`Op`], or they stop with a [`Wait`]. Both carry plain [`Value`]s, so this crate
//! knows no stream and no socket, and a state may live on another thread than its caller.

mod machine;
mod mailbox;
mod meter;
mod natives;
mod op;
mod state;
mod value;

pub use machine::{Call, Machine};
pub use mailbox::Mailbox;
pub use op::{Op, Wait, WaitFor};
pub use value::{Answer, Args, Handle, Value};

/// Answers a running script.
pub trait Host {
    /// An error is raised in the script.
    fn ask(&mut self, op: Op, args: Args) -> Answer;
}

/// How far one step has taken a [`Call`].
pub enum Step {
    Done(Value),
    /// The next step is to bring the outcome.
    Wait(Wait),
    Failed(Failure),
}

pub struct Failure {
    /// It starts with the file and the line.
    pub text: String,
    pub is_timeout: bool,
}

impl Failure {
    fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), is_timeout: false }
    }
}

/// The handlers that every state has. Those that scripts register are numbered from
/// [`handler::FIRST_FREE`].
pub mod handler {
    /// Runs a file: its name, its text, and its arguments.
    pub const LOAD: u32 = 1;
    /// Calls the function that it is given.
    pub const RUN: u32 = 2;
    /// Notes that the files have run (`"init"`), or that the load is over (nil).
    pub const PHASE: u32 = 3;
    /// Collects all garbage.
    pub const COLLECT: u32 = 4;
    pub const FIRST_FREE: u32 = 5;
}
