//! How two configurations differ, for an operator to read.

use std::collections::HashMap;

use ringway_config::{Backend, Config, Frontend, Global, Server};

use crate::handoff::Digests;

/// The most changes that are listed: by a dry run, and by a reload, whose lines go to the log too.
const MAX_LINES: [usize; 2] = [100_000, 50];

/// The names of the fields in which two values differ.
macro_rules! differences {
    ($old:expr, $new:expr, $($($field:ident).+ $name:literal),* $(,)?) => {{
        let mut names = Vec::new();
        $(if $old.$($field).+ != $new.$($field).+ && !names.contains(&$name) { names.push($name) })*
        names
    }};
}

/// A line for each thing that is added (`+`), removed (`-`) or changed (`~`).
pub fn describe(old: (&Config, &Digests), new: (&Config, &Digests), is_dry_run: bool) -> String {
    let ((old, old_files), (new, new_files)) = (old, new);
    let mut lines = Vec::new();
    if old.global != new.global {
        lines.push(changed("global".into(), global(&old.global, &new.global)));
    }
    let frontends =
        [old, new].map(|config| config.frontends.iter().map(|each| (&*each.name, &**each)));
    compare("frontend ", frontends, &mut lines, frontend);
    let backends = [old, new].map(|config| {
        config.backends.iter().filter(|each| !each.is_deleted).map(|each| (&*each.name, &**each))
    });
    compare("backend ", backends, &mut lines, backend);
    let userlists =
        [old, new].map(|config| config.userlists.iter().map(|each| (&*each.name, each)));
    compare("userlist ", userlists, &mut lines, differs);
    let resolvers =
        [old, new].map(|config| config.resolvers.iter().map(|each| (&*each.name, each)));
    compare("resolvers ", resolvers, &mut lines, differs);
    let key_sets = [old, new].map(|config| config.jwks.iter().map(|each| (&*each.name, each)));
    compare("jwks ", key_sets, &mut lines, differs);
    let rings = [old, new].map(|config| config.rings.iter().map(|each| (&*each.name, each)));
    compare("ring ", rings, &mut lines, differs);
    let profiles =
        [old, new].map(|config| config.log_profiles.iter().map(|each| (&*each.name, each)));
    compare("log-profile ", profiles, &mut lines, differs);
    let checks =
        [old, new].map(|config| config.healthchecks.iter().map(|(name, own)| (&**name, own)));
    compare("healthcheck ", checks, &mut lines, differs);
    let pages = [old, new].map(|config| config.http_errors.iter().map(|each| (&*each.name, each)));
    compare("http-errors ", pages, &mut lines, differs);
    let tables = [old, new].map(|config| config.tables.iter().map(|each| (&*each.name, each)));
    compare("table ", tables, &mut lines, differs);
    let caches = [old, new].map(|config| config.caches.iter().map(|each| (&*each.name, each)));
    compare("cache ", caches, &mut lines, differs);
    let peers = [old, new].map(|config| config.peers.iter().map(|each| (&*each.name, each)));
    compare("peers ", peers, &mut lines, differs);
    let apps = [old, new].map(|config| config.fcgi_apps.iter().map(|each| (&*each.name, each)));
    compare("fcgi-app ", apps, &mut lines, differs);
    let stored =
        [old, new].map(|config| config.certificates.iter().map(|(name, own)| (&**name, own)));
    compare("certificate ", stored, &mut lines, differs);
    let acme = [old, new].map(|config| config.acme.iter().map(|each| (&*each.name, each)));
    compare("acme ", acme, &mut lines, differs);
    let files =
        [old_files, new_files].map(|files| files.iter().map(|(path, digest)| (&**path, digest)));
    compare("file ", files, &mut lines, differs);

    if old.global.lua.has_scripts() && new.global.lua.has_scripts() {
        lines.insert(0, "Lua scripts start afresh.".into());
    }
    let [before, after] = [old, new].map(|config| &config.global.process);
    if (before.daemon, &before.pidfile) != (after.daemon, &after.pidfile) {
        lines.insert(0, "`daemon` and `pidfile` change only at a restart.".into());
    }
    let limit = MAX_LINES[usize::from(!is_dry_run)];
    match lines.len() {
        0 => lines.push("Nothing differs.".into()),
        len if len > limit => {
            lines.splice(limit.., [format!("and {} more", len - limit)]).for_each(drop)
        }
        _ => {}
    }
    lines.into_iter().map(|line| line + "\n").collect()
}

