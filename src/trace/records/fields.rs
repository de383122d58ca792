//! The information elements that matter here (RFC 7012 and IANA's registry).

use crate::trace::capture::link_type;

/// The enterprise under which RFC 5103 repeats each element for the other direction.
const REVERSE: u32 = 29305;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    SourceV4,
    DestinationV4,
    SourceV6,
    DestinationV6,
    SourcePort,
    DestinationPort,
    UdpSourcePort,
    UdpDestinationPort,
    TcpSourcePort,
    TcpDestinationPort,
    Protocol,
    Flags,
    ReverseFlags,
    Bytes,
    Packets,
    ReverseBytes,
    ReversePackets,
    InitiatorBytes,
    InitiatorPackets,
    ResponderBytes,
    ResponderPackets,
    TotalBytes,
    TotalPackets,
    ReverseTotalBytes,
    ReverseTotalPackets,
    StartUptime,
    EndUptime,
    StartSeconds,
    EndSeconds,
    StartMilliseconds,
    EndMilliseconds,
    StartNtp,
    EndNtp,
    StartMicrosecondsAgo,
    EndMicrosecondsAgo,
    ReverseStartUptime,
    ReverseEndUptime,
    ReverseStartSeconds,
    ReverseEndSeconds,
    ReverseStartMilliseconds,
    ReverseEndMilliseconds,
    ReverseStartNtp,
    ReverseEndNtp,
    ReverseStartMicrosecondsAgo,
    ReverseEndMicrosecondsAgo,
    DurationMilliseconds,
    DurationMicroseconds,
    ObservedMilliseconds,
    BootMilliseconds,
    Input,
    Output,
    Direction,
    BiflowDirection,
    FirewallEvent,
    Sampler,
    SamplingInterval,
    PacketInterval,
    PacketSpace,
    TimeInterval,
    TimeSpace,
    Probability,
    SamplingSize,
    SamplingPopulation,
    PostBytes,
    PostPackets,
    NatSourceV4,
    NatDestinationV4,
    NatDestinationPort,
    ExtendedEvent,
    TemplateId,
    ForwardingStatus,
    FrameBytes,
}

pub(super) const FIELDS: usize = Field::FrameBytes as usize + 1;
const _: () = assert!(FIELDS <= u128::BITS as usize, "each field needs a bit");

