//! Stages in memory, and stopping them.

use super::*;
use crate::base::error::ErrorKind;

const TRACE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/traces/web.pcap.zst");
const LONG_FLOWS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios/long-flows-50Mbps.toml");

#[test]
fn a_run_that_is_cancelled_stops_and_leaves_nothing() {
    let trace = || Setup::single_link(TRACE, "100Mbps");
    let fluid = Setup::scenario(LONG_FLOWS).set("engine.name", "fluid");
    for setup in [trace(), trace().set("engine.name", "flow"), Setup::scenario(LONG_FLOWS), fluid] {
        let (folder, reached) = (tempfile::tempdir().unwrap(), std::sync::Mutex::new(0.0));
        let predict = Predict::new(setup, folder.path().join("out"));
        let cancel = |share| {
            *reached.lock().unwrap() = share;
            predict.setup.cancel.cancel();
        };
        assert_eq!(predict.run_with(|_| {}, &cancel).unwrap_err().kind(), ErrorKind::Cancelled);
        assert!(*reached.lock().unwrap() < 0.2);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn errors_say_what_kind_they_are() {
    let folder = tempfile::tempdir().unwrap();
    let kind = |setup| Predict::new(setup, folder.path().join("out")).run().unwrap_err().kind();
    assert_eq!(kind(Setup::single_link(TRACE, "fast")), ErrorKind::Usage);
    assert_eq!(kind(Setup::single_link("no such file", "1Gbps")), ErrorKind::Io);
    assert_eq!(kind(Setup::single_link(file!(), "1Gbps")), ErrorKind::Input);
    let ingest = Ingest::new([TRACE], folder.path().join("flows.parquet"));
    ingest.cancel.cancel();
    assert_eq!(ingest.run().unwrap_err().kind(), ErrorKind::Cancelled);
}
