//! HAProxy's rule language: fetches, converters, ACLs, maps, formats and actions.
//!
//! A [`Program`] is compiled once from a configuration, and shared by all cores. Running it does no
//! I/O: it reads a [`Transaction`], asks a [`Host`] for the rest, and stops with a [`Verdict`].

mod acl;
mod action;
mod arguments;
mod compiler;
mod condition;
mod connection_error;
mod convert;
mod expression;
mod extension;
mod fetch;
mod filters;
mod format;
mod hash;
mod observe;
mod pattern;
mod program;
mod reference;
mod regex;
mod sample;
mod scope;
mod script;
mod session;
mod tables;
mod timers;
mod transaction;
mod variables;

pub use action::{Attachment, Cause, ForwardAuth, Lookup, Verdict};
pub use compiler::Needs;
pub use connection_error::ConnectionError;
pub use extension::{Agent, Notice, Pending, Trigger};
pub use filters::{Caching, Door, Rank};
pub use observe::{Allowance, Journal, Moment, Sighting, SpanIds, TailFilter, Tracer};
pub use pattern::{Finding, Listing, NamedTable, Selector, split_entry};
pub use program::{
    AccessLog, BackendRules, CheckRun, Context, CookieFacts, Cursor, FrontendRules,
    HttpClientSetup, Origin, Program, Service, Workbench, reason_phrase,
};
pub use reference::{describe, reference};
pub use scope::{Gauge, Host, NoTraffic, Object, Side, TcpInfo};
pub use script::{Run, ScriptFilter, Scripts, Solo, Window};
pub use session::SessionState;
pub use tables::{Bandwidth, status_events};
pub use transaction::{
    Directives, Facts, Message, Multiplexing, Tie, Timeout, Transaction, head_limits,
};

use compiler::{Compiler, Phase};
use sample::{Sample, Type};
use scope::Scope;
