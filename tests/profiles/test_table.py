import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattpace.errors import InputError
from wattpace.profiles.format import Row
from wattpace.profiles.table import read_table, write_table

CLEAN = "cpu_hz,gpu_hz,latency_ms,power_w\n345600000,114750000,1200.5,2.125\n1420800000,1300500000,20,7\n"
ROWS = [
    Row(clocks_hz={"cpu": 345_600_000, "gpu": 114_750_000}, latency_ms=1200.5, power_w=2.125),
    Row(clocks_hz={"cpu": 1_420_800_000, "gpu": 1_300_500_000}, latency_ms=20, power_w=7),
]


def read(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "t.csv", needs_power=True)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "cpu_khz,gpu_mhz,latency_ms,power_w\n345600,114.75,1200.5,2.125\n1420800,1300.5,20,7",
        "cpu_hz,gpu_hz,latency_ms,power_w\n345600,114.75,1200.5,2.125\n1420800,1300.5,20,7",
        "CPU (GHz), GPU [MHz] , Latency (s), Power (mW)\n0.3456, 114.75, 1.2005, 2125\n1.4208, 1300.5, 0.02, 7000",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ";").replace(".", ","),
        'cpu_hz,gpu_hz,latency_ms,power_w\n"345,600,000",1.1475E+08,"1,200.5",2.125\n1420800000,1300500000,20,7',
        "cpu_khz;gpu_hz;latency_ms;power_w\n345.600;114.750.000;1.200,5;2,125\n1.420.800;1 300 500 000;20;7",
        "sep=,\nTX2, latency_ms by clock\n\n" + CLEAN.replace("\n", ",,\r\n") + ",,,\n",
        'cpu_mhz,gpu_mhz,latency_ms,power_mw\n345.6,114.75,1200.5,"2,125"\n1420.8,1300.5,20,"7,000"',
        CLEAN + CLEAN,
        CLEAN.replace("20,7", "19,6\n1420800000,1300500000,21,8"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them_give_the_same_rows(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header row"),
        (CLEAN.partition("\n")[0], "no rows"),
        (CLEAN.replace("power_w", "watts"), "no column power_w"),
        (CLEAN.replace("20,7", "fast,7"), "row 3, column latency_ms: 'fast' is not a number"),
        (CLEAN.replace("1420800000", "#N/A"), "row 3, column cpu_hz"),
        (CLEAN.replace("20,7", "nan,7"), "row 3, column latency_ms"),
        (CLEAN.replace("20,7", "20,-7"), "row 3, column power_w: '-7' is not between"),
        (CLEAN.replace("20,7", "20"), "row 3, column power_w: the cell is empty"),
        (CLEAN.replace("114750000", "114.75"), "column gpu_hz"),
        (CLEAN.replace("2.125", "2,125"), "row 2, column 5"),
        (CLEAN.replace("gpu_hz", "cpu_mhz"), "given twice"),
    ],
)
def test_anything_else_names_the_row_and_the_column(tmp_path, text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(tmp_path, text)


@given(st.lists(st.tuples(st.integers(10**7, 9 * 10**9), st.integers(1, 10**5)), min_size=1, unique_by=lambda x: x[0]))
def test_what_is_written_reads_the_same_and_no_cell_is_a_formula(tmp_path, figures):
    placement = {"net": "=cmd|'/c x'!A1"}
    rows = [Row(clocks_hz={"emc": hz}, placement=placement, latency_ms=n / 100, power_w=n / 100) for hz, n in figures]
    text = write_table(rows).decode()
    assert (read(tmp_path, text), ",=" in text) == (rows, False)


@given(st.lists(st.lists(st.text('0123456789.,;e-" \t', max_size=10), max_size=5), max_size=4))
def test_any_cells_give_rows_or_an_input_error(tmp_path, lines):
    try:
        result = read(tmp_path, CLEAN + "\n".join(map(",".join, lines)))
    except InputError as error:
        result = str(error)
    assert "row" in result if isinstance(result, str) else all(row.latency_ms > 0 for row in result)
