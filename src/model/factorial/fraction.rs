//! Two-level fractional factorial designs. A column is the set of basic factors whose product it is, as bits.

use crate::base::error::{Error, Result};

/// As is the custom, there is no I.
const LETTERS: &str = "ABCDEFGHJKLMNOPQRSTUVWXYZ";
pub(super) const MAX_BASIC: u32 = 12;
/// Longer words do not tell designs apart.
const MAX_WORD_LENGTH: usize = 8;
/// How many designs the search keeps at each step.
const BEAM: usize = 24;

#[derive(Debug)]
pub(super) struct Fraction {
    /// By factor, with whether it is negated.
    columns: Vec<(u32, bool)>,
    /// The places of the basic factors.
    basic: Vec<usize>,
}

/// A design in the making.
#[derive(Clone)]
struct Draft {
    columns: Vec<u32>,
    /// By size and by column: how many sets of so many columns have that product.
    products: Vec<Vec<u64>>,
}

type Pattern = [u64; MAX_WORD_LENGTH + 1];

impl Draft {
    fn of(basic: u32, columns: impl IntoIterator<Item = u32>) -> Self {
        let mut products = vec![vec![0; 1 << basic]; MAX_WORD_LENGTH + 1];
        products[0][0] = 1;
        columns
            .into_iter()
            .fold(Self { columns: Vec::new(), products }, |draft, column| draft.with(column))
    }

    fn with(&self, column: u32) -> Self {
        let mut next = self.clone();
        next.columns.push(column);
        for (counts, smaller) in next.products[1..].iter_mut().zip(&self.products) {
            counts
                .iter_mut()
                .enumerate()
                .for_each(|(product, count)| *count += smaller[product ^ column as usize]);
        }
        next
    }

    /// By length, the words of its defining relation. The less aberration, the earlier it sorts.
    fn pattern(&self) -> Pattern {
        std::array::from_fn(|length| if length == 0 { 0 } else { self.products[length][0] })
    }

    fn pattern_with(&self, column: u32) -> Pattern {
        let mut pattern = self.pattern();
        (1..=MAX_WORD_LENGTH)
            .for_each(|length| pattern[length] += self.products[length - 1][column as usize]);
        pattern
    }
}

impl Fraction {
    /// The best that two searches find: one that keeps the drafts of least aberration, and one that takes each
    /// first column which keeps a resolution, and so reaches the crowded designs that the other misses.
    pub fn best(factors: usize, basic: u32) -> Self {
        let (first, columns) = (Draft::of(basic, (0..basic).map(|bit| 1 << bit)), 1..1u32 << basic);
        let by_aberration = (basic as usize..factors).fold(vec![first.clone()], |drafts, _| {
            let choices = drafts.iter().enumerate().flat_map(|(place, draft)| {
                columns.clone().map(move |column| (draft.pattern_with(column), place, column))
            });
            let mut choices = Vec::from_iter(choices);
            choices.sort_unstable();
            choices.dedup_by_key(|(pattern, place, _)| (*pattern, *place));
            choices
                .iter()
                .take(BEAM)
                .map(|&(_, place, column)| drafts[place].with(column))
                .collect()
        });
        let in_order = (3..=MAX_WORD_LENGTH).filter_map(|resolution| {
            (basic as usize..factors).try_fold(first.clone(), |draft, _| {
                let keeps = |&column: &u32| {
                    draft.pattern_with(column)[..resolution].iter().all(|&words| words == 0)
                };
                columns.clone().find(keeps).map(|column| draft.with(column))
            })
        });
        let best = by_aberration
            .into_iter()
            .chain(in_order)
            .min_by_key(Draft::pattern)
            .unwrap_or_else(|| first.clone());
        Self {
            columns: best.columns.into_iter().map(|column| (column, false)).collect(),
            basic: (0..basic as usize).collect(),
        }
    }

    /// Each generator is as in `E=ABC` or `E=-ABC`, with a letter for each factor in turn.
    pub fn given(factors: usize, generators: &[String]) -> Result<Self> {
        let refuse = |generator: &str, fault: &str| {
            let last = &LETTERS[factors - 1..factors];
            Error::usage(format!("the generator `{generator}` {fault}")).remedy(format!("write it as in D=ABC; the factors with two values are A to {last} in order, without I"))
        };
        let mut words = vec![None; factors];
        for generator in generators {
            let letters = generator.to_uppercase().replace([' ', '*', '+'], "");
            let places = |word: &str| {
                word.chars()
                    .map(|letter| LETTERS[..factors].find(letter))
                    .collect::<Option<Vec<_>>>()
            };
            let parsed = letters.split_once('=').and_then(|(own, word)| {
                Some((places(own)?, places(word.trim_start_matches('-'))?, word.starts_with('-')))
            });
            match parsed {
                Some((own, word, is_negated)) if own.len() == 1 && words[own[0]].is_none() => {
                    words[own[0]] = Some((word, is_negated, generator))
                }
                None if letters.contains('=') => {
                    return Err(refuse(generator, &format!("has a letter that is none of the {factors} factors with two values"))
                        .remedy("give generators for just those, with --generators, or --runs for the best fraction"));
                }
                _ => return Err(refuse(generator, "does not set one factor, once, from others")),
            }
        }
        let basic = Vec::from_iter((0..factors).filter(|&factor| words[factor].is_none()));
        let bit = |factor: usize| {
            basic.iter().position(|&known| known == factor).map(|place| 1u32 << place)
        };
        let mut columns: Vec<(u32, bool)> = Vec::new();
        for (factor, word) in words.iter().enumerate() {
            let Some((word, is_negated, generator)) = word else {
                columns.extend(bit(factor).map(|column| (column, false)));
                continue;
            };
            let column = word.iter().try_fold(0, |product, &factor| Some(product ^ bit(factor)?));
            match column.filter(|column| {
                column.count_ones() > 1 && columns.iter().all(|(other, _)| other != column)
            }) {
                Some(column) => columns.push((column, *is_negated)),
                None => {
                    return Err(refuse(
                        generator,
                        "needs a product of its own, of two or more factors that have no generator",
                    ));
                }
            }
        }
        Ok(Self { columns, basic })
    }

    pub fn max_factors() -> usize {
        LETTERS.len()
    }

    pub fn runs(&self) -> usize {
        1 << self.basic.len()
    }

    /// Whether each factor is at its second value. In this order of the runs, the first factor changes fastest.
    pub fn row(&self, run: usize) -> impl Iterator<Item = bool> {
        self.columns.iter().map(move |&(column, is_negated)| {
            (column & !(run as u32)).count_ones().is_multiple_of(2) != is_negated
        })
    }

    /// `None` if nothing is aliased, up to interactions of high order.
    pub fn resolution(&self) -> Option<usize> {
        let draft =
            Draft::of(self.basic.len() as u32, self.columns.iter().map(|(column, _)| *column));
        draft.pattern().iter().position(|&words| words > 0)
    }

    pub fn generators(&self) -> Vec<String> {
        let letter = |factor: usize| &LETTERS[factor..=factor];
        let generated =
            self.columns.iter().enumerate().filter(|(factor, _)| !self.basic.contains(factor));
        generated
            .map(|(factor, &(column, is_negated))| {
                let word = self
                    .basic
                    .iter()
                    .enumerate()
                    .filter(|(bit, _)| column >> bit & 1 == 1)
                    .map(|(_, &factor)| letter(factor));
                format!(
                    "{}={}{}",
                    letter(factor),
                    if is_negated { "-" } else { "" },
                    String::from_iter(word)
                )
            })
            .collect()
    }
}
