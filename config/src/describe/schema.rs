//! A JSON Schema of the TOML syntax, for editors.

use serde_json::{Value as Json, json};

use crate::Syntax;
use crate::document::SectionKind;
use crate::keyword::absent::{self, Class, Scope};
use crate::keyword::{self, Keyword, Place, Value};

/// The schema, in draft 7. It checks keys and types; `-c` checks the rest.
pub fn schema() -> String {
    let mut definitions = json!({ "server-options": table(Place::Server) });
    let mut properties = json!({
        "include": described(one_or_more(json!({ "type": "string" })), "More TOML files, folders or patterns, from this file's folder."),
    });
    for kind in SectionKind::ALL {
        let mut section = table(kind.place());
        let lines = one_or_more(json!({ "type": "string" }));
        section["properties"]["lines"] =
            described(lines, "Lines as in haproxy.cfg, after the other keys.");
        if kind.inherits() {
            let name = json!({ "type": "string" });
            section["properties"]["from"] =
                described(name, "The named defaults section to start from.");
        }
        properties[kind.name()] = match kind {
            _ if kind.is_nameless() => reference(kind.name()),
            _ if kind.may_be_anonymous() => {
                let mut anonymous = section.clone();
                anonymous["additionalProperties"] = reference(kind.name());
                anonymous
            }
            _ => named(reference(kind.name())),
        };
        definitions[kind.name()] = section;
    }
    for place in [Place::Bind, Place::Server] {
        let mut options = table(place);
        options["properties"]["address"] = json!({ "type": "string" });
        options["required"] = json!(["address"]);
        definitions[place.name()] = json!({ "anyOf": [{ "type": "string" }, options] });
    }
    let mut template = definitions["server"]["anyOf"][1].clone();
    template["properties"]["range"] = json!({ "type": ["integer", "string"] });
    template["required"] = json!(["range", "address"]);
    definitions["server-template"] = template;
    let schema = json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Ringway configuration",
        "type": "object",
        "properties": properties,
        "additionalProperties": false,
        "definitions": definitions,
    });
    format!("{schema:#}\n")
}

/// The keywords of one place, nested at their dots.
fn table(place: Place) -> Json {
    let declared = keyword::all().filter(|keyword| keyword.places.contains(&place));
    let idle =
        absent::all().filter(|a| a.class == Class::Idle && Some(a.scope) == Scope::of(place));
    let idle =
        idle.map(|a| (a.key(), json!({ "description": format!("No effect here. {}", a.advice) })));
    let closed = || json!({ "type": "object", "properties": {}, "additionalProperties": false });
    let mut root = closed();
    for (key, schema) in declared.map(|keyword| (keyword.key(), of_keyword(keyword))).chain(idle) {
        let mut node = &mut root;
        for part in key.split('.') {
            node = &mut node["properties"][part];
            if node.is_null() {
                *node = closed();
            }
        }
        *node = schema;
    }
    root
}

fn of_keyword(keyword: &Keyword) -> Json {
    let word = || json!({ "type": ["string", "integer"] });
    let one = match keyword.value {
        Value::Flag if keyword.name.starts_with("option ") => {
            json!({ "enum": [true, false, "default"] })
        }
        Value::Flag => json!({ "type": "boolean" }),
        Value::Integer(min, max) => {
            json!({ "type": ["integer", "string"], "minimum": min, "maximum": max, "pattern": "^[-+]?[0-9]+$" })
        }
        Value::Size(min, max) => {
            json!({ "type": ["integer", "string"], "minimum": min, "maximum": max, "pattern": "^[0-9]+[kKmMgG]?$" })
        }
        Value::Time | Value::Seconds => {
            json!({ "type": ["string", "integer"], "minimum": 0, "pattern": "^[0-9]+(us|ms|s|m|h|d)?$" })
        }
        Value::Share => json!({ "type": ["number", "string"], "minimum": 0, "maximum": 1 }),
        Value::Choice(names) => json!({ "enum": names }),
        Value::FileMode | Value::Text(_) | Value::Words(_) => word(),
        Value::FlagOrWords(_) => json!({ "type": ["boolean", "string", "integer"] }),
        Value::NamedWords(..) | Value::NamedText(..) => json!({ "type": ["object", "string"] }),
        Value::Bind => reference("bind"),
        Value::Server => named(reference("server")),
        Value::ServerTemplate => named(reference("server-template")),
        Value::BindOptions => table(Place::Bind),
        Value::ServerOptions => json!({ "allOf": [reference("server-options")] }),
    };
    let schema =
        if keyword.repeats && !keyword.value.declares_servers() { one_or_more(one) } else { one };
    let default =
        keyword.default.map(|value| format!(" The default is `{value}`.")).unwrap_or_default();
    let takes = keyword.value.describe(Syntax::Toml);
    described(schema, &format!("{} It takes {takes}.{default}", keyword.help))
}

fn described(mut schema: Json, text: &str) -> Json {
    schema["description"] = text.into();
    schema
}

fn one_or_more(schema: Json) -> Json {
    json!({ "anyOf": [schema, { "type": "array", "items": schema }] })
}

fn named(schema: Json) -> Json {
    json!({ "type": "object", "additionalProperties": schema })
}

fn reference(name: &str) -> Json {
    json!({ "$ref": format!("#/definitions/{name}") })
}
