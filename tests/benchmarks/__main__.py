import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # imports start from tests/, as under pytest
    from benchmarks.cli import main

    main()
