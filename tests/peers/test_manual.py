"""The guides whose commands need root or Python. `cargo test` runs the others."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from common import ROOT, SHRINK


@pytest.mark.parametrize("guide", ["testbed.md", "pipeline.md", "device.md", "application.md"])
def test_a_guide_runs_in_an_empty_folder(guide, tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guides" / guide).read_text(), re.DOTALL)
    interpreters = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    environment = os.environ | {"PATH": f"{Path(SHRINK).parent}:{os.environ['PATH']}"}
    assert len(blocks) > 3
    printed = ""
    for kind, block in blocks:
        if kind == "text":
            assert all(line in printed for line in block.splitlines()), printed
        else:
            command = [*interpreters[kind], block]
            printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
            assert printed
