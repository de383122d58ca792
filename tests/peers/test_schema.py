"""A validator of JSON Schema accepts every scenario that shrink ships or writes, and refuses mistakes."""

import json
import tomllib

import jsonschema
import pytest
from common import ROOT, shrink


@pytest.fixture
def schema(tmp_path):
    shrink("init", "--schema", "-o", tmp_path / "schema.json")
    return json.loads((tmp_path / "schema.json").read_text())


def test_scenarios_are_valid(tmp_path, schema):
    for template in ("dumbbell", "parking-lot", "fat-tree"):
        shrink("init", "--template", template, "-o", tmp_path / f"{template}.toml")
    shrink("init", ROOT / "traces/web.pcap.zst", "-o", tmp_path / "trace.toml")
    for queue in ("red", "pi", "pie", "codel", "fq_codel", "step"):
        flags = ["--queue", queue, "--alpha", 0.5, "-o", tmp_path / f"{queue}.toml"]
        shrink("scale", ROOT / "scenarios/backup-path.toml", *flags)
    shrink("scale", ROOT / "scenarios/mesonet.toml", "--alpha", 0.5, "-o", tmp_path / "mesonet.toml")
    for path in [*tmp_path.glob("*.toml"), *ROOT.glob("scenarios/*.toml")]:
        jsonschema.validate(tomllib.loads(path.read_text()), schema)


@pytest.mark.parametrize("mistake", ['capcity = "1Gbps"', 'delay = "1Gbps"', 'queue = { kind = "codel", min_th = 5 }'])
def test_mistakes_are_not(mistake, schema):
    text = (ROOT / "scenarios/backup-path.toml").read_text() + f'[[link]]\nfrom = "a"\nto = "b"\n{mistake}'
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(text), schema)
