//! A fetch and the converters behind it.

use ringway_config::Invalid;

use crate::arguments::{Arguments, Call};
use crate::convert::{self, Converter};
use crate::fetch::{self, Fetch, FetchKeyword};
use crate::{Compiler, Sample, Scope, Side, Type};

const MAX_CONVERTERS: usize = 256;

pub struct Expression {
    fetch: Fetch,
    converters: Box<[Converter]>,
    pub output: Type,
    /// The message that it reads, if it reads one.
    pub reads: Option<Side>,
    /// Whether evaluating it twice gives the same result, and changes nothing.
    pub is_pure: bool,
}

impl Expression {
    /// Compiles all of `text`.
    pub fn parse(compiler: &mut Compiler, mut text: &[u8]) -> Result<Self, Invalid> {
        let expression = Self::parse_front(compiler, &mut text)?;
        expect_end(text).map(|()| expression)
    }

    /// Compiles the expression at the front of `text`, and leaves the rest.
    pub fn parse_front(compiler: &mut Compiler, text: &mut &[u8]) -> Result<Self, Invalid> {
        let call = Call::parse(text)?;
        Self::from_call(compiler, fetch::find(&call.name)?, &call, text)
    }

    /// Compiles a fetch that has been looked up, and the converters at the front of `text`.
    pub fn from_call(
        compiler: &mut Compiler,
        keyword: &FetchKeyword,
        call: &Call,
        text: &mut &[u8],
    ) -> Result<Self, Invalid> {
        let changes = compiler.uses.changes;
        let fetch = (keyword.make)(&mut Arguments::new(compiler, call, keyword.usage)?)?;
        let (mut converters, mut output) = (Vec::new(), keyword.output);
        let mut is_pure =
            !["rand", "uuid", "acl"].contains(&call.name.as_str()) && keyword.name != "lua.";
        while let Some(rest) = text.strip_prefix(b",") {
            *text = rest;
            let call = Call::parse(text)?;
            let (keyword, gives) = convert::find(&call.name)?;
            converters.push((keyword.make)(&mut Arguments::new(compiler, &call, keyword.usage)?)?);
            output = if gives == Type::Any { output } else { gives };
            is_pure &= ![
                "set-var",
                "unset-var",
                "capture-req",
                "capture-res",
                "debug",
                "aes_gcm_enc",
                "when",
                "lua.",
            ]
            .contains(&keyword.name);
            if converters.len() > MAX_CONVERTERS {
                return Err(Invalid::new(format!(
                    "an expression has at most {MAX_CONVERTERS} converters"
                )));
            }
        }
        is_pure &= compiler.uses.changes == changes;
        let expression =
            Self { fetch, converters: converters.into(), output, reads: keyword.reads, is_pure };
        if expression.reads.is_some_and(|side| !compiler.phase.sees(side)) {
            let message = format!(
                "`{}` never has a value here, where its message is out of reach",
                call.name
            );
            compiler.warn(
                Invalid::new(message)
                    .help("store it in a `txn` variable, or capture it, while it is there"),
            );
        }
        Ok(expression)
    }

    pub fn has_converters(&self) -> bool {
        !self.converters.is_empty()
    }

    /// The value; of several, the one that the fetch stands for alone.
    #[inline]
    pub fn get<'a>(&self, scope: &Scope<'a>) -> Option<Sample<'a>> {
        self.convert(scope, self.fetch.get(scope)?)
    }

    /// Whether `test` holds for any of the values.
    #[inline]
    pub fn any<'a>(&self, scope: &Scope<'a>, mut test: impl FnMut(Sample<'a>) -> bool) -> bool {
        self.fetch.any(scope, |sample| self.convert(scope, sample).is_some_and(&mut test))
    }

    #[inline]
    pub fn convert<'a>(&self, scope: &Scope<'a>, sample: Sample<'a>) -> Option<Sample<'a>> {
        self.converters.iter().try_fold(sample, |sample, converter| converter(scope, sample))
    }
}

pub fn expect_end(rest: &[u8]) -> Result<(), Invalid> {
    match rest {
        [] => Ok(()),
        _ => Err(Invalid::new(format!(
            "`{}` is left over after the expression",
            rest.escape_ascii()
        ))),
    }
}
