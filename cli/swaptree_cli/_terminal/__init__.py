"""Shows results and progress in a terminal, with the rich library.

`results` chooses the tables for a result, `studies` has those of `budget`, `needs` and `place`, and
`tables` formats the cells. Scripts should read `--json` instead, since this wording may change.
"""
