//! Writing messages.

use super::*;

impl Control {
    pub fn write(self, out: &mut Vec<u8>) {
        out.extend([CONTROL, self as u8]);
    }
}

impl Error {
    pub fn write(self, out: &mut Vec<u8>) {
        out.extend([ERROR, self as u8]);
    }
}

impl Definition {
    pub fn write(&self, out: &mut Vec<u8>) {
        message(out, DEFINITION, |out| {
            put_number(out, self.id);
            put_text(out, &self.name);
            let bits = self.columns.iter().fold(0, |bits, column| bits | 1 << column.bit);
            for number in [self.key_type, self.key_bytes as u64, bits, self.expire_ms.into()] {
                put_number(out, number);
            }
            for column in &self.columns {
                let (is_array, is_rate) = (column.is_array(), column.is_rate());
                let parameters = [
                    (is_array || is_rate).then_some(column.bit.into()),
                    is_array.then_some(column.count.into()),
                    is_rate.then_some(column.period_ms.into()),
                ];
                parameters.into_iter().flatten().for_each(|number| put_number(out, number));
            }
        });
    }

    /// An update of this table, whose definition must be the last that was written.
    pub fn write_update(&self, update: &Update, out: &mut Vec<u8>) {
        message(out, if update.expires_in_ms.is_some() { TIMED_UPDATE } else { UPDATE }, |out| {
            out.extend(update.id.to_be_bytes());
            out.extend(update.expires_in_ms.into_iter().flat_map(u32::to_be_bytes));
            if self.key_type == STRING_KEY {
                put_text(out, &update.key);
            } else {
                out.extend(update.key.iter().chain([&0].into_iter().cycle()).take(self.key_bytes));
            }
            update.values.iter().for_each(|value| put_value(out, value));
        });
    }

    /// Tells the peer that gave this definition that its updates up to `update` have been taken in.
    pub fn write_acknowledgement(table: u64, update: u32, out: &mut Vec<u8>) {
        message(out, ACKNOWLEDGEMENT, |out| {
            put_number(out, table);
            out.extend(update.to_be_bytes());
        });
    }
}

fn put_value(out: &mut Vec<u8>, value: &Value) {
    match value {
        &Value::Number(number) => put_number(out, number),
        &Value::Rate { age_ms, current, previous } => {
            [age_ms, current, previous].into_iter().for_each(|part| put_number(out, part.into()));
        }
        Value::Name(name) if name.is_empty() => out.push(0),
        // Each name goes whole, so one number serves them all.
        Value::Name(name) => with_length(out, |out| {
            out.push(1);
            put_text(out, name);
        }),
    }
}

fn message(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    out.extend([TABLES, kind]);
    with_length(out, body);
}

fn with_length(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    body(out);
    let len = out.len() - start;
    put_number(out, len as u64);
    out[start..].rotate_left(len);
}

/// Bytes behind their length.
pub fn put_text(out: &mut Vec<u8>, text: &[u8]) {
    put_number(out, text.len() as u64);
    out.extend_from_slice(text);
}

/// A number in the protocol's form of varying length.
pub fn put_number(out: &mut Vec<u8>, mut number: u64) {
    let (mut limit, mut shift) = (0xf0, 4);
    while number >= limit {
        out.push((number | limit) as u8);
        (number, limit, shift) = ((number - limit) >> shift, 0x80, 7);
    }
    out.push(number as u8);
}
