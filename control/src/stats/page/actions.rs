//! The page's forms, which change servers.

use std::rc::Rc;

use ringway_protocols::message::Head;
use ringway_proxy::ServiceCall;

use super::View;
use crate::admin::{change_server, find_backend, find_server, force_server};
use crate::running::Running;
use crate::stats::service::{Response, parameters};

/// The form's value, the words on the page, and the setting with its new value.
pub const ACTIONS: &[(&str, &str, (&str, &str))] = &[
    ("ready", "Set ready", ("state", "ready")),
    ("drain", "Drain", ("state", "drain")),
    ("maint", "Put in maintenance", ("state", "maint")),
    ("dhlth", "Pause checks", ("health", "off")),
    ("ehlth", "Resume checks", ("health", "on")),
    ("hrunn", "Force up", ("health", "up")),
    ("hnolb", "Force stopping", ("health", "stopping")),
    ("hdown", "Force down", ("health", "down")),
    ("dagent", "Pause the agent", ("agent", "off")),
    ("eagent", "Resume the agent", ("agent", "on")),
    ("arunn", "Force the agent up", ("agent", "up")),
    ("adown", "Force the agent down", ("agent", "down")),
];

/// The code in the link that a post leads to, whether it is good news, and its words.
pub const OUTCOMES: &[(&str, bool, &str)] = &[
    ("DONE", true, "Done."),
    ("NONE", false, "Nothing has changed."),
    ("PART", false, "Only some of the servers were changed."),
    ("ERRP", false, "Choose an action and at least one server."),
    ("DENY", false, "You may not change servers."),
];

pub async fn act(running: &Rc<Running>, view: &View, call: &ServiceCall) -> Response {
    if is_cross_site(&call.head) {
        return Response::plain(403, "This form was posted from another site.");
    }
    let outcome = if view.is_admin {
        apply(running, view, &call.body).await.unwrap_or("ERRP")
    } else {
        "DENY"
    };
    Response::plain(303, outcome).with("location", format!("{};st={outcome}", view.link()))
}

/// A browser says where a post comes from, and no page can make it lie. A request that says nothing is
/// from a script, which has no user's credentials to abuse.
fn is_cross_site(head: &Head) -> bool {
    if let Some(site) = head.get("sec-fetch-site") {
        return !matches!(site, b"same-origin" | b"none");
    }
    head.get("origin").or_else(|| head.get("referer")).is_some_and(|source| {
        let authority = source.split(|&byte| byte == b'/').nth(2);
        !authority
            .zip(head.get("host"))
            .is_some_and(|(theirs, ours)| theirs.eq_ignore_ascii_case(ours))
    })
}

/// `None` if the form lacks something, or names a backend that is not in the page's scope.
async fn apply(running: &Rc<Running>, view: &View, form: &[u8]) -> Option<&'static str> {
    let form: Vec<_> = parameters(form).filter_map(|(name, value)| Some((name, value?))).collect();
    let values =
        |wanted| form.iter().filter(move |(name, _)| name == wanted).map(|(_, value)| &**value);
    let action = values("action").next()?;
    let &(.., (setting, value)) = ACTIONS.iter().find(|(known, ..)| *known == action)?;
    let config = running.config();
    let backend = &config.backends[find_backend(&config, values("b").next()?).ok()?];
    (view.filter.names.is_empty() || view.filter.names.contains(&backend.name)).then_some(())?;
    let (mut changed, mut refused) = (0, 0);
    for server in values("s") {
        let name = format!("{}/{server}", backend.name);
        let outcome = match value {
            "up" | "stopping" | "down" => find_server(&running.config(), &name)
                .and_then(|place| force_server(running, place, setting, value)),
            _ => change_server(running, &name, &[(setting, value)]).await.map(drop),
        };
        *(if outcome.is_ok() { &mut changed } else { &mut refused }) += 1;
        crate::executor::pause().await;
    }
    match (changed, refused) {
        (0, 0) => None,
        (0, _) => Some("NONE"),
        (_, 0) => Some("DONE"),
        _ => Some("PART"),
    }
}
