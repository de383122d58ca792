//! Takes a run from one reading to the next, and keeps the readings of its links.

use super::arrivals::Driver;
use super::level_meter::LevelMeter;
use super::network::Network;
use super::simulation::Simulation;
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::outcome::MetricSet;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::LinkMeter;

pub(super) struct LinkMeters {
    /// By hop.
    pub links: Vec<LinkMeter>,
    /// In their place, in a generated network.
    pub levels: Option<LevelMeter>,
}

impl LinkMeters {
    pub fn new(network: &Network<'_>) -> Result<Self> {
        let links =
            network.scenario.links.directions().iter().map(|link| LinkMeter::new(link.capacity));
        Ok(Self { links: links.collect(), levels: LevelMeter::new(network)? })
    }

    pub fn play(&mut self, run: &mut Simulation<'_>, driver: &mut impl Driver) -> Result<()> {
        let (timeline, mut is_warming_up) = (run.cx.timeline, true);
        for interval in 0..timeline.intervals {
            if is_warming_up && timeline.warmup < timeline.end_of(interval) {
                is_warming_up = false;
                self.advance(run, driver, timeline.warmup)?;
                run.cx.recorder.meters.end_warmup();
                self.read(run, timeline.warmup, None);
            }
            self.advance(run, driver, timeline.end_of(interval))?;
            run.hosts.linux.sample_details(&mut run.cx, interval);
            run.cx.recorder.meters.end_interval(interval);
            self.read(run, timeline.end_of(interval), Some(interval));
            run.cx.recorder.reporter.observer.progressed(timeline.share_done(interval))?;
        }
        Ok(())
    }

    fn advance(
        &mut self,
        run: &mut Simulation<'_>,
        driver: &mut impl Driver,
        limit: Instant,
    ) -> Result<()> {
        while let Some((time, hop, state)) = run.cx.network.changes.next_before(limit) {
            driver.advance(run, time)?;
            run.change_link(time, hop, state, &mut self.links[hop.index()]);
        }
        driver.advance(run, limit)
    }

    /// At the end of an interval or, without one, of the warm-up.
    fn read(&mut self, run: &mut Simulation<'_>, now: Instant, interval: Option<usize>) {
        let (network, timeline) = (&mut run.cx.network, &run.cx.timeline);
        if let Some(levels) = &mut self.levels {
            return levels.read(network, now, interval);
        }
        for hop in network.scenario.queues().map(DirectedLinkId::index) {
            self.links[hop].read(network.links[hop].metered(), timeline, interval);
        }
    }

    /// With the packets that the links sent.
    pub fn finish(mut self, run: &mut Simulation<'_>) -> (Vec<MetricSet>, u64) {
        let (network, timeline) = (&mut run.cx.network, &run.cx.timeline);
        if let Some(figures) = self.levels.and_then(|levels| levels.finish(network, timeline)) {
            return figures;
        }
        let (scenario, sent) =
            (network.scenario, self.links.iter().map(LinkMeter::packets_sent).sum());
        let subject = |hop: DirectedLinkId| {
            let meter = std::mem::take(&mut self.links[hop.index()]);
            meter.finish(scenario.hop_name(hop), network.links[hop.index()].metered(), timeline)
        };
        (scenario.queues().map(subject).collect(), sent)
    }
}
