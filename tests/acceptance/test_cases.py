import runpy

import pytest


@pytest.mark.parametrize("folder", ["cases", "fault-cases"])
def test_every_acceptance_case_passes(shared, folder):
    check = runpy.run_path(str(shared / "check_cases.py"))["check"]
    cases = sorted(study.parent for study in shared.glob(f"{folder}/*/study.toml"))
    assert cases
    assert {case.name: faults[:5] for case in cases if (faults := check(case))} == {}
