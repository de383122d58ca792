//! Sorting by a float. A sort that caches its keys is compiled once for each type of key, and any other once
//! for each call, which would slow the build by a twentieth.

pub(crate) trait SortByNumber<T> {
    /// Rising, and stable.
    fn sort_by_number(&mut self, key: impl FnMut(&T) -> f64);
}

impl<T> SortByNumber<T> for [T] {
    fn sort_by_number(&mut self, mut key: impl FnMut(&T) -> f64) {
        self.sort_by_cached_key(|item| {
            // Bits that sort as the number does.
            let bits = key(item).to_bits();
            if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_and_infinities_are_in_order_and_ties_stay_so() {
        let mut items = [(2.0, 0), (-1.0, 1), (f64::INFINITY, 2), (-3.0, 3), (2.0, 4), (0.0, 5)];
        items.sort_by_number(|item| item.0);
        assert_eq!(items.map(|item| item.1), [3, 1, 5, 0, 4, 2]);
    }
}
