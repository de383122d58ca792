//! Distributions to flows: Poisson arrivals, as a flow table or a capture.

mod capture;

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::Exp1;

use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Seed, uniform};
use crate::base::units::{Capacity, Clock, Delay, TraceTime, human};
use crate::model::flow::{Flow, TraceSummary};
use crate::model::sizes::Sizes;
use crate::protocol::transport::{Stack, TcpSettings};
use crate::store::flow_table::{self, Header};
use crate::trace::Summarizer;

const MAX_FLOWS: f64 = 1e10;

pub(crate) struct Generator {
    pub duration: TraceTime,
    pub intensity: Intensity,
    pub sizes: Sizes,
    /// Each flow joins one at random.
    pub groups: Vec<Arc<str>>,
    pub round_trips: Option<RoundTrips>,
    /// Whether the payload goes to the opener, and not from it.
    pub is_download: bool,
    pub seed: Seed,
}

#[derive(Clone, Copy)]
pub(crate) enum Intensity {
    FlowsPerSecond(f64),
    /// The share of a capacity that the flows ask for, headers included.
    Load(f64, Capacity),
}

/// One time, or a range such as `20ms..200ms` to draw from evenly.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RoundTrips(Delay, Delay);

impl FromStr for RoundTrips {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (min, max) = text.split_once("..").unwrap_or((text, text));
        let (min, max): (Delay, Delay) = (min.parse()?, max.parse()?);
        if min > max || max.0 > 3600.0 {
            return Err(Error::usage(format!("`{text}` is not a range of up to an hour"))
                .remedy("write it as in 20ms..200ms"));
        }
        Ok(Self(min, max))
    }
}

impl Generator {
    /// The name decides the format: `.pcap`, with `.gz` or `.zst` if wanted, or else a flow table.
    pub fn write(&self, path: &Path) -> Result<TraceSummary> {
        let expected_flows = self.flows_per_second() * self.duration.0;
        if !(expected_flows <= MAX_FLOWS && self.duration.0 <= Clock::MAX_DURATION) {
            let (flows, time) = (human::number(expected_flows), human::time(self.duration.0));
            return Err(Error::usage(format!("that is {flows} flows in {time}"))
                .remedy("stay within 1e10 flows and 100 days"));
        }
        // Drawing the flows twice costs less than keeping them.
        let mut summarizer = Summarizer::default();
        self.flows().for_each(|flow| summarizer.add(&flow));
        let trace = TraceSummary { length: self.duration.0, ..summarizer.finish() };
        if trace.flows == 0 {
            return Err(Error::new("no flow arrives in that time")
                .remedy("raise --duration, or --load or --rate"));
        }
        if capture::is_named(path) {
            let capacity = match self.intensity {
                Intensity::Load(_, capacity) => capacity,
                Intensity::FlowsPerSecond(_) => capture::DEFAULT_CAPACITY,
            };
            capture::write(path, self.flows(), capacity, self.seed)?;
        } else {
            let inputs = vec!["shrink generate".into()];
            let header = Header { inputs, trace: trace.clone(), ..Header::default() };
            flow_table::write(path, &header, self.flows().map(Ok))?;
        }
        Ok(trace)
    }

    fn flows_per_second(&self) -> f64 {
        match self.intensity {
            Intensity::FlowsPerSecond(rate) => rate,
            Intensity::Load(load, Capacity(capacity)) => {
                let (tcp, payload) = (TcpSettings::defaults_of(Stack::Linux), self.sizes.mean());
                // Besides the full segments: four to open and close, and on average half a segment left unfilled.
                let packets = payload / f64::from(tcp.mss) + 4.5;
                load * capacity / 8.0 / (payload + packets * f64::from(tcp.header))
            }
        }
    }

    fn flows(&self) -> impl Iterator<Item = Flow> {
        let [mut arrivals, mut sizes, mut groups, mut round_trips] =
            [(Purpose::Arrivals, 0), (Purpose::Sizes, 0), (Purpose::Hosts, 0), (Purpose::Hosts, 1)]
                .map(|(purpose, index)| self.seed.stream(purpose, index));
        let (rate, mut time) = (self.flows_per_second(), 0.0);
        let microseconds = |seconds: f64| (seconds * 1e6).floor() / 1e6;
        (0..).map_while(move |id| {
            time += arrivals.sample::<f64, _>(Exp1) / rate;
            let size = self.sizes.draw(&mut sizes);
            let (bytes, reverse_bytes) = if self.is_download { (0, size) } else { (size, 0) };
            let place = (uniform(&mut groups) * self.groups.len() as f64) as usize;
            let group = self.groups.get(place).cloned();
            let rtt = self.round_trips.map(|RoundTrips(Delay(min), Delay(max))| {
                let mut draw = || microseconds(min + (max - min) * uniform(&mut round_trips));
                Delay(if min == max { min } else { draw() })
            });
            let flow =
                Flow { id, reverse_bytes, group, rtt, ..Flow::new(microseconds(time), bytes) };
            (time < self.duration.0).then_some(flow)
        })
    }
}
