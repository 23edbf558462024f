"""The command line. It calls only the public interface."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress

from fiberwalk._cli import console, outputs
from fiberwalk._cli.parser import make_parser
from fiberwalk._cli.wording import UsageError, model_flags, spelled
from fiberwalk.messages import Message


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Every failure is one line, with no traceback."""
    args = Namespace()
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:  # The shell closed it, or there is no console.
            setattr(sys, name, io.StringIO())
    try:
        with console.relayed_warnings():
            try:
                make_parser().parse_args(argv, args)
            except SystemExit:  # After --help or --version.
                pass
            else:
                outputs.check_paths(args)
                args.run(args)
        sys.stdout.flush()
    except UsageError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except BrokenPipeError:
        _abandon_output()
        return _fail("The output was closed before all of it was written.", 141)
    except OSError as error:
        _abandon_output()
        place = "" if error.filename is None else f"{error.filename}: "
        return _fail(f"{place}{error.strerror or error}.")
    except MemoryError:
        return _fail("Out of memory. Merge rare categories, or ask for fewer tables.")
    except (ValueError, TypeError, ImportError) as error:
        against = Message.of(error).option == "against"
        return _fail(spelled(error, model_flags(args, against)))
    except Exception as error:
        return _fail(f"A fault in fiberwalk; please report it. {type(error).__name__}: {error}")
    return 0


def _fail(message: str, status: int = 1) -> int:
    console.tell("error", message)
    return status


def _abandon_output() -> None:
    """Python flushes again as it exits, and would complain of a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
