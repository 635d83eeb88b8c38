"""The `eccbook` command. Results go to standard output; progress and warnings to standard error.

Each command imports the library only when it runs, so that --help is quick.
"""

import errno
import io
import sys
import warnings
from importlib import import_module
from typing import Any, NoReturn

import click

from eccbook import __version__
from eccbook.base import EccbookWarning, InputError
from eccbook.cli.wording import with_flags

COMMANDS = ("simulate", "fit", "infer", "inspect", "fetch")
# Exit codes.
UNUSABLE = 2
INTERRUPTED = 130


class _Commands(click.Group):
    """Loads each command from its module, and turns what a user can mend into a message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"eccbook.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # not every terminal has κ and ϖ
        with warnings.catch_warnings():
            warnings.simplefilter("always", EccbookWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as problem:
                _stop(f"Error: {with_flags(str(problem))}", UNUSABLE)
            except BrokenPipeError:
                raise  # click ends quietly, as `eccbook ... | head` expects
            except OSError as problem:
                _stop(f"Error: {_explain(problem)}", UNUSABLE)
            except KeyboardInterrupt:
                _stop("\nInterrupted. Finished results are kept: rerun to go on.", INTERRUPTED)


def _show_warning(message: Warning | str, *_where: object, **_how: object) -> None:
    from tqdm import tqdm  # writes above a progress bar, not through it

    tqdm.write(f"Warning: {with_flags(str(message))}", file=sys.stderr)


def _explain(problem: OSError) -> str:
    if problem.filename is None:
        return str(problem)
    full = problem.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "free some space and run the same command again" if full else "check the path"
    return f"{problem.filename}: {problem.strerror}; {remedy}"


def _stop(message: str, code: int) -> NoReturn:
    click.echo(message, err=True)
    raise click.exceptions.Exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="eccbook")
def main() -> None:
    """From radial velocities, or any code's posterior samples, to the distribution behind them.

    \b
      eccbook fit velocities/ --out fits
      eccbook infer fits --out population
    """
