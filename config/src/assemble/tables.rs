//! Gathering stick tables and `peers` sections, and resolving the names between them.

use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context, PeersDraft};
use crate::problem::{Invalid, Problem, Problems};
use crate::{Config, Datum, Peers, StickTable, Stored, Word, host_name};

impl Assembly {
    /// `word` is where its name stands.
    pub(super) fn add_table(&mut self, word: &Word, table: StickTable, problems: &mut Problems) {
        let tables = Arc::make_mut(&mut self.config.tables);
        if let Some(other) = self.config.table_names.insert(table.name.clone(), tables.len()) {
            let (name, place) = (&table.name, &tables[other].location);
            let message = format!("there is already a stick table named `{name}`, at {place}");
            problems.error(Invalid::new(message).at(word.span));
        }
        tables.push(table);
    }

    pub(super) fn add_peers(&mut self, section: &Section, context: &mut Context<'_>) {
        let name = &section.name;
        self.claim(&["peers section"], name, context);
        let local = context.environment.local_peer().or(self.config.global.local_peer.clone());
        let mut draft = PeersDraft::new(local.unwrap_or_else(host_name));
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Peers(effect) => Some(effect(&mut draft, args)),
            _ => None,
        });
        let PeersDraft { local, proxy, tables, .. } = draft;
        for (word, table) in tables {
            let (name, peers) = (format!("{}/{}", name.text, word.text), Some(name.clone()));
            self.add_table(&word, StickTable { name, peers, ..table }, context.problems);
        }
        let (mut frontend, backend) = (proxy.frontend, proxy.backend);
        frontend.log = proxy.log;
        if proxy.logs_globally {
            frontend.log.loggers.splice(..0, self.config.global.log.loggers.iter().cloned());
        }
        let is_listed = proxy.server_names.contains(&local) && !frontend.binds.is_empty();
        // A section with tables alone is the usual way to declare several.
        if !(is_listed || frontend.disabled || backend.servers.is_empty()) {
            let message =
                format!("this node, `{local}`, has no address here, so nothing is shared");
            let help = "`localpeer`, or the flag `-L`, names this node";
            context.problems.warn(Invalid::new(message).help(help).at(name.span));
        }
        let (name, disabled) = (name.text.clone(), frontend.disabled || !is_listed);
        let peers = Peers { name, local, disabled, frontend, backend };
        Arc::make_mut(&mut self.config.peers).push(peers);
    }
}

/// Checks what tables name, and has those of `stick` lines store a server.
pub(super) fn link(config: &mut Config, problems: &mut Problems) {
    for table in config.tables.iter() {
        problems.check(check_names(config, table));
    }
    let tables = Arc::make_mut(&mut config.tables);
    for peers in Arc::make_mut(&mut config.peers) {
        let is_shared = |table: &StickTable| table.peers.iter().any(|own| own.text == peers.name);
        peers.disabled |= !tables.iter().any(is_shared);
    }
    for backend in &config.backends {
        for line in &backend.rules.stick {
            let name = match line.words.get(2..4) {
                Some([keyword, name]) if keyword.text == "table" => &name.text,
                _ => &backend.name,
            };
            // The rule compiler says what is wrong with the line.
            let Some(&index) = config.table_names.get(name) else { continue };
            for datum in [Datum::ServerId, Datum::ServerKey] {
                let stored = &mut tables[index].stored;
                if let Err(place) = stored.binary_search_by_key(&datum, |each| each.datum) {
                    stored.insert(place, Stored { datum, count: 1, period_ms: 0 });
                }
            }
        }
    }
}

fn check_names(config: &Config, table: &StickTable) -> Result<(), Problem> {
    if let Some(word) = &table.peers {
        let names = || config.peers.iter().map(|peers| peers.name.as_str());
        let Some(peers) = config.peers.iter().find(|peers| peers.name == word.text) else {
            let message = format!("there is no peers section named `{}`", word.text);
            return Err(Invalid::new(message).suggest(&word.text, names()).at(word.span));
        };
        if let Some(url) = table.aggregate.as_ref().filter(|_| !peers.disabled) {
            let invalid = Invalid::new("a table that peers overwrite cannot also be aggregated");
            return Err(invalid.help("use two tables").at(url.span));
        }
    }
    let Some(word) = &table.write_to else { return Ok(()) };
    let target = &config.tables[word.parse(|name| config.find_table(name))?];
    let fault = if (target.key, target.key_bytes()) != (table.key, table.key_bytes()) {
        "has another type or length of key"
    } else if target.write_to.is_some() {
        "has a `write-to` of its own"
    } else {
        return Ok(());
    };
    Err(Invalid::new(format!("the table `{}` {fault}", word.text)).at(word.span))
}
