//! `shrink generate`.

use std::path::PathBuf;

use serde_json::json;

use super::args::seed;
use super::{Console, ingest};
use crate::base::error::{Error, Result};
use crate::base::random::Seed;
use crate::base::units::{Capacity, TraceTime};
use crate::model::sizes::Sizes;
use crate::store::paths::refuse_overwriting;
use crate::trace::generate::{Generator, Intensity, RoundTrips};

/// Write synthetic flows with Poisson arrivals, as a flow table or a capture
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shrink generate --capacity 1Gbps --load 0.8 --duration 60s -o flows.parquet"
)]
pub(super) struct Args {
    /// A flow table (.parquet, .csv or `-`), or a header-only capture (.pcap, .pcap.gz, .pcap.zst)
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// The capacity that --load is a share of
    #[arg(long, value_name = "RATE", required_unless_present = "rate")]
    capacity: Option<Capacity>,
    /// The share of the capacity that the flows ask for, headers included
    #[arg(long, default_value_t = 0.8, value_parser = positive)]
    load: f64,
    /// Flows per second, in place of --capacity and --load
    #[arg(long, value_name = "N", value_parser = positive, conflicts_with_all = ["capacity", "load"])]
    rate: Option<f64>,
    /// For how long flows arrive
    #[arg(long, value_name = "TIME", default_value = "60s")]
    duration: TraceTime,
    /// pareto:mean=,shape= or lomax:mean=,shape= or lognormal:mean=,sigma= (each also takes max= and step=), or fixed:SIZE, or cdf:FILE
    #[arg(long, value_name = "LAW", default_value = "pareto:mean=30kB,shape=1.2,max=30MB")]
    sizes: String,
    /// Each flow's round trip: a time, or a range such as 20ms..200ms [default: none in a table, 50ms in a capture]
    #[arg(long, value_name = "TIME")]
    rtt: Option<RoundTrips>,
    /// Groups for the flows to join at random, with commas between them
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    group: Vec<String>,
    /// Send the payload to the opener, not from it
    #[arg(long)]
    download: bool,
    /// Seeds the arrivals and the sizes
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = seed())]
    seed: u64,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, capacity, load, rate, duration, sizes, rtt, group, download, seed } =
            self;
        refuse_overwriting(&output, &[sizes.strip_prefix("cdf:").unwrap_or(&sizes).into()])?;
        let by_load = Intensity::Load(load, capacity.unwrap_or_default());
        let generator = Generator {
            duration,
            intensity: rate.map_or(by_load, Intensity::FlowsPerSecond),
            sizes: sizes.parse::<Sizes>().map_err(|error| error.at("--sizes"))?,
            groups: group.into_iter().map(Into::into).collect(),
            round_trips: rtt,
            is_download: download,
            seed: Seed(seed),
        };
        let trace = generator.write(&output)?;
        let text = format!("Wrote {}.\n", ingest::describe(&trace));
        console.report(&output, &text, json!(trace), &[]);
        Ok(())
    }
}

fn positive(text: &str) -> Result<f64> {
    let number = text.parse::<f64>().ok().filter(|number| *number > 0.0 && number.is_finite());
    number.ok_or_else(|| Error::usage("that is not a number above 0").remedy("write it as in 0.8"))
}
