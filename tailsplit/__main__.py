from tailsplit.cli import cli

cli(prog_name="tailsplit")
