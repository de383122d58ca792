//! A connection of which some packets were sampled.

use crate::model::flow::{Flow, TCP, USUAL_MSS};
use crate::store::flow_row::GroupNames;
use crate::trace::entry::Entry;
use crate::trace::sort::{Decoder, Sortable};

/// How a connection was sampled. Arrays are of the opener, and of the responder.
#[derive(Clone, Copy, Default)]
pub(in crate::trace::records) struct Sampling {
    /// 1 if either direction had all its packets counted.
    pub rate: u32,
    /// The connections that a sampled SYN stands for, and a FIN or a reset.
    pub handshakes: [f64; 2],
    pub closes: [f64; 2],
    pub samples: [f64; 2],
    pub has_flags: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Tcp,
    Quic,
    Datagrams,
}

impl Kind {
    pub fn of(flow: &Flow) -> Self {
        match flow.protocol {
            TCP => Self::Tcp,
            _ if flow.is_quic => Self::Quic,
            _ => Self::Datagrams,
        }
    }
}

pub(super) struct Seen {
    pub entry: Entry,
    pub sampling: Sampling,
    /// Its sampled segments, once its stratum has rounded them.
    pub class: u8,
}

impl Seen {
    /// In seconds, at a steady rate. On average, as much lies beyond each end as between two samples.
    pub fn likely_duration(&self) -> Option<f64> {
        let samples = (self.sampling.samples[0] + self.sampling.samples[1]).round();
        let span = self.entry.flow.duration.unwrap_or_default().0;
        (samples >= 2.0).then(|| span * (samples + 1.0) / (samples - 1.0))
    }
}

/// The bytes of one of its segments or, for datagrams, of one packet.
pub(super) fn segment_bytes(flow: &Flow) -> f64 {
    let own = flow.packet_payload().unwrap_or(USUAL_MSS.into());
    own.max(if flow.is_controlled() { USUAL_MSS.into() } else { 1.0 })
}

impl Sortable for Seen {
    type Key = (i64, u64);
    type Context = GroupNames;

    fn key(&self) -> Self::Key {
        self.entry.key()
    }

    fn heap_bytes(&self) -> usize {
        self.entry.heap_bytes()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Sampling { rate, handshakes, closes, samples, has_flags } = self.sampling;
        out.extend_from_slice(&[self.class, has_flags.into()]);
        out.extend_from_slice(&rate.to_le_bytes());
        out.extend([handshakes, closes, samples].into_iter().flatten().flat_map(f64::to_le_bytes));
        self.entry.encode(out);
    }

    fn decode(input: &mut Decoder<'_>, groups: &mut GroupNames) -> Option<Self> {
        let ([class, has_flags], rate) = (input.array()?, u32::from_le_bytes(input.array()?));
        let [handshakes, closes, samples] =
            [input.words()?, input.words()?, input.words()?].map(|pair| pair.map(f64::from_bits));
        let sampling = Sampling { rate, handshakes, closes, samples, has_flags: has_flags == 1 };
        Some(Self { entry: Entry::decode(input, groups)?, sampling, class })
    }
}
