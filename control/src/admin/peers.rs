//! `show peers`

use std::rc::Rc;

use ringway_config::AccessLevel::Operator;

use super::commands::{Answer, Call, Command, Run};
use crate::peers::Section;

pub const COMMANDS: &[Command] = &[Command {
    name: "show peers",
    arguments: "[dict|-] [<section>]",
    level: Operator,
    help: "print the state and the counts of each peer",
    run: Run::Now(show),
}];

fn show(call: Call) -> Answer {
    let wanted = match call.words[..] {
        [] | ["dict" | "-"] => None,
        [name] | ["dict" | "-", name] => Some(name),
        _ => return Err(call.usage()),
    };
    let (config, sections) = (call.session.running.config(), call.session.running.peers.sections());
    let listed = config.peers.iter().filter(|peers| wanted.is_none_or(|name| name == peers.name));
    let text: String = listed
        .map(|peers| match sections.iter().find(|section| section.config.name == peers.name) {
            Some(section) => describe(section),
            None => format!("{peers:p}: id={} disabled=1\n", peers.name),
        })
        .collect();
    if text.is_empty() && wanted.is_some() { Err("No such peers".into()) } else { Ok(text) }
}

fn describe(section: &Rc<Section>) -> String {
    let (name, is_synced) = (&section.config.name, u8::from(section.is_up_to_date()));
    let mut text = format!("{section:p}: id={name} disabled=0 synced={is_synced}\n");
    for (index, peer) in section.peers.iter().enumerate() {
        let (server, counts) = (section.server(index), peer.counts.get());
        let own = section.config.frontend.binds.first().and_then(|bind| bind.addresses.first());
        let (side, address) = match own.filter(|_| section.is_local(index)) {
            Some(address) => ("local", address),
            None => ("remote", &server.address),
        };
        let state = if peer.is_connected.get() { "active" } else { "inactive" };
        let status = Some(peer.status.get()).filter(|it| !it.is_empty()).unwrap_or("NONE");
        let age = peer
            .greeted_at
            .get()
            .map_or("<NEVER>".into(), |at| format!("{}s", at.elapsed().as_secs()));
        text += &format!(
            "  {peer:p}: id={}({side},{state}) addr={address} last_status={status} last_hdshk={age}\n        \
             tx_hbt={} rx_hbt={} no_hbt={} new_conn={} proto_err={} coll={} tx_upd={} rx_upd={}\n",
            server.name,
            counts.heartbeats_sent,
            counts.heartbeats_received,
            counts.silences,
            counts.connections,
            counts.protocol_errors,
            counts.collisions,
            counts.updates_sent,
            counts.updates_received,
        );
    }
    text += "  shared tables:\n";
    for table in section.tables.iter().map(|shared| &shared.table) {
        text += &format!("    table:{:p} id={} used={}\n", *table, table.config.name, table.used());
    }
    text
}
