//! Commands about ACME.

use std::rc::Rc;

use ringway_config::AccessLevel::{Admin, Operator};

use super::commands::{Answer, Call, Command, Run};
use crate::acme::{Managed, schedule};
use crate::running::Running;

const HEADING: &str = "# certificate\tsection\tstate\texpiration date (UTC)\texpires in\t\
                       scheduled date (UTC)\tscheduled in\n";

pub const COMMANDS: &[Command] = &[
    Command {
        name: "acme challenge_ready",
        arguments: "<certificate> domain <domain>",
        level: Admin,
        help: "say that a DNS challenge's record is set",
        run: Run::Now(confirm),
    },
    Command {
        name: "acme renew",
        arguments: "<certificate>",
        level: Admin,
        help: "order a certificate now",
        run: Run::Now(renew),
    },
    Command {
        name: "acme status",
        arguments: "[<certificate>]",
        level: Operator,
        help: "list the ACME certificates, or print one with its last error and its DNS records",
        run: Run::Now(status),
    },
];

fn find(call: &Call, name: &str) -> Result<Rc<Managed>, String> {
    let found = call.session.running.acme.find(name);
    found.ok_or_else(|| "No certificate of that name uses ACME; 'acme status' lists them.".into())
}

fn confirm(call: Call) -> Answer {
    let [name, "domain", domain] = call.exactly()? else { return Err(call.usage()) };
    match find(&call, name)?.confirm(&domain.to_ascii_lowercase()) {
        None => Err("No challenge of that certificate waits for that domain.".into()),
        Some(0) => call.session.done("Challenge ready. All are."),
        Some(left) => call.session.done(&format!("Challenge ready. Still waiting for {left}.")),
    }
}

fn renew(call: Call) -> Answer {
    let [name] = call.exactly()?;
    match find(&call, name)?.ask() {
        true => Ok(String::new()),
        false => Err("An order for that certificate is already running.".into()),
    }
}

fn status(call: Call) -> Answer {
    let running = &call.session.running;
    let own = match call.words[..] {
        [] => {
            return Ok(running
                .acme
                .list()
                .iter()
                .fold(HEADING.into(), |all, own| all + &row(running, own)));
        }
        [name] => find(&call, name)?,
        _ => return Err(call.usage()),
    };
    let mut text = HEADING.to_owned() + &row(running, &own);
    if let Some(error) = &*own.last_error.borrow() {
        text += &format!("error (failure {} in a row): {error}\n", own.failures.get());
    }
    for record in own.records.borrow().iter() {
        let state = if record.is_confirmed { "confirmed" } else { "needed" };
        text += &format!("{state}: {}\n", record.describe());
    }
    Ok(text)
}

fn row(running: &Running, own: &Managed) -> String {
    let (end, due) = (own.expiry(running), own.due(running));
    let (state, due) = match (own.is_running.get(), due) {
        (true, _) => ("Running", Some(own.started.get())),
        (false, Some(due)) => ("Scheduled", Some(due.max(schedule::now()))),
        (false, None) => ("Stopped", None),
    };
    format!("{}\t{}\t{state}\t{}\t{}\n", own.name, own.wish.section.name, moment(end), moment(due))
}

/// Two columns: the date, and how long it is until then.
fn moment(time: Option<i64>) -> String {
    let Some((time, date)) =
        time.zip(time.and_then(|time| jiff::Timestamp::from_second(time).ok()))
    else {
        return "-\t-".into();
    };
    let left = (time - schedule::now()).max(0);
    format!(
        "{date}\t{}d {}h{:02}m{:02}s",
        left / 86400,
        left / 3600 % 24,
        left / 60 % 60,
        left % 60
    )
}
