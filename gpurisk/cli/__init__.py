"""The `gpurisk` command. Nothing heavy is imported until a command runs, so help is quick."""

from gpurisk.cli.app import main

__all__ = ["main"]
