//! The page for people: one HTML file, with its figures as SVG, that asks nothing of the network.

mod answer;
mod axis;
mod busy_hour;
mod chart;
mod compared;
mod comparison_page;
mod discreet;
mod figures;
mod layout;
mod likeness;
mod page;
mod result_page;
mod run;
mod search_page;
mod sweep_page;
mod topology;

use std::path::Path;

pub(crate) use compared::Compared;
pub(crate) use discreet::anonymized;
pub(crate) use result_page::of as of_run;
pub(crate) use run::ReportedRun;

use crate::base::error::Result;
use crate::model::factorial::Findings;
use crate::model::outcome::Search;
use crate::store::REPORT;
use crate::store::atomic::Output;

pub(crate) fn write_run(run: &ReportedRun, folder: &Path) -> Result<()> {
    Output::save(&folder.join(REPORT), of_run(run))
}

pub(crate) fn write_comparison(compared: &Compared, folder: &Path) -> Result<()> {
    Output::save(&folder.join(REPORT), comparison_page::of(compared))
}

pub(crate) fn write_search(search: &Search, folder: &Path) -> Result<()> {
    Output::save(&folder.join(REPORT), search_page::of(search))
}

pub(crate) fn write_sweep(findings: &Findings, folder: &Path) -> Result<()> {
    Output::save(&folder.join(REPORT), sweep_page::of(findings))
}
