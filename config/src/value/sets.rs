//! Sets of CPUs and of threads.

use super::number::integer;
use crate::problem::Invalid;
use crate::{MAX_CPUS, MAX_THREADS, ThreadRange, ThreadSet};

/// Numbers and ranges from 0, with commas between: `0-3,8`. Ascending and without repeats.
///
/// A range with no upper end, such as `4-`, runs to the highest CPU number that Linux allows.
pub(crate) fn cpus(text: &str) -> Result<Vec<usize>, Invalid> {
    numbers(text, 0, MAX_CPUS - 1)
}

/// Like [`cpus`], for numbers from `min` to `max`.
pub(crate) fn numbers(text: &str, min: usize, max: usize) -> Result<Vec<usize>, Invalid> {
    let mut spans = Vec::new();
    for part in text.split(',') {
        let (first, last) = span(part, min, max)?;
        spans.push((first, last.unwrap_or(max)));
    }
    spans.sort_unstable();
    let mut numbers: Vec<usize> = Vec::new();
    for (first, last) in spans {
        numbers.extend(numbers.last().map_or(first, |&seen| first.max(seen + 1))..=last);
    }
    Ok(numbers)
}

/// `all`, `odd`, `even`, a number from 1, or a range with either end left out.
pub(crate) fn thread_range(text: &str) -> Result<ThreadRange, Invalid> {
    Ok(match text {
        "all" => ThreadRange::All,
        "odd" => ThreadRange::Odd,
        "even" => ThreadRange::Even,
        _ => {
            let (first, last) = span(text, 1, MAX_THREADS).map_err(|invalid| {
                invalid
                    .help("write `all`, `odd`, `even`, a number from 1, or a range such as `1-4`")
                    .suggest(text, ["all", "odd", "even"])
            })?;
            ThreadRange::Span { first, last }
        }
    })
}

/// The value of a bind's `thread`: `[GROUP/]THREADS`, with commas between.
pub(crate) fn thread_set(text: &str) -> Result<ThreadSet, Invalid> {
    let mut ranges = Vec::new();
    for part in text.split(',') {
        ranges.push(match part.split_once('/') {
            Some((group, threads)) => {
                (Some(integer(group, 1..=MAX_THREADS as i64)?), thread_range(threads)?)
            }
            None => (None, thread_range(part)?),
        });
    }
    if ranges.iter().any(|(group, _)| group.is_some() != ranges[0].0.is_some()) {
        return Err(Invalid::new("either every range names its group, or none does")
            .help("write `1/1-4,1/7` or `1-4,7`"));
    }
    Ok(ThreadSet { ranges })
}

fn span(text: &str, min: usize, max: usize) -> Result<(usize, Option<usize>), Invalid> {
    let number = |text| integer::<usize>(text, min as i64..=max as i64);
    let (first, last) = match text.split_once('-') {
        None => (number(text)?, Some(number(text)?)),
        Some(("", last)) if min > 0 => (min, Some(number(last)?)),
        Some(("", _)) => return Err(Invalid::new(format!("the range `{text}` has no start"))),
        Some((first, "")) => (number(first)?, None),
        Some((first, last)) => (number(first)?, Some(number(last)?)),
    };
    if last.is_some_and(|last| last < first) {
        return Err(Invalid::new(format!("the range `{text}` runs backwards")));
    }
    Ok((first, last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_lists_are_sorted_and_merged() {
        assert_eq!(cpus("8,0-2,1-3,2"), Ok(vec![0, 1, 2, 3, 8]));
        assert_eq!(cpus("8190-"), Ok(vec![8190, 8191]));
        for text in ["", "3-1", "-1", "1,,2", "8192", "a"] {
            assert!(cpus(text).is_err(), "{text}");
        }
    }

    #[test]
    fn thread_sets_resolve_absolutely_or_within_groups() {
        let resolve = |text| thread_set(text).unwrap().resolve(&[0, 0, 0, 1, 1, 1]);
        assert_eq!(resolve("odd"), Ok(vec![0, 2, 4]));
        assert_eq!(resolve("-2,6-"), Ok(vec![0, 1, 5]));
        assert_eq!(resolve("2/odd,1/2"), Ok(vec![1, 3, 5]));
        let error = resolve("3/all").unwrap_err().to_string();
        assert!(error.starts_with("`thread 3/all` matches none of the 6 thread(s) in 2 group(s)"));
        assert!(thread_set("1/1,2").is_err());
    }
}
