"""What an installation gets, however it is made, and how it lives beside its user's own packages."""

import json
import os
import re
import subprocess
import sysconfig
import tomllib
import zipfile

import httpx
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from loadtest.deployments import Cluster
from loadtest.service import ROOT, running_service, status_of
from tests.deploy.installs import NO_PATH, Environment, build_wheel, compile_on_this_machine, copy_sources
from tests.programs import require

FULL, SLIM = (tomllib.loads((ROOT / name).read_text()) for name in ("pyproject.toml", "slim/pyproject.toml"))
SLIM_REDIS = [*SLIM["project"]["dependencies"], *SLIM["project"]["optional-dependencies"]["redis"]]
# Prints whether the values are right, and whether it did without numba and the service's packages.
READ = """
import redis, sys
from multiget.redis import Reader
values = {f"key:{number}": b"%d" % number * number for number in range(50)}
with redis.RedisCluster.from_url(sys.argv[1]) as client, Reader(client) as reader:
    assert reader.wait_until_ready(600)
    print(reader.mget([*values, "absent"]) == [*values.values(), None], end=" ")
print(not sys.modules.keys() & {"numba", "llvmlite", "scipy", "pydantic", "fastapi", "typer", "prometheus_client"})
"""
RING = {"kind": "ring", "servers": ["a", "b"], "replication": 2}
OLD_PROGRAM = f"""
import pickle
import app.client
import solvers
from app.client import LocalClient
from app.errors import InvalidError, MultigetError
from app.limits import Limits
from app.models import Opset
from app.placement.readers import read_topology

client = LocalClient(read_topology(b'{json.dumps(RING)}'), limits=pickle.loads(pickle.dumps(Limits(keys=9))))
print(client.partition(["x", "y", "z"], costs=[2, 1, 1])["makespan"], solvers.solve([[0, 1], [0]], [3, 4]).makespan)
try:
    client.partition(["x"], costs=[-1])
except MultigetError as error:
    print(type(error) is InvalidError)

import multiget.solvers
print(solvers is multiget.solvers, app.client.Client is multiget.Client)
"""
# No module is loaded twice, however deep it lies, and none is renamed.
SAME_MODULES = """
import sys
import app.client.remote, app.errors, app.http, app.limits, app.placement.readers.recognise
from importlib.util import find_spec
old = [name for name in sys.modules if name.partition(".")[0] == "app"]
assert len(old) > 7 and all(sys.modules[name].__spec__.name == "multiget" + name[3:] for name in old), old
assert all(sys.modules[name] is sys.modules["multiget" + name[3:]] for name in old)
assert find_spec("app.main") is None
"""
THEIR_OWN = """
from importlib.util import find_spec
import app.settings, solvers.mine
from multiget import Client, errors
assert (app.settings.OWNER, solvers.mine.OWNER) == ("theirs", "theirs")
assert not any(map(find_spec, ["app.client", "app.errors", "app.http"])) and not hasattr(solvers, "solve")
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("dist"))[0]


@pytest.fixture(scope="module")
def slim_wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("dist"), ROOT / "slim")[0]


@pytest.fixture(scope="module")
def slim(slim_wheel, tmp_path_factory):
    return Environment.create(tmp_path_factory.mktemp("slim"), only=SLIM_REDIS).unpack(slim_wheel)


@pytest.fixture(scope="module")
def cluster():
    with Cluster(shards=3, copies=2) as started:
        started.store({f"key:{number}": b"%d" % number * number for number in range(50)})
        yield started


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The URL of a git repository of the sources."""
    folder = tmp_path_factory.mktemp("repository")
    copy_sources([".gitignore", "pyproject.toml", "README.md", "app", "solvers", "slim"], folder)
    git = [require("git"), "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--message", "All"]):
        subprocess.run([*git, *command], cwd=folder, check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    return Environment.create(tmp_path_factory.mktemp("wheel")).install(wheel)


@pytest.fixture(scope="module")
def editable(tmp_path_factory):
    return Environment.create(tmp_path_factory.mktemp("editable")).install("--editable", ROOT)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return Environment.create(tmp_path_factory.mktemp("bare"))


def write_their_project(folder, init):
    for name in ["app/settings.py", "solvers/mine.py", *(["app/__init__.py", "solvers/__init__.py"] if init else [])]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("OWNER = 'theirs'")


def serving(environment, *command, **variables):
    """Runs a program of that environment, from its folder."""
    words = [str(environment.home / "bin" / command[0]), *command[1:]]
    start = f"import os, sys; os.chdir({str(environment.home)!r}); os.execv({words[0]!r}, {words} + sys.argv[1:])"
    return running_service(env=NO_PATH | variables, program=("-c", start))


def check_service(service):
    request = {"keys": ["x", "y"], "topology": RING}
    assert httpx.post(f"{service.url}/v1/partition", json=request, trust_env=False).json()["makespan"] == 1
    for path in ("/", "/static/main.js", "/docs", "/static/swagger-ui-bundle.js", "/openapi.json"):
        assert status_of(service.port, path) == 200, path


def check_reading(environment, cluster):
    assert environment.run("-c", READ, cluster.url) == "True True\n"


@pytest.mark.parametrize("which", ["wheel", "slim_wheel"])
def test_the_wheel_holds_every_file_under_names_of_its_own(request, which):
    with zipfile.ZipFile(request.getfixturevalue(which)) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {
        path.relative_to(package.parent).as_posix()
        for package in (ROOT / "app/multiget", ROOT / "solvers/multiget_solvers")
        for path in package.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    compiled = "multiget_solvers/kernels/_compiled" + sysconfig.get_config_var("EXT_SUFFIX")
    assert packed == sources | {"_multiget_old_names.py", "multiget_old_names.pth", compiled}
    assert "none-any" not in request.getfixturevalue(which).name


@pytest.mark.parametrize("how", ["installed", "slim"])
def test_it_reads_a_cluster_without_numba(request, how, cluster):
    check_reading(request.getfixturevalue(how), cluster)


def test_the_service_and_the_endpoint_do_without_numba(installed):
    program = """
import pkgutil, sys, multiget.http, multiget.proxy
multiget.http.create_app()
for module in pkgutil.walk_packages(multiget.proxy.__path__, "multiget.proxy."):
    __import__(module.name)
from multiget.solvers import ALGORITHMS, schedule, solve
for algorithm in ALGORITHMS:
    solve([[0, 1], [1, 2], [0, 1]], algorithm=algorithm, bound="configuration")
print(sys.modules.keys() & {"numba", "llvmlite"})
"""
    assert installed.run("-c", program) == "set()\n"


def test_the_answers_are_the_same_however_the_kernels_were_compiled(installed):
    def answers(**variables):
        replayed = installed.run("-m", "multiget", "replay", "--requests=300", "--slow=3", "--json", **variables)
        return installed.run(ROOT / "tests/deploy/answers.py", **variables).splitlines(), replayed

    compile_on_this_machine()
    assert answers() == answers(MULTIGET_JIT="1")


def test_a_kernel_does_not_run_stale_when_a_function_that_it_calls_is_edited(wheel, tmp_path):
    environment = Environment.create(tmp_path / "environment").install(wheel)
    program = """
import numpy as np
from multiget.placement.repeats import find_firsts
print(find_firsts(b"ab" + bytes(16), np.array([0, 1]), np.array([1, 2]), 0, np.zeros(2, np.int64)))
"""
    assert environment.run("-c", program) == "2\n"
    with (environment.site / "multiget/placement/hashes.py").open("a") as source:
        source.write("\n@leaf\ndef word(data, at, end):\n    return np.uint64(0)\n")
    assert environment.run("-c", program, MULTIGET_CACHE_DIR=str(tmp_path / "cache")) == "1\n"


def test_without_a_compiler_the_build_says_so_and_the_kernels_compile_at_first_start(tmp_path, cluster):
    variables = {"CC": "no-such-compiler", "CXX": "no-such-compiler", "MULTIGET_CACHE_DIR": str(tmp_path / "empty")}
    wheel, log = build_wheel(tmp_path, ROOT / "slim", **variables)
    assert "no working C and C++ compiler" in log
    assert "compiled at the first start" in log
    with zipfile.ZipFile(wheel) as archive:
        (metadata,) = (archive.read(name).decode() for name in archive.namelist() if name.endswith("/METADATA"))
    needed = [*re.findall("^Requires-Dist: (.*)", metadata, re.MULTILINE), *SLIM_REDIS]
    environment = Environment.create(tmp_path / "environment", only=needed).unpack(wheel)
    assert environment.run("-c", READ, cluster.url) == "True False\n"


def test_slim_solves_and_says_what_to_install_for_the_rest(slim):
    program = """
import importlib, multiget, random
from multiget.solvers import solve
random.seed(0)
assert solve([random.sample(range(9), 3) for _ in range(30)], [random.random() for _ in range(30)], budget_ms=300)
assert multiget.Client and multiget.read_topology(b'{"kind": "ring", "servers": ["a"], "replication": 1}')
for part in (
    lambda: solve([[0, 1]], algorithm="rounding"),
    lambda: multiget.LocalClient(),
    lambda: importlib.import_module("multiget.http"),
):
    try:
        part()
    except ModuleNotFoundError as error:
        print(error)
"""
    command = subprocess.run(
        [slim.home / "bin/multiget", "serve"], env=os.environ | NO_PATH, capture_output=True, text=True
    )
    messages = [*slim.run("-c", program).splitlines(), *command.stderr.splitlines()]
    assert [message.endswith("and install multiget") for message in messages] == [True] * 4
    assert command.returncode == 1


def test_the_build_requires_all_that_the_kernels_modules_import(wheel, tmp_path):
    """The other builds here borrow the tests' packages, where pip gives a build only these."""
    environment = Environment.create(tmp_path, only=FULL["build-system"]["requires"]).unpack(wheel)
    environment.run(
        "-c", "from multiget_solvers.kernels import build as b; b.import_kernels(b.sources.kernel_modules())"
    )


def test_the_two_distributions_agree():
    assert SLIM["build-system"] == FULL["build-system"]
    for name in ("version", "requires-python", "scripts"):
        assert SLIM["project"][name] == FULL["project"][name]
    fallback = SLIM["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]["fallback-dependencies"]
    assert {*SLIM["project"]["dependencies"], *fallback} < set(FULL["project"]["dependencies"])
    assert SLIM["project"]["optional-dependencies"].items() < FULL["project"]["optional-dependencies"].items()
    (numba,) = (line for line in FULL["build-system"]["requires"] if line.startswith("numba"))
    assert numba in (ROOT / "constraints.txt").read_text().splitlines()


def test_starting_python_and_importing_the_package_load_next_to_nothing(installed, bare):
    def modules(environment, program):
        return set(environment.run("-c", f"{program}; import sys; print(*sys.modules)").split())

    assert modules(installed, "pass") - modules(bare, "pass") == {"_multiget_old_names"}
    assert modules(installed, "import multiget") - modules(installed, "import importlib") == {"multiget"}
    assert not modules(installed, "from multiget import *") & {"numba", "fastapi", "starlette", "uvicorn", "redis"}


def test_a_program_written_against_the_old_names_runs(installed):
    assert installed.run("-c", OLD_PROGRAM).split() == ["2.0", "4.0", "True", "True", "True"]


@pytest.mark.parametrize(
    ("how", "in_checkout"),
    [("installed", False), ("editable", False), ("editable", True), ("bare", True)],
)
def test_the_old_names_are_the_new_modules(request, how, in_checkout):
    environment, folder = request.getfixturevalue(how), ROOT if in_checkout else None
    environment.run("-c", SAME_MODULES, cwd=folder)
    assert environment.run("-m", "app", "--version", cwd=folder).startswith("multiget ")


def test_solvers_may_be_the_first_import_from_a_checkout_that_is_not_installed(bare):
    bare.run("-c", "from solvers import solve; import multiget.solvers as new; assert solve is new.solve", cwd=ROOT)


def test_uvicorn_finds_the_factory_by_its_old_name(installed):
    with serving(installed, "python", "-m", "uvicorn", "--factory", "app.http:create_app") as service:
        check_service(service)


@pytest.mark.parametrize("init", [True, False], ids=["package", "namespace"])
def test_the_users_own_packages_win(installed, editable, tmp_path, init):
    write_their_project(tmp_path, init)
    installed.run("-c", THEIR_OWN, cwd=tmp_path)
    editable.run("-c", THEIR_OWN, cwd=tmp_path)
    editable.run("-c", THEIR_OWN, cwd=tmp_path, PYTHONPATH=str(ROOT))


def test_a_package_that_a_later_finder_provides_wins(installed, tmp_path):
    """As in an editable installation by setuptools."""
    write_their_project(tmp_path, init=True)
    finder = f"""
import sys
from importlib.machinery import PathFinder
class Theirs:
    def find_spec(name, path, target=None):
        return None if path else PathFinder.find_spec(name, [{str(tmp_path)!r}])
sys.meta_path.append(Theirs)
"""
    installed.run("-c", finder + THEIR_OWN)


def test_installing_and_removing_leave_the_users_installed_packages_alone(wheel, tmp_path):
    environment = Environment.create(tmp_path)
    write_their_project(environment.site, init=True)

    def files():
        return {path: path.read_bytes() for path in environment.site.rglob("*.p[yt]*") if path.suffix != ".pyc"}

    before = files()
    environment.install(wheel).run("-c", THEIR_OWN)
    environment.pip("uninstall", "--yes", "multiget")
    assert files() == before


def test_it_reads_and_serves_when_installed_from_a_git_url(repository, cluster, tmp_path):
    environment = Environment.create(tmp_path).install(repository)
    check_reading(environment, cluster)
    with serving(environment, "multiget", "serve") as service:
        check_service(service)


def test_slim_reads_when_installed_from_a_git_url(repository, cluster, tmp_path):
    check_reading(Environment.create(tmp_path).install(f"{repository}#subdirectory=slim"), cluster)


def test_what_the_image_copies_passes_its_check_and_serves_without_a_cache(tmp_path):
    dockerfile = (ROOT / "Dockerfile").read_text()
    names = " ".join(re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.MULTILINE)).split()
    assert {f"!{name}" for name in names} <= set((ROOT / ".dockerignore").read_text().split())
    copy_sources(names, tmp_path / "src")
    environment = Environment.create(tmp_path / "opt").install(tmp_path / "src")
    environment.run("-c", re.search(r'&& python -c "(.*)"', dockerfile)[1])
    with serving(environment, "multiget", "serve", MULTIGET_CACHE_DIR=str(tmp_path / "cache")) as service:
        check_service(service)
    assert not (tmp_path / "cache").exists()


def test_every_dependency_has_a_floor_and_a_pin_within_its_range():
    project = FULL["project"]
    extras = project["optional-dependencies"]
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for line in [*project["dependencies"], *(line for extra in extras.values() for line in extra)]:
        if (wanted := Requirement(line)).name != "multiget":
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier, "run `make pins`"
            assert line in extras["dev"] or {one.operator for one in wanted.specifier} in ({">="}, {">=", "<"})
