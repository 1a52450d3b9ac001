//! The limits of `docs/limits.md` that no feature's own tests pass.

mod commands;
mod files;
mod memory;
mod messages;
mod rules;
mod services;

/// `count` copies of `part`, in each of which `#` is its number.
fn numbered(count: usize, part: &str) -> String {
    (0..count).map(|index| part.replace('#', &index.to_string())).collect()
}

fn letters(count: usize) -> String {
    "a".repeat(count)
}
