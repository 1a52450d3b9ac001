//! HTML that compresses about as a shop's listing does. It is the same on every run.

use std::fmt::Write;

const SYLLABLES: [&str; 24] = [
    "an", "ber", "co", "de", "el", "for", "ga", "ho", "in", "ja", "ker", "li", "mo", "ne", "or",
    "pa", "qui", "re", "st", "ter", "un", "ve", "wa", "ing",
];
const VOCABULARY: usize = 2000;

pub(super) fn generate(len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut syllable = || SYLLABLES[random.usize(..SYLLABLES.len())];
    let word = |index: usize| (0..=index.max(1).ilog10()).map(|_| syllable()).collect();
    let words: Vec<String> = (0..VOCABULARY).map(word).collect();
    // As in prose, a word's frequency is the inverse of its rank.
    let phrase = |random: &mut fastrand::Rng, count: usize| {
        let mut word = || &*words[(VOCABULARY as f64).powf(random.f64()) as usize - 1];
        (0..count).map(|_| word()).collect::<Vec<_>>().join(" ")
    };
    let mut page = String::from("<!doctype html>\n<html lang=\"en\">\n<body>\n<ul>\n");
    while page.len() < len {
        let (id, cents, count) =
            (random.u32(..1_000_000), random.u32(..20_000), random.usize(10..50));
        let (title, text) = (phrase(&mut random, 4), phrase(&mut random, count));
        // Writing to a string cannot fail.
        let _ = write!(
            page,
            "<li class=\"item\" data-id=\"{id}\">\n  <a href=\"/items/{id}\"><img \
             src=\"/images/{id:x}.jpg\" alt=\"{title}\" loading=\"lazy\"></a>\n  <h2 \
             class=\"item-title\">{title}</h2>\n  <p class=\"item-text\">{text}.</p>\n  <span \
             class=\"price\">{}.{:02}</span>\n</li>\n",
            cents / 100,
            cents % 100
        );
    }
    page.truncate(len);
    page.into_bytes()
}
