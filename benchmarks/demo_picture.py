"""Draw the README's picture, docs/images/demo.png, from the bundled demo.

python benchmarks/demo_picture.py [DIR]

DIR keeps the demo's results, so that trials already there are not run again.
"""

import sys
from pathlib import Path

import simtrial
from simtrial import plots

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"

if __name__ == "__main__":
    results = simtrial.run(simtrial.Study.from_file("demo"), sys.argv[1] if len(sys.argv) > 1 else None)
    figure = plots.learning_curve(results, against=["patients", "months", "cost"])
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=130, metadata={"Software": None}, pil_kwargs={"optimize": True})
    print(f"The picture is {PICTURE}")
