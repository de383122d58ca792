//! A distribution of flow sizes from a file: a size in bytes and a cumulative share on each line.

use std::path::Path;

use crate::base::error::{Error, Result};
use crate::model::flow::Flow;

const MAX_FILE_BYTES: u64 = 16 << 20;
const REMEDY: &str =
    "write a size in bytes and a cumulative share on each line, both rising, up to 1 or 100";

/// Sizes and their cumulative shares, from 0 to 1. Between two points, sizes are spread evenly.
#[derive(Clone, Debug)]
pub(super) struct Cdf(Vec<(f64, f64)>);

impl Cdf {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let file = std::fs::File::open(path).map(|file| std::io::Read::take(file, MAX_FILE_BYTES));
        file.and_then(|mut file| std::io::Read::read_to_end(&mut file, &mut bytes))
            .map_err(|cause| Error::reading(path, &cause))?;
        if bytes.len() as u64 == MAX_FILE_BYTES {
            return Err(Error::new("is larger than 16 MiB, the limit for a distribution")
                .in_file(path)
                .remedy(REMEDY));
        }
        Self::parse(&String::from_utf8_lossy(&bytes), &path.display().to_string())
    }

    fn parse(text: &str, file: &str) -> Result<Self> {
        let mut points: Vec<(f64, f64)> = Vec::new();
        let lines = text
            .trim_start_matches('\u{feff}')
            .lines()
            .map(|line| line.split('#').next().unwrap_or("").trim());
        for (index, (number, line)) in
            (1..).zip(lines).filter(|(_, line)| !line.is_empty()).enumerate()
        {
            let cells = line.split([' ', '\t', ',', ';']).filter(|cell| !cell.is_empty());
            let numbers: Vec<Option<f64>> =
                cells.map(|cell| cell.trim_end_matches('%').parse().ok()).collect();
            let (min_size, min_share) = points.last().copied().unwrap_or_default();
            let fault = match numbers[..] {
                [Some(size), Some(share)]
                    if (min_size..=Flow::MAX_BYTES as f64).contains(&size)
                        && share >= min_share =>
                {
                    points.push((size, share));
                    continue;
                }
                [None, ..] if index == 0 => continue,
                [Some(_), Some(_)] => "falls below the line before, or is out of range",
                _ => "is not two numbers",
            };
            return Err(Error::new(format!("`{line:.60}` {fault}"))
                .at(format!("{file}:{number}"))
                .remedy(REMEDY));
        }
        let total = points.last().map_or(0.0, |&(_, share)| share);
        if [1.0, 100.0].iter().all(|whole| (total / whole - 1.0).abs() > 1e-3) {
            return Err(Error::new(format!("the shares end at {total}")).at(file).remedy(REMEDY));
        }
        // The first size takes whatever share lies below it.
        let first = (points[0].0, 0.0);
        Ok(Self(
            [first]
                .into_iter()
                .chain(points.iter().map(|&(size, share)| (size, share / total)))
                .collect(),
        ))
    }

    /// For a share in [0, 1).
    pub fn quantile(&self, share: f64) -> f64 {
        let above = self.0.partition_point(|&(_, cumulative)| cumulative <= share);
        let ((low, below_low), (high, below_high)) = (self.0[above - 1], self.0[above]);
        low + (high - low) * (share - below_low) / (below_high - below_low)
    }

    pub fn mean(&self) -> f64 {
        self.0.windows(2).map(|pair| (pair[0].0 + pair[1].0) / 2.0 * (pair[1].1 - pair[0].1)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_and_per_cent_mean_the_same() {
        for text in [
            "0   0\n100 0.5\n300 1\n",
            "\u{feff}size,cdf\r\n0,0\r\n100,50\r\n\r\n300,100 # end\r\n",
        ] {
            let cdf = Cdf::parse(text, "f").unwrap();
            assert_eq!((cdf.quantile(0.25), cdf.quantile(0.75), cdf.mean()), (50.0, 200.0, 125.0));
        }
    }

    #[test]
    fn names_the_bad_line() {
        let fault = |text| Cdf::parse(text, "f").unwrap_err().to_string();
        assert!(fault("0 0\n100 0.5\n50 1\n").starts_with("f:3: `50 1` falls"));
        assert!(fault("0 0\n100 0.5\n").contains("end at 0.5"));
    }
}
