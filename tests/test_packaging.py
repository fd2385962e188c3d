import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path


def lend_compiled_kernels(project, site):
    """Save the wheel from compiling again. Numba accepts a kernel if its source has the same date."""
    for compiled in list(project.glob("erpflow/**/__pycache__/*.nb[ic]")):
        source = compiled.parents[1] / f"{compiled.name.partition('.')[0]}.py"
        copy = site / source.relative_to(project)
        if copy.exists():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, copy.parent / "__pycache__")


def test_a_wheel_runs_the_bundled_recipe_outside_the_checkout(tmp_path):
    project = Path(__file__).parents[1]
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=project, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    lend_compiled_kernels(project, tmp_path / "site")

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
