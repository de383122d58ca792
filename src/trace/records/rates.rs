//! The sampling rates that options records declare, and the meters that each applies to.

use foldhash::HashMap;

use super::record::Meter;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    Sampler(u32),
    Template(u16),
    Interface(u32),
    /// Of options that name none of those.
    All,
    /// Stands for the latest rate of any.
    Latest,
}

/// By exporter and observation domain. Some exporters send their options under a domain of their
/// own, so each rate is also kept under no domain.
#[derive(Default)]
pub(super) struct Rates(HashMap<(u16, Option<u32>, Subject), u32>);

impl Rates {
    pub fn declare(&mut self, exporter: u16, domain: u32, named: [Option<Subject>; 3], rate: u32) {
        let all = named.iter().all(Option::is_none).then_some(Subject::All);
        for subject in named.into_iter().chain([all, Some(Subject::Latest)]).flatten() {
            self.0.extend([Some(domain), None].map(|domain| ((exporter, domain, subject), rate)));
        }
    }

    /// For a record as it is read.
    #[inline]
    pub fn current(&self, meter: &Meter) -> Option<u32> {
        let domain = Some(meter.observer.domain);
        match meter.sampler {
            _ if self.0.is_empty() => None,
            0 => self.first(meter, domain, &subjects(meter)[1..]),
            _ => [domain, None]
                .into_iter()
                .find_map(|of| self.first(meter, of, &subjects(meter)[..1])),
        }
    }

    /// For a meter whose records came before the options that give their rate, or match none.
    pub fn late(&self, meter: &Meter) -> Option<u32> {
        let domains = [Some(meter.observer.domain), None];
        let find = |subjects: &[Subject]| {
            domains.into_iter().find_map(|of| self.first(meter, of, subjects))
        };
        find(&subjects(meter)).or_else(|| find(&[Subject::Latest]))
    }

    pub fn declared(&self) -> impl ExactSizeIterator<Item = u32> {
        self.0.values().copied()
    }

    #[inline]
    fn first(&self, meter: &Meter, domain: Option<u32>, subjects: &[Subject]) -> Option<u32> {
        subjects
            .iter()
            .find_map(|&subject| self.0.get(&(meter.observer.exporter, domain, subject)).copied())
    }
}

/// From the most particular. The interface is the one at which its packets were counted.
fn subjects(meter: &Meter) -> [Subject; 4] {
    [
        Subject::Sampler(meter.sampler),
        Subject::Template(meter.template),
        Subject::Interface(meter.interfaces[usize::from(meter.observer.is_egress)]),
        Subject::All,
    ]
}
