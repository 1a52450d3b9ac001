//! Arithmetic, logic and comparisons. Results that do not fit stop at the end of the range.

use subtle::ConstantTimeEq;

use super::{ConverterKeyword, Made, any, converter};
use crate::Sample;
use crate::Type::{Bool, Int, Str};
use crate::arguments::Arguments;

const OPERAND: &str = "(NUMBER|VARIABLE)";

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter("add", OPERAND, Int, "The sum.", |arguments| binary(arguments, i64::saturating_add)),
    converter("sub", OPERAND, Int, "The difference.", |arguments| {
        binary(arguments, i64::saturating_sub)
    }),
    converter("mul", OPERAND, Int, "The product.", |arguments| {
        binary(arguments, i64::saturating_mul)
    }),
    converter("div", OPERAND, Int, "The quotient; by 0, the largest integer.", |arguments| {
        binary(arguments, |left, right| left.checked_div(right).unwrap_or(i64::MAX))
    }),
    converter("mod", OPERAND, Int, "The remainder; by 0, it is 0.", |arguments| {
        binary(arguments, |left, right| left.checked_rem(right).unwrap_or(0))
    }),
    converter("and", OPERAND, Int, "The bits set in both.", |arguments| {
        binary(arguments, |left, right| left & right)
    }),
    converter("or", OPERAND, Int, "The bits set in either.", |arguments| {
        binary(arguments, |left, right| left | right)
    }),
    converter("xor", OPERAND, Int, "The bits that differ.", |arguments| {
        binary(arguments, |left, right| left ^ right)
    }),
    converter("cpl", "", Int, "Every bit inverted.", |_| unary(|number| Sample::Int(!number))),
    converter("neg", "", Int, "The number with the other sign.", |_| {
        unary(|number| Sample::Int(number.saturating_neg()))
    }),
    converter("not", "", Bool, "Whether the number is 0.", |_| {
        unary(|number| Sample::Bool(number == 0))
    }),
    converter("bool", "", Bool, "Whether it is not 0.", |_| {
        unary(|number| Sample::Bool(number != 0))
    }),
    converter("odd", "", Bool, "Whether it is odd.", |_| {
        unary(|number| Sample::Bool(number & 1 == 1))
    }),
    converter("even", "", Bool, "Whether it is even.", |_| {
        unary(|number| Sample::Bool(number & 1 == 0))
    }),
    converter(
        "iif",
        "(IF_TRUE,IF_FALSE)",
        Str,
        "One of two texts, as the sample is true or false.",
        |arguments| {
            let (yes, no) = (arguments.bytes(0), arguments.bytes(1));
            any(move |scope, sample| {
                Some(Sample::Str(scope.copy(if sample.to_bool()? { &yes } else { &no })))
            })
        },
    ),
    converter("length", "", Int, "The bytes in a string.", |_| {
        any(|scope, sample| Some(Sample::Int(sample.to_str(scope.arena).len() as i64)))
    }),
    converter(
        "strcmp",
        "(VARIABLE)",
        Int,
        "Below, at or above 0, as the string sorts before, with or after the variable's.",
        |arguments| {
            let variable = arguments.variable(0)?;
            any(move |scope, sample| {
                let (left, right) =
                    (sample.to_str(scope.arena), variable.get(scope)?.to_str(scope.arena));
                let first_difference = left.iter().zip(right).find(|(left, right)| left != right);
                Some(Sample::Int(match first_difference {
                    Some((&left, &right)) => i64::from(left) - i64::from(right),
                    None => left.len().cmp(&right.len()) as i64,
                }))
            })
        },
    ),
    converter(
        "secure_memcmp",
        "(VARIABLE)",
        Bool,
        "Whether the bytes equal the variable's, in a time that depends only on the lengths.",
        |arguments| {
            let variable = arguments.variable(0)?;
            any(move |scope, sample| {
                let other = variable.get(scope)?.to_bin(scope.arena);
                Some(Sample::Bool(sample.to_bin(scope.arena).ct_eq(other).into()))
            })
        },
    ),
];

fn unary(apply: impl Fn(i64) -> Sample<'static> + Send + Sync + 'static) -> Made {
    any(move |_, sample| sample.to_int().map(&apply))
}

fn binary(
    arguments: &mut Arguments,
    apply: impl Fn(i64, i64) -> i64 + Send + Sync + 'static,
) -> Made {
    let operand = arguments.operand(0)?;
    any(move |scope, sample| Some(Sample::Int(apply(sample.to_int()?, operand.get(scope)?))))
}
