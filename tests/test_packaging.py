import os
import subprocess
import sys
import zipfile
from pathlib import Path


def test_a_wheel_runs_the_bundled_recipe_outside_the_checkout(tmp_path):
    project = Path(__file__).parents[1]
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=project, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert python("-c", "import erpflow; print(erpflow.__file__)").startswith(str(tmp_path))
    python("-m", "erpflow", "run", "oddball", "-p", "subjects=6")
    assert "simulated" in (tmp_path / "reports/oddball/report.html").read_text(encoding="utf-8")
