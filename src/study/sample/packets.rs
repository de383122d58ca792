//! A sample as a capture: the original packets of whole connections.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::Sample;
use crate::base::error::{Error, Result, file_name, is_standard_stream};
use crate::base::scale::Alpha;
use crate::base::units::{human, significant};
use crate::method::sample::{HashSampler, Strata, refuse_if_empty};
use crate::model::outcome::{Warning, WarningCode};
use crate::model::sample_design::{Draw, Sampling};
use crate::model::scenario::Document;
use crate::store::Workspace;
use crate::store::capture_file::{CaptureFormat, SampleMark};
use crate::study::{Method, Summary};
use crate::trace::Excerpt;

/// If its bytes are further off than this share, a sample is given the alpha that it really has.
const MAX_IMBALANCE: f64 = 0.1;
/// What a pcap's header can hold.
const ALPHA_DIGITS: usize = 6;

impl Sample {
    pub(super) fn of_packets(&self, format: CaptureFormat) -> Result<Summary> {
        let (draw, law) = (self.draw_of_packets()?, self.method.law());
        let scratch = Workspace::temporary()?;
        let paths = (0..)
            .zip(&self.setup.flows)
            .map(|(number, path)| as_file(path, &scratch.path().join(format!("{number}"))));
        let paths = paths.collect::<Result<Vec<_>>>()?;
        let coin = (draw.sampling != Sampling::Balanced).then(|| HashSampler::new(draw));
        let mut strata = Strata::default();
        let mut excerpt =
            Excerpt::survey(&self.setup.cancel, &paths, &self.setup.options, |flow| {
                coin.as_ref().map_or_else(|| strata.add(flow), |coin| coin.keeps(flow).into())
            })?;
        self.refuse_if_sample(&excerpt.header)?;
        let mut sampler = strata.into_sampler(draw, law);
        let drawn =
            excerpt.retain(|tag| if coin.is_some() { tag == 1 } else { sampler.keeps(tag) })?;
        let (trace, mut warnings) = (excerpt.header.trace.clone(), excerpt.header.warnings.clone());
        refuse_if_empty(&drawn, draw, &trace)?;

        let share = drawn
            .share_of_bytes(&trace)
            .filter(|share| (share / draw.alpha.get() - 1.0).abs() > MAX_IMBALANCE);
        let alpha =
            share.and_then(|share| Alpha::new(significant(share, 2)).ok()).unwrap_or(draw.alpha);
        if alpha != draw.alpha {
            let share = human::percent(alpha.get());
            let message = format!(
                "whole connections give {share} of the bytes, so the sample counts as one at alpha {alpha}; a longer capture would come closer to {}",
                draw.alpha
            );
            warnings.push(Warning::new(WarningCode::UnbalancedSample, message));
        }
        let (stats, mark) =
            (excerpt.stats.clone(), (alpha < Alpha::WHOLE).then_some(SampleMark { alpha, law }));
        let packets = Some(excerpt.write(&self.output, format, mark)?);
        Ok(Summary {
            draw: Some(Draw { alpha, ..draw }),
            law: Some(law),
            packets,
            ..Summary::of(trace, stats, drawn, warnings)
        })
    }

    fn draw_of_packets(&self) -> Result<Draw> {
        let Method { alpha: Some(alpha), slices: None, sampling, .. } = self.method else {
            return Err(Error::usage(
                "a sample of packets is a share of the connections, over the whole time",
            )
            .remedy("give --alpha, and take a part with --from and --to"));
        };
        if self.setup.flows.is_empty() {
            return Err(Error::usage("there is no capture to sample").remedy("name one"));
        }
        let mut document =
            self.setup.scenario.as_deref().map_or_else(Document::single_link, Document::open)?;
        self.setup.apply_overrides(&mut document)?;
        let head = document.head()?;
        if head.traffic.growth != 1.0 {
            return Err(Error::usage("original packets cannot be grown")
                .remedy("raise --alpha instead, or have `shrink replay --capture` make packets"));
        }
        let alpha = Alpha::new(significant(alpha.get(), ALPHA_DIGITS))?;
        let sampling = sampling.unwrap_or(Sampling::Balanced);
        Ok(Draw { replica: self.replica, sampling, ..Draw::plain(alpha, head.seed) })
    }
}

/// A capture is read twice, so what comes down a pipe is kept in `folder`.
fn as_file(path: &Path, folder: &Path) -> Result<PathBuf> {
    if !is_standard_stream(path) && (path.is_file() || path.is_dir() || !path.exists()) {
        return Ok(path.into());
    }
    let mut pipe: Box<dyn io::Read> = match is_standard_stream(path) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(|cause| Error::reading(path, &cause))?),
    };
    let copy = folder.join(file_name(path).replace('/', "_"));
    let copied =
        std::fs::create_dir(folder).and_then(|()| io::copy(&mut pipe, &mut File::create(&copy)?));
    copied.map_err(|cause| {
        Error::writing(folder, cause).remedy("set TMPDIR to a folder with room for the capture")
    })?;
    Ok(copy)
}
