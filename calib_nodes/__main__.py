import sys

from calib_nodes.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
