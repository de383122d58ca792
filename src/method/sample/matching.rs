//! The fluid check. A thinned link feels chance bursts more than the real one does, so each is made
//! just so much wider that a fluid queue is as congested by the sample as by the whole trace.

use super::overloads::telling_excess;
use super::stratified::Grain;
use crate::base::units::significant;
use crate::method::load_profile::LoadProfile;
use crate::model::flow::TraceSummary;
use crate::model::sample_design::LinkMatch;
use crate::model::scenario::Scenario;
use crate::sim::fluid_network::FluidNetwork;
use crate::sim::offered_load::OfferedLoad;
use crate::sim::workload::PlacedFlow;
use crate::sim::workload::schedule::Route;

/// The factors that are tried side by side. The answer is read off between two of them.
const FACTORS: [f64; 16] =
    [0.7, 0.85, 0.93, 0.97, 1.0, 1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 1.9, 2.4, 3.0];
/// With one factor for a whole run, a link may grow by at most this share of what overloads it.
const OF_EXCESS: f64 = 0.15;
/// The share of the bytes that the fluid queue of such a link loses.
const OVERLOADED: f64 = 0.03;
/// Scores below this are as good as no congestion.
const SLIGHT: f64 = 1e-4;
const BINS_PER_ROUND_TRIP: f64 = 50.0;
/// Bins grow wider where there would be more of them than the replay has transmissions, over this.
const TRANSMISSIONS_PER_BIN: f64 = 20.0;

/// Fluid queues at one hop, of several sizes.
#[derive(Clone, Copy)]
struct Queues<const N: usize> {
    backlogs: [f64; N],
    harm: WaitsAndLosses<N>,
}

/// Weighted sums: of bytes times their wait in seconds, of bytes lost, and of bytes offered.
#[derive(Clone, Copy)]
struct WaitsAndLosses<const N: usize> {
    waits: [f64; N],
    losses: [f64; N],
    offered: f64,
}

impl<const N: usize> Queues<N> {
    const EMPTY: Self = Self { backlogs: [0.0; N], harm: WaitsAndLosses::NONE };

    /// `hop` is the capacity and the buffer, which the rising `sizes` multiply.
    #[inline]
    fn offer(&mut self, bytes: f64, seconds: f64, hop: [f64; 2], sizes: &[f64; N], weight: f64) {
        self.harm.offered += weight * bytes;
        if self.backlogs[0] == 0.0 && bytes <= sizes[0] * hop[0] * seconds {
            return self.backlogs.fill(0.0);
        }
        for (index, (backlog, size)) in self.backlogs.iter_mut().zip(sizes).enumerate() {
            let unbounded = (*backlog + bytes - size * hop[0] * seconds).max(0.0);
            *backlog = unbounded.min(size * hop[1]);
            self.harm.waits[index] += weight * bytes * *backlog / (size * hop[0]);
            self.harm.losses[index] += weight * (unbounded - *backlog);
        }
    }
}

impl<const N: usize> WaitsAndLosses<N> {
    const NONE: Self = Self { waits: [0.0; N], losses: [0.0; N], offered: 0.0 };

    fn plus(self, other: &Self) -> Self {
        Self {
            waits: std::array::from_fn(|index| self.waits[index] + other.waits[index]),
            losses: std::array::from_fn(|index| self.losses[index] + other.losses[index]),
            offered: self.offered + other.offered,
        }
    }

    /// The mean wait in seconds, plus the share lost.
    fn scores(&self) -> [f64; N] {
        std::array::from_fn(|index| {
            (self.waits[index] + self.losses[index]) / self.offered.max(1.0) + SLIGHT
        })
    }
}

/// What befalls the whole trace at a link, and the sample at each factor.
type Pair = (WaitsAndLosses<1>, WaitsAndLosses<{ FACTORS.len() }>);

const EMPTY_PAIR: Pair = (WaitsAndLosses::NONE, WaitsAndLosses::NONE);