fn differs<T>(title: String, _: &T, _: &T, lines: &mut Vec<String>) {
    lines.push(format!("~ {title}"));
}

/// Matches two lists by name, and has `differ` tell of each pair that is not equal.
fn compare<'a, T: PartialEq + 'a>(
    kind: &str,
    [old, new]: [impl Iterator<Item = (&'a str, &'a T)>; 2],
    lines: &mut Vec<String>,
    differ: impl Fn(String, &T, &T, &mut Vec<String>),
) {
    let old: Vec<_> = old.collect();
    let mut unmatched: HashMap<_, _> = old.iter().copied().collect();
    let title = |name: &str| format!("{kind}{}", name.escape_debug());
    for (name, new) in new {
        match unmatched.remove(name) {
            None => lines.push(format!("+ {}", title(name))),
            Some(old) if old != new => differ(title(name), old, new, lines),
            Some(_) => {}
        }
    }
    let gone = old.iter().filter(|(name, _)| unmatched.contains_key(name));
    lines.extend(gone.map(|(name, _)| format!("- {}", title(name))));
}

fn changed(title: String, names: Vec<&str>) -> String {
    format!("~ {title}: {}", if names.is_empty() { "options".into() } else { names.join(", ") })
}

fn global(old: &Global, new: &Global) -> Vec<&'static str> {
    differences!(old, new, maxconn "maxconn", cpu "CPU layout", tune "tuning", process "process",
        cli "stats socket", log "log", tls "TLS", acme "ACME", http_client "httpclient",
        set_var "set-var", traces "traces", otel "OpenTelemetry", decryption "jwt")
}

fn frontend(title: String, old: &Frontend, new: &Frontend, lines: &mut Vec<String>) {
    // These shift when another section is added, which is no change to this one.
    let old = &Frontend { id: new.id, default_backend: new.default_backend, ..old.clone() };
    if old != new {
        let names = differences!(old, new, disabled "disabled", mode "mode", binds "binds",
            maxconn "maxconn", timeouts "timeouts", rules "rules", default_rules "rules",
            certificates "ssl-f-use", default_backend_name "default_backend", log "log", access_log "log");
        lines.push(changed(title, names));
    }
}

fn backend(title: String, old: &Backend, new: &Backend, lines: &mut Vec<String>) {
    let bare = |backend: &Backend| Backend { id: 0, servers: Vec::new(), ..backend.clone() };
    if bare(old) != bare(new) {
        let names = differences!(old, new, disabled "disabled", mode "mode", balance "balance",
            timeouts "timeouts", retries "retries", rules "rules", default_rules "rules",
            http_reuse "http-reuse", script "checks", log "log");
        lines.push(changed(title, names));
    }
    let servers = [old, new].map(|backend| {
        backend.servers.iter().filter(|each| !each.is_deleted).map(|each| (&*each.name, each))
    });
    compare(&format!("server {}/", new.name), servers, lines, server);
}

fn server(title: String, old: &Server, new: &Server, lines: &mut Vec<String>) {
    if (&Server { id: new.id, ..old.clone() }) != new {
        let names = differences!(old, new, address "address", port_offset "address", weight "weight",
            backup "backup", disabled "state", draining "state", maxconn "maxconn", check "check", healthcheck "check", agent "agent", track "track",
            tls "TLS");
        lines.push(changed(title, names));
    }
}
