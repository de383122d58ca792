//! A scratch folder to run commands in, and readers for what they leave there.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Output;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, RecordBatch};
use arrow_cast::cast;
use arrow_schema::DataType;
use arrow_select::concat::concat_batches;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;
use tempfile::TempDir;

pub const TABLES: [&str; 4] = ["metrics", "flows", "series", "distributions"];

/// Two links, with long-lived flows beside those of a trace.
pub const NETWORK: &str = r#"
seed = 7
[[link]]
from = "a"
to = "b"
capacity = "23.7Mbps"
delay = "1.3ms"
buffer = "400p"
queue = { kind = "red", min_th = 40, max_th = 160, w = 0.002 }
[[link]]
from = "b"
to = "c"
capacity = "31.1Mbps"
delay = "2ms"
[[group]]
name = "web"
from = "a"
to = "c"
rtt = "60ms"
default = true
[[group]]
name = "bulk"
from = "b"
to = "c"
rtt = "90ms"
long_lived = [{ count = 10, spread = "1s" }]
"#;

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `net.toml`, and ten seconds of traffic for it in `trace.pcap`.
    pub fn with_network() -> Self {
        let sandbox = Self::new();
        sandbox.write("net.toml", NETWORK);
        sandbox.run("generate --capacity 20Mbps --duration 10s --rtt 20ms..80ms --sizes lognormal:mean=20kB -o trace.pcap");
        sandbox
    }

    /// With `flows.parquet`: two minutes at 60% of 50 Mb/s, and in them a surge from 60 s to 66 s.
    pub fn with_surge() -> Self {
        Self::with_surge_of(0.8, 6)
    }

    pub fn with_surge_of(load: f64, seconds: u32) -> Self {
        let sandbox = Self::new();
        let traffic = "--capacity 50Mbps --rtt 40ms..160ms --sizes lognormal:mean=20kB";
        sandbox.run(&format!("generate {traffic} --load 0.6 --duration 120s -o usual.parquet"));
        sandbox.run(&format!(
            "generate {traffic} --load {load} --duration {seconds}s --seed 2 -o surge.parquet"
        ));
        let mut text = String::from("start,bytes,rtt\n");
        for (name, from) in [("usual.parquet", 0.0), ("surge.parquet", 60.0)] {
            let table = sandbox.table(name);
            let [starts, sizes, rtts] =
                ["start", "bytes", "rtt"].map(|column| table.numbers(column));
            for ((start, bytes), rtt) in starts.iter().zip(sizes).zip(rtts) {
                text += &format!("{},{},{}\n", from + start.unwrap(), bytes.unwrap(), rtt.unwrap());
            }
        }
        sandbox.write("flows.csv", text);
        sandbox.run("ingest flows.csv -o flows.parquet");
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names in a folder, in order.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let names = fs::read_dir(self.path(folder))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// Arguments are split at spaces. `@` stands for the project's folder.
    pub fn attempt(&self, arguments: &str, input: Vec<u8>) -> Output {
        self.execute(
            arguments.split(' ').map(|argument| argument.replace('@', env!("CARGO_MANIFEST_DIR"))),
            input,
        )
    }

    pub fn execute(&self, arguments: impl Iterator<Item = String>, input: Vec<u8>) -> Output {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_shrink"));
        command.args(arguments).current_dir(self.0.path()).write_stdin(input).output().unwrap()
    }

    /// A script for `sh`, with `shrink` and the sandbox's `bin/` on its path, and `tmp/` for temporary files.
    #[cfg(unix)]
    pub fn shell(&self, script: &str) -> std::process::Command {
        let programs = Path::new(env!("CARGO_BIN_EXE_shrink")).parent().unwrap();
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let path = [self.path("bin"), programs.into()]
            .into_iter()
            .chain(std::env::split_paths(&inherited));
        fs::create_dir_all(self.path("tmp")).unwrap();
        let mut shell = std::process::Command::new("sh");
        shell.args(["-ec", script]).current_dir(self.0.path());
        shell.env("PATH", std::env::join_paths(path).unwrap()).env("TMPDIR", self.path("tmp"));
        shell
    }

    /// Every file and folder, with its bytes.
    pub fn contents(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        contents(self.0.path())
    }

    /// Copies a folder of the project into the sandbox.
    pub fn copy_in(&self, folder: &str, to: &str) {
        let from = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
        for (name, bytes) in
            contents(&from).into_iter().filter(|(name, _)| from.join(name).is_file())
        {
            self.write(Path::new(to).join(name).to_str().unwrap(), bytes);
        }
    }

    /// Runs commands joined by ` | `, and returns what the last one prints.
    pub fn pipe(&self, commands: &str) -> Vec<u8> {
        commands.split(" | ").fold(Vec::new(), |input, arguments| {
            let output = self.attempt(arguments, input);
            assert!(
                output.status.success(),
                "shrink {arguments}\n{}",
                String::from_utf8_lossy(&output.stderr)
            );
            output.stdout
        })
    }

    pub fn run(&self, commands: &str) -> String {
        String::from_utf8(self.pipe(commands)).unwrap()
    }

    /// What a command that must fail says.
    pub fn refusal(&self, arguments: &str) -> String {
        let output = self.attempt(arguments, Vec::new());
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "shrink {arguments}: {}",
            output.status
        );
        String::from_utf8(output.stderr).unwrap()
    }

    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    pub fn table(&self, name: &str) -> Table {
        Table::read(&self.path(name))
    }

    /// The value of a metric in a result folder.
    pub fn metric(&self, folder: &str, name: &str, metric: &str) -> f64 {
        self.table(&format!("{folder}/metrics.parquet")).of(name, metric, "value")[0].unwrap()
    }

    /// The completion times in a result folder, in order of the flows' numbers.
    pub fn fcts(&self, folder: &str) -> Vec<Option<f64>> {
        let flows = self.table(&format!("{folder}/flows.parquet"));
        let mut rows: Vec<_> =
            flows.numbers("flow").into_iter().zip(flows.numbers("fct")).collect();
        rows.sort_by_key(|(flow, _)| flow.map(|flow| flow as u64));
        rows.into_iter().map(|(_, fct)| fct).collect()
    }

    #[track_caller]
    pub fn assert_fcts(&self, folder: &str, expected: &[f64]) {
        let fcts = self.fcts(folder);
        assert_eq!(fcts.len(), expected.len());
        fcts.into_iter()
            .zip(expected)
            .for_each(|(fct, &expected)| assert_near(fct.unwrap(), expected, 1e-6));
    }

    /// Its `low`, `value` and `high`.
    pub fn estimate(&self, folder: &str, name: &str, metric: &str) -> [f64; 3] {
        let metrics = self.table(&format!("{folder}/metrics.parquet"));
        ["low", "value", "high"].map(|column| metrics.of(name, metric, column)[0].unwrap())
    }

    /// The error bar in `folder` holds the value in `truth`.
    #[track_caller]
    pub fn assert_covers(&self, folder: &str, truth: &str, name: &str, metric: &str) {
        let ([low, _, high], right) =
            (self.estimate(folder, name, metric), self.metric(truth, name, metric));
        assert!(low <= right && right <= high, "{name}.{metric} is {right}, not {low} to {high}");
    }

    pub fn have_same_tables(&self, one: &str, other: &str) -> bool {
        TABLES.iter().all(|table| {
            let [one, other] =
                [one, other].map(|folder| self.table(&format!("{folder}/{table}.parquet")).0);
            one.num_rows() > 0 && one.columns() == other.columns()
        })
    }
}

