"""The `relaysim` command. Commands import what they need when they run, so that --help is instant."""

from typing import Annotated

import typer

from relaysim.cli import (
    compare_command,
    curves_command,
    info_command,
    modbus_commands,
    order_commands,
    replay_commands,
    serve_command,
    settings_commands,
)
from relaysim.console import terminal
from relaysim.version import VERSION

app = terminal.new_app(
    "A numerical protection relay in software. A study and test tool, not a protection device."
)
for command in (
    replay_commands.demo,
    settings_commands.init,
    settings_commands.check,
    settings_commands.schema,
    info_command.info,
    replay_commands.replay,
    compare_command.compare,
    curves_command.curves,
    serve_command.serve,
    modbus_commands.registers,
):
    app.command()(command)
for name, order in order_commands.COMMANDS.items():
    modbus_commands.master.command(name)(order)
app.add_typer(modbus_commands.master, name="master")


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    if version:
        terminal.say(f"relaysim {VERSION}")
        raise typer.Exit


def main() -> None:
    terminal.run(app, "relaysim")
