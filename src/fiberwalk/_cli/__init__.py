"""The command line."""

import argparse
from collections.abc import Sequence

from fiberwalk._cli.demo import demo_lines


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="fiberwalk")
    parser.add_argument("command", choices=["demo"])
    parser.parse_args(argv)
    for line in demo_lines():
        print(line, flush=True)
    return 0
