//! Records one link of a replay as a capture.

use std::path::PathBuf;

use crate::base::error::{Error, Result, is_standard_stream, suggest};
use crate::base::units::human;
use crate::model::outcome::{Warning, WarningCode};
use crate::model::scenario::{Engine, Scenario};
use crate::model::topology::DirectedLinkId;
use crate::sim::capture::CapturedFrame;
use crate::store::atomic::Output;
use crate::store::capture_file::{CaptureFormat, CaptureHeader, CaptureWriter, Frame};
use crate::store::paths::{refuse_misnamed, refuse_overwriting};
use crate::study::input::Input;
use crate::study::source::Source;
use crate::trace::link_type::ETHERNET;

#[derive(Clone, Debug)]
pub(crate) struct CaptureOptions {
    /// `-` is standard output.
    pub path: PathBuf,
    /// By the name of either direction. Otherwise it is the busiest.
    pub link: Option<String>,
    /// Whether packets are whole, with zeros for their payload.
    pub has_payload: bool,
    /// Before any compression.
    pub max_bytes: u64,
}

/// What was written.
#[derive(Clone, Debug)]
pub(crate) struct Captured {
    pub link: String,
    pub packets: u64,
    pub dropped: u64,
    pub bytes: u64,
}

pub(in crate::study) struct Capture {
    pub link: usize,
    options: CaptureOptions,
    writer: CaptureWriter,
    /// Time 0, in nanoseconds of Unix time.
    origin: i64,
    dropped: u64,
    /// Once the file is full: the second at which it was, and the packets since.
    left_out: Option<(f64, u64)>,
}

impl CaptureOptions {
    /// Whether choosing the link takes a pass over the trace.
    pub(super) fn needs_survey(&self, scenario: &Scenario) -> bool {
        self.link.is_none() && scenario.links.count() > 1
    }

    pub(super) fn check(&self, input: &Input) -> Result<()> {
        refuse_overwriting(&self.path, &input.files)
            .map_err(|error| error.remedy("give --capture another name"))?;
        if CaptureFormat::of_name(&self.path).is_none() {
            refuse_misnamed(&self.path, "a capture", &["pcap", "pcapng"])?;
        }
        let scenario = &input.scenario;
        let (fault, remedy) =
            if !matches!(scenario.engines.chosen, Engine::Packet | Engine::Testbed) {
                (
                    format!(
                        "the {} engine has no packets to capture",
                        scenario.engines.chosen.name()
                    ),
                    "use --engine packet or testbed",
                )
            } else if scenario.generated.is_some() {
                (
                    "the links of a generated network keep no packets".into(),
                    "list the links in the scenario",
                )
            } else if scenario.foreground_share().is_some() {
                (
                    "a `foreground` group sends more packets than a thinned link carries".into(),
                    "capture it at full scale",
                )
            } else if input.slicing().is_some() {
                (
                    "slices are separate runs, which make no one capture".into(),
                    "sample with --alpha alone, or take a part with --from and --to",
                )
            } else {
                return Ok(());
            };
        Err(Error::usage(fault).remedy(remedy))
    }

    /// The link's place in the scenario. `source` is given if it [`Self::needs_survey`].
    pub(super) fn choose_link(
        &self,
        scenario: &Scenario,
        source: Option<&Source>,
    ) -> Result<usize> {
        if let Some(name) = &self.link {
            let names =
                Vec::from_iter(scenario.queues().map(|hop| (scenario.hop_name(hop), hop.link())));
            let found = names.iter().find(|(own, _)| own == name).map(|&(_, link)| link);
            return found.ok_or_else(|| {
                Error::usage(format!("--capture-link: there is no link `{name}`"))
                    .remedy(suggest(name, names.iter().map(|(own, _)| own.as_str())))
            });
        }
        let Some(profile) = source.map(Source::profile).transpose()? else { return Ok(0) };
        // The load profile does not see users, who are most likely to fill the slowest link on their way.
        let business = |hop: &DirectedLinkId| {
            let capacity = scenario.links[*hop].capacity.0;
            let users =
                scenario.crossing(hop.link()).filter(|group| group.is_closed_loop()).count();
            (profile.sent(0..profile.time_bins.len(), hop.index()) + users as f64) / capacity
        };
        let busiest = scenario
            .queues()
            .reduce(|best, hop| if business(&hop) > business(&best) { hop } else { best });
        Ok(busiest.map_or(0, DirectedLinkId::link))
    }
}

impl Capture {
    pub fn create(options: &CaptureOptions, link: usize, input: &Input) -> Result<Self> {
        let format =
            CaptureFormat::of_name(&options.path).filter(|_| !is_standard_stream(&options.path));
        let header = CaptureHeader {
            format: format.unwrap_or(CaptureFormat::Pcap),
            has_nanoseconds: true,
            mark: None,
        };
        let (writer, origin) = (
            CaptureWriter::create(&options.path, header)?,
            input.trace().and_then(|trace| trace.origin_unix_ns),
        );
        Ok(Self {
            link,
            options: options.clone(),
            writer,
            origin: origin.unwrap_or(0),
            dropped: 0,
            left_out: None,
        })
    }

    pub fn write(
        &mut self,
        CapturedFrame { seconds, headers: mut data, payload_bytes, is_dropped }: CapturedFrame,
    ) -> Result<()> {
        /// The most that a record adds to its frame.
        const FRAMING_BYTES: u64 = 256;
        let length = data.len() + usize::from(payload_bytes);
        if self.options.has_payload {
            data.resize(length, 0);
        }
        if self.left_out.is_some()
            || self.writer.bytes() + data.len() as u64 + FRAMING_BYTES > self.options.max_bytes
        {
            self.left_out.get_or_insert((seconds, 0)).1 += 1;
            return Ok(());
        }
        self.dropped += u64::from(is_dropped);
        let time = Some(self.origin.saturating_add((1e9 * seconds).round() as i64));
        let frame = Frame {
            time,
            link_type: ETHERNET,
            interface: None,
            data: &data,
            length: length as u32,
        };
        self.writer.write(&frame, is_dropped.then_some("dropped by the link"))
    }

    pub fn warning(&self) -> Option<Warning> {
        let (seconds, packets) = self.left_out?;
        let (limit, time) = (human::bytes(self.options.max_bytes as f64), human::time(seconds));
        let packets = human::counted(packets, "packet");
        let message = format!(
            "the capture reached its limit of {limit} at {time}, and lacks the last {packets}; raise --capture-limit, or take a part with --from and --to"
        );
        Some(Warning::new(WarningCode::CaptureCut, message))
    }

    /// The file is yet to be committed.
    pub fn finish(self, scenario: &Scenario) -> Result<(Output, Captured)> {
        let link = scenario.links.both_ways(self.link)[0].name();
        let captured = Captured {
            link,
            packets: self.writer.packets,
            dropped: self.dropped,
            bytes: self.writer.bytes(),
        };
        Ok((self.writer.finish(ETHERNET)?, captured))
    }
}
