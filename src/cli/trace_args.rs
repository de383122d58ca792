//! The flags that say how to read a trace.

use super::Console;
use super::among::among;
use crate::base::error::Result;
use crate::trace::TraceOptions;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading traces")]
pub(super) struct TraceArgs {
    /// Begin at this time into the trace, such as 10min, or at this date
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// End at this time into the trace, or at this date
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Keep only flows with an end in one of these prefixes
    #[arg(long, value_name = "PREFIX", value_delimiter = ',')]
    prefix: Vec<String>,
    /// Keep only flows with one of these ports, or ranges such as 8000-8080
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    port: Vec<String>,
    /// Keep only flows of these protocols, such as tcp
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    protocol: Vec<String>,
    /// The prefixes on one side of the link; flows within them are left out [default: sides from MAC addresses or interfaces]
    #[arg(long, value_name = "PREFIX", value_delimiter = ',')]
    inside: Vec<String>,
    /// The exporters whose records to read; several, or `all`, are joined
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    exporter: Vec<String>,
    /// Keep only records that enter or leave by these interfaces: N, a name, ADDRESS/N, or `all`
    #[arg(long, value_name = "N", value_delimiter = ',')]
    interface: Vec<String>,
    /// The exporter counted one packet in N [default: what it says]
    #[arg(long, value_name = "N")]
    sampling_rate: Option<String>,
    /// A short capture or an unsampled table of the same link, for the sizes and round trips that the trace does not show
    #[arg(long, value_name = "TRACE")]
    prior: Option<String>,
    /// Whether to make up for exports that never reached the collector [default: restore, up to half]
    #[arg(long, value_parser = among::<String>(["restore", "ignore"]), value_name = "WHAT")]
    lost_exports: Option<String>,
    /// Predict from the rest, however many packets or records cannot be read [default: up to a tenth]
    #[arg(long, value_parser = among::<String>(["ignore"]), value_name = "WHAT")]
    unread: Option<String>,
    /// Read the packets inside only these tunnels [default: all]
    #[arg(long, value_parser = among::<String>(TraceOptions::tunnel_names()), value_name = "TUNNEL", value_delimiter = ',')]
    decapsulate: Vec<String>,
    /// The silence that ends a flow: a time, or off [default: 60s]
    #[arg(long, value_name = "TIME")]
    idle_timeout: Option<String>,
    /// What a collector's table means: a name, or a TOML file [default: told from its header]
    #[arg(long, value_parser = among::<String>(TraceOptions::profile_names()), value_name = "NAME|FILE", conflicts_with = "column")]
    profile: Option<String>,
    /// Another name for a table's column, as in bytes=octets; may be repeated
    #[arg(long, value_name = "OURS=THEIRS")]
    column: Vec<String>,
    /// A table's decimal mark, where its numbers do not show it
    #[arg(long, value_parser = among::<String>(["point", "comma"]), value_name = "MARK")]
    decimal: Option<String>,
    /// The order of a table's dates, where they do not show it
    #[arg(long, value_parser = among::<String>(["dmy", "mdy"]), value_name = "ORDER")]
    date_order: Option<String>,
    /// What the files hold [default: told from their bytes]
    #[arg(long, value_parser = among::<String>(TraceOptions::format_names()), value_name = "KIND")]
    format: Option<String>,
    /// Fail on a file that is cut off, and do not just warn
    #[arg(long)]
    strict: bool,
}

impl TraceArgs {
    pub fn into_options(self, console: &Console) -> Result<TraceOptions> {
        let Self {
            from,
            to,
            prefix,
            port,
            protocol,
            inside,
            exporter,
            interface,
            sampling_rate,
            prior,
            lost_exports,
            unread,
            profile,
            decapsulate,
            idle_timeout,
            column,
            decimal,
            date_order,
            format,
            strict,
        } = self;
        let single = [
            ("from", from),
            ("to", to),
            ("sampling-rate", sampling_rate),
            ("prior", prior),
            ("lost-exports", lost_exports),
            ("unread", unread),
            ("profile", profile),
            ("idle-timeout", idle_timeout),
            ("decimal", decimal),
            ("date-order", date_order),
            ("format", format),
            ("strict", Some(strict.to_string())),
        ];
        let repeated = [
            ("prefix", prefix),
            ("port", port),
            ("protocol", protocol),
            ("inside", inside),
            ("exporter", exporter),
            ("interface", interface),
            ("decapsulate", decapsulate),
            ("column", column),
        ];
        let mut options = TraceOptions::default();
        options.is_single_threaded = console.threads() == 1;
        for (name, values) in
            single.map(|(name, value)| (name, Vec::from_iter(value))).into_iter().chain(repeated)
        {
            options = values.iter().try_fold(options, |options, value| options.set(name, value))?;
        }
        Ok(options)
    }
}
