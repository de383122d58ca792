//! From what the user asks to a plan: as asked, or within a budget.

use std::sync::Arc;

use super::input::Input;
use super::method::{Method, Plan};
use super::replay::sensitivity::SHARE_OF_BUDGET;
use super::source::{Planned, Source};
use crate::base::error::{Error, Result};
use crate::base::scale::Alpha;
use crate::base::units::{human, significant};
use crate::method::budget::choose_alpha;
use crate::method::load_profile::{LoadProfile, LoadProfiler};
use crate::method::planner::{Chosen, Planner};
use crate::method::sample::{HashSampler, SliceChoice};
use crate::method::validity;
use crate::model::flow::Flows;
use crate::model::sample_design::{Draw, Sampling};
use crate::model::scenario::{Engine, Scenario, fixed_work};
use crate::report::text::method::describe;
use crate::study::engine;

/// The default budget of the testbed, which one core keeps up with.
const TESTBED_TRANSMISSIONS_PER_SECOND: f64 = 40_000.0;

impl Source {
    pub fn plan(&self, method: &Method, replicas: u32) -> Result<Planned> {
        method.check()?;
        engine::check(&self.input.scenario).map_err(|error| self.input.blame_scenario(error))?;
        if let Some(draw) = self.input.given_draw(method)? {
            let law = self.input.law(method);
            let small = self.input.shrunk(law, draw)?;
            let work = if draw.slices == 0 { work_of(&small, self.flows())? } else { 0.0 };
            let reason = "the flows are that sample".into();
            let plan = Plan {
                draw,
                law,
                slicing: None,
                work,
                full_work: 0.0,
                budget: None,
                replicas,
                reason,
                real_time: real_time(&small.scenario),
            };
            return Ok(Planned { plan, profile: None, cutting: None });
        }
        self.plan_on(Arc::new(self.profile()?), method, replicas)
    }

    pub fn plan_on(
        &self,
        profile: Arc<LoadProfile>,
        method: &Method,
        replicas: u32,
    ) -> Result<Planned> {
        let (chosen, budget) = self.choose(method, &profile, &[], f64::from(replicas))?;
        self.follow(&chosen, budget, &profile, method, replicas)
    }

    /// The plan for a choice, which may have been made on another variant's load profile.
    pub fn follow(
        &self,
        chosen: &Chosen<'_>,
        budget: Option<u64>,
        profile: &Arc<LoadProfile>,
        method: &Method,
        replicas: u32,
    ) -> Result<Planned> {
        let scenario = &self.input.scenario;
        let (slicing, unthinned) = chosen
            .slices
            .as_ref()
            .map(|choice| (choice.on(scenario, profile).slicing(), choice.work()))
            .unzip();
        let slices = slicing.as_ref().map_or(0, |slicing| slicing.slices.len() as u32);
        let full_work = fixed_work(scenario).map_or(profile.work(), |(work, _)| work);
        let plan = Plan {
            draw: Draw { slices, ..method.draw(chosen.alpha, scenario.seed) },
            law: method.law(),
            slicing,
            work: f64::from(replicas)
                * chosen.alpha.get()
                * unthinned.unwrap_or(full_work)
                * effort(scenario, profile),
            full_work,
            budget,
            replicas,
            reason: chosen.reason.clone(),
            real_time: real_time(scenario),
        };
        scenario.shrunk(plan.law, plan.draw).map_err(|error| self.input.blame_scenario(error))?;
        Ok(Planned { plan, profile: Some(profile.clone()), cutting: None })
    }

