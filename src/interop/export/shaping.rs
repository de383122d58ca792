//! One direction of a link, as `tc` builds it: a token bucket, with the queue inside.

use super::Gaps;
use crate::base::units::{Buffer, Delay};
use crate::model::scenario::DirectedLink;
use crate::protocol::qdisc::{CodelSettings, FqCodelSettings, Measure, QueueSettings, RedSettings};

/// What a veth device counts beyond the IP packet.
const ETHERNET_HEADER: i32 = 14;
/// The bucket holds two packets, and what this many seconds add.
const TIMER_SLACK: f64 = 2.5e-4;
/// FQ-CoDel also limits the memory of its packets. Each takes up to twice its size, and this.
const SKB_OVERHEAD: u64 = 1536;
const DEFAULT_MEMORY_LIMIT: u64 = 32 << 20;
/// Linux keeps RED's average as bytes over `w`, in so many bits, and refuses thresholds that would not fit.
const RED_AVERAGE_BITS: u32 = 31;
/// `tc` scales `max_p` over the distance between the thresholds by at most 2 to this power.
const RED_SLOPE_BITS: i32 = 31;

/// The words after `tc qdisc add dev NAME`, for each of its commands. `size` is that of a full packet.
pub(super) fn of_link(link: &DirectedLink, size: u32, gaps: &mut Gaps) -> Vec<String> {
    let packets = link.buffer.in_packets(size).max(1.0) as u64;
    let burst = 2 * u64::from(size.max(1500) + u32::from(link.overhead))
        + (TIMER_SLACK * link.capacity.0 / 8.0) as u64;
    let loss = (link.loss > 0.0)
        .then(|| format!("netem loss {}% limit {}", 100.0 * link.loss, 2 * packets));
    let bucket = format!("tbf rate {:.0}bit burst {burst} limit {burst}", link.capacity.0.max(8.0));
    let place = |depth: usize| match depth {
        0 => format!("root handle 1: stab overhead {}", i32::from(link.overhead) - ETHERNET_HEADER),
        _ => format!("parent {depth}:1 handle {}:", depth + 1),
    };
    loss.into_iter()
        .chain([bucket, queue(link, packets, size, gaps)])
        .enumerate()
        .map(|(depth, words)| format!("{} {words}", place(depth)))
        .collect()
}

fn queue(link: &DirectedLink, packets: u64, size: u32, gaps: &mut Gaps) -> String {
    let micros = |Delay(seconds)| format!("{:.0}us", 1e6 * seconds);
    let ecn = if link.queue.marks() { "ecn" } else { "noecn" };
    let mut codel = |target, interval, share: f64| {
        gaps.note(share < 1.0, "the share of its drops that a thinned CoDel skips");
        format!("limit {packets} target {} interval {} {ecn}", micros(target), micros(interval))
    };
    match (link.queue, link.buffer) {
        (QueueSettings::Codel(CodelSettings { target, interval, share, .. }), _) => {
            format!("codel {}", codel(target, interval, share))
        }
        (QueueSettings::FqCodel(FqCodelSettings { target, interval, queues, quantum, .. }), _) => {
            let codel = codel(target, interval, 1.0);
            let memory = (packets * (2 * u64::from(size) + SKB_OVERHEAD))
                .clamp(DEFAULT_MEMORY_LIMIT, i32::MAX as u64);
            format!("fq_codel flows {} quantum {quantum} memory_limit {memory} {codel}", queues.0)
        }
        (QueueSettings::Red(settings), _) => red(settings, link, packets, size, gaps),
        (QueueSettings::Pie(pie), _) => {
            // In sixteenths.
            let [alpha, beta] =
                [pie.alpha.0, pie.beta.0].map(|gain| (16.0 * gain).round().clamp(1.0, 32.0));
            gaps.note(
                [alpha, beta] != [16.0 * pie.alpha.0, 16.0 * pie.beta.0]
                    || pie.max_burst != Delay(0.15),
                "PIE's `max_burst`, and gains finer than a sixteenth",
            );
            format!(
                "pie limit {packets} target {} tupdate {} alpha {alpha} beta {beta} {ecn}",
                micros(pie.target),
                micros(pie.interval)
            )
        }
        (kind, buffer) => {
            gaps.note(
                kind != QueueSettings::DropTail,
                &format!("the {} queue, for which drop-tail stands in", kind.name()),
            );
            if let Buffer::Bytes(bytes) = buffer {
                format!("bfifo limit {bytes}")
            } else {
                format!("pfifo limit {packets}")
            }
        }
    }
}

fn red(red: RedSettings, link: &DirectedLink, packets: u64, size: u32, gaps: &mut Gaps) -> String {
    let asked = [red.min_th.0, red.max_th.0].map(|amount| {
        (amount * if red.measure() == Measure::Packets { size.into() } else { 1.0 }).round()
    });
    let min = asked[0].clamp(1.0, f64::from(1 << (RED_AVERAGE_BITS - 2)));
    let widest = (red.max_p * 2f64.powi(RED_SLOPE_BITS) - 1.0)
        .floor()
        .clamp(1.0, f64::from(1 << (RED_AVERAGE_BITS - 2)) - 1.0);
    let max = asked[1].clamp(min, min + widest);
    gaps.note(
        min < asked[0] || max < asked[1],
        "RED's thresholds, which are lowered to what Linux takes",
    );
    let (wanted, allowed) =
        ((-red.w.0.log2()).round().max(1.0) as u32, RED_AVERAGE_BITS - ((max as u32).ilog2() + 1));
    let weight = 0.5f64.powi(wanted.min(allowed) as i32);
    let raised = format!(
        "RED's `w`, which is raised to 1/{}, the least that Linux takes with such a `max_th`",
        1.0 / weight
    );
    gaps.note(wanted > allowed, &raised);
    gaps.note(
        wanted <= allowed && weight != red.w.0,
        "RED's `w`, which is rounded to a power of two",
    );
    gaps.note(red.gentle, "RED's `gentle`");
    format!(
        "red limit {} min {min:.0} max {max:.0} avpkt {size} burst {} probability {} bandwidth {:.0}bit{}",
        (packets * u64::from(size)).min(u32::MAX.into()),
        burst_for(weight, min / f64::from(size)),
        red.max_p,
        link.capacity.0,
        if link.queue.marks() { " ecn" } else { "" }
    )
}

/// `tc` takes no weight, but the longest burst that leaves the average under `min_th` (Floyd and Jacobson, equation 3).
fn burst_for(weight: f64, threshold: f64) -> u64 {
    let average =
        |burst: u64| burst as f64 + 1.0 + libm::expm1(burst as f64 * libm::log1p(-weight)) / weight;
    let (mut short, mut long) = (1, 1 << 31);
    while long - short > 1 {
        let middle = (short + long) / 2;
        if average(middle) <= threshold { short = middle } else { long = middle }
    }
    short
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_burst_stands_for_the_weight() {
        // The paper's example: with a threshold of 5, a burst of 50 needs a weight of at most 0.0042.
        assert!((44..=50).contains(&super::burst_for(0.0042, 5.0)));
        assert!(super::burst_for(0.0021, 5.0) > 60);
    }
}
