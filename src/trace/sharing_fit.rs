//! Tells whether long flows shared a full link, from how their rates go with their number.
//!
//! On a full link, a flow gets half as much while twice as many run. A stream keeps its own rate,
//! whatever the others do. So the logarithm of a flow's rate is fitted to that of its share of the link,
//! one over the number of flows: the slope is 1 if they shared it, and 0 if their senders paced them.

const MIN_FLOWS: f64 = 6.0;

/// Sums for a least-squares line.
#[derive(Clone, Copy, Default)]
pub(super) struct SharingFit {
    count: f64,
    x: f64,
    y: f64,
    xx: f64,
    xy: f64,
    yy: f64,
}

impl SharingFit {
    pub fn add(&mut self, share: f64, rate: f64) {
        let (x, y) = (libm::log(share), libm::log(rate));
        self.count += 1.0;
        (self.x, self.y) = (self.x + x, self.y + y);
        (self.xx, self.xy, self.yy) = (self.xx + x * x, self.xy + x * y, self.yy + y * y);
    }

    /// With its standard error. `None` for too few flows, or if their number hardly changed.
    fn slope(&self) -> Option<(f64, f64)> {
        let Self { count, x, y, .. } = *self;
        let (xx, xy) = (self.xx - x * x / count, self.xy - x * y / count);
        let error = ((self.variance() * count - xy * xy / xx).max(0.0) / (count - 2.0) / xx).sqrt();
        (count >= MIN_FLOWS && xx > 1e-4 * count).then_some((xy / xx, error))
    }

    /// Of the logarithms of the rates.
    fn variance(&self) -> f64 {
        (self.yy - self.y * self.y / self.count).max(0.0) / self.count
    }

    /// If the flows plainly did not share a full link: the highest rate that is like theirs. A
    /// faster flow may still have taken all that they left.
    pub fn max_paced_rate(&self) -> Option<f64> {
        let (slope, error) = self.slope()?;
        (slope < 0.5 && slope + 2.0 * error < 1.0)
            .then(|| 1.01 * libm::exp(self.y / self.count + 2.5 * self.variance().sqrt()))
    }

    /// Whether they plainly slowed each other down. Slow start keeps the slope of short flows under 1.
    pub fn is_shared(&self) -> bool {
        self.slope().is_some_and(|(slope, error)| slope - 2.0 * error > 0.25)
    }
}
