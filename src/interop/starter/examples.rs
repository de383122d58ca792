//! The files of `scenarios/` and `traces/`, built in for those who have no clone.

/// How a scenario names a trace in a clone.
const TRACES_FOLDER: &str = "../traces/";

macro_rules! built_in {
    ($include:ident, $folder:literal, $ending:literal: $($name:literal),* $(,)?) => {
        &[$(($name, $include!(concat!("../../../", $folder, "/", $name, $ending)))),*]
    };
}

const SCENARIOS: &[(&str, &str)] = built_in!(include_str, "scenarios", ".toml":
    "web",
    "backup-path",
    "isp-large",
    "long-flows-100Mbps",
    "long-flows-500Mbps",
    "long-flows-50Mbps",
    "long-flows-pi",
    "mesonet",
    "mesonet-experiment-1",
    "mesonet-experiment-2",
    "million-nodes",
    "netflow",
    "server-farm",
    "seven-routers",
    "short-flows-droptail",
    "short-flows-red",
    "tree-16",
);
const TRACES: &[(&str, &[u8])] = built_in!(include_bytes, "traces", "":
    "netflow/20260921-1413.ipfix.zst",
    "netflow/20260921-1414.ipfix.zst",
    "netflow/20260921-1415.ipfix.zst",
    "seven-routers-web.parquet",
    "short-flows.parquet",
    "web.pcap.zst",
);

#[derive(Clone, Copy)]
pub(crate) struct Example {
    pub name: &'static str,
    text: &'static str,
}

impl Example {
    pub fn all() -> impl Iterator<Item = Self> {
        SCENARIOS.iter().map(|&(name, text)| Self { name, text })
    }

    /// For a folder that holds its trace too.
    pub fn scenario(self) -> String {
        self.text.replace(TRACES_FOLDER, "")
    }

    /// The names and the contents of the files of its trace, which may be a folder.
    pub fn traces(self) -> impl Iterator<Item = (&'static str, &'static [u8])> {
        TRACES.iter().copied().filter(move |(path, _)| {
            let top = path.split_once('/').map_or(*path, |(folder, _)| folder);
            self.text.contains(&format!("{TRACES_FOLDER}{top}"))
        })
    }
}
