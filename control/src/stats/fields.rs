//! What the tables of figures are made of.

use std::fmt;
use std::time::Duration;

/// The description of one figure.
pub struct Field {
    pub name: &'static str,
    /// Origin, nature, scope and persistence, as the typed format has them.
    pub tags: &'static str,
    pub kind: &'static str,
    /// The end of its name in Prometheus; empty if it has none.
    pub metric: &'static str,
    pub help: &'static str,
}

#[derive(Clone, PartialEq)]
pub enum Value {
    /// There is no such figure.
    Absent,
    Count(u64),
    /// `lastsess` before the first stream.
    Never,
    /// Displays as whole milliseconds.
    Time(Duration),
    /// Displays as a whole number, unless a float is asked for.
    Real(f64),
    Text(String),
}

impl Value {
    pub fn is_present(&self) -> bool {
        *self != Self::Absent
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent => Ok(()),
            Self::Count(count) => count.fmt(f),
            Self::Never => f.write_str("-1"),
            Self::Time(time) => time.as_millis().fmt(f),
            Self::Real(real) if f.alternate() => write!(f, "{real:.6}"),
            Self::Real(real) => (*real as u64).fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

macro_rules! conversions {
    ($($from:ty => $make:expr,)*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                ($make)(value)
            }
        }
    )*};
}

conversions! {
    u64 => Self::Count,
    u32 => |count: u32| Self::Count(count.into()),
    u16 => |count: u16| Self::Count(count.into()),
    usize => |count: usize| Self::Count(count as u64),
    bool => |flag: bool| Self::Count(flag.into()),
    f64 => Self::Real,
    Duration => Self::Time,
    String => Self::Text,
    &str => |text: &str| Self::Text(text.into()),
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Absent, Into::into)
    }
}
