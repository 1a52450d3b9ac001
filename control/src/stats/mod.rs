//! Statistics, in every form that they are shown in.
//!
//! A dump reads one generation on a helper thread, so it may take long, and objects may go meanwhile.

mod certificates;
mod columns;
mod dump;
mod fields;
mod formats;
mod health;
mod key_sets;
mod load;
mod page;
mod process;
mod prometheus;
mod resolvers;
mod scripts;
mod service;
mod subject;
mod telemetry;

pub use dump::{Output, to_session};
pub use formats::{Format, SCHEMA, write_info, write_subjects};
pub use load::Meter;
pub use process::Process;
pub use resolvers::write_nameservers;
pub use scripts::{figures_for_script, info_for_script};
pub use service::answer;
pub use subject::{Filter, Omitted, Subject};