/// By their paths within `root`.
pub fn contents(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut found, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let bytes = if path.is_file() { fs::read(&path).unwrap() } else { Vec::new() };
            found.insert(path.strip_prefix(root).unwrap().to_owned(), bytes);
            folders.extend(path.is_dir().then_some(path));
        }
    }
    found
}

pub struct Table(pub RecordBatch);

impl Table {
    fn read(path: &Path) -> Self {
        let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
        let schema = builder.schema().clone();
        let batches: Vec<_> = builder.build().unwrap().map(Result::unwrap).collect();
        Self(concat_batches(&schema, &batches).unwrap())
    }

    pub fn numbers(&self, column: &str) -> Vec<Option<f64>> {
        cast(&self.0[column], &DataType::Float64)
            .unwrap()
            .as_primitive::<Float64Type>()
            .iter()
            .collect()
    }

    pub fn sum(&self, column: &str) -> f64 {
        self.numbers(column).into_iter().flatten().sum()
    }

    pub fn texts(&self, column: &str) -> Vec<&str> {
        let column = self.0[column].as_string::<i32>();
        (0..column.len()).map(|row| column.value(row)).collect()
    }

    /// A column, in the rows with this `name` and `metric`.
    pub fn of(&self, name: &str, metric: &str, column: &str) -> Vec<Option<f64>> {
        let keys = self.texts("name").into_iter().zip(self.texts("metric"));
        keys.zip(self.numbers(column))
            .filter(|(key, _)| *key == (name, metric))
            .map(|(_, value)| value)
            .collect()
    }
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, relative: f64) {
    assert!(
        (value - expected).abs() <= relative * expected.abs(),
        "{value} is not within {relative} of {expected}"
    );
}

pub fn warning_codes(summary: &Value) -> Vec<&str> {
    summary["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning["code"].as_str().unwrap())
        .collect()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}
