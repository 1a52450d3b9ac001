//! Fields of Protocol Buffers messages, bare or in gRPC's framing.

use ringway_config::Invalid;
use ringway_protocols::protobuf::{DELIMITED, FIXED32, FIXED64, Field, VARINT};

use super::{ConverterKeyword, Made, binary, converter};
use crate::Sample;
use crate::Type::Bin;
use crate::arguments::Arguments;

const USAGE: &str = "(FIELD[,TYPE])";

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "protobuf",
        USAGE,
        Bin,
        "The field at a path of numbers such as `4.2`: its bytes, or its value as a TYPE such as `sint32`.",
        |arguments| {
            let query = Query::new(arguments)?;
            binary(move |_, input| query.find(input))
        },
    ),
    converter(
        "ungrpc",
        USAGE,
        Bin,
        "The same, from the first uncompressed gRPC message that has the field.",
        ungrpc,
    ),
];

/// The wire type of a scalar, and how to read its bits. Floating point numbers lose their fraction.
type Scalar = (u64, fn(u64) -> i64);

const SCALARS: [(&str, Scalar); 14] = [
    ("int32", (VARINT, |bits| (bits as i32).into())),
    ("int64", (VARINT, u64::cast_signed)),
    ("uint32", (VARINT, |bits| (bits as u32).into())),
    ("uint64", (VARINT, u64::cast_signed)),
    ("sint32", (VARINT, |bits| zigzag((bits as u32).into()))),
    ("sint64", (VARINT, zigzag)),
    ("bool", (VARINT, |bits| (bits != 0).into())),
    ("enum", (VARINT, |bits| (bits as i32).into())),
    ("fixed64", (FIXED64, u64::cast_signed)),
    ("sfixed64", (FIXED64, u64::cast_signed)),
    ("double", (FIXED64, |bits| f64::from_bits(bits) as i64)),
    ("fixed32", (FIXED32, u64::cast_signed)),
    ("sfixed32", (FIXED32, |bits| (bits as i32).into())),
    ("float", (FIXED32, |bits| f32::from_bits(bits as u32) as i64)),
];

fn zigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

struct Query {
    path: Vec<u32>,
    scalar: Option<Scalar>,
}

impl Query {
    fn new(arguments: &Arguments) -> Result<Self, Invalid> {
        let path = arguments.text(0)?.split('.').map(str::parse).collect::<Result<_, _>>();
        Ok(Self {
            path: path.map_err(|_| {
                arguments.invalid(0, "must be field numbers with dots between them")
            })?,
            scalar: (arguments.count() > 1).then(|| arguments.choice(1, &SCALARS)).transpose()?,
        })
    }

    fn find<'a>(&self, message: &'a [u8]) -> Option<Sample<'a>> {
        let whole = Field { number: 0, wire: DELIMITED, bytes: message };
        let field = self.path.iter().try_fold(whole, |outer, &number| {
            if outer.wire == DELIMITED { Field::find(outer.bytes, number.into()) } else { None }
        })?;
        let Some((wire, read)) = self.scalar else { return Some(Sample::Bin(field.bytes)) };
        field.bits().filter(|_| field.wire == wire).map(|bits| Sample::Int(read(bits)))
    }
}

fn ungrpc(arguments: &mut Arguments) -> Made {
    let query = Query::new(arguments)?;
    binary(move |_, mut rest| {
        loop {
            let [compressed, len @ ..] = <[u8; 5]>::try_from(rest.split_off(..5)?).ok()?;
            let message = rest.split_off(..u32::from_be_bytes(len) as usize)?;
            if let (0, Some(found)) = (compressed, query.find(message)) {
                return Some(found);
            }
        }
    })
}
