//! Actions on header fields.

use super::parser::Replacement;
use super::phases::HTTP;
use super::{ActionKeyword, Parsed, Parser, Verdict, act, effect, keyword};
use crate::fetch::item_len;
use crate::program::Context;

pub const ACTIONS: &[ActionKeyword] = &[
    keyword("add-header", "NAME FORMAT", HTTP, "Adds a field.", |parser| add(parser, false)),
    keyword(
        "set-header",
        "NAME FORMAT",
        HTTP,
        "Replaces all fields of this name with one.",
        |parser| add(parser, true),
    ),
    keyword(
        "del-header",
        "NAME [-m str|beg|end|sub|reg]",
        HTTP,
        "Removes the fields whose name matches.",
        delete,
    ),
    keyword(
        "replace-header",
        "NAME REGEX FORMAT",
        HTTP,
        "Replaces each whole value that matches; `\\1` is a group.",
        |parser| replace(parser, false),
    ),
    keyword(
        "replace-value",
        "NAME REGEX FORMAT",
        HTTP,
        "Replaces each comma-separated value that matches.",
        |parser| replace(parser, true),
    ),
    keyword(
        "add-headers-bin",
        "EXPRESSION [prefix TEXT]",
        HTTP,
        "Adds the fields of a block such as `req.hdrs_bin` gives.",
        |parser| add_block(parser, false),
    ),
    keyword(
        "set-headers-bin",
        "EXPRESSION [prefix TEXT]",
        HTTP,
        "As `add-headers-bin`, but replaces fields of the same names.",
        |parser| add_block(parser, true),
    ),
    keyword(
        "del-headers-bin",
        "EXPRESSION [-m str|beg|end|sub]",
        HTTP,
        "Removes the fields that a block of names matches.",
        delete_block,
    ),
];

fn add(parser: &mut Parser, replaces: bool) -> Parsed {
    let (name, value) = (parser.field_name()?, parser.format()?);
    act(move |context| {
        context.render(&value);
        if replaces {
            context.head().remove(&name);
        }
        let outcome = context.add_field(name.as_bytes());
        context.rewritten(outcome)
    })
}

type NameTest = fn(name: &[u8], pattern: &[u8]) -> bool;

const NAME_TESTS: [(&str, NameTest); 4] = [
    ("str", |name, pattern| name == pattern),
    ("beg", <[u8]>::starts_with),
    ("end", <[u8]>::ends_with),
    ("sub", |name, pattern| memchr::memmem::find(name, pattern).is_some()),
];

fn name_test(parser: &mut Parser) -> Result<NameTest, ringway_config::Problem> {
    if parser.flag("-m") { parser.choice(&NAME_TESTS) } else { Ok(NAME_TESTS[0].1) }
}

fn delete(parser: &mut Parser) -> Parsed {
    let word = parser.word("a field name")?;
    if parser.flags(&["-m", "reg"]) {
        let regex = parser.regex(word, true)?;
        return effect(move |context| context.head().retain(|name, _| !regex.is_match(name)));
    }
    let (pattern, test) = (word.bytes().to_ascii_lowercase(), name_test(parser)?);
    effect(move |context| context.head().retain(|name, _| !test(name, &pattern)))
}

fn replace(parser: &mut Parser, by_item: bool) -> Parsed {
    let (name, replacement) = (parser.field_name()?, parser.replacement()?);
    act(move |context| {
        let outcome = (0..context.head().field_count()).try_for_each(|index| {
            match context.head().field(index).0 == name.as_bytes() {
                true => replace_in(context, index, &replacement, by_item),
                false => Some(()),
            }
        });
        let outcome = outcome.and_then(|()| context.follow_host(name.as_bytes()));
        context.rewritten(outcome)
    })
}

fn replace_in(
    context: &mut Context,
    index: usize,
    replacement: &Replacement,
    by_item: bool,
) -> Option<()> {
    let (side, mut rebuilt) = (context.side, std::mem::take(&mut context.bench.value));
    rebuilt.clear();
    let (len, mut start, mut copied) = (context.head().field(index).1.len(), 0, None);
    while start <= len && rebuilt.len() <= context.limit() {
        let rest = &context.head().field(index).1[start..];
        let item = &rest[..if by_item { item_len(rest) } else { rest.len() }];
        let item_start = start + (item.len() - item.trim_ascii_start().len());
        let range = item_start..item_start + item.trim_ascii().len();
        start += item.len() + 1;
        if replacement.apply(context, |txn| &txn.message(side).head.field(index).1[range.clone()]) {
            rebuilt.extend_from_slice(
                &context.head().field(index).1[copied.unwrap_or(0)..range.start],
            );
            rebuilt.extend_from_slice(&context.bench.text);
            copied = Some(range.end);
        }
    }
    let outcome = copied.map_or(Some(()), |copied| {
        rebuilt.extend_from_slice(&context.head().field(index).1[copied..]);
        (start > len).then_some(())?;
        context.grow(rebuilt.len(), len)?;
        context.head().set_value(index, &rebuilt).ok()
    });
    context.bench.value = rebuilt;
    outcome
}

fn add_block(parser: &mut Parser, replaces: bool) -> Parsed {
    let block = parser.expression()?;
    let prefix = parser.option("prefix", |text| Ok(text.to_ascii_lowercase()))?.unwrap_or_default();
    act(move |context| {
        let Some(strings) = context.bytes(&block).map(strings) else { return Verdict::Next };
        let outcome = strings.and_then(|strings| {
            let pairs =
                strings.chunks_exact(2).map(|pair| (pair[0].to_ascii_lowercase(), &pair[1]));
            let mut pairs = pairs
                .take_while(|(name, _)| !name.is_empty())
                .filter(|(name, _)| name.starts_with(prefix.as_bytes()));
            if replaces {
                pairs.clone().for_each(|(name, _)| _ = context.head().remove(name));
            }
            pairs.try_for_each(|(name, value)| {
                context.bench.text.clone_from(value);
                context.add_field(&name)
            })
        });
        context.rewritten(outcome)
    })
}

fn delete_block(parser: &mut Parser) -> Parsed {
    let (block, test) = (parser.expression()?, name_test(parser)?);
    act(move |context| {
        let Some(names) = context.bytes(&block).map(strings) else { return Verdict::Next };
        for pattern in names.iter().flatten().take_while(|name| !name.is_empty()) {
            let pattern = pattern.to_ascii_lowercase();
            context.head().retain(|name, _| !test(name, &pattern));
        }
        context.rewritten(names.map(drop))
    })
}

/// Splits a block of strings, each behind its length as a varint (SPOP's). `None` if it is cut.
fn strings(mut block: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut strings = Vec::new();
    while let Some(&first) = block.split_off_first() {
        let (mut len, mut shift, mut more) = (usize::from(first), 4, first >= 240);
        while more {
            let &byte = block.split_off_first().filter(|_| shift < 32)?;
            len += usize::from(byte) << shift;
            (shift, more) = (shift + 7, byte >= 128);
        }
        strings.push(block.split_off(..len)?.to_vec());
    }
    Some(strings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_has_short_and_long_strings_and_a_cut_one_is_refused() {
        let block = [&[1, b'a', 0xfc, 0x03][..], &[b'v'; 300]].concat();
        assert_eq!(strings(&block), Some(vec![b"a".to_vec(), vec![b'v'; 300]]));
        assert_eq!(strings(&block[..100]), None);
        assert_eq!(strings(&[0xff; 20]), None);
    }
}
