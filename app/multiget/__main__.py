"""The `multiget` command, which is also `python -m multiget`."""

import sys

from multiget_solvers.dependencies import explain_missing


def main() -> None:
    try:
        with explain_missing():
            from multiget import cli

            cli.main()
    except ModuleNotFoundError as error:
        sys.exit(f"multiget: {error}")


if __name__ == "__main__":
    main()
