//! CUBIC (RFC 9438): after a cut, the window follows a cubic in time back to where it was, and on.

use super::hystart::HyStart;
use super::{Ack, CongestionControl, CongestionEvent, Window};
use crate::base::settings::{apply, table};
use crate::base::units::{Clock, FrequencyCubed, Instant, Span};

/// Until its first cut, a flow in a capture of Linux gains at least a segment for each 20 that arrive.
const MIN_FIRST_GROWTH: f64 = 0.05;

#[apply(table)]
#[derive(Copy)]
pub(crate) struct CubicSettings {
    /// In segments per second cubed.
    #[default(FrequencyCubed(0.4))]
    #[schemars(range(min = 1e-60, max = 1e6))]
    pub c: FrequencyCubed,
    /// The share of the window that a cut leaves.
    #[default(0.7)]
    #[schemars(range(min = 0, max = 1))]
    pub beta: f64,
    /// Whether slow start ends on rising delay.
    #[default(true)]
    pub hystart: bool,
}

#[derive(Clone, Debug)]
pub(in crate::protocol::transport) struct Cubic {
    /// In segments per tick cubed.
    c: f64,
    beta: f64,
    /// What stands for one segment: less, in a part of a flow.
    unit: f64,
    parts: f64,
    /// The plateau of the curve, and the window before the last cut.
    w_max: f64,
    before_cut: f64,
    /// When the curve reaches the plateau, in ticks. `None` until congestion avoidance begins.
    plateau_at: Option<f64>,
    /// What Reno would have by now.
    w_est: f64,
    hystart: Option<HyStart>,
    /// A recovery can take the window below the threshold, which is no slow start to end again.
    has_found_path: bool,
}

impl CongestionControl for Cubic {
    type Settings = CubicSettings;

    fn new(CubicSettings { c, beta, hystart }: CubicSettings, clock: Clock) -> Self {
        let hystart = hystart.then(HyStart::default);
        Self {
            c: clock.per_tick(c.0, 3),
            beta,
            unit: 1.0,
            parts: 1.0,
            w_max: 0.0,
            before_cut: 0.0,
            plateau_at: None,
            w_est: 0.0,
            hystart,
            has_found_path: false,
        }
    }

    fn for_flow(&self, _: u64, parts: f64) -> Self {
        Self { c: self.c / parts, unit: 1.0 / parts, parts, ..self.clone() }
    }

    #[inline(always)]
    fn on_ack(&mut self, ack: &Ack, window: &mut Window) {
        if window.is_slow_start()
            && !self.has_found_path
            && self.hystart.as_mut().is_some_and(|hystart| {
                hystart.sees_full_path(ack, window.cwnd * self.parts, self.parts)
            })
        {
            window.ssthresh = window.cwnd;
            self.has_found_path = true;
        }
    }

    #[inline(always)]
    fn increase(&mut self, ack: &Ack, delivered: f64, window: &mut Window) -> f64 {
        let window = window.cwnd;
        let plateau_at = self.plateau_at.unwrap_or_else(|| self.begin_epoch(ack.now, window));
        let curve = |ahead: Span| {
            let time = (ack.now + ahead).0 as f64 - plateau_at;
            self.w_max + self.c * time * time * time
        };
        let (now, target) = (curve(Span(0)), curve(ack.srtt).clamp(window, 1.5 * window));
        let alpha = if self.w_est < self.before_cut {
            3.0 * (1.0 - self.beta) / (1.0 + self.beta)
        } else {
            1.0
        };
        let share = delivered / window;
        self.w_est += alpha * share * self.unit;
        let increase = if now < self.w_est {
            (self.w_est - window).max(0.0)
        } else {
            (target - window) * share.min(1.0)
        };
        if self.before_cut == 0.0 { increase.max(MIN_FIRST_GROWTH * delivered) } else { increase }
    }

    fn on_congestion_event(&mut self, _: CongestionEvent, window: f64) -> f64 {
        // A flow that is losing ground gives up some more, to let a newcomer in.
        self.w_max = if window < self.w_max { window * (1.0 + self.beta) / 2.0 } else { window };
        (self.before_cut, self.plateau_at) = (window, None);
        window * self.beta
    }

    /// The curve stands still while there is nothing to send.
    fn on_idle(&mut self, idle: Span) {
        self.plateau_at = self.plateau_at.map(|time| time + idle.0 as f64);
    }

    fn on_restart(&mut self) {
        (self.w_max, self.before_cut, self.plateau_at) = (0.0, 0.0, None);
        self.hystart = self.hystart.as_ref().map(|_| HyStart::default());
        self.has_found_path = false;
    }
}

impl Cubic {
    fn begin_epoch(&mut self, now: Instant, window: f64) -> f64 {
        (self.w_max, self.w_est) = (self.w_max.max(window), window);
        *self.plateau_at.insert(now.0 as f64 + libm::cbrt((self.w_max - window) / self.c))
    }
}
