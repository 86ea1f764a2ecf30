import runpy

import pytest

PATTERNS = ["cases/*", "fault-cases/*", "design-cases/*", "file-cases/*"]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_acceptance_case_passes(shared, pattern):
    check = runpy.run_path(str(shared / "check_cases.py"))["check"]
    cases = sorted(study.parent for study in shared.glob(f"{pattern}/study.toml"))
    assert cases
    assert {case.name: faults[:5] for case in cases if (faults := check(case))} == {}
