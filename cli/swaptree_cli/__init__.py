"""The `swaptree` command. Nothing in this package is a public Python API.

`__main__` starts the program, and `_main` lists the commands and turns errors into exit statuses.
A command in `_commands` parses its flags, calls the core or the service, and hands the result on:
to `_terminal` for tables, to `_report` for an HTML page or figures, or to standard output as JSON.
`_launching` starts a controller and agent processes on this machine, for `emulate` and `demo`.

Standard output holds only the result. Progress, notes and warnings go to standard error.
"""
