//! Asks for what the next events will need, in a network that is too large for the processor's cache.
//! That makes a million nodes run 1.7 times as fast as plain early reads do.

use std::hint::select_unpredictable;

use super::calendar::FEW;
use super::context::Context;
use super::hosts::Hosts;
use super::hosts::classic::SendingEnd;
use super::hosts::linux::Host;
use crate::base::prefetch::prefetch;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::SegmentKind;

#[inline(never)]
pub(super) fn prefetch_next_few(hosts: &Hosts, cx: &Context<'_>) {
    let Some(compact) = &cx.network.compact else { return };
    let events = cx.events.next_few();
    // Those that reach an endpoint are listed without a branch, which could not be predicted.
    let (mut arriving, mut count) = ([0u8; FEW], 0);
    for (place, event) in events.iter().enumerate() {
        prefetch(address(&compact.links, event.step), 1);
        prefetch(address(&compact.topology.ends, event.stamp.source()), 1);
        arriving[count % FEW] = place as u8;
        count += usize::from(compact.is_last(DirectedLinkId(event.step)));
    }
    for event in arriving[..count].iter().map(|&place| &events[usize::from(place)]) {
        if !event.segment.is_of_linux() {
            let [sender, receiver] = [
                address(&hosts.classic.senders, event.slot),
                address(&hosts.classic.receivers, event.slot),
            ];
            let end = select_unpredictable(event.segment.is(SegmentKind::Data), receiver, sender);
            prefetch(end, size_of::<SendingEnd>());
            prefetch(end.wrapping_add(size_of::<SendingEnd>() - 1), 1);
        } else {
            prefetch(address(&hosts.linux.hosts, event.slot), size_of::<Host>());
        }
    }
}

/// The place may be past the end.
#[inline(always)]
fn address<T>(items: &[T], place: u32) -> *const u8 {
    items.as_ptr().wrapping_add(place as usize).cast()
}
