//! The settings that can be changed at run time, each as text.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ringway_config::{Address, Agent, Backend, Frontend, Global, Server, parse_integer};

/// `write` takes all that `read` gives. The names and the texts pass between releases.
pub struct Setting<T> {
    pub name: &'static str,
    pub read: fn(&T) -> String,
    pub write: fn(&mut T, &str) -> Result<(), String>,
}

pub const SERVER: &[Setting<Server>] = &[
    Setting {
        name: "state",
        read: |server| match (server.disabled, server.draining) {
            (true, _) => "maint".into(),
            (false, true) => "drain".into(),
            (false, false) => "ready".into(),
        },
        write: |server, text| {
            (server.disabled, server.draining) = match text {
                "ready" => (false, false),
                "drain" => (false, true),
                "maint" => (true, false),
                _ => {
                    return Err(
                        "'set server <srv> state' expects 'ready', 'drain' and 'maint'.".into()
                    );
                }
            };
            Ok(())
        },
    },
    Setting {
        name: "weight",
        read: |server| server.weight.to_string(),
        write: |server, text| number(text, 256).map(|weight| server.weight = weight),
    },
    Setting {
        name: "maxconn",
        read: |server| server.maxconn.unwrap_or(0).to_string(),
        write: |server, text| {
            limit(text).map(|limit| server.maxconn = limit.filter(|&limit| limit > 0))
        },
    },
    Setting {
        name: "addr",
        read: |server| match server.address {
            Address::Inet(address) => address.ip().to_string(),
            _ => String::new(),
        },
        write: |server, text| {
            let ip = ip(text)?.ok_or("an address is needed.")?;
            inet(server).map(|address| address.set_ip(ip))?;
            server.is_unresolved &= ip.is_unspecified();
            can_be_reached(server)
        },
    },
    Setting {
        name: "fqdn",
        read: |server| text(server.hostname.as_ref()),
        write: |server, text| {
            let refusal = |cause| Err(format!("set server <b>/<s> fqdn failed because {cause}."));
            match (server.resolvers(), server.service()) {
                (None, _) => return refusal("no resolution is configured"),
                (_, Some(_)) => return refusal("SRV resolution is configured"),
                _ => ringway_config::parse_dns_name(text).map_err(|invalid| invalid.message)?,
            };
            inet(server)?;
            server.hostname = Some(text.into());
            Ok(())
        },
    },
    Setting {
        name: "port",
        read: |server| match (&server.address, server.port_offset) {
            (_, Some(offset)) => format!("{offset:+}"),
            (Address::Inet(address), None) => address.port().to_string(),
            _ => String::new(),
        },
        write: |server, text| {
            let (port, offset) = match text.starts_with(['+', '-']) {
                true => (0, Some(parse_integer(text, -65535..=65535).map_err(|e| e.message)?)),
                false => (parse_integer(text, 1..=65535).map_err(|e| e.message)?, None),
            };
            inet(server)?.set_port(port);
            server.port_offset = offset;
            can_be_reached(server)
        },
    },
    Setting {
        name: "check-addr",
        read: |server| text(server.check.addr),
        write: |server, text| {
            server.check.addr = ip(text)?;
            can_be_reached(server)
        },
    },
    Setting {
        name: "check-port",
        read: |server| server.check.port.unwrap_or(0).to_string(),
        write: |server, text| {
            server.check.port = Some(number(text, 65535)? as u16).filter(|&port| port > 0);
            can_be_reached(server)
        },
    },
    Setting {
        name: "health",
        read: |server| switch(!server.check.is_paused),
        write: |server, text| match server.check.enabled {
            true => is_on(text).map(|is_on| server.check.is_paused = !is_on),
            false => Err("Health check was not configured on this server, cannot enable.".into()),
        },
    },
    Setting {
        name: "agent",
        read: |server| switch(server.agent().is_some_and(|agent| !agent.is_paused)),
        write: |server, text| {
            set_agent(server, is_on(text), |agent, is_on| agent.is_paused = !is_on)
        },
    },
    Setting {
        name: "agent-addr",
        read: |server| text(server.agent().and_then(|agent| agent.addr)),
        write: |server, text| set_agent(server, ip(text), |agent, addr| agent.addr = addr),
    },
    Setting {
        name: "agent-port",
        read: |server| server.agent().and_then(|agent| agent.port).unwrap_or(0).to_string(),
        write: |server, text| {
            set_agent(server, number(text, 65535), |agent, port| {
                agent.port = Some(port as u16).filter(|&port| port > 0)
            })
        },
    },
    Setting {
        name: "agent-send",
        read: |server| text(server.agent().map(|agent| String::from_utf8_lossy(&agent.send))),
        write: |server, text| set_agent(server, Ok(text), |agent, text| agent.send = text.into()),
    },
    Setting {
        name: "ssl",
        read: |server| switch(server.tls.as_ref().is_some_and(|tls| tls.enabled)),
        write: |server, text| {
            let (is_on, checks_with_tls) = (is_on(text)?, server.check_tls().is_some());
            let tls = server.tls.as_mut().filter(|tls| tls.was_enabled).map(Arc::make_mut);
            let tls = tls.ok_or(
                "'set server <srv> ssl' cannot be set: neither it nor `default-server` has `ssl`.",
            )?;
            (tls.enabled, tls.check) = (is_on, Some(checks_with_tls));
            server.declines_tls = false;
            Ok(())
        },
    },
];

