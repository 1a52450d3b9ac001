//! Reading messages.

use std::collections::HashMap;

use super::*;

/// The most tables that one peer may define, and the most names that it may have remembered.
const MAX_TABLES: usize = 16384;
const MAX_NAMES: u64 = 1024;
const MAX_NAME_BYTES: usize = 1024;
const MAX_ELEMENTS: u8 = 100;
/// A number of 64 bits takes no more.
const MAX_NUMBER_BYTES: usize = 10;

/// What one peer's earlier messages mean for its later ones.
#[derive(Default)]
pub struct Reader {
    /// Each with the ID of its last update.
    tables: HashMap<u64, (Definition, u32)>,
    current: Option<u64>,
    names: HashMap<u64, Vec<u8>>,
}

impl Reader {
    /// The message at the start of `input`, and its length. `None` while it is incomplete.
    pub fn read(&mut self, input: &[u8]) -> Result<Option<(Message, usize)>, Error> {
        let [class, kind, rest @ ..] = input else { return Ok(None) };
        let mut rest = Cursor(rest);
        let len = match (*kind >= UPDATE).then(|| rest.number::<u64>()) {
            None => 0,
            Some(Some(len)) if len <= MAX_MESSAGE_BYTES as u64 => len as usize,
            Some(None) if input.len() < 2 + MAX_NUMBER_BYTES => return Ok(None),
            Some(_) => return Err(Error::TooLarge),
        };
        let Some(body) = rest.bytes(len) else { return Ok(None) };
        let message = self.message(*class, *kind, Cursor(body)).ok_or(Error::Malformed)?;
        Ok(Some((message, input.len() - rest.0.len())))
    }

    /// The table that updates are now of.
    pub fn table(&self) -> Option<&Definition> {
        self.tables.get(&self.current?).map(|(definition, _)| definition)
    }

    fn message(&mut self, class: u8, kind: u8, mut body: Cursor) -> Option<Message> {
        use Control::*;
        Some(match (class, kind) {
            (CONTROL, 0..=4) => {
                Message::Control([Resync, Finished, Partial, Confirmed, Heartbeat][kind as usize])
            }
            (ERROR, _) => Message::Error,
            (TABLES, DEFINITION) => {
                let definition = definition(body).filter(|own| {
                    self.tables.len() < MAX_TABLES || self.tables.contains_key(&own.id)
                })?;
                self.current = Some(definition.id);
                self.tables.entry(definition.id).or_default().0 = definition.clone();
                Message::Definition(definition)
            }
            (TABLES, SWITCH) => {
                self.current = Some(body.number()?);
                self.table().cloned().map_or(Message::Other, Message::Definition)
            }
            (TABLES, ACKNOWLEDGEMENT) => {
                Message::Acknowledgement { table: body.number()?, update: body.word()? }
            }
            (TABLES, UPDATE | NEXT_UPDATE | TIMED_UPDATE | NEXT_TIMED_UPDATE)
                if self.table().is_some() =>
            {
                Message::Update(self.update(kind, body)?)
            }
            (u8::MAX, _) => return None,
            _ => Message::Other,
        })
    }

    fn update(&mut self, kind: u8, mut body: Cursor) -> Option<Update> {
        let (table, id) = self.tables.get_mut(&self.current?)?;
        *id = if matches!(kind, UPDATE | TIMED_UPDATE) { body.word()? } else { id.wrapping_add(1) };
        let expires_in_ms = if kind >= TIMED_UPDATE { Some(body.word()?) } else { None };
        let key =
            if table.key_type == STRING_KEY { body.text() } else { body.bytes(table.key_bytes) }?;
        let mut values = Vec::new();
        for column in &table.columns {
            for _ in 0..column.count {
                values.push(match column.bit {
                    NAME_BIT => Value::Name(name(&mut self.names, Cursor(body.text()?))?),
                    _ if column.is_rate() => {
                        let mut next = || body.number::<u64>().map(|number| number as u32);
                        Value::Rate { age_ms: next()?, current: next()?, previous: next()? }
                    }
                    _ => Value::Number(body.number()?),
                });
            }
        }
        Some(Update { id: *id, expires_in_ms, key: key.into(), values })
    }
}

/// Data types of a later version come last in every message, so they are simply not read.
fn definition(mut body: Cursor) -> Option<Definition> {
    let (id, name) = (body.number()?, body.text().filter(|name| name.len() <= MAX_NAME_BYTES)?);
    let (key_type, key_bytes, bits) = (body.number()?, body.number()?, body.number::<u64>()?);
    let (expire_ms, mut columns) = (body.number().unwrap_or(0), Vec::new());
    for bit in (0..KNOWN_BITS).filter(|bit| bits >> bit & 1 == 1) {
        let mut column = Column { bit, count: 1, period_ms: 0 };
        // Early versions end before the periods.
        if column.is_array() || (column.is_rate() && !body.0.is_empty()) {
            (body.number::<u8>()? == bit).then_some(())?;
            if column.is_array() {
                column.count = body.number().filter(|&count| count <= MAX_ELEMENTS)?;
            }
            if column.is_rate() {
                column.period_ms = body.number()?;
            }
        }
        columns.push(column);
    }
    Some(Definition { id, name: name.into(), key_type, key_bytes, expire_ms, columns })
}

/// A name comes once with a number, and after that as the number alone.
fn name(known: &mut HashMap<u64, Vec<u8>>, mut field: Cursor) -> Option<Vec<u8>> {
    if field.0.is_empty() {
        return Some(Vec::new());
    }
    let id = field.number().filter(|&id| id <= MAX_NAMES)?;
    if !field.0.is_empty() {
        known.insert(id, field.text().filter(|name| name.len() <= MAX_NAME_BYTES)?.into());
    }
    Some(known.get(&id).cloned().unwrap_or_default())
}

/// The unread part of a message. Each method gives `None` where it does not hold what is asked for.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let mut value = u128::from(*self.0.split_off_first()?);
        let mut goes_on = value >= 0xf0;
        for shift in (4..).step_by(7).take(MAX_NUMBER_BYTES - 1) {
            if !goes_on {
                break;
            }
            let byte = *self.0.split_off_first()?;
            (value, goes_on) = (value + (u128::from(byte) << shift), byte >= 0x80);
        }
        u64::try_from(value).ok().filter(|_| !goes_on)?.try_into().ok()
    }

    /// Bytes behind their length.
    pub fn text(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?;
        self.bytes(len)
    }

    fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn word(&mut self) -> Option<u32> {
        self.bytes(4)?.try_into().ok().map(u32::from_be_bytes)
    }
}
