"""`comorbidipy_charlson.csv` has the prefixes and weights of comorbidipy 0.5.0 (MIT), a port of R's comorbidity."""

from pathlib import Path
from string import ascii_uppercase

import polars as pl
import pytest
from support.studies import refusal, table

import persontime
from persontime.sources.sql.code_tables import NamedCodes, built_in

THEIRS = pl.read_csv(Path(__file__).with_name("comorbidipy_charlson.csv"))
EVERY_CODE = {
    "icd9": [f"{number:05}" for number in range(100_000)] + [f"V{number:03}" for number in range(1000)],
    "icd10": [f"{letter}{number:03}" for letter in ascii_uppercase for number in range(1000)] + ["C4A0", "C7A0"],
}


@pytest.mark.parametrize("revision", EVERY_CODE)
def test_every_possible_code_has_the_charlson_conditions_that_another_package_gives_it(revision):
    ours, codes = NamedCodes.of(built_in(f"charlson_{revision}"), "", match_case=False), EVERY_CODE[revision]
    prefixes = [tuple(each.split()) for each in THEIRS[revision]]
    theirs = {(n, name) for n, code in enumerate(codes) for name, own in enumerate(prefixes) if code.startswith(own)}
    assert set(ours.matches(pl.Series(codes)).rows()) == theirs
    assert list(ours.weights.values()) == THEIRS["weight"].to_list()


def study(records, **keys):
    covariate = {"data": table(records), "at": "at", "code": "code"} | keys
    return {
        "time": {"unit": "days"},
        "persons": {"data": pl.DataFrame({"id": [1, 2, 3]}), "id": "id", "entry": 0, "exit": 10},
        "outcomes": {"flu": {"at": 99}},
        "covariates": {"c": covariate},
    }


def values(study, *names):
    return persontime.export(study).sort("id").select(names).rows()


def test_the_index_counts_only_the_graver_form_of_a_condition():
    records = "id,at,code\n1,-5,E11.9\n1,-4,e112\n1,-3,C50.1\n1,-2,C78.0\n2,-1,K70.3\n2,-1,I11.0\n3,4,B20"
    # Complicated diabetes 2 and metastasis 6; mild liver disease 1 and heart failure 1; nothing before entry.
    assert values(study(records, codes="charlson_icd10"), "c", "c_diabetes") == [(8, 1), (2, 0), (0, 0)]


def test_two_revisions_in_one_column_count_a_condition_once():
    records = "id,at,code\n1,-5,428.0\n1,-4,I50.9\n2,-1,042\n2,-1,I21"
    assert values(study(records, codes=["charlson_icd9", "charlson_icd10"]), "c") == [(1,), (7,), (0,)]


@pytest.fixture
def codes(tmp_path):
    def write(text):
        (tmp_path / "codes.csv").write_text(text)
        return tmp_path / "codes.csv"

    return write


RECORDS = "id,at,code,result\n1,-5,A1,4\n1,-5,A2,6\n1,-2,B,1\n2,-1,B1,9"


def test_a_table_defines_a_covariate_for_each_name_with_the_measure_of_its_section(codes):
    file = codes("name,code\nFirst one,A*\nsecond,B\nsecond,A2\nthird,Z\n")
    assert values(study(RECORDS, codes=file), "c", "c_first_one", "c_second") == [(2, 1, 1), (0, 0, 0), (0, 0, 0)]
    assert values(study(RECORDS, codes=file, measure="count"), "c_first_one", "c_second")[0] == (1, 2)
    last = study(RECORDS, codes={"file": file, "prefix": True}, measure="last", value="result")
    assert values(last, "c_first_one", "c_second") == [(5, 1), (None, 9), (None, None)]
    assert "nobody has a record before entry of c_third." in " ".join(persontime.check(last).notes)


def test_a_table_that_matches_no_record_earns_a_warning(codes):
    (warning,) = persontime.check(study(RECORDS, codes=codes("name,code\na,A\n"))).warnings
    assert "no record before entry has any of them" in warning


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("label,code\na,A\n", 'has no column "name"'),
        ("name,code\n,A\n", 'the code "A" has no name'),
        ("name,code,weight\na,A,1\na,B,2\n", '"a" should have one weight'),
        ("name,code,replaces\na,A,b\n", '"a" replaces "b", which is no other name'),
    ],
)
def test_a_faulty_table_is_refused(codes, text, said):
    assert said in refusal(study(RECORDS, codes=codes(text)))