pub const BACKEND: &[Setting<Backend>] = &[
    Setting {
        name: "published",
        read: |backend| switch(!backend.unpublished),
        write: |backend, text| is_on(text).map(|is_on| backend.unpublished = !is_on),
    },
    Setting {
        name: "dynamic-cookie",
        read: |backend| {
            switch(backend.persistence.cookie.as_ref().is_some_and(|own| own.is_dynamic))
        },
        write: |backend, text| {
            let cookie =
                backend.persistence.cookie.as_mut().ok_or("The backend has no `cookie`.")?;
            is_on(text).map(|is_on| Arc::make_mut(cookie).is_dynamic = is_on)
        },
    },
    Setting {
        name: "dynamic-cookie-key",
        read: |backend| text(backend.persistence.dynamic_key.as_ref()),
        write: |backend, text| {
            backend.persistence.dynamic_key = (!text.is_empty()).then(|| text.into());
            Ok(())
        },
    },
];

pub const FRONTEND: &[Setting<Frontend>] = &[
    Setting {
        name: "maxconn",
        read: |frontend| text(frontend.maxconn),
        write: |frontend, text| limit(text).map(|limit| frontend.maxconn = limit),
    },
    Setting {
        name: "enabled",
        read: |frontend| switch(!frontend.is_paused),
        write: |frontend, text| is_on(text).map(|is_on| frontend.is_paused = !is_on),
    },
];

/// A setting whose value is a limit, which 0 lifts.
macro_rules! global_limit {
    ($name:literal, $($field:ident).+) => {
        Setting {
            name: $name,
            read: |global| global.$($field).+.unwrap_or(0).to_string(),
            write: |global, text| {
                limit(text).map(|limit| global.$($field).+ = limit.filter(|&limit| limit > 0))
            },
        }
    };
}

pub const GLOBAL: &[Setting<Global>] = &[
    global_limit!("maxconn", lowered_maxconn),
    global_limit!("maxconnrate", rates.connections),
    global_limit!("maxsessrate", rates.sessions),
    global_limit!("maxcomprate", compression.rate_kib),
    global_limit!("maxsslrate", tls.max_rate),
    Setting {
        name: "profiling.tasks",
        read: |global| global.observation.profiling.name().into(),
        write: |global, text| {
            let found = ringway_config::Profiling::ALL.iter().find(|(name, _)| *name == text);
            global.observation.profiling = found.ok_or("Expects 'auto', 'on' or 'off'.")?.1;
            Ok(())
        },
    },
];

fn text(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn switch(is_on: bool) -> String {
    if is_on { "on" } else { "off" }.into()
}

fn is_on(text: &str) -> Result<bool, String> {
    match text {
        "on" | "off" => Ok(text == "on"),
        _ => Err("expected 'on' or 'off'.".into()),
    }
}

fn number(text: &str, most: u32) -> Result<u32, String> {
    parse_integer(text, 0..=most.into()).map_err(|invalid| invalid.message)
}

fn limit(text: &str) -> Result<Option<u32>, String> {
    (!text.is_empty()).then(|| number(text, i32::MAX as u32)).transpose()
}

fn ip(text: &str) -> Result<Option<IpAddr>, String> {
    let parse = || text.parse().map_err(|_| format!("Invalid addr '{}'", text.escape_debug()));
    (!text.is_empty()).then(parse).transpose()
}

fn inet(server: &mut Server) -> Result<&mut SocketAddr, String> {
    match &mut server.address {
        Address::Inet(address) => Ok(address),
        _ => Err("Only a server with an IP address can have it changed.".into()),
    }
}

fn can_be_reached(server: &Server) -> Result<(), String> {
    server.validate().map_err(|invalid| invalid.message)
}

fn set_agent<T>(
    server: &mut Server,
    value: Result<T, String>,
    set: fn(&mut Agent, T),
) -> Result<(), String> {
    let agent = server.agent.as_mut().filter(|agent| agent.enabled);
    set(Arc::make_mut(agent.ok_or("Agent was not configured on this server.")?), value?);
    can_be_reached(server)
}
