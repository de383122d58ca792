//! `shrink validate --against-trace`.

use serde_json::json;

use super::{Console, table};
use crate::base::error::Result;
use crate::report::text::likeness;
use crate::study::AgainstTrace;

pub(super) fn run(job: &AgainstTrace, console: &Console) -> Result<()> {
    let (results, found) = console.with_progress(|bar| job.run_with(&|share| bar.show(share)))?;
    let advice = if found.matches {
        ""
    } else {
        "; check that --capacity, --buffer and --queue are those of the link that it was taken on"
    };
    let assumed = results.record.assumed.iter().map(|(label, text)| (label.as_str(), text.clone()));
    let place = job.output.as_deref().map(|folder| ("Results", table::with_report(folder)));
    let notes =
        table::notes(assumed.chain(place).chain([("Verdict", likeness::verdict(&found) + advice)]));
    let figures = table::aligned(&likeness::table(&found));
    let text = format!("The replay beside its trace\n\n{figures}\n{notes}");
    let object = json!({"matches": found.matches, "figures": found.figures});
    console.report(&job.output.clone().unwrap_or_default(), &text, object, results.warnings());
    Ok(())
}
