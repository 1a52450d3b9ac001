//! Keys that one thread has parsed, by their bytes.
//!
//! Parsing a key can cost more than using it. And aws-lc counts references and takes locks inside a
//! parsed key, so cores that shared one would write to the same cache lines for each token.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

/// With one more, all are forgotten.
const MAX_KEYS: usize = 256;

pub struct Memo<T>(RefCell<HashMap<Box<[u8]>, Rc<T>>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T> Memo<T> {
    pub fn get(&self, bytes: &[u8], parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<Rc<T>> {
        let mut known = self.0.borrow_mut();
        if let Some(key) = known.get(bytes) {
            return Some(key.clone());
        }
        let key = Rc::new(parse(bytes)?);
        if known.len() == MAX_KEYS {
            known.clear();
        }
        known.insert(bytes.into(), key.clone());
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_parsed_once_and_the_memory_is_bounded() {
        let memo = Memo::default();
        for number in 0..3 * MAX_KEYS {
            let bytes = number.to_be_bytes();
            assert_eq!(memo.get(&bytes, |_| Some(number)).as_deref(), Some(&number));
            assert_eq!(memo.get(&bytes, |_| None).as_deref(), Some(&number));
            assert!(memo.0.borrow().len() <= MAX_KEYS);
        }
    }
}
