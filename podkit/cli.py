"""The entry point of the `podkit` script. Scripts that older installs wrote import it from here."""

from podkit.interfaces.command_line import main

__all__ = ["main"]
