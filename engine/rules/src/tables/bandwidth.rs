//! `filter bwlim-in` and `bwlim-out`, and the action that switches one on.

use std::sync::Arc;

use ringway_config::{Datum, Invalid, Line, Problem, Word, parse_name, parse_size, parse_time};
use ringway_tables::{Change, Tracking};

use crate::action::{Parsed, Parser, effect};
use crate::expression::Expression;
use crate::filters::MAX_FILTERS;
use crate::{Compiler, Phase, Rank, Side};

/// A limit on one direction of one stream.
#[derive(Clone, Copy)]
pub struct Bandwidth {
    /// The filter's number. A shared limit's entry is the stream's tracker of that number.
    pub number: u16,
    pub side: Side,
    pub rank: Rank,
    /// In each period.
    pub bytes: u32,
    /// `None` if it is shared, and so has the period of its table.
    pub period_ms: Option<u32>,
    /// The fewest bytes that are worth sending.
    pub least_bytes: u32,
}

pub struct Filter {
    name: String,
    limit: Bandwidth,
    /// The key and its table.
    shared: Option<(Expression, usize)>,
}

impl Bandwidth {
    /// The count and rate that a shared limit goes by.
    pub fn data(self) -> (Datum, Datum) {
        match self.side {
            Side::Request => (Datum::BytesInCnt, Datum::BytesInRate),
            Side::Response => (Datum::BytesOutCnt, Datum::BytesOutRate),
        }
    }
}

impl Filter {
    /// Compiles a `filter` line of the compiler's section.
    pub fn declare(compiler: &mut Compiler, line: &Line, side: Side) -> Result<(), Problem> {
        compiler.enter(line, Phase::Anywhere);
        let count = compiler.uses.filters.len();
        let fault = |text: &str| Err(Invalid::new(text).help(FORMS).at(line.span()));
        let Some((name, options)) = line.words[1..].split_first() else {
            return fault("a name is missing");
        };
        let [usual, period, shared, key, table, least] = pairs(options)?;
        // A stream meets the filters of one frontend and one backend.
        let half = if compiler.section.frontend.is_some() { 0 } else { MAX_FILTERS };
        let number = Tracking::FIRST_SILENT + (half + count) as u16;
        let least_bytes = least.map_or(Ok(0), |word| word.parse(size))? as u32;
        let mut limit = Bandwidth {
            number,
            side,
            rank: Rank::default(),
            bytes: 0,
            period_ms: None,
            least_bytes,
        };
        let shared = match (usual.zip(period), shared.zip(key)) {
            (Some((bytes, period)), _) if shared.or(key).or(table).is_none() => {
                limit.bytes = bytes.parse(size)? as u32;
                limit.period_ms = Some(period.parse(millis)? as u32);
                None
            }
            (_, Some((bytes, key))) if usual.or(period).is_none() => {
                limit.bytes = bytes.parse(size)? as u32;
                let index = compiler.stick_table(table.map_or("", |word| &word.text));
                let index = index.map_err(|invalid| invalid.at(table.unwrap_or(name).span))?;
                if !compiler.config.tables[index].stores(limit.data().1) {
                    return fault(&format!("its table must store `{}`", limit.data().1.name()));
                }
                Some((compiler.word(key, Expression::parse)?, index))
            }
            _ => return fault("these options do not go together"),
        };
        let name = name.parse(parse_name)?;
        if compiler.uses.filters.iter().any(|other| other.name == name) {
            return fault("this section already has a filter of this name");
        }
        compiler.uses.filters.push(Arc::new(Self { name, limit, shared }));
        Ok(())
    }
}

const FORMS: &str = "a name is followed by `default-limit SIZE default-period TIME`, or by \
    `limit SIZE key KEY [table NAME]`; either may have `min-size SIZE`";

fn pairs(words: &[Word]) -> Result<[Option<&Word>; 6], Problem> {
    const NAMES: [&str; 6] =
        ["default-limit", "default-period", "limit", "key", "table", "min-size"];
    let mut values = [None; 6];
    for pair in words.chunks(2) {
        let fault = |text: String| Invalid::new(text).help(FORMS).at(pair[0].span);
        let known = NAMES.iter().position(|&name| name == pair[0].text);
        let index = known.ok_or_else(|| fault(format!("unknown option `{}`", pair[0].text)))?;
        values[index] = Some(pair.get(1).ok_or_else(|| fault("a value is missing".into()))?);
    }
    Ok(values)
}

fn size(text: &str) -> Result<i64, Invalid> {
    parse_size(text, 1..=u32::MAX.into())
}

fn millis(text: &str) -> Result<i64, Invalid> {
    Some(parse_time(text, "ms")?.as_millis() as i64)
        .filter(|&millis| millis > 0)
        .ok_or_else(|| Invalid::new("a period cannot be 0"))
}

/// `set-bandwidth-limit`
pub fn enable(parser: &mut Parser) -> Parsed {
    let name = parser.word("a filter's name")?;
    let filters = &parser.compiler.uses.filters;
    let filter = name.parse(|name| {
        filters.iter().find(|filter| filter.name == name).cloned().ok_or_else(|| {
            Invalid::new(format!("this section has no filter named `{name}`"))
                .suggest(name, filters.iter().map(|filter| filter.name.as_str()))
        })
    })?;
    let (mut bytes, mut period) = (None, None);
    loop {
        if parser.flag("limit") {
            bytes = Some(parser.number(size)?);
        } else if parser.flag("period") {
            period = Some(parser.number(millis)?);
        } else {
            break;
        }
    }
    if filter.shared.is_some() && (bytes.is_some() || period.is_some()) {
        return Err(Invalid::new("a shared limit is the same for every stream").at(name.span));
    }
    let rank = parser.compiler.order.of_limit(filter.limit.side, &filter.name);
    effect(move |context| {
        let Some(rank) = rank else { return };
        let [bytes, period] = [&bytes, &period].map(|number| {
            u32::try_from(number.as_ref()?.get(context)?).ok().filter(|&value| value > 0)
        });
        let usual = filter.limit;
        let limit = Bandwidth {
            bytes: bytes.unwrap_or(usual.bytes),
            period_ms: period.or(usual.period_ms),
            rank,
            ..usual
        };
        let scope = context.scope();
        if let Some((key, table)) =
            filter.shared.as_ref().filter(|_| !scope.txn.tracking.borrow().has(limit.number))
            && let Some((handle, key)) = key.get(&scope).and_then(|key| scope.key(*table, key))
        {
            scope.txn.tracking.borrow_mut().track(limit.number, handle, key, &[Change::Hold]);
        }
        let limits = &mut context.txn.direct().bandwidths;
        limits.retain(|other| other.number != limit.number);
        limits.push(limit);
    })
}
