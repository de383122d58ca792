//! One side of a connection: its handshake, its two halves, and its part of the script.

use super::receiver::Receiver;
use super::script::MessageLog;
use super::sender::Sender;
use super::{Config, EcnFeedback, FlowLimits, Script, Wire};
use crate::base::ranges::Block;
use crate::base::units::{Instant, Span};
use crate::protocol::transport::{Flags, MAX_SEGMENTS, SYN_OPTION_BYTES, Segment, SegmentKind};

/// Stands for the number of a SYN where that is unknown. It leaves room to add 1.
const UNKNOWN_SYN: u32 = u32::MAX - 1;

/// The fields are in the order of how often a packet needs them.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub(crate) struct Endpoint {
    receiver: Receiver,
    /// When it next sends a SYN or SYN-ACK or, once open, writes a message.
    act_at: Instant,
    /// Its messages that are still to be written, and the peer's segments that the next waits for.
    unwritten: u32,
    awaits: u32,
    /// The end of the peer's message that is arriving, and the segments which that acknowledges.
    incoming_end: u32,
    incoming_ack: u32,
    /// 0 for the opener.
    side: u8,
    is_open: bool,
    /// Its SYNs or SYN-ACKs: how many it has sent, and when the first and the last left.
    syn_count: u8,
    sender: Sender,
    syn_sent_at: [Instant; 2],
    log: MessageLog,
}

impl Endpoint {
    /// Starts afresh, and keeps its memory.
    pub fn reset(
        &mut self,
        config: &Config,
        script: &Script,
        side: usize,
        limits: FlowLimits,
        seed: u64,
    ) {
        (self.side, self.is_open, self.syn_count, self.act_at) =
            (side as u8, false, 0, Instant::NEVER);
        self.unwritten = script.0[side].len() as u32;
        self.awaits = script.0[side].first().map_or(0, |message| message.awaits);
        (self.receiver, self.log) = (Receiver::new(limits.ack_size), MessageLog::default());
        self.sender.reset(config, limits, seed);
        self.expect_message(script);
    }

    /// All of it, as text, but for what it predicts.
    #[cfg(test)]
    pub fn state(&self, config: &Config) -> String {
        let mut copy = self.clone();
        copy.receiver.expect_until(config, 0);
        format!("{copy:?}")
    }

    /// Sends the SYN.
    pub fn connect(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.send_syn(config, now, 0, wire);
        self.act_at = now + config.timeouts.after_syn(self.syn_count - 1);
    }

    /// Begins without a handshake. A connection that was open before knows its `round_trip`, and one
    /// that was busy has been sending a segment each `interval`.
    pub fn begin(
        &mut self,
        config: &Config,
        now: Instant,
        rtt: Option<Span>,
        interval: Option<Span>,
    ) {
        self.is_open = true;
        rtt.into_iter().for_each(|sample| self.sender.rtt.measure(&config.timeouts, sample));
        interval.into_iter().for_each(|interval| self.sender.resume(now, interval));
    }

    /// Sends nothing new from now on, but still repairs what it has sent.
    pub fn stop(&mut self) {
        (self.unwritten, self.sender.unsent) = (0, 0);
    }

