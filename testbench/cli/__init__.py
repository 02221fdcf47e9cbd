"""The `testbench` command."""

from relaysim.console import terminal
from testbench.cli import bench_commands, plant_commands, scheme_command, stream_command, sweep_command

app = terminal.new_app("The test set for relaysim: waveforms, commissioning tests and studies.")
for command in (
    plant_commands.synth,
    bench_commands.plan,
    bench_commands.run,
    bench_commands.case,
    bench_commands.remake,
    plant_commands.campaign,
    sweep_command.sweep,
    scheme_command.scheme,
    stream_command.stream,
):
    app.command()(command)


def main() -> None:
    terminal.run(app, "testbench")