impl Field {
    pub fn of(enterprise: u32, number: u16) -> Option<Self> {
        Some(match (enterprise, number) {
            (0, 1) => Self::Bytes,
            (0, 2) => Self::Packets,
            (0, 4) => Self::Protocol,
            (0, 6) => Self::Flags,
            (0, 7) => Self::SourcePort,
            (0, 8) => Self::SourceV4,
            (0, 10) => Self::Input,
            (0, 14) => Self::Output,
            (0, 48 | 302) => Self::Sampler,
            (0, 61) => Self::Direction,
            (0, 233 | 40005) => Self::FirewallEvent,
            (0, 11) => Self::DestinationPort,
            (0, 12) => Self::DestinationV4,
            (0, 21) => Self::EndUptime,
            (0, 22) => Self::StartUptime,
            (0, 23) => Self::PostBytes,
            (0, 24) => Self::PostPackets,
            (0, 27) => Self::SourceV6,
            (0, 28) => Self::DestinationV6,
            (0, 34 | 50) => Self::SamplingInterval,
            (0, 85) => Self::TotalBytes,
            (0, 86) => Self::TotalPackets,
            (0, 89) => Self::ForwardingStatus,
            (0, 145) => Self::TemplateId,
            (0, 150) => Self::StartSeconds,
            (0, 151) => Self::EndSeconds,
            (0, 152) => Self::StartMilliseconds,
            (0, 153) => Self::EndMilliseconds,
            (0, 154 | 156) => Self::StartNtp,
            (0, 155 | 157) => Self::EndNtp,
            (0, 158) => Self::StartMicrosecondsAgo,
            (0, 159) => Self::EndMicrosecondsAgo,
            (0, 160) => Self::BootMilliseconds,
            (0, 161) => Self::DurationMilliseconds,
            (0, 162) => Self::DurationMicroseconds,
            (0, 180) => Self::UdpSourcePort,
            (0, 181) => Self::UdpDestinationPort,
            (0, 182) => Self::TcpSourcePort,
            (0, 183) => Self::TcpDestinationPort,
            (0, 225 | 40001) => Self::NatSourceV4,
            (0, 226 | 40002) => Self::NatDestinationV4,
            (0, 228 | 40004) => Self::NatDestinationPort,
            (0, 231) => Self::InitiatorBytes,
            (0, 232) => Self::ResponderBytes,
            (0, 239) => Self::BiflowDirection,
            (0, 298) => Self::InitiatorPackets,
            (0, 299) => Self::ResponderPackets,
            (0, 305) => Self::PacketInterval,
            (0, 306) => Self::PacketSpace,
            (0, 307) => Self::TimeInterval,
            (0, 308) => Self::TimeSpace,
            (0, 309) => Self::SamplingSize,
            (0, 310) => Self::SamplingPopulation,
            (0, 311) => Self::Probability,
            (0, 312) => Self::FrameBytes,
            (0, 323) => Self::ObservedMilliseconds,
            (0, 33002) => Self::ExtendedEvent,
            (REVERSE, 1) => Self::ReverseBytes,
            (REVERSE, 2) => Self::ReversePackets,
            (REVERSE, 6) => Self::ReverseFlags,
            (REVERSE, 21) => Self::ReverseEndUptime,
            (REVERSE, 22) => Self::ReverseStartUptime,
            (REVERSE, 85) => Self::ReverseTotalBytes,
            (REVERSE, 86) => Self::ReverseTotalPackets,
            (REVERSE, 150) => Self::ReverseStartSeconds,
            (REVERSE, 151) => Self::ReverseEndSeconds,
            (REVERSE, 152) => Self::ReverseStartMilliseconds,
            (REVERSE, 153) => Self::ReverseEndMilliseconds,
            (REVERSE, 154 | 156) => Self::ReverseStartNtp,
            (REVERSE, 155 | 157) => Self::ReverseEndNtp,
            (REVERSE, 158) => Self::ReverseStartMicrosecondsAgo,
            (REVERSE, 159) => Self::ReverseEndMicrosecondsAgo,
            _ => return None,
        })
    }

    /// Whether it may as well describe a selection of flows (RFC 7014) as one of packets.
    pub fn is_of_any_selection(self) -> bool {
        matches!(self, Self::SamplingSize | Self::SamplingPopulation | Self::Probability)
    }

    /// Numbers may be sent in fewer bytes than their type has. Any other width means something else.
    pub fn fits(self, length: u16) -> bool {
        match self {
            Self::SourceV4 | Self::DestinationV4 | Self::NatSourceV4 | Self::NatDestinationV4 => {
                length == 4
            }
            Self::SourceV6 | Self::DestinationV6 => length == 16,
            Self::Probability => length == 4 || length == 8,
            _ => (1..=8).contains(&length),
        }
    }
}

/// `flowSelectorAlgorithm`, and the runs of flows or of time that it takes and leaves.
pub(super) fn selects_flows(element: (u32, u16)) -> bool {
    matches!(element, (0, 390 | 396..=399))
}

/// The link type of an element that holds the head of a sampled packet (RFC 5477, RFC 7133).
pub(super) fn section_link_type(element: (u32, u16)) -> Option<u16> {
    match element {
        (0, 313) => Some(link_type::RAW),
        (0, 104 | 315) => Some(link_type::ETHERNET),
        _ => None,
    }
}

/// A set of fields, as one number.
pub(super) const fn bits<const N: usize>(fields: [Field; N]) -> u128 {
    let (mut bits, mut index) = (0, 0);
    while index < N {
        bits |= 1 << fields[index] as u8;
        index += 1;
    }
    bits
}
