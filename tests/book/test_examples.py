"""Every example in the README and the manual runs as pasted.

Each page starts in a new folder, and its blocks run from top to bottom. A block may read the
files that those above it wrote, but not their variables: each Python block has a fresh namespace.

Starting Python would cost more than most examples, so all run in this process. A shell example can
therefore use only `eccbook` and `cd`. The few that need more are in `NOT_RUN`, and are only parsed.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from importlib import import_module
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner
from markdown_it import MarkdownIt

from eccbook import cli

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "book/reference").glob("*.md"))
CHAINS = "tests/fixtures/peers"
SHELLS = {"console", "sh", "bash"}
# File formats, the synopsis of a command, settings and figures.
NOT_CODE = {"text", "yaml", "{figure}"}
# A shell example that holds one of these phrases is parsed, but not run.
NOT_RUN = {
    "make ": "installs packages, takes minutes, and is what runs this test",
    "pip install": "installs packages from the network",
    "eccbook fetch keck-hires": "downloads the Keck velocities, and fits them for 20 minutes",
    "#SBATCH": "needs a cluster",
}

pytestmark = pytest.mark.filterwarnings("ignore::eccbook.EccbookWarning")


def examples(page):
    """The fenced blocks of a page that hold code."""
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    fences = [token for token in tokens if token.type == "fence"]
    return [fence for fence in fences if fence.info.partition(" ")[0] not in NOT_CODE]


def commands(script):
    """The words of each command, without prompts and comments."""
    lines = script.replace("\\\n", " ").splitlines()
    words = [shlex.split(line.removeprefix("$ "), comments=True) for line in lines]
    return [command for command in words if command]


def run_shell(script):
    for program, *arguments in commands(script):
        if program == "cd":
            os.chdir(*arguments)
            continue
        assert program == "eccbook", f"cannot run {program}: give the reason in NOT_RUN"
        result = CliRunner().invoke(cli.main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output


def parse_command(words):
    """Raise an error if the program would not understand these words."""
    match words:
        case [*command, "&"] | ["srun", *command]:
            parse_command(command)
        case ["eccbook", name, *arguments]:
            command = cli.main.get_command(click.Context(cli.main), name)
            assert command, f"eccbook has no command {name}"
            command.make_context(name, arguments)
        case ["dask", name, *arguments]:
            import_module(f"distributed.cli.dask_{name}").main.make_context(name, arguments)
        case ["make", *arguments]:
            dry_run = ["make", "--dry-run", *arguments]
            subprocess.run(dry_run, cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", source]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
            extras = [f".[{extra}]" for extra in project["optional-dependencies"]]
            assert source in [".", "git+URL", *extras], f"eccbook is not installed by {source}"
        case ["sleep", seconds]:
            float(seconds)
        case _:
            assert re.fullmatch(r"\w+=\S+", " ".join(words)), f"cannot parse {words}"


def parse_shell(script):
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    inner = re.findall(r"\$\((eccbook .*?)\)", script)
    for words in commands("\n".join([script, *inner])):
        parse_command(words)


def run_example(language, code):
    if language == "python":
        exec(code, {"__name__": "__main__"})
        plt.close("all")
    elif language not in SHELLS:
        raise ValueError(f"label the block as python, or one of {sorted(SHELLS | NOT_CODE)}")
    elif any(phrase in code for phrase in NOT_RUN):
        parse_shell(code)
    else:
        run_shell(code)


def run_page(page, folder):
    # formats.md sends the reader to these files of the clone.
    shutil.copytree(ROOT / CHAINS, folder / CHAINS)
    for example in examples(page):
        try:
            with contextlib.chdir(folder):
                run_example(example.info, example.content)
        except Exception as error:
            error.add_note(f"in the example at {page.name}:{example.map[0] + 1}")
            raise


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Fit in this process, since each worker would have to import the library again."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if examples(page)], ids=lambda page: page.stem
)
def test_the_manuals_examples_run(page, tmp_path):
    run_page(page, tmp_path)


def test_the_readmes_examples_run_and_give_a_result(tmp_path, capsys):
    run_page(README, tmp_path)
    mean = float(capsys.readouterr().out.split()[0])
    assert 0 < mean < 1
    assert (tmp_path / "population" / "population.nc").exists()
    assert (tmp_path / "population.png").exists()


@pytest.mark.parametrize("phrase", NOT_RUN)
def test_each_exception_is_needed(phrase):
    blocks = [example for page in [README, *MANUAL] for example in examples(page)]
    assert any(phrase in block.content for block in blocks if block.info in SHELLS)


@pytest.mark.parametrize(
    ("language", "code", "complaint"),
    [
        ("python", "print(eccbook.__version__)", "'eccbook' is not defined"),
        ("python", "import eccbook\neccbook.load_fit('lost.nc')", "lost.nc"),
        ("console", "$ eccbook fit velocities --out fits", "velocities"),
        ("console", "$ eccbook simulate --out survey --planets 2", "No such option"),
        ("console", "$ ls", "cannot run ls"),
        ("sh", "pip install .\neccbook fit rv --out fits --cores 2", "No such option"),
        ("sh", "pip install .\ndask worker --cores 2 &", "unexpected extra argument"),
        ("sh", 'pip install ".[cluster]"', "not installed by"),
        ("sh", "make nothing", "non-zero exit status"),
        ("", "eccbook --help", "label the block"),
    ],
)
def test_control_a_broken_example_fails(tmp_path, language, code, complaint):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nimport eccbook\n```\n\n```{language}\n{code}\n```\n")
    with pytest.raises(Exception, match=complaint) as failure:
        run_page(page, tmp_path)
    assert failure.value.__notes__ == ["in the example at page.md:5"]
