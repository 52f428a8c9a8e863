"""The Dockerfile's lint, and the promises that the image and the Compose file make."""

import re
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import yaml

from tests.emulation import require

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "docker" / "Dockerfile"
SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]


def test_hadolint_passes():
    found = shutil.which("hadolint", path=sysconfig.get_path("scripts")) or shutil.which("hadolint")
    done = subprocess.run([require(found, "hadolint"), DOCKERFILE], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_each_service_builds_a_stage_that_is_not_root_and_reserves_the_gpu():
    stages = dict(re.findall(r"(?ms)^FROM \S+ AS (\w+)$(.*?)(?=^FROM|\Z)", DOCKERFILE.read_text()))
    assert list(stages)[-1] == SERVICES["gpurisk"]["build"]["target"]
    for service in SERVICES.values():
        assert re.findall(r"(?m)^USER (.*)", stages[service["build"]["target"]]) == ["1000"]
    for service in (SERVICES[name] for name in SERVICES.keys() - {"scheduler"}):
        (device,) = service["deploy"]["resources"]["reservations"]["devices"]
        assert (device["driver"], device["capabilities"]) == ("nvidia", ["gpu"])


def test_the_lab_is_on_loopback_and_keeps_its_token():
    assert SERVICES["lab"]["ports"] == ["127.0.0.1:8888:8888"]
    assert "command" not in SERVICES["lab"]
    assert not re.search(r"token\s*=|allow.root", DOCKERFILE.read_text(), re.IGNORECASE)


def test_the_cluster_is_opt_in_and_stays_on_its_own_network():
    for name in ("scheduler", "worker"):
        assert SERVICES[name]["profiles"] == ["cluster"]
        assert SERVICES[name]["entrypoint"][:2] == ["dask", name]
        assert not {"ports", "network_mode"} & SERVICES[name].keys()


def test_the_extras_that_the_image_installs_exist():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = re.findall(r"(?:gpurisk\[|ARG CUDA=)(\w+)", DOCKERFILE.read_text())
    assert len(wanted) == 3
    assert {*wanted, "cuda12"} <= set(project["optional-dependencies"])
