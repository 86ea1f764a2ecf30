import re

from support.studies import wide

import persontime

PEOPLE = """id,entry,exit,onset,stroke,town,treated
    1,2020-01-01,2020-01-31,2020-01-20,2019-01-01,a,
    2,2020-01-01,2020-01-31,,,b,
    3,2020-01-01,2020-01-31,2019-05-05,,a,
    4,2020-01-01,2020-01-31,2020-01-25,,a,2020-01-10
    5,2020-01-01,2020-01-31,,,a,"""
SECTIONS = {
    "population": {"where": "town = 'a'"},
    "covariates": {"earlier": {"at": "stroke"}},
    "exclude": {"stroke": {"where": "earlier = 1"}},
    "exposures": {"drug": {"start": "treated"}},
    "analyses": {"rates": {"by": "drug"}},
}


def page(folder, **sections):
    persontime.run(wide(PEOPLE, **SECTIONS | sections)).report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_flow_chart_counts_persons_down_to_the_groups(tmp_path):
    text = page(tmp_path)
    chart = text.partition('<figure class="flow persons">')[2].partition("</figure>")[0]
    boxes = re.findall(r'"box">(?:<strong>(.*?)</strong>)?(\d+)', chart.replace("&#39;", "'"))
    assert boxes == [
        *[("With recorded time", "5"), ("Not meeting town = 'a'", "1"), ("", "4"), ("Excluded for stroke", "1")],
        *[
            ("", "3"),
            ("Had the outcome before", "1"),
            ("At risk", "2"),
            ("drug: unexposed", "2"),
            ("drug: exposed", "1"),
        ],
    ]
    assert "A person counts in each group" in chart
    assert "Persons were excluded at entry for stroke (earlier is 1)." in text


def test_there_is_none_under_disclosure_control(tmp_path):
    assert "flow persons" not in page(tmp_path, disclosure={})


def test_it_is_a_plot_too():
    (axes,) = persontime.run(wide(PEOPLE, **SECTIONS)).plot("ledger", "persons").axes
    assert {"Excluded for stroke\n1 person", "At risk\n2 persons"} <= {text.get_text() for text in axes.texts}
