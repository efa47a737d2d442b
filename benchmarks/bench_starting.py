"""How soon the command answers, against importing numpy."""

import subprocess
import sys
from pathlib import Path

from measuring import finish, report, seconds

PROGRAM = str(Path(sys.executable).with_name("swaptree"))


def command_s(*command: str) -> float:
    def run() -> None:
        subprocess.run(command, check=True, capture_output=True)

    run()
    return seconds(run, repeats=9)


def main() -> None:
    numpy_s = command_s(sys.executable, "-c", "import numpy")
    demand = ("topohub:topozoo/Restena", "--demand", "Ettelbruck", "Esch-sur-Alzette")
    report("import numpy, s", numpy_s)
    report("swaptree --help / import numpy", command_s(PROGRAM, "--help") / numpy_s, at_most=3)
    report("a warm plan / import numpy", command_s(PROGRAM, "plan", *demand) / numpy_s, at_most=15)
    finish()


if __name__ == "__main__":
    main()
