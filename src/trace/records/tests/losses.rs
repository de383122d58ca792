//! What is missing is made up for, or stops a prediction.

use super::router::*;
use crate::base::random::{scramble, unit_interval};
use crate::trace::fixtures::*;

fn losing(messages: Vec<Vec<u8>>, is_lost: impl Fn(u64) -> bool) -> Vec<u8> {
    (0..).zip(messages).filter(|&(n, _)| !is_lost(n)).flat_map(|(_, message)| message).collect()
}

fn by_chance(share: f64) -> impl Fn(u64) -> bool {
    move |n| unit_interval(scramble(n + 1)) < share
}

/// Whether it would stop a prediction, for a reason that `flag` settles.
fn needs(read: &Read, flag: &str) -> bool {
    let remedy = format!("to predict from it, give {flag}");
    read.header.warnings.iter().any(|warning| warning.message.contains(&remedy))
}

#[test]
fn the_load_of_lost_exports_is_restored() {
    let truth = downloads(6000, 100, 1);
    let file = losing(messages(1, &truth), by_chance(0.3));
    let restored = read(&file);
    assert_near(restored.payload(), payload(&truth), 0.02);
    assert_near(restored.flows.len() as u64, 6000, 0.01);
    assert!(restored.warning_codes() == ["lost-exports"] && !needs(&restored, "--lost-exports"));
    assert_near(read_with(&file, "lost-exports=ignore").payload(), 7 * payload(&truth) / 10, 0.06);
}

#[test]
fn what_an_outage_lost_is_put_back_where_it_was() {
    let truth = downloads(6000, 100, 2);
    // A message has half a second of connections.
    let flows = read(&losing(messages(1, &truth), |n| (200..320).contains(&n))).flows;
    let starting =
        |from: f64| flows.iter().filter(|flow| (from..from + 50.0).contains(&flow.start)).count();
    for from in [20.0, 105.0, 200.0] {
        assert_near(starting(from) as u64, 1000, 0.06);
    }
}

#[test]
fn numbers_that_count_something_else_lose_nothing() {
    let truth = downloads(1000, 100, 3);
    let uneven: Vec<&[Rec]> =
        truth.chunk_by(|_, next| !scramble(next.connection().into()).is_multiple_of(7)).collect();
    let before = |n: usize| uneven[..n].iter().map(|batch| batch.len().min(20) as u32).sum::<u32>();
    type Numbering<'a> = &'a dyn Fn(usize) -> (u32, u32);
    let conventions: [(&str, Numbering<'_>); 7] = [
        ("with its own records, as softflowd", &|n| (1, before(n + 1))),
        ("messages", &|n| (1, n as u32)),
        ("templates too", &|n| (1, before(n) + n as u32)),
        ("nothing", &|_| (1, 0)),
        ("at random", &|n| (1, scramble(n as u64) as u32)),
        ("two domains at once", &|n| (n as u32 % 2, before(n))),
        ("from a new start", &|n| (1, before(n) + if n > 40 { 90_000_000 } else { 0 })),
    ];
    let sent =
        Vec::from_iter(uneven.iter().flat_map(|batch| &batch[..batch.len().min(20)]).copied());
    for (name, number) in conventions {
        let message = |(n, batch): (usize, &&[Rec])| {
            numbered(messages(number(n).0, batch).remove(0), number(n).1)
        };
        let all = Vec::from_iter(uneven.iter().enumerate().map(message));
        let whole = read(&all.concat());
        assert_eq!((whole.payload(), whole.warning_codes()), (payload(&sent), vec![]), "{name}");
        if !matches!(name, "nothing" | "at random") {
            assert_near(read(&losing(all, by_chance(0.2))).payload(), payload(&sent), 0.06);
        }
    }
}

#[test]
fn what_lies_between_two_files_is_not_lost() {
    let truth = downloads(3000, 100, 4);
    let all = messages(1, &truth);
    let (first, last) = (all[..100].concat(), all[200..].concat());
    assert_eq!(try_read(&[&first, &last]).unwrap().flows.len(), 2000);
    assert_near(read(&[first, last].concat()).flows.len() as u64, 3000, 0.01);
}

#[test]
fn a_loss_of_most_exports_or_of_every_other_needs_the_users_word() {
    let truth = downloads(6000, 100, 5);
    for file in
        [losing(messages(1, &truth), by_chance(0.7)), losing(messages(1, &truth), |n| n % 2 == 1)]
    {
        assert!(needs(&read(&file), "--lost-exports"));
        let restored = read_with(&file, "lost-exports=restore");
        assert!(!needs(&restored, "--lost-exports"));
        assert_near(restored.flows.len() as u64, 6000, 0.02);
    }
}

#[test]
fn sampling_without_a_rate_is_told_at_one_in_ten_as_at_one_in_a_thousand() {
    let truth = downloads(8000, 60, 6);
    let without_flags = |records: &[Rec]| each(records, |record| Rec { flags: 0, ..record });
    let one_way =
        |records: &[Rec]| Vec::from_iter(records.iter().filter(|r| r.ports[0] == 443).copied());
    type Form<'a> = &'a dyn Fn(&[Rec]) -> Vec<Rec>;
    let forms: [Form<'_>; 3] = [&<[Rec]>::to_vec, &without_flags, &one_way];
    for (form, number) in forms.into_iter().zip(0..) {
        assert_eq!(read(&export(&form(&truth))).warning_codes(), [""; 0], "{number}");
        for rate in [10, 1000] {
            let file =
                export(&form(&each(&sampled(&truth, rate, 1), |record| Rec { rate: 0, ..record })));
            assert!(needs(&read(&file), "--sampling-rate"), "{number}, 1 in {rate}");
            assert!(!needs(&read_with(&file, &format!("sampling-rate={rate}")), "--sampling-rate"));
        }
    }
}

#[test]
fn a_selection_of_flows_is_made_up_for_at_the_rate_that_the_user_gives() {
    let truth = downloads(500, 100, 7);
    let fields = [&COUNTS[..], &DATES, &[[390, 2]]].concat();
    let file =
        messages_with(1, &truth, &fields, |r| bytes![r.bytes(), r.packets, r.unix_ms(), 3u16])
            .concat();
    assert!(needs(&read(&file), "--sampling-rate"));
    let restored = read_with(&file, "sampling-rate=4");
    assert_eq!((restored.flows.len(), restored.payload()), (2000, 4 * payload(&truth)));
}
