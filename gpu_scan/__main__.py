import sys

from gpu_scan.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
