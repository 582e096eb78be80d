import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "docs" / "generate_scenario.py"


def test_the_reference_matches_the_schema():
    script = runpy.run_path(str(SCRIPT))
    current = script["PAGE"].read_text(encoding="utf-8") == script["render"]()
    assert current, "docs/scenario.md is stale; run: python docs/generate_scenario.py"