    /// Whether the connection is open, and all that this endpoint has to say is acknowledged.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.sender.scoreboard.outstanding() == 0
            && self.sender.unsent == 0
            && self.unwritten == 0
            && self.is_open
    }

    pub fn has_run_out_of_numbers(&self) -> bool {
        self.sender.scoreboard.next() == MAX_SEGMENTS
    }

    /// The segments that its scoreboard has room for.
    #[inline]
    pub fn scoreboard_capacity(&self) -> usize {
        self.sender.scoreboard.capacity()
    }

    /// One past the highest segment that it has sent.
    pub fn frontier(&self) -> u32 {
        self.sender.scoreboard.next()
    }

    pub fn segments_sent(&self) -> u64 {
        self.sender.segments_sent()
    }

    /// The segments that it sent again, and its timeouts.
    pub fn repairs(&self) -> [u64; 2] {
        [self.segments_sent() - u64::from(self.frontier()), self.sender.timeouts.into()]
    }

    #[inline]
    /// In segments, with the smoothed round trip.
    pub fn window(&self) -> (f64, Span) {
        (self.sender.window.cwnd, self.sender.rtt.srtt)
    }

    pub fn acked_bytes(&self) -> u64 {
        self.sender.scoreboard.acked_bytes()
    }

    pub fn log(&self) -> &MessageLog {
        &self.log
    }

    /// A packet without payload, such as a FIN.
    pub fn bare_packet(&self, kind: SegmentKind) -> Segment {
        Segment::duplex(kind, self.receiver.in_order(), self.sender.limits.ack_size, Flags::NONE)
    }

    #[inline(always)]
    pub fn deadline(&self) -> Instant {
        self.deadline_to_send().min(self.ack_due())
    }

    /// Of all timers but the delayed ACK's. [`Self::on_expected_data`] does not move it.
    #[inline(always)]
    pub fn deadline_to_send(&self) -> Instant {
        self.sender.deadline().min(self.act_at)
    }

    #[inline(always)]
    pub fn ack_due(&self) -> Instant {
        self.receiver.deadline()
    }

    /// Of the memory outside it that the next ACK will need.
    #[inline(always)]
    pub fn address_of_scoreboard(&self) -> *const u8 {
        self.sender.scoreboard.address_of_oldest()
    }

    /// The size of the message whose pause is over by `now`, if there is one.
    pub fn due_message(&self, script: &Script, now: Instant) -> Option<u64> {
        let next = script.0[usize::from(self.side)].get(self.log.written.len());
        next.filter(|_| self.is_open && self.act_at <= now).map(|message| message.bytes)
    }

    /// Lengthens that pause.
    pub fn put_off(&mut self, until: Instant) {
        self.act_at = until.min(Instant(u64::MAX - 1));
    }

    /// Call at [`Self::deadline`].
    #[inline(always)]
    pub fn on_timer(
        &mut self,
        config: &Config,
        script: &Script,
        now: Instant,
        wire: &mut impl Wire,
    ) {
        if self.act_at <= now {
            self.act(config, script, now, wire);
        } else if self.receiver.deadline() <= now {
            self.receiver.on_timer(wire);
        } else {
            self.sender.on_timer(config, now, wire);
        }
        self.play(config, script, now, wire);
    }

    #[inline(never)]
    fn act(&mut self, config: &Config, script: &Script, now: Instant, wire: &mut impl Wire) {
        match (self.is_open, self.side) {
            (true, _) => self.write(config, script, now, wire),
            (false, 0) => self.connect(config, now, wire),
            (false, _) => self.answer(config, script, now, u32::MAX, wire),
        }
    }

    /// Header prediction: whether it is data in order, in the middle of a message.
    #[inline(always)]
    pub fn expects_data(&self, config: &Config, now: Instant, segment: Segment) -> bool {
        self.receiver.expects(config, now, segment)
    }

    /// A short cut through [`Self::on_segment`].
    #[inline(always)]
    pub fn on_expected_data(&mut self, config: &Config, now: Instant, wire: &mut impl Wire) {
        self.receiver.on_expected(config, now, wire);
    }

    /// Whether nothing is amiss, and no message can be written before more data arrives or a timer is due.
    #[inline(always)]
    fn is_undisturbed(&self) -> bool {
        self.sender.is_undisturbed()
            && (self.unwritten == 0
                || self.receiver.in_order() < self.awaits
                || self.act_at != Instant::NEVER)
    }

    /// Whether it is the usual ACK of new data. The last of all is not.
    #[inline(always)]
    pub fn expects_ack(&self, segment: Segment) -> bool {
        let (acked, scoreboard) = (segment.number(), &self.sender.scoreboard);
        segment.is_plain(SegmentKind::Ack)
            && acked > scoreboard.acked()
            && (acked < scoreboard.next() || self.sender.unsent > 0)
            && self.is_undisturbed()
    }

    /// Another short cut.
    #[inline(always)]
    pub fn on_expected_ack(
        &mut self,
        config: &Config,
        now: Instant,
        ack: Segment,
        wire: &mut impl Wire,
    ) {
        self.sender.on_expected_ack(config, now, ack.number(), wire);
    }

    /// A short cut through [`Self::on_timer`], for segments that only wait for the access link. It sends some
    /// that are due before `until`, if there are any and nothing else comes first, and says whether it did.
    #[inline(always)]
    pub fn release(&mut self, config: &Config, until: Instant, wire: &mut impl Wire) -> bool {
        let until = until.min(self.sender.loss_deadline()).min(self.act_at).min(self.ack_due());
        let is_due = self.sender.release_at < until && self.is_undisturbed();
        if is_due {
            self.sender.release(config, until, wire);
        }
        is_due
    }

    #[inline(always)]
    pub fn on_segment(
        &mut self,
        config: &Config,
        script: &Script,
        now: Instant,
        segment: Segment,
        blocks: &[Block<u32>],
        wire: &mut impl Wire,
    ) {
        if !self.is_open
            || segment.has_kind(SegmentKind::Syn)
            || segment.has_kind(SegmentKind::SynAck)
        {
            self.on_handshake(config, script, now, segment, wire);
        }
        if segment.has_kind(SegmentKind::Data) {
            self.on_data(config, script, now, segment, wire);
        } else if (segment.has_kind(SegmentKind::Ack)
            || segment.has_kind(SegmentKind::SelectiveAck))
            && self.sender.segments_sent() > 0
        {
            self.sender.on_ack(config, now, segment, blocks, wire);
        }
        self.play(config, script, now, wire);
        self.predict_headers(config);
    }

    #[inline(always)]
    fn on_data(
        &mut self,
        config: &Config,
        script: &Script,
        now: Instant,
        data: Segment,
        wire: &mut impl Wire,
    ) {
        let (is_new, silence) =
            (data.number() >= self.receiver.in_order(), self.sender.rtt.timeout);
        self.receiver.on_data(config, now, data, silence, wire);
        if is_new && self.incoming_ack > self.sender.scoreboard.acked() {
            self.take_carried_ack(config, now, data, wire);
        }
        while self.receiver.in_order() >= self.incoming_end {
            self.log.arrived.push(now);
            self.expect_message(script);
        }
    }

    /// The segment that ends a message, or that lets this side speak, is not a usual one.
    #[inline(always)]
    fn predict_headers(&mut self, config: &Config) {
        let awaited = if self.awaits > self.receiver.in_order() { self.awaits } else { u32::MAX };
        let carries_news = self.incoming_ack > self.sender.scoreboard.acked();
        let limit =
            if carries_news || !self.is_open { 0 } else { self.incoming_end.min(awaited) - 1 };
        self.receiver.expect_until(config, limit);
    }

    /// Data segments carry no ACK number. The piggybacked ACK is inferred from the script: a message
    /// acknowledges all that it waited for.
    #[inline(never)]
    fn take_carried_ack(
        &mut self,
        config: &Config,
        now: Instant,
        data: Segment,
        wire: &mut impl Wire,
    ) {
        let echo = Flags::RESENT.when(data.has(Flags::ANSWERS_RESENT));
        self.sender.on_ack(
            config,
            now,
            Segment::duplex(SegmentKind::Ack, self.incoming_ack, 0, echo),
            &[],
            wire,
        );
    }

    fn expect_message(&mut self, script: &Script) {
        let message = script.0[usize::from(1 - self.side)].get(self.log.arrived.len());
        (self.incoming_end, self.incoming_ack) =
            message.map_or((u32::MAX, 0), |message| (message.end, message.awaits));
    }

    /// Writes each message whose time has come, or sets the timer for its pause.
    #[inline(always)]
    pub fn play(&mut self, config: &Config, script: &Script, now: Instant, wire: &mut impl Wire) {
        while self.unwritten > 0
            && self.sender.unsent == 0
            && self.act_at == Instant::NEVER
            && self.receiver.in_order() >= self.awaits
            && self.is_open
        {
            match script.0[usize::from(self.side)][self.log.written.len()].pause {
                Span(0) => self.write(config, script, now, wire),
                pause => return self.act_at = (now + pause).min(Instant(u64::MAX - 1)),
            }
        }
    }

    #[inline(never)]
    fn write(&mut self, config: &Config, script: &Script, now: Instant, wire: &mut impl Wire) {
        let rest = &script.0[usize::from(self.side)][self.log.written.len()..];
        (self.act_at, self.unwritten) = (Instant::NEVER, self.unwritten - 1);
        self.awaits = rest.get(1).map_or(0, |next| next.awaits);
        self.receiver.expect_until(config, 0);
        self.log.written.push(now);
        let sent_before = self.sender.segments_sent();
        self.sender.echo = Flags::ANSWERS_RESENT.when(self.receiver.echoes_resent());
        self.sender.write(config, now, rest[0].bytes, wire);
        if self.sender.segments_sent() > sent_before {
            self.receiver.on_own_data(config, now, rest[0].awaits);
        }
    }

    #[inline(never)]
    fn on_handshake(
        &mut self,
        config: &Config,
        script: &Script,
        now: Instant,
        segment: Segment,
        wire: &mut impl Wire,
    ) {
        if segment.has_kind(SegmentKind::Syn) {
            if !self.is_open {
                self.answer(config, script, now, segment.number(), wire);
            }
            return;
        }
        if !std::mem::replace(&mut self.is_open, true) {
            // The timestamp says which SYN it answers.
            let answered = match self.side {
                0 => segment.number(),
                _ if segment.has_kind(SegmentKind::Ack) => segment.has(Flags::RESENT).into(),
                _ => UNKNOWN_SYN,
            };
            let is_to_first = answered == 0;
            let is_to_last = self.syn_count == 1 || answered + 1 == u32::from(self.syn_count);
            if is_to_first || is_to_last {
                self.sender
                    .rtt
                    .measure(&config.timeouts, now - self.syn_sent_at[usize::from(!is_to_first)]);
            }
            if self.syn_count > 2 {
                // RFC 6928, section 2.
                self.sender.window.cwnd = 1.0;
            }
            self.act_at = Instant::NEVER;
        }
        if segment.has_kind(SegmentKind::SynAck) {
            wire.send(
                self.bare_packet(SegmentKind::Ack)
                    .with(Flags::RESENT.when(segment.has(Flags::RESENT))),
            );
        }
    }

    /// Only a responder that speaks first needs a timer: otherwise the opener's covers every loss.
    fn answer(
        &mut self,
        config: &Config,
        script: &Script,
        now: Instant,
        echo: u32,
        wire: &mut impl Wire,
    ) {
        self.send_syn(config, now, echo.min(UNKNOWN_SYN), wire);
        if script.0[1].first().is_some_and(|message| message.awaits == 0) {
            self.act_at =
                now + config.timeouts.backed_off(config.timeouts.initial(), self.syn_count - 1);
        }
    }

    fn send_syn(&mut self, config: &Config, now: Instant, echo: u32, wire: &mut impl Wire) {
        let (kind, number) = if self.side == 0 {
            (SegmentKind::Syn, self.syn_count.into())
        } else {
            (SegmentKind::SynAck, echo)
        };
        self.syn_sent_at = [if self.syn_count == 0 { now } else { self.syn_sent_at[0] }, now];
        self.syn_count = self.syn_count.saturating_add(1);
        wire.send(Segment::duplex(
            kind,
            number,
            self.sender.limits.ack_size + SYN_OPTION_BYTES,
            Flags::ECT.when(config.feedback == EcnFeedback::Exact)
                | Flags::RESENT.when(self.syn_count > 1),
        ));
    }
}
