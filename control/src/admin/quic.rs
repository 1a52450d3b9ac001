//! `show quic`

use ringway_config::AccessLevel::Operator;
use ringway_proxy::QuicSummary;

use super::commands::{Answer, Call, Command, Run};
use super::text::blocking;

pub const COMMANDS: &[Command] = &[Command {
    name: "show quic",
    arguments: "[oneline|stream|full|<field>,...|help] [clo|be|all|<id>]",
    level: Operator,
    help: "list the QUIC connections",
    run: Run::Later(|call| Box::pin(show(call))),
}];

type Field = (&'static str, fn(&QuicSummary) -> String);

const FIELDS: [Field; 5] = [
    ("tp", |own| {
        let [idle, data, streams] = own.peer_limits;
        format!("  remote: max_idle_timeout={idle}ms max_data={data} max_streams_bidi={streams}\n")
    }),
    ("sock", |own| {
        format!("  local_addr={} foreign_addr={}\n", own.addresses[0], own.addresses[1])
    }),
    ("pktns", |own| {
        let [received, sent, lost] = own.packets;
        format!("  rcvdpkts={received} sentpkts={sent} lostpkts={lost}\n")
    }),
    ("cc", |own| {
        let [smoothed, variation, least] = own.round_trip.map(|time| time.as_secs_f64() * 1000.0);
        format!(
            "  srtt={smoothed:.3} rttvar={variation:.3} rttmin={least:.3} cwnd={} mtu={} held={}\n",
            own.window, own.packet_bytes, own.held_bytes
        )
    }),
    ("mux", |own| {
        let streams = own.streams.iter().map(|(id, has_end, waiting)| {
            format!("    id={id} rxfin={} txwait={waiting}\n", u8::from(*has_end))
        });
        format!(
            "  streams={} glitches={}\n{}",
            own.stream_count,
            own.glitches,
            streams.collect::<String>()
        )
    }),
];

const HELP: &str = "\
Usage: show quic [<format>] [<filter>]
  <format> is oneline, stream, full, or some of tp,sock,pktns,cc,mux
  <filter> is clo (closing), be (to servers), all, or the ID of one connection
";

async fn show(call: Call<'_>) -> Answer {
    let (mut fields, mut filter) = (Vec::new(), "");
    for &word in call.words.iter() {
        let named = |name| FIELDS.iter().find(|(own, _)| *own == name).ok_or_else(|| call.usage());
        match word {
            "help" => return Ok(HELP.into()),
            "oneline" => fields.clear(),
            "full" => fields = FIELDS.iter().collect(),
            "stream" => fields = vec![named("mux")?],
            "clo" | "be" | "all" => filter = word,
            _ if word.starts_with("0x") => filter = word,
            _ => fields = word.split(',').map(named).collect::<Result<_, _>>()?,
        }
    }
    let is_wanted = |own: &&QuicSummary| match filter {
        "" | "clo" => !own.is_to_server && own.is_closing == (filter == "clo"),
        "be" => own.is_to_server,
        _ => filter == "all" || filter == format!("{:#x}", own.number),
    };
    if fields.is_empty() {
        call.session.send("# conn[thread]/proxy state held lost_p local_addr foreign_addr local_cid remote_cid\n").await?;
    }
    let inspector = call.session.running.engine.inspector();
    for core in 0..inspector.cores() {
        let mut next = Some(0);
        while let Some(start) = next {
            let inspector = inspector.clone();
            let (page, rest) = blocking(move || inspector.quic(core, start)).await?;
            next = rest;
            let text: String =
                page.iter().filter(is_wanted).map(|own| describe(own, core, &fields)).collect();
            call.session.send(&text).await?;
        }
    }
    Ok(String::new())
}

fn describe(own: &QuicSummary, core: usize, fields: &[&Field]) -> String {
    let state = match (own.is_closing, own.is_established) {
        (true, _) => "CLOSE",
        (_, true) => "ESTAB",
        _ => "HDSHK",
    };
    let name = format!("{:#x}[{:02}]/{} {state}", own.number, core + 1, own.name);
    let [local, remote] = own.ids.each_ref().map(|id| match id.is_empty() {
        true => "-".to_owned(),
        false => id.iter().map(|byte| format!("{byte:02x}")).collect(),
    });
    if fields.is_empty() {
        let ([own_address, peer], [.., lost]) = (own.addresses, own.packets);
        return format!("{name} {} {lost} {own_address} {peer} {local} {remote}\n", own.held_bytes);
    }
    let lines: String = fields.iter().map(|(_, write)| write(own)).collect();
    format!("* {name} scid={local} dcid={remote}\n{lines}")
}
