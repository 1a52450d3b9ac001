//! What passes between a script and its host.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use mlua::{Lua, RegistryKey};

#[derive(Clone, Default)]
pub enum Value {
    #[default]
    Nil,
    Bool(bool),
    Int(i64),
    Float(f64),
    Bytes(Vec<u8>),
    List(Vec<Value>),
    /// Only toward a script.
    Record(Vec<(Cow<'static, str>, Value)>),
    Handle(Handle),
}

/// Something of the host's that a script holds, or something of a script's that the host holds.
#[derive(Clone)]
pub struct Handle(Arc<dyn Any + Send + Sync>);

pub type Answer = Result<Value, String>;

/// The arguments of an operation. Those past the end are nil.
#[derive(Clone, Copy)]
pub struct Args<'a>(pub &'a [Value]);

impl Value {
    pub fn handle(object: impl Any + Send + Sync) -> Self {
        Self::Handle(Handle(Arc::new(object)))
    }

    pub fn record<const N: usize>(fields: [(&'static str, Self); N]) -> Self {
        Self::Record(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }

    /// A table counts for its sequence, whose items are no tables.
    pub(crate) fn of(value: mlua::Value, may_nest: bool) -> Result<Self, String> {
        Ok(match value {
            mlua::Value::Nil => Self::Nil,
            mlua::Value::Boolean(flag) => Self::Bool(flag),
            mlua::Value::Integer(number) => Self::Int(number),
            mlua::Value::Number(number) => Self::Float(number),
            mlua::Value::String(text) => Self::Bytes(text.as_bytes().to_vec()),
            mlua::Value::Table(table) if may_nest => {
                let item = |item: mlua::Result<_>| Self::of(item.map_err(text_of)?, false);
                Self::List(table.sequence_values().map(item).collect::<Result<_, _>>()?)
            }
            mlua::Value::UserData(data) => {
                Self::Handle(data.borrow::<Handle>().map_err(text_of)?.clone())
            }
            other => return Err(format!("a {} cannot be used here", other.type_name())),
        })
    }
}

impl mlua::UserData for Handle {}

impl mlua::IntoLua for Value {
    fn into_lua(self, lua: &Lua) -> mlua::Result<mlua::Value> {
        match self {
            Self::Nil => Ok(mlua::Nil),
            Self::Bool(flag) => Ok(mlua::Value::Boolean(flag)),
            Self::Int(number) => Ok(mlua::Value::Integer(number)),
            Self::Float(number) => Ok(mlua::Value::Number(number)),
            Self::Bytes(bytes) => lua.create_string(bytes).map(mlua::Value::String),
            Self::List(items) => lua.create_sequence_from(items).map(mlua::Value::Table),
            Self::Record(fields) => lua.create_table_from(fields).map(mlua::Value::Table),
            Self::Handle(handle) => match handle.0.downcast_ref::<RegistryKey>() {
                Some(key) if lua.owns_registry_value(key) => lua.registry_value(key),
                // It is of a state that a reload has replaced.
                Some(_) => Ok(mlua::Nil),
                None => lua.create_userdata(handle).map(mlua::Value::UserData),
            },
        }
    }
}

impl<'a> Args<'a> {
    pub fn get(self, index: usize) -> &'a Value {
        self.0.get(index).unwrap_or(&Value::Nil)
    }

    pub fn rest(self, start: usize) -> Self {
        Self(self.0.get(start..).unwrap_or_default())
    }

    pub fn has(self, index: usize) -> bool {
        !matches!(self.get(index), Value::Nil)
    }

    pub fn flag(self, index: usize) -> bool {
        !matches!(self.get(index), Value::Nil | Value::Bool(false))
    }

    /// As in Lua, a number counts as a string.
    pub fn bytes(self, index: usize) -> Result<Cow<'a, [u8]>, String> {
        match self.get(index) {
            Value::Bytes(bytes) => Ok(bytes.into()),
            Value::Int(number) => Ok(number.to_string().into_bytes().into()),
            Value::Float(number) => Ok(format!("{number:?}").into_bytes().into()),
            other => Err(expected("a string", other)),
        }
    }

    pub fn text(self, index: usize) -> Result<String, String> {
        String::from_utf8(self.bytes(index)?.into()).map_err(|_| "expected UTF-8 text".into())
    }

    /// As in Lua, a string of digits counts as a number.
    pub fn int(self, index: usize) -> Result<i64, String> {
        let number = match self.get(index) {
            Value::Int(number) => Some(*number),
            Value::Float(number) => Some(*number as i64),
            Value::Bytes(text) => str::from_utf8(text).ok().and_then(|text| text.parse().ok()),
            _ => None,
        };
        number.ok_or_else(|| expected("a number", self.get(index)))
    }

    /// Milliseconds, of which at most some 24 days count.
    pub fn time(self, index: usize) -> Result<Option<Duration>, String> {
        let millis = self.has(index).then(|| self.int(index)).transpose()?;
        Ok(millis.map(|millis| Duration::from_millis(millis.clamp(0, i32::MAX.into()) as u64)))
    }

    pub fn list(self, index: usize) -> Result<Self, String> {
        match self.get(index) {
            Value::List(items) => Ok(Self(items)),
            other => Err(expected("a table", other)),
        }
    }

    pub fn texts(self) -> Result<Vec<String>, String> {
        (0..self.0.len()).map(|index| self.text(index)).collect()
    }

    pub fn object<T: Any + Send + Sync>(self, index: usize) -> Result<Arc<T>, String> {
        let object = match self.get(index) {
            Value::Handle(handle) => handle.0.clone().downcast().ok(),
            _ => None,
        };
        object.ok_or_else(|| "expected an object of this class; call its methods with `:`".into())
    }
}

fn expected(what: &str, found: &Value) -> String {
    let found = match found {
        Value::Nil => "nil",
        Value::Bool(_) => "a boolean",
        Value::Int(_) | Value::Float(_) => "a number",
        Value::Bytes(_) => "a string",
        Value::List(_) | Value::Record(_) => "a table",
        Value::Handle(_) => "an object",
    };
    format!("expected {what}, and got {found}")
}

pub(crate) fn text_of(error: mlua::Error) -> String {
    error.to_string()
}

macro_rules! conversions {
    ($($from:ty => $convert:expr,)*) => {
        $(impl From<$from> for Value {
            fn from(value: $from) -> Self {
                $convert(value)
            }
        })*
    };
}

conversions! {
    () => |()| Self::Nil,
    bool => Self::Bool,
    i64 => Self::Int,
    u32 => |number| Self::Int(i64::from(number)),
    u64 => |number| Self::Int(i64::try_from(number).unwrap_or(i64::MAX)),
    usize => |number| Self::from(number as u64),
    Vec<u8> => Self::Bytes,
    &[u8] => |bytes| Self::Bytes(Vec::from(bytes)),
    String => |text| Self::Bytes(Vec::from(text)),
    &str => |text| Self::Bytes(Vec::from(text)),
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nil, Into::into)
    }
}

impl<T: Into<Self>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
