//! Takes a run from one reading to the next, and keeps the readings of its links.

use super::arrivals::Driver;
use super::level_meter::LevelMeter;
use super::simulation::Simulation;
use crate::base::error::Result;
use crate::base::units::Instant;
use crate::model::outcome::MetricSet;
use crate::model::scenario::Scenario;
use crate::model::topology::DirectedLinkId;
use crate::sim::links::LinkMeter;

pub(super) struct LinkMeters<'a> {
    scenario: &'a Scenario,
    /// By hop.
    pub links: Vec<LinkMeter>,
    /// In their place, in a generated network.
    pub levels: Option<LevelMeter>,
}

impl<'a> LinkMeters<'a> {
    pub fn new(scenario: &'a Scenario, run: &Simulation<'_>) -> Result<Self> {
        let levels = scenario
            .generated
            .as_ref()
            .zip(run.cx.network.compact.as_ref())
            .map(|(generated, compact)| LevelMeter::new(scenario, generated, compact));
        Ok(Self {
            scenario,
            links: scenario
                .hops()
                .map(|hop| LinkMeter::new(scenario.links[hop].capacity))
                .collect(),
            levels: levels.transpose()?,
        })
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
        if let Some((levels, compact)) = self.levels.as_mut().zip(run.cx.network.compact.as_mut()) {
            return levels.read(compact, now, interval);
        }
        let timeline = run.cx.timeline;
        for hop in self.scenario.queues() {
            match interval {
                Some(interval) => self.links[hop.index()].end_interval(
                    run.cx.network.links[hop.index()].metered(),
                    &timeline,
                    interval,
                ),
                None => self.links[hop.index()]
                    .end_warmup(run.cx.network.links[hop.index()].metered(), &timeline),
            }
        }
    }

    /// With the packets that the links sent.
    pub fn finish(self, run: &mut Simulation<'_>) -> (Vec<MetricSet>, u64) {
        let (Self { scenario, mut links, levels }, timeline) = (self, run.cx.timeline);
        if let (Some(levels), Some(generated), Some(compact)) =
            (levels, &scenario.generated, &run.cx.network.compact)
        {
            return levels.finish(scenario, generated.busiest, compact, &timeline);
        }
        let sent = links.iter().map(LinkMeter::packets_sent).sum();
        let subject = |hop: DirectedLinkId| {
            std::mem::take(&mut links[hop.index()]).finish(
                scenario.hop_name(hop),
                run.cx.network.links[hop.index()].metered(),
                &timeline,
            )
        };
        (scenario.queues().map(subject).collect(), sent)
    }
}
