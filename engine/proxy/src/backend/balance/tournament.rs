//! Keeping the least of many changing keys at hand.

/// A complete binary tree in which each node holds the lesser of its children. The least key is
/// read in constant time, and a change takes logarithmic time.
#[derive(Default)]
pub struct Tournament<K> {
    /// The root is at 1, and the leaves fill the second half.
    nodes: Vec<K>,
}

impl<K: Ord + Copy + Default> Tournament<K> {
    pub fn rebuild(&mut self, keys: impl ExactSizeIterator<Item = K>) {
        let leaves = keys.len();
        self.nodes.clear();
        self.nodes.resize(leaves, K::default());
        self.nodes.extend(keys);
        (1..leaves).rev().for_each(|node| self.play(node));
    }

    #[inline]
    pub fn least(&self) -> Option<K> {
        self.nodes.get(1).copied()
    }

    #[inline]
    pub fn set(&mut self, leaf: usize, key: K) {
        let mut node = self.nodes.len() / 2 + leaf;
        self.nodes[node] = key;
        while node > 1 {
            node /= 2;
            self.play(node);
        }
    }

    pub fn keys(&self) -> &[K] {
        &self.nodes[self.nodes.len() / 2..]
    }

    #[inline]
    fn play(&mut self, node: usize) {
        self.nodes[node] = self.nodes[2 * node].min(self.nodes[2 * node + 1]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_key_wins_at_every_size() {
        let (mut random, mut tournament) = (fastrand::Rng::with_seed(1), Tournament::default());
        for size in 0..40 {
            tournament.rebuild((0..size).map(|_| random.u8(..)));
            for _ in 0..size * 5 {
                assert_eq!(tournament.least(), tournament.keys().iter().min().copied());
                tournament.set(random.usize(..size), random.u8(..));
            }
            assert_eq!(tournament.least().is_some(), size > 0);
        }
    }
}
