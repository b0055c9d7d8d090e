"""The built wheel, unpacked away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.docs.test_examples import ROOT

PACKAGES = ("dsp_blocks", "hw", "flowgraphs")


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_without_writing_into_itself(tmp_path):
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))) as wheel:
        wheel.extractall(site := tmp_path / "site")

    def files(root):
        paths = [path for package in PACKAGES for path in (root / package).rglob("*") if path.is_file()]
        return {path.relative_to(root) for path in paths if path.suffix != ".pyc"}

    # Its kernels compile afresh, which takes a third less time unoptimised.
    script = "import sys, flowgraphs._cli as c; print(c.__file__, file=sys.stderr); sys.exit(c.main())"
    small = ["--antennas=5", "--users=2", "--subbands=3"]
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "--frames=2", "--estimator=mean", "--precoder=mr", "--json", *small],
        cwd=site,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": "", "NUMBA_OPT": "0"},
        capture_output=True,
        text=True,
    )
    assert str(site) in done.stderr and "this happens once" in done.stderr
    assert json.loads(done.stdout)["frames"]["received"] == 2
    assert files(site) == files(ROOT)