pub(super) struct FluidCheck<'a> {
    scenario: &'a Scenario,
    network: &'a FluidNetwork,
    thinned_routes: Vec<Route>,
    /// By hop, in bytes.
    rooms: Vec<f64>,
    sizes: [f64; FACTORS.len()],
    bin: f64,
    max_factor: f64,
    /// Fine parts follow an overload by themselves, and any widening would shorten it.
    is_left_alone: bool,
    /// By period and link.
    pairs: Vec<Vec<Pair>>,
}

/// The check within one slice, or the whole run.
pub(super) struct Period {
    /// When measuring begins, and what it counts for.
    from: f64,
    weight: f64,
    whole: (OfferedLoad, Vec<Queues<1>>),
    sample: (OfferedLoad, Vec<Queues<{ FACTORS.len() }>>),
}

impl<'a> FluidCheck<'a> {
    pub fn new(
        scenario: &'a Scenario,
        trace: &TraceSummary,
        profile: &'a LoadProfile,
        alpha: f64,
        periods: usize,
        grain: Grain,
    ) -> Self {
        let (network, size) = (&profile.network, scenario.tcp.packet_size());
        let rooms = scenario.hops().map(|hop| scenario.links[hop].room(size));
        let max_bins =
            alpha * profile.work() / TRANSMISSIONS_PER_BIN / scenario.links.count() as f64;
        let excess = telling_excess(profile).filter(|_| periods == 1);
        Self {
            scenario,
            network,
            thinned_routes: network.routes.iter().map(|route| route.thinned(alpha)).collect(),
            rooms: rooms.collect(),
            sizes: FACTORS.map(|factor| factor * alpha),
            bin: (scenario.typical_rtt(Some(trace)) / BINS_PER_ROUND_TRIP)
                .max(scenario.duration.0 / max_bins.max(1e4)),
            max_factor: excess.map_or(f64::INFINITY, |excess| 1.0 + OF_EXCESS * excess),
            is_left_alone: excess.is_some() && grain == Grain::FINE,
            pairs: vec![vec![EMPTY_PAIR; scenario.links.count()]; periods],
        }
    }

    pub fn begin(&self, begin: f64, from: f64, weight: f64) -> Period {
        let hops = self.rooms.len();
        let offered = || OfferedLoad::new(self.rooms.len(), begin, self.bin);
        Period {
            from,
            weight,
            whole: (offered(), vec![Queues::EMPTY; hops]),
            sample: (offered(), vec![Queues::EMPTY; hops]),
        }
    }

    #[inline]
    pub fn add_to_whole(&self, period: &mut Period, flow: &PlacedFlow) {
        self.advance(period, flow.start);
        period.whole.0.add(flow, self.network.route_of(flow), self.network);
    }

    /// After the flow has been added to the whole.
    pub fn add_to_sample(&self, period: &mut Period, flow: &PlacedFlow) {
        period.sample.0.add(flow, &self.thinned_routes[flow.route as usize], self.network);
    }

    #[inline(always)]
    fn advance(&self, Period { from, weight, whole, sample }: &mut Period, time: f64) {
        let weight = |time: f64| if time >= *from { *weight } else { 0.0 };
        whole.0.read_until(time, |time, loads| {
            self.offer(&mut whole.1, loads, &[1.0], time, weight(time))
        });
        sample.0.read_until(time, |time, loads| {
            self.offer(&mut sample.1, loads, &self.sizes, time, weight(time))
        });
    }

    fn offer<const N: usize>(
        &self,
        queues: &mut [Queues<N>],
        loads: &[f64],
        sizes: &[f64; N],
        time: f64,
        weight: f64,
    ) {
        for (hop, (queues, &bytes)) in queues.iter_mut().zip(loads).enumerate() {
            let limits = [self.network.capacity_at(hop, time), self.rooms[hop]];
            queues.offer(bytes, self.bin, limits, sizes, weight);
        }
    }

    pub fn end(&mut self, index: usize, mut period: Period, to: f64) {
        self.advance(&mut period, to);
        for (hop, (whole, sample)) in period.whole.1.iter().zip(&period.sample.1).enumerate() {
            let pair = &mut self.pairs[index][hop / 2];
            *pair = (pair.0.plus(&whole.harm), pair.1.plus(&sample.harm));
        }
    }

