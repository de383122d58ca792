use super::*;
use crate::base::units::FlowRate;

/// The link carries a megabyte a second.
fn scenario() -> Scenario {
    let text = r#"
        duration = "60s"
        warmup = "0s"
        link = [{ from = "a", to = "b", capacity = "8Mbps", delay = "1ms", buffer = "100p" }]
        group = [{ name = "g", from = "a", to = "b", rtt = "50ms", long_lived = [{ count = 0 }] }]
    "#;
    Scenario::from_text(text).unwrap()
}

fn profile(scenario: &Scenario, flows: &[Flow]) -> LoadProfile {
    let mut profiler = LoadProfiler::new(scenario, None);
    flows.iter().for_each(|flow| profiler.add(flow).unwrap());
    profiler.finish()
}

/// With headers, so many megabytes.
fn flow(start: f64, megabytes: f64) -> Flow {
    Flow::new(start, (megabytes * 1e6 * 1448.0 / 1500.0) as u64)
}

#[test]
fn flows_share_a_full_link_and_are_followed_until_they_end() {
    let (scenario, flows) = (scenario(), [flow(10.0, 5.0), flow(10.0, 15.0), flow(50.0, 20.0)]);
    let profile = profile(&scenario, &flows);
    let left = |flow: &Flow, time| {
        let placed = Workload::of_trace_alone(&scenario).admit(flow).unwrap().unwrap();
        profile.progress(&placed, time).map(|progress| (10.0 * progress.left).round() / 10.0)
    };
    // Each has half until the first ends at 20 s, and the second then has all until 30 s.
    assert_eq!([15.0, 22.0].map(|time| left(&flows[0], time)), [Some(0.5), None]);
    assert_eq!([20.0, 27.0, 32.0].map(|time| left(&flows[1], time)), [Some(0.7), Some(0.2), None]);
    assert_eq!((profile.measured[0], profile.unfinished[0]), (3.0, 1.0));
    assert!((profile.sent(0..40, 0) / 20e6 - 1.0).abs() < 0.01);
}

#[test]
fn the_backlog_is_what_the_link_is_offered_beyond_its_capacity() {
    // Twice the capacity for ten seconds, which takes ten more to clear.
    let capped = Flow { max_rate: Some(FlowRate(2e6)), ..flow(10.0, 2.5) };
    let profile = profile(&scenario(), &vec![capped; 8]);
    let backlogs = [5, 15, 25, 35].map(|time_bin| profile.time_bins[time_bin].backlog);
    for (backlog, expected) in backlogs.iter().zip([0.0, 5.5, 4.5, 0.0]) {
        assert!((backlog - expected).abs() < 0.2, "{backlogs:?}");
    }
}

#[test]
fn only_the_rows_that_run_in_a_window_are_read() {
    let mut flows: Vec<Flow> = (0..6 * BLOCK_ROWS)
        .map(|row| Flow::new(row as f64 * 10.0 / BLOCK_ROWS as f64, 100))
        .collect();
    flows[300] = Flow { max_rate: Some(FlowRate(8e5)), ..flow(flows[300].start, 4.0) };
    let rows = profile(&scenario(), &flows).rows_in(&[42.0..45.0, 3.0..4.0]);
    assert_eq!(rows, [0..2 * BLOCK_ROWS, 4 * BLOCK_ROWS..5 * BLOCK_ROWS]);
}
