"""The first command that a user runs is quiet."""

import os
import subprocess
import sys

import matplotlib
import pytest

from scrmodels.compat import PYMC6


@pytest.mark.skipif(PYMC6 or sys.platform != "linux", reason="ArviZ 0's notice, and Linux's cache")
def test_arvizs_daily_notice_is_not_shown(tmp_path):
    def errors(first, cache):
        # In an empty cache, ArviZ finds no record of having given the notice today.
        fresh = {"XDG_CACHE_HOME": str(cache), "MPLCONFIGDIR": matplotlib.get_cachedir()}
        command = [sys.executable, "-c", f"{first}; import arviz"]
        options = {"capture_output": True, "text": True, "check": True}
        return subprocess.run(command, env=os.environ | fresh, **options).stderr

    assert "FutureWarning" in errors("pass", tmp_path / "plain")
    # This map is refused, which spares the fit.
    demo = f"from scrmodels.cli import main; main(['demo', '--map', '{tmp_path}/map.docx'])"
    assert "Warning" not in errors(demo, tmp_path / "demo")
