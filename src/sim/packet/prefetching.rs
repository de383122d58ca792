//! Asks for what the next events will need, in a network that is too large for the processor's cache.
//! These requests do not wait for each other, as the events' own reads would. Prefetching makes a million
//! nodes run 1.7 times as fast as plain early reads do.

use std::hint::select_unpredictable;

use super::calendar::FEW;
use super::context::Context;
use super::hosts::Hosts;
use super::hosts::classic::SendingEnd;
use crate::model::topology::DirectedLinkId;
use crate::protocol::transport::SegmentKind;

const CACHE_LINE: usize = 64;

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
        } else if let Some(connection) = hosts.linux.connections.get(event.slot as usize / 2) {
            prefetch(address(&connection.hosts, event.slot % 2), size_of_val(&connection.hosts[0]));
        }
    }
}

/// The place may be past the end.
#[inline(always)]
fn address<T>(items: &[T], place: u32) -> *const i8 {
    items.as_ptr().wrapping_add(place as usize).cast()
}

#[inline(always)]
fn prefetch(start: *const i8, bytes: usize) {
    for offset in (0..bytes - 1).step_by(CACHE_LINE).chain([bytes - 1]) {
        prefetch_line(start.wrapping_add(offset));
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn prefetch_line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it neither faults nor changes memory, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
}

#[cfg(not(target_arch = "x86_64"))]
fn prefetch_line(_: *const i8) {}
