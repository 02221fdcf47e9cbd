"""What the commands `relaysim` and `testbench` share: options, output and progress."""