    /// By link, over all periods; and by period, each link's factor for that alone. One factor for
    /// all would be set by the bursts of quiet times, and would do away with a mild overload.
    pub fn finish(&self) -> (Vec<LinkMatch>, Vec<Vec<f64>>) {
        let factors = |pairs: &Vec<Pair>| {
            pairs.iter().enumerate().map(|(link, pair)| self.factor(link, pair)).collect()
        };
        let own: Vec<Vec<f64>> = self.pairs.iter().map(factors).collect();
        let overall = |link: usize| {
            let pairs = self.pairs.iter().map(|pairs| &pairs[link]);
            let sum = pairs
                .clone()
                .fold(EMPTY_PAIR, |sum: Pair, pair| (sum.0.plus(&pair.0), sum.1.plus(&pair.1)));
            let waits = pairs.zip(&own).map(|(pair, factors)| at(factors[link], &pair.1.waits));
            let [whole, sample] = [(sum.0.waits[0], sum.0.offered), (waits.sum(), sum.1.offered)]
                .map(|(waits, bytes)| waits / bytes.max(1.0) + SLIGHT);
            let waits = if self.is_left_alone || self.is_filled(link) {
                1.0
            } else {
                significant((whole / sample).clamp(0.2, 5.0), 3)
            };
            LinkMatch { factor: self.factor(link, &sum), waits }
        };
        ((0..self.scenario.links.count()).map(overall).collect(), own)
    }

    fn factor(&self, link: usize, (whole, sample): &Pair) -> f64 {
        if self.is_left_alone || self.is_filled(link) || sample.offered == 0.0 {
            return 1.0;
        }
        // Narrowing an overloaded link would take away load that the real one carries.
        let min_factor = if whole.losses[0] > OVERLOADED * whole.offered { 1.0 } else { 0.0 };
        significant(
            matching(whole.scores()[0], sample.scores()).clamp(min_factor, self.max_factor),
            3,
        )
    }

    /// Long-lived flows fill whatever there is, which no fluid queue shows.
    fn is_filled(&self, link: usize) -> bool {
        self.scenario.crossing(link).any(|group| group.has_populations())
    }
}

/// A value that is known at each of [`FACTORS`], at one between them.
fn at(factor: f64, values: &[f64; FACTORS.len()]) -> f64 {
    let next = FACTORS.partition_point(|&known| known < factor).clamp(1, FACTORS.len() - 1);
    let share = (factor - FACTORS[next - 1]) / (FACTORS[next] - FACTORS[next - 1]);
    values[next - 1] + share * (values[next] - values[next - 1])
}

/// The factor nearest to 1 at which the sample's score, which falls as that grows, is the whole's.
fn matching(whole: f64, sample: [f64; FACTORS.len()]) -> f64 {
    let one = FACTORS.partition_point(|&factor| factor < 1.0);
    let gaps = sample.map(|score| libm::log(score / whole));
    if gaps[one].abs() < 0.02 {
        return 1.0;
    }
    match gaps.iter().position(|&gap| gap < 0.01) {
        None => FACTORS[FACTORS.len() - 1],
        Some(0) => FACTORS[0],
        Some(next) => {
            let share = (gaps[next - 1] / (gaps[next - 1] - gaps[next])).min(1.0);
            FACTORS[next - 1] + share * (FACTORS[next] - FACTORS[next - 1])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_is_where_the_scores_meet() {
        let falling = FACTORS.map(|factor| libm::exp(-4.0 * factor));
        assert!((matching(libm::exp(-4.0 * 1.25), falling) - 1.25).abs() < 1e-9);
        assert_eq!(matching(SLIGHT, [SLIGHT; FACTORS.len()]), 1.0);
        assert_eq!(matching(1e-9, falling), 3.0);
    }

    #[test]
    fn the_score_is_the_wait_plus_the_loss() {
        // Of 400 bytes, 100 leave, 200 wait for 2 s and 100 are lost.
        let mut queues = Queues::EMPTY;
        queues.offer(400.0, 1.0, [100.0, 200.0], &[1.0, 4.0], 1.0);
        assert_eq!(queues.harm.scores(), [2.25 + SLIGHT, SLIGHT]);
    }
}
