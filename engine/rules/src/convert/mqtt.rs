//! The CONNECT and CONNACK packets of MQTT 3.1, 3.1.1 and 5.0.

use super::{ConverterKeyword, Fault, Made, binary, converter, settle, validity};
use crate::Sample;
use crate::Type::{Bin, Bool};
use crate::arguments::Arguments;

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "mqtt_is_valid",
        "",
        Bool,
        "Whether the data starts with a well-formed MQTT CONNECT or CONNACK.",
        |_| binary(|scope, input| validity(scope, parse(input, None).map(drop))),
    ),
    converter(
        "mqtt_field_value",
        "(PACKET,FIELD)",
        Bin,
        "A field of a `connect` or `connack` packet by its name, or a property by its number. Numbers come as text.",
        field_value,
    ),
];

const CONNECT: u8 = 1;
const CONNACK: u8 = 2;

const CONNECT_FIELDS: &[&str] = &[
    "flags",
    "protocol_name",
    "protocol_version",
    "client_identifier",
    "will_topic",
    "will_payload",
    "username",
    "password",
    "keepalive",
];
const CONNACK_FIELDS: &[&str] = &["flags", "protocol_version", "reason_code"];

/// The properties that each place may have, besides those of the user.
const CONNECT_PROPERTIES: &[u8] = &[17, 21, 22, 23, 25, 33, 34, 39];
const WILL_PROPERTIES: &[u8] = &[1, 2, 3, 8, 9, 24];
const CONNACK_PROPERTIES: &[u8] = &[17, 18, 19, 21, 22, 26, 28, 31, 33, 34, 36, 37, 39, 40, 41, 42];
const USER_PROPERTY: u8 = 38;

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Named(&'static str),
    Property(u8),
}

fn field_value(arguments: &mut Arguments) -> Made {
    let (kind, names, properties) = match arguments.text(0)?.to_ascii_lowercase().as_str() {
        "connect" | "1" => {
            (CONNECT, CONNECT_FIELDS, [CONNECT_PROPERTIES, WILL_PROPERTIES].concat())
        }
        "connack" | "2" => (CONNACK, CONNACK_FIELDS, CONNACK_PROPERTIES.to_vec()),
        _ => return Err(arguments.invalid(0, "must be `connect` or `connack`")),
    };
    let name = arguments.text(1)?;
    let wanted = match name.parse() {
        // HAProxy's manual gives the will's delay by its hexadecimal number.
        Ok(18) if kind == CONNECT => Some(Field::Property(24)),
        Ok(id) => properties.contains(&id).then_some(Field::Property(id)),
        Err(_) => names
            .iter()
            .find(|known| known.eq_ignore_ascii_case(name))
            .map(|name| Field::Named(name)),
    };
    let wanted = wanted.ok_or_else(|| {
        arguments
            .invalid(1, "is no field of this packet")
            .help(format!("use a property's number, or one of: {}", names.join(", ")))
    })?;
    binary(move |scope, input| {
        input.first().is_none_or(|first| first >> 4 == kind).then_some(())?;
        Some(Sample::Bin(settle(scope, parse(input, Some(wanted)))??.to_bytes(scope.arena)))
    })
}

/// Checks the whole packet, and gives the wanted field if it is there.
fn parse(mut input: &[u8], wanted: Option<Field>) -> Result<Option<Sample<'_>>, Fault> {
    let first = *input.split_off_first().ok_or(Fault::Incomplete)?;
    if first != CONNECT << 4 && first != CONNACK << 4 {
        return Err(Fault::Invalid);
    }
    let len = length(&mut input)?;
    let mut packet =
        Packet { rest: input.get(..len).ok_or(Fault::Incomplete)?, wanted, found: None };
    let read = if first >> 4 == CONNECT { packet.connect() } else { packet.connack() };
    read.filter(|()| packet.rest.is_empty()).map(|()| packet.found).ok_or(Fault::Invalid)
}

/// A length of one to four groups of seven bits.
fn length(rest: &mut &[u8]) -> Result<usize, Fault> {
    let mut value = 0;
    for shift in [0, 7, 14, 21] {
        let byte = *rest.split_off_first().ok_or(Fault::Incomplete)?;
        value |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Fault::Invalid)
}

struct Packet<'a> {
    rest: &'a [u8],
    wanted: Option<Field>,
    found: Option<Sample<'a>>,
}

impl<'a> Packet<'a> {
    fn note(&mut self, field: Field, value: Sample<'a>) {
        if self.wanted == Some(field) {
            self.found = Some(value);
        }
    }

    fn number(&mut self, field: Field, len: usize) -> Option<i64> {
        let value =
            self.rest.split_off(..len)?.iter().fold(0, |value, &byte| value << 8 | i64::from(byte));
        self.note(field, Sample::Int(value));
        Some(value)
    }

    fn string(&mut self, field: Field) -> Option<&'a [u8]> {
        let len = u16::from_be_bytes(self.rest.split_off(..2)?.try_into().ok()?);
        let value = self.rest.split_off(..usize::from(len))?;
        self.note(field, Sample::Bin(value));
        Some(value)
    }

    fn properties(&mut self, allowed: &[u8]) -> Option<()> {
        let len = length(&mut self.rest).ok()?;
        let end = self.rest.len().checked_sub(len)?;
        while self.rest.len() > end {
            let id = *self.rest.split_off_first()?;
            let field = Field::Property(id);
            match id {
                USER_PROPERTY => _ = (self.string(field)?, self.string(field)?),
                _ if !allowed.contains(&id) => return None,
                1 | 23 | 25 | 36 | 37 | 40..=42 => _ = self.number(field, 1)?,
                19 | 33 | 34 => _ = self.number(field, 2)?,
                2 | 17 | 24 | 39 => _ = self.number(field, 4)?,
                _ => _ = self.string(field)?,
            }
        }
        (self.rest.len() == end).then_some(())
    }

    fn connect(&mut self) -> Option<()> {
        let name = self.string(Field::Named("protocol_name"))?;
        let version = self.number(Field::Named("protocol_version"), 1)?;
        let flags = self.number(Field::Named("flags"), 1)?;
        (matches!((name, version), (b"MQIsdp", 3) | (b"MQTT", 4 | 5)) && flags & 1 == 0)
            .then_some(())?;
        self.number(Field::Named("keepalive"), 2)?;
        if version == 5 {
            self.properties(CONNECT_PROPERTIES)?;
        }
        self.string(Field::Named("client_identifier"))?;
        if version == 5 && flags & 0x04 != 0 {
            self.properties(WILL_PROPERTIES)?;
        }
        for (flag, name) in
            [(0x04, "will_topic"), (0x04, "will_payload"), (0x80, "username"), (0x40, "password")]
        {
            if flags & flag != 0 {
                self.string(Field::Named(name))?;
            }
        }
        Some(())
    }

    /// It does not state its version, but only that of 5.0 has properties.
    fn connack(&mut self) -> Option<()> {
        self.number(Field::Named("flags"), 1).filter(|&flags| flags <= 1)?;
        self.number(Field::Named("reason_code"), 1)?;
        let has_properties = !self.rest.is_empty();
        self.note(
            Field::Named("protocol_version"),
            Sample::Int(if has_properties { 5 } else { 4 }),
        );
        if has_properties { self.properties(CONNACK_PROPERTIES) } else { Some(()) }
    }
}
