"""DuckDB and pandas read every output as it is, and shrink reads the tables that they write."""

import json

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from common import ROOT, shrink

COLUMNS = {
    "metrics": ["scope", "name", "metric", "value", "low", "high", "unit"],
    "flows": ["flow", "start", "bytes", "group", "fct"],
    "series": ["scope", "name", "metric", "time", "value"],
    "distributions": ["scope", "name", "metric", "low", "high", "value", "weight"],
    "errors": ["scope", "name", "metric", "source", "below", "above"],
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    link = ["--capacity", "100Mbps"]
    shrink("ingest", ROOT / "traces/web.pcap.zst", "-o", folder / "flows.parquet")
    shrink("sample", folder / "flows.parquet", "--alpha", 0.5, "-o", folder / "sample.parquet")
    shrink("generate", *link, "--duration", "1s", "-o", folder / "generated.parquet")
    shrink("scale", folder / "sample.parquet", *link, "-o", folder / "small.toml")
    shrink("replay", folder / "small.toml", "-o", folder / "replay")
    shrink("extrapolate", folder / "replay", "-o", folder / "extrapolate")
    shrink("predict", folder / "flows.parquet", *link, "--alpha", 0.5, "--replicas", 2, "-o", folder / "predict")
    return folder


def test_both_read_every_table_alike(outputs):
    paths = sorted(outputs.rglob("*.parquet"))
    assert len(paths) == 3 + 3 * len(COLUMNS)
    for path in paths:
        frame, relation = pd.read_parquet(path), duckdb.read_parquet(str(path))
        assert list(frame.columns) == relation.columns
        assert [tuple(row.values()) for row in pq.read_table(path).to_pylist()] == relation.fetchall()
        assert len(frame) == len(relation)
        # Only `extrapolate` adds the error bars.
        assert len(frame) > 0 or (path.parent.name, path.stem) == ("replay", "errors")
        assert set(frame.columns) >= set(COLUMNS[path.stem] if path.parent != outputs else ["start", "bytes"])
        metadata = pq.read_metadata(path).metadata
        assert metadata[b"shrink.format_version"] == b"1" and json.loads(metadata[b"shrink.inputs"])


def test_duckdb_reads_the_run_record(outputs):
    record = duckdb.read_json(str(outputs / "predict/run.json"))
    assert record.project("alpha, law, replicas").fetchall() == [(0.5, "thin", 2)]


def test_a_table_from_pandas_is_a_flow_table(tmp_path):
    frame = pd.DataFrame(
        {
            "start": pd.to_datetime(["2024-01-01 00:00:02.5", "2024-01-01 00:00:01.0"]),
            "bytes": [10, 20],
            "rtt": [0.1, None],
            "protocol": ["UDP", "tcp"],
            "group": pd.Categorical(["b", "a"]),
        }
    )
    frame.to_parquet(tmp_path / "mine.parquet")
    shrink("ingest", tmp_path / "mine.parquet", "-o", tmp_path / "flows.parquet")
    rows = duckdb.read_parquet(str(tmp_path / "flows.parquet")).project('flow, start, bytes, rtt, protocol, "group"')
    assert rows.fetchall() == [(1, 0.0, 20, None, 6, "a"), (0, 1.5, 10, 0.1, 17, "b")]


def test_an_edited_table_is_summed_up_and_sorted_afresh(outputs, tmp_path):
    table = pq.read_table(outputs / "flows.parquet")
    pq.write_table(table.take([30, 20, 10]), tmp_path / "edited.parquet")
    summary = shrink("ingest", tmp_path / "edited.parquet", "-o", tmp_path / "flows.parquet")
    assert summary["flows"] == 3
    assert list(pd.read_parquet(tmp_path / "flows.parquet")["flow"]) == [10, 20, 30]


def stream_of(table, path, **options):
    with pa.ipc.new_stream(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return path


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_a_compressed_stream_with_a_dictionary_of_durations(tmp_path, compression):
    durations = pa.array([1500], pa.duration("ms")).dictionary_encode()
    table = pa.table({"start": [0.0], "bytes": [10], "duration": durations})
    shrink("ingest", stream_of(table, tmp_path / "in", compression=compression), "-o", tmp_path / "flows.parquet")
    assert list(pd.read_parquet(tmp_path / "flows.parquet")["duration"]) == [1.5]


def test_an_edited_stream_must_drop_its_metadata(outputs, tmp_path):
    edited = pq.read_table(outputs / "flows.parquet").slice(0, 10)
    with pytest.raises(SystemExit, match="has 10 rows, but its metadata describes 2396"):
        shrink("ingest", stream_of(edited, tmp_path / "stale"), "-o", tmp_path / "flows.parquet")
    assert shrink("inspect", stream_of(edited.replace_schema_metadata(), tmp_path / "bare"))["flows"] == 10


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    path, size = tmp_path / "flipped.parquet", 0x01020304
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.table({"start": [1.0], "bytes": [size]}), path, write_page_checksum=True, **plain)
    path.write_bytes(path.read_bytes().replace(size.to_bytes(8, "little"), (size + 1).to_bytes(8, "little")))
    with pytest.raises(SystemExit, match="checksum"):
        shrink("inspect", path)


def test_a_column_that_is_only_in_the_names_of_folders_is_read(tmp_path):
    table = pa.table({"start": [0.0, 1.0], "bytes": [10, 20], "protocol": [6, 17], "site": ["a", "b"]})
    for column in ["protocol", "site"]:
        pq.write_to_dataset(table, tmp_path / column, partition_cols=[column])
    assert shrink("inspect", tmp_path / "site")["flows"] == 2
    shrink("ingest", tmp_path / "protocol", "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["protocol"].to_pylist() == [6, 17]


def test_a_partition_is_noticed_whatever_its_files_are_called(tmp_path):
    table = pa.table({"start": [0.0], "bytes": [10], "protocol": [17]})
    pq.write_to_dataset(table, tmp_path / "parts", partition_cols=["protocol"], basename_template="{i}")
    shrink("ingest", tmp_path / "parts", "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["protocol"].to_pylist() == [17]


def test_the_summary_files_of_a_dataset_are_passed_over(tmp_path):
    table, footers = pa.table({"start": [0.0, 1.0], "bytes": [10, 20]}), []
    pq.write_to_dataset(table, tmp_path, metadata_collector=footers)
    pq.write_metadata(table.schema, tmp_path / "_metadata", metadata_collector=footers)
    assert shrink("inspect", tmp_path)["flows"] == 2


def test_two_streams_end_to_end_are_refused(tmp_path):
    stream = stream_of(pa.table({"start": [0.0], "bytes": [10]}), tmp_path / "in")
    stream.write_bytes(2 * stream.read_bytes())
    with pytest.raises(SystemExit, match="goes on after"):
        shrink("inspect", stream)


def ingested(table, folder):
    pq.write_table(table, folder / "in.parquet")
    summary = shrink("ingest", folder / "in.parquet", "-o", folder / "out.parquet")
    return summary, pq.read_table(folder / "out.parquet")


def test_dates_put_into_one_of_our_tables_are_not_moved_by_its_origin(outputs, tmp_path):
    ours = pq.read_table(outputs / "flows.parquet").slice(0, 1)
    _, table = ingested(ours.set_column(1, "start", pa.array([1_700_000_000], pa.timestamp("s"))), tmp_path)
    assert json.loads(table.schema.metadata[b"shrink.header"])["trace"]["origin_unix_ns"] == 1_700_000_000 * 10**9


def test_a_missing_group_and_a_foreign_key_do_no_harm(tmp_path):
    columns = {"start": [0.0], "bytes": [10], "group": [float("nan")], "flow": pa.array([b"\xff" * 16], pa.binary(16))}
    assert ingested(pa.table(columns), tmp_path)[1]["group"].to_pylist() == [None]


def test_times_that_are_not_in_seconds_do_not_pass_unnoticed(tmp_path):
    summary, _ = ingested(pa.table({"start": [0.0], "bytes": [10], "rtt": [20_000]}), tmp_path)
    assert [warning["code"] for warning in summary["warnings"]] == ["long-round-trips"]
    _, table = ingested(pa.table({"start": [0.0], "bytes": [10], "rtt (ms)": [2]}), tmp_path)
    assert table["rtt"].to_pylist() == [0.002]


def test_brackets_that_scale_nothing_are_read(tmp_path):
    path = tmp_path / "in.parquet"
    pq.write_table(pa.table({"Start (UTC)": pa.array([10**9], pa.timestamp("s")), "sum(size)": [10]}), path)
    assert shrink("inspect", path, "--column", "start=Start (UTC)", "--column", "bytes=sum(size)")["flows"] == 1