    /// With the budget that it keeps to. The choice is sound for the `others` too.
    pub fn choose<'a>(
        &'a self,
        method: &Method,
        profile: &'a LoadProfile,
        others: &[(&Scenario, &LoadProfile)],
        replicas: f64,
    ) -> Result<(Chosen<'a>, Option<u64>)> {
        let scenario = &self.input.scenario;
        let in_real_time = real_time(scenario)
            .map(|seconds| (replicas * seconds * TESTBED_TRANSMISSIONS_PER_SECOND) as u64);
        let budget = method.budget.or(in_real_time).unwrap_or(Method::DEFAULT_BUDGET);
        // The rest goes to varying the input.
        let usable = if self.input.is_to_be_varied() && in_real_time.is_none() {
            1.0 - SHARE_OF_BUDGET
        } else {
            1.0
        };
        let as_asked = |alpha, slices, reason: &str| Chosen {
            alpha,
            slices,
            is_sound: true,
            reason: reason.into(),
        };
        let in_budget = |chosen: Chosen<'a>| {
            let (budget_text, full) =
                (human::count(budget), human::count(significant(profile.work(), 3) as u64));
            let shared =
                if replicas > 1.0 { format!(" for {replicas} replicas") } else { String::new() };
            let kept_back = if usable < 1.0 {
                format!(", of which {} goes to varying the input", human::percent(SHARE_OF_BUDGET))
            } else {
                String::new()
            };
            let reason = match (chosen.alpha, &chosen.slices) {
                (Alpha::WHOLE, None) => {
                    format!("it fits the budget of {budget_text} link transmissions")
                }
                _ => format!(
                    "a full replay takes about {full} link transmissions, against a budget of {budget_text}{shared}{kept_back}; {}",
                    chosen.reason
                ),
            };
            Ok((Chosen { reason, ..chosen }, Some(budget)))
        };
        if method.alpha.is_some() || method.slices.is_some() {
            let slices =
                method.slices.map(|count| self.slices(profile, others, count)).transpose()?;
            return Ok((as_asked(method.alpha.unwrap_or(Alpha::WHOLE), slices, "as asked"), None));
        }
        if let Some((_, reason)) = fixed_work(scenario).filter(|_| method.budget.is_none()) {
            return Ok((as_asked(Alpha::WHOLE, None, reason), None));
        }
        let needs_packets = |scenario: &Scenario| scenario.engines.chosen.has_packets();
        if method.budget.is_none()
            && !needs_packets(scenario)
            && !others.iter().any(|(other, _)| needs_packets(other))
        {
            return Ok((
                as_asked(
                    Alpha::WHOLE,
                    None,
                    &format!("the {} engine needs no sample", scenario.engines.chosen.name()),
                ),
                None,
            ));
        }
        if method.law.is_some() || method.sampling() != Sampling::Balanced {
            let is_even = |alpha| validity::keeps_populations(scenario, method.law(), alpha);
            let work = |alpha| Ok(self.work_at(method, alpha, profile, replicas as u32)? / usable);
            let alpha = choose_alpha(budget, scenario.limit(method.law()), is_even, work)?;
            return in_budget(as_asked(alpha, None, "the method is as asked"));
        }
        let (planner, each) =
            (Planner::new(scenario, profile, others), usable * budget as f64 / replicas);
        if let Some(chosen) =
            planner.choose(each)?.filter(|chosen| chosen.is_sound || method.budget.is_some())
        {
            return in_budget(chosen);
        }
        let (enough, chosen) = planner.least_sound(each)?;
        let enough = (enough * replicas / usable).ceil() as u64;
        if method.budget.is_none() {
            let reason = format!(
                "the default budget is too little, and the least that is sound is {} link transmissions",
                human::count(enough)
            );
            return Ok((Chosen { reason, ..chosen }, Some(enough)));
        }
        let draw = Draw {
            slices: chosen.slices.map_or(0, |choice| choice.count() as u32),
            ..method.draw(chosen.alpha, 0)
        };
        let fault = format!(
            "no method is sound within {} link transmissions: {}",
            human::count(budget),
            planner.obstacle()
        );
        Err(self.input.blame(Error::new(fault)).remedy(format!(
            "give --budget {enough}, which buys {}{}",
            describe(draw, method.law()),
            if replicas > 1.0 { ", or fewer --replicas" } else { "" }
        )))
    }

    fn slices<'a>(
        &'a self,
        profile: &'a LoadProfile,
        others: &[(&Scenario, &LoadProfile)],
        count: u32,
    ) -> Result<SliceChoice<'a>> {
        let all = || others.iter().copied().chain([(&self.input.scenario, profile)]);
        let refuse =
            |fault: &str, remedy: &str| Err(self.input.blame(Error::new(fault)).remedy(remedy));
        if profile.placement.starts.is_none() {
            return refuse(
                "slices are cut from a trace, and no flow of one is in this run",
                "shorten `duration`, or give --alpha",
            );
        }
        if let Some(reason) = all().find_map(|(scenario, _)| scenario.memory()) {
            return refuse(
                &format!("the run cannot be sliced, as {reason}"),
                "give --alpha in place of --slices, or cut the trace with --from and --to",
            );
        }
        if all().any(|(_, profile)| profile.has_sessions_in_step) {
            return refuse(
                "the run cannot be sliced, as sessions that resume in step drift apart by what befell them before",
                "give --alpha or --budget in place of --slices",
            );
        }
        if all().any(|(_, profile)| profile.is_swamped()) {
            return refuse(
                "an overload piles up too many flows to carry into a slice",
                "give --alpha in place of --slices, or more capacity",
            );
        }
        Ok(SliceChoice::of_count(&self.input.scenario, profile, count as usize))
    }

    /// Of all replicas. A coin toss can draw far more than its share, so those samples are looked at.
    fn work_at(
        &self,
        method: &Method,
        alpha: Alpha,
        profile: &LoadProfile,
        replicas: u32,
    ) -> Result<f64> {
        if alpha == Alpha::WHOLE || method.sampling() == Sampling::Balanced {
            return Ok(f64::from(replicas) * alpha.get() * profile.work());
        }
        let work = |replica| {
            let draw = Draw { replica, ..method.draw(alpha, self.input.scenario.seed) };
            work_of(
                &self.input.shrunk(method.law(), draw)?,
                HashSampler::new(draw).apply(self.flows()),
            )
        };
        (0..replicas).map(work).sum()
    }
}

fn real_time(scenario: &Scenario) -> Option<f64> {
    (scenario.engines.chosen == Engine::Testbed).then_some(scenario.duration.0)
}

fn work_of(small: &Input, mut flows: Flows) -> Result<f64> {
    let mut profiler = LoadProfiler::new(&small.scenario, small.trace());
    flows.try_for_each(|flow| profiler.add(&flow?)).map_err(|error| small.blame(error))?;
    Ok(profiler.finish().work())
}

/// Roughly, the time that the scenario's engine takes, as a share of the packet engine's.
fn effort(scenario: &Scenario, profile: &LoadProfile) -> f64 {
    const TRANSMISSIONS_PER_FLOW: f64 = 20.0;
    match scenario.engines.chosen {
        Engine::Packet | Engine::Testbed => 1.0,
        _ => (TRANSMISSIONS_PER_FLOW * profile.placement.drawn.flows as f64
            / profile.work().max(1.0))
        .min(1.0),
    }
}
