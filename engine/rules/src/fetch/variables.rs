//! `dump_all_vars`.

use super::{Made, text};
use crate::Sample;
use crate::arguments::Arguments;

const SCOPES: [(&str, &str); 5] =
    [("sess", "sess."), ("txn", "txn."), ("req", "req."), ("res", "res."), ("proc", "proc.")];

pub(super) fn dump(arguments: &mut Arguments) -> Made {
    let only =
        (!arguments.text(0)?.is_empty()).then(|| arguments.choice(0, &SCOPES)).transpose()?;
    let scopes = SCOPES.iter().filter(|(_, scope)| only.is_none_or(|only| only == *scope));
    let prefix = arguments.text(1)?;
    let starts: Vec<_> = scopes.map(|(_, scope)| format!("{scope}{prefix}")).collect();
    let delimiter = if arguments.count() > 2 { arguments.bytes(2) } else { b", ".into() };
    text(move |scope| {
        let mut all = Vec::new();
        for start in &starts {
            let named = scope.program.variables.iter().filter(|(name, _)| name.starts_with(start));
            all.extend(named.filter_map(|(name, variable)| {
                Some([name.as_bytes(), b"=", &literal(variable.get(scope)?)].concat())
            }));
        }
        Some(all.join(&delimiter[..]))
            .filter(|all| all.len() <= scope.limit())
            .map(|all| scope.copy(&all))
    })
}

fn literal(sample: Sample) -> Vec<u8> {
    let escape = |&byte: &u8| match b"\"\\\r\n\x08\0".iter().position(|&own| own == byte) {
        Some(at) => vec![b'\\', b"\"\\rnb0"[at]],
        None => vec![byte],
    };
    match sample {
        Sample::Bool(flag) => flag.to_string().into(),
        Sample::Int(number) => number.to_string().into(),
        Sample::Ip(address) => address.to_string().into(),
        Sample::Str(text) => {
            [b'"'].into_iter().chain(text.iter().flat_map(escape)).chain([b'"']).collect()
        }
        Sample::Bin(bytes) => {
            format!("x{}", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
                .into()
        }
    }
}
