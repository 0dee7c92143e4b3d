import numpy as np
import pandas as pd
import pytest

from firmwatt import InputError
from firmwatt.files.reader.scenario_table import read_scenario_table

VALUES = np.random.default_rng(0).uniform(0, 2000, (12, 11)).round(2)
NUMBERED = pd.DataFrame(VALUES)
NAMED = pd.DataFrame(VALUES, [f"scen{row}" for row in range(12)], [f"t{step + 1}" for step in range(11)])

FORMS = {
    "bare": NUMBERED.to_csv(header=False, index=False),
    "as pandas writes it": NUMBERED.to_csv(),
    "numbered steps": NUMBERED.to_csv(index=False),
    "numbered scenarios": NUMBERED.to_csv(header=False),
    "named": NAMED.to_csv(),
    "names only": NAMED.to_csv(header=False),
    "headed names": NAMED.reset_index(drop=True).to_csv(index_label="Scenario"),
    "names last": NAMED.assign(name=NAMED.index).to_csv(index=False),
    "steps in alphabetical order": NAMED.sort_index(axis=1).to_csv(),
    "european": NAMED.to_csv(sep=";", decimal=","),
    "spaces": "\n".join(" ".join(f"{value:.18e}" for value in row) for row in VALUES),
    "title, blanks and a footer": "Solar scenarios\n\n" + NAMED.to_csv().replace("\n", "\n\n") + "Made in May\n",
    "totals": NAMED.assign(Total=NAMED.sum(axis=1)).to_csv() + "Total" + ",1" * 12,
    "equal weights": NAMED.assign(probability=1 / 12).to_csv(),
    "trailing commas": NAMED.to_csv().replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(write, form):
    np.testing.assert_array_equal(read_scenario_table(write(FORMS[form])).values, VALUES)


def test_a_workbook(tmp_path):
    NAMED.to_excel(tmp_path / "table.xlsx")
    np.testing.assert_array_equal(read_scenario_table(tmp_path / "table.xlsx").values, VALUES)


@pytest.mark.parametrize(
    ("text", "rows"),
    [("1,2,3\n2,5,6\n3,0,1", [[1, 2, 3], [2, 5, 6], [3, 0, 1]]), ("4\n7\n", [[4], [7]]), ("4,7", [[4, 7]])],
)
def test_tiny_tables_are_all_data(write, text, rows):
    assert read_scenario_table(write(text)).values.tolist() == rows


def test_the_header_gives_the_step_and_unit(write):
    assert read_scenario_table(write("23:30,23:45,00:00\n1,2,3")).step_minutes == 15
    assert read_scenario_table(write("a,b\nMW,MW\n1,2")).unit.name == "MW"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NaN,2,3\n4,5,6\n7,8,9", "Line 1, column 1: 'NaN' is not a number"),
        ("a,b,c\n1,2,3\n4,,6", "Line 3, column 'b': the cell is empty"),
        ("a,b,c\nNaN,NaN,NaN\n4,5,6", "Line 2, column 'a'"),
        ("1,2,3\n4,5\n7,8,9", "Line 2, column 3.*too short"),
        ("t1,t2,t3\n4,5,x\n7,8,y", "Line 2, column 't3'"),
        ("t1,t2,weight\n4,5,0.3\n7,8,0.7", "equally likely"),
        ("time,a,b\n00:00,1,2\n01:00,3,4", "Transpose"),
        ("a,b,c\n", "exactly one table"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_scenario_table(write(text))


@pytest.mark.parametrize(
    "header",
    ["name,31/01/2024 23:00,01/02/2024 00:00,01/02/2024 01:00", "scenario,0,15,30", "scenario,6,7,8", "year,h1,h2,h3"],
)
def test_headers_that_look_like_data(write, header):
    assert read_scenario_table(write(f"{header}\n2019,5,3,4\n2020,1,7,2")).values.tolist() == [[5, 3, 4], [1, 7, 2]]
