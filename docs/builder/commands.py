"""The options of each command, as its `--help` prints them."""

import contextlib
import io
import os
from unittest import mock

from cmformula.cli import main

COMMANDS = ("demo", "check", "fit", "replicate")


def options() -> str:
    parts = []
    for command in COMMANDS:
        with (
            mock.patch.dict(os.environ, COLUMNS="90", NO_COLOR="1"),
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.suppress(SystemExit),
        ):
            main([command, "--help"])
        parts.append(f"## cmformula {command}\n\n```text\n{printed.getvalue()}```\n")
    return "\n".join(parts)
