//! Traffic whose times are known, as tables and as captures.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::Sandbox;

pub const EPOCH: f64 = 1_700_000_000.0;

pub struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    /// Starts and sizes, for a load of `rate` bit/s.
    pub fn web(&mut self, rate: f64, [from, to]: [f64; 2]) -> Vec<(f64, u64)> {
        let count = (rate / 8.0 * (to - from) / 50e3) as usize;
        (0..count).map(|_| (self.between(from, to), self.between(1e3, 99e3) as u64)).collect()
    }
}

pub fn table<T>(
    header: &str,
    rows: impl IntoIterator<Item = T>,
    row: impl FnMut(T) -> String,
) -> String {
    format!("{header}\n{}\n", Vec::from_iter(rows.into_iter().map(row)).join("\n"))
}

/// One flow of UDP packets of 1,250 B, of which only the headers are captured.
pub fn capture(times: impl IntoIterator<Item = f64>) -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
    let packet = |(time, n): (f64, u32)| {
        let stamp = [(EPOCH + time.floor()) as u32, (time.fract() * 1e6) as u32, 28, 1250];
        let ip =
            [0x4500_0000 + 1250, (n % 65_535 + 1) << 16, 0x4011_0000, 0x0a00_0001, 0xc000_0201];
        words(&[&stamp[..], &ip, &[0x1389_1389, 1230 << 16]].concat())
    };
    let head = words(&[0xa1b2_c3d4, 0x2_0004, 0, 0, 65_535, 101]);
    head.into_iter().chain(times.into_iter().zip(0..).flat_map(packet)).collect()
}

impl Sandbox {
    /// The bit/s from the client in each interval.
    pub fn throughput(&self, folder: &str) -> Vec<f64> {
        let series = self.table(&format!("{folder}/series.parquet"));
        let whole = self.metric(folder, "client>server", "throughput")
            / self.metric(folder, "client>server", "utilization");
        series
            .of("client>server", "utilization", "value")
            .into_iter()
            .map(|load| whole * load.unwrap())
            .collect()
    }
}
