"""The command line: flags in, tables and files out.

Each command is the function `command` in the module of its name. Typer makes its flags from that
function's parameters, and `--help` shows its docstring and the module's `EXAMPLES`.
"""

import io
import sys
import warnings

import typer

from relay_gym.checks import InputError, MissingExtraError
from relay_gym.cli import benchmark, capacity, mesh, reproduce, speed, suite, sweep, train
from relay_gym.cli.help_page import Command
from relay_gym.reports.text import visible

__all__ = ["main"]

_app = typer.Typer(
    help="Train and compare schedulers for slotted wireless relay networks and meshes.",
    epilog="relay-gym COMMAND --help shows the flags of a command, with examples. Progress goes to "
    "standard error. A mistake in the input gets one message and the exit status 2.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _module in (benchmark, suite, train, capacity, mesh, reproduce, sweep, speed):
    _name = _module.__name__.rpartition(".")[2]
    _app.command(_name, cls=Command, epilog="\n".join(_module.EXAMPLES))(_module.command)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line on `arguments`, or on `sys.argv`, and exit.

    Each warning is shown once, on one line. A user's mistake gets one message and status 2.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page has no Greek
    shown = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if (line := " ".join(str(message).split())) not in shown:
            shown.add(line)
            print("Warning:", visible(line), file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            _app(arguments, prog_name="relay-gym")
    except (InputError, MissingExtraError, OSError) as error:
        print(f"Error: {visible(str(error))}", file=sys.stderr)
        sys.exit(2)
