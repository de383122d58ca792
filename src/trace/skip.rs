//! The reasons for which a part of the input is left out.

macro_rules! reasons {
    ($($variant:ident $(($detail:ty))?: $name:literal, $loses_traffic:literal, $text:literal;)*) => {
        /// Why part of the input is not in the flow table.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Skip { $($variant $(($detail))?),* }

        impl Skip {
            /// A name that stays the same between releases.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant { .. } => $name),* }
            }

            pub fn description(self) -> &'static str {
                match self { $(Self::$variant { .. } => $text),* }
            }

            /// Whether traffic that a replay should have carried may be missing for it.
            pub(super) fn loses_traffic(self) -> bool {
                match self { $(Self::$variant { .. } => $loses_traffic),* }
            }
        }
    };
}

reasons! {
    UnknownFile: "unknown_files", true, "files in a folder that are not traces";
    OtherLog: "other_logs", false, "Zeek's other logs";
    WorkFolder: "work_folders", false, "folders of results or of unfinished work, such as _temporary";
    RepeatedFile: "repeated_files", false, "files whose flows another input has too";
    UnknownSection: "unknown_sections", true, "pcapng sections of a version that shrink does not read";
    NotIp: "not_ip", false, "frames that are not IP";
    UnknownLinkType(u16): "unknown_link_type", true, "frames of a link type that shrink does not read";
    UnknownSampledHeader: "unknown_sampled_headers", true, "sFlow samples of a header that shrink does not read";
    Encrypted: "encrypted_frames", true, "encrypted 802.11 frames";
    MalformedPacket: "malformed_packets", true, "packets whose headers are cut short or malformed";
    TooDeep: "nested_too_deep", true, "packets inside more than 16 tags, labels or tunnels";
    LaterFragment: "later_fragments", false, "later fragments, whose payload is known from the first or from ACKs";
    Duplicate: "duplicate_datagrams", false, "packets that were captured twice";
    UndatedPacket: "undated_packets", true, "packets stored without a time";
    EmptyConnection: "empty_connections", false, "TCP connections with neither payload nor handshake";
    NotAnExport: "not_exports", false, "packets that are not flow exports";
    MalformedExport: "malformed_exports", true, "export messages or records that are cut short or malformed";
    SetWithoutTemplate: "sets_without_template", true, "sets of records whose template did not come in time";
    DroppedSample: "dropped_samples", false, "samples that an sFlow agent dropped, whose load is restored";
    LostRow: "lost_rows", true, "rows that say that records were lost";
    NotTraffic: "not_traffic", false, "rows that the profile skips";
    EmptyRecord: "empty_records", false, "flow records that count no bytes";
    OtherExporter: "other_exporters", false, "records of other exporters or interfaces";
    SeenTwice: "seen_twice", false, "records of traffic that other records count";
    Hairpin: "hairpin", false, "records that leave by the interface that they came in by";
    Dropped: "dropped_by_router", false, "records of packets that the router dropped before they reached the link";
    OtherLink: "other_links", false, "records that do not cross the exporter's main link";
    Local: "both_ends_inside", false, "flows and records with both ends inside";
    SampledControl: "sampled_control_packets", false, "connections of which only packets without payload were sampled";
    NotARequest: "not_requests", true, "lines of an access log that are not requests";
    NotARow: "not_rows", false, "titles, comments, totals and repeated headers";
    Filtered: "filtered_out", false, "flows that the filters leave out";
    OutsideWindow: "outside_window", false, "flows outside --from and --to";
}
