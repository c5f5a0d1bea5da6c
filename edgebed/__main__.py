"""The `edgebed` command."""

import os
import sys


def main() -> None:
    # Under sudo, bytecode would leave root's files in the user's checkout.
    sys.dont_write_bytecode |= "SUDO_UID" in os.environ
    try:
        from edgebed.cli.commands import app
    except KeyboardInterrupt:
        sys.exit(130)
    app(prog_name="edgebed")


if __name__ == "__main__":
    main()
