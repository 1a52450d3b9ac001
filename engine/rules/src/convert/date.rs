//! Dates, from text and to it.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::StdFmtWrite;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::tz::TimeZone;

use super::{ConverterKeyword, Made, any, converter};
use crate::Sample;
use crate::Type::{Int, Str};
use crate::arguments::Arguments;

const LAYOUT: &str = "(FORMAT[,OFFSET])";

/// Units, in microseconds.
const SECOND: i64 = 1_000_000;
const MILLI: i64 = 1000;
const MICRO: i64 = 1;

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "date",
        "",
        Int,
        "The seconds since 1970 of a date in any of HTTP's three forms.",
        |_| any(|scope, sample| parse(sample.to_str(scope.arena)).map(Sample::Int)),
    ),
    converter(
        "http_date",
        "([OFFSET,UNIT])",
        Str,
        "A time since 1970, plus OFFSET, as HTTP writes it. UNIT is `s`, `ms` or `us`.",
        |arguments| {
            let unit = arguments
                .choice(1, &[("", SECOND), ("s", SECOND), ("ms", MILLI), ("us", MICRO)])?;
            let offset = arguments.optional_integer(0, i64::MIN..=i64::MAX)?;
            format("%a, %d %b %Y %H:%M:%S GMT".into(), offset, unit, Some(TimeZone::UTC))
        },
    ),
    converter(
        "ltime",
        LAYOUT,
        Str,
        "Seconds since 1970, plus OFFSET, as local time in a strftime format.",
        |arguments| custom(arguments, SECOND, None),
    ),
    converter("utime", LAYOUT, Str, "The same, in UTC.", |arguments| {
        custom(arguments, SECOND, greenwich())
    }),
    converter(
        "ms_ltime",
        LAYOUT,
        Str,
        "`ltime` of milliseconds. `%3N` writes three digits of the fraction.",
        |arguments| custom(arguments, MILLI, None),
    ),
    converter("ms_utime", LAYOUT, Str, "`utime` of milliseconds.", |arguments| {
        custom(arguments, MILLI, greenwich())
    }),
    converter("us_ltime", LAYOUT, Str, "`ltime` of microseconds.", |arguments| {
        custom(arguments, MICRO, None)
    }),
    converter("us_utime", LAYOUT, Str, "`utime` of microseconds.", |arguments| {
        custom(arguments, MICRO, greenwich())
    }),
];

/// UTC, under the name that the C library gives it in `%Z`.
fn greenwich() -> Option<TimeZone> {
    Some(TimeZone::posix("GMT0").unwrap_or(TimeZone::UTC))
}

fn custom(arguments: &Arguments, unit: i64, zone: Option<TimeZone>) -> Made {
    // `%Ey` and `%Od` ask for a locale's other forms, and the C locale has none.
    let pieces =
        arguments.text(0)?.split("%%").map(|piece| piece.replace("%E", "%").replace("%O", "%"));
    let layout = pieces.collect::<Vec<_>>().join("%%");
    format(layout, arguments.optional_integer(1, i64::MIN..=i64::MAX)?, unit, zone)
}

/// With no zone, it writes local time.
fn format(layout: String, offset: Option<i64>, unit: i64, zone: Option<TimeZone>) -> Made {
    let style = Config::new().custom(PosixCustom::new()).lenient(true);
    any(move |scope, sample| {
        let micros = sample.to_int()?.checked_add(offset.unwrap_or(0))?.checked_mul(unit)?;
        let zone = zone.as_ref().unwrap_or(&scope.program.zone).clone();
        let time = Timestamp::from_microsecond(micros).ok()?.to_zoned(zone);
        let mut out = StdFmtWrite(bumpalo::collections::String::new_in(scope.arena));
        BrokenDownTime::from(&time).format_with_config(&style, &layout, &mut out).ok()?;
        (out.0.len() <= scope.limit()).then(|| Sample::Str(out.0.into_bump_str().as_bytes()))
    })
}

fn parse(text: &[u8]) -> Option<i64> {
    const DAYS: [&str; 7] =
        ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
    const MONTHS: [&str; 12] =
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
    let mut words =
        str::from_utf8(text).ok()?.split([' ', ',', '-', ':']).filter(|word| !word.is_empty());
    let (weekday, day, month, year, clock) =
        match std::array::from_fn(|_| words.next().unwrap_or("")) {
            [weekday, day, month, year, hour, minute, second, "GMT", ""]
            | [weekday, month, day, hour, minute, second, year, "", ""] => {
                (weekday, day, month, year, [hour, minute, second])
            }
            _ => return None,
        };
    DAYS.iter().find(|name| **name == weekday || name[..3] == *weekday)?;
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, year @ ..70) => year + 2000,
        (2, year) => year + 1900,
        (4, year) => year,
        _ => return None,
    };
    let month = MONTHS.iter().position(|name| *name == month)? as i8 + 1;
    let [hour, minute, second] = clock.map(|part| part.parse::<i8>().ok());
    let is_leap = i8::from(second? == 60);
    let time =
        DateTime::new(year, month, day.parse().ok()?, hour?, minute?, second? - is_leap, 0).ok()?;
    Some(TimeZone::UTC.to_timestamp(time).ok()?.as_second() + i64::from(is_leap))
}
