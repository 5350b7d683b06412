"""Invented files, each in the shape of a public one, however they were saved."""

import argparse
import json
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wrbft.cli import main
from wrbft.cli.file_options import add_file_options, file_options, warn_if_far
from wrbft.errors import InputError
from wrbft.files import FileOptions, Site, read_records, read_sites

SHAPES = Path(__file__).parent / "shapes"
ROME = SHAPES / "rome_point_lat_first.txt"
OPTIONS = {
    ROME.name: {"axis_order": "lat-lon"},
    "ngsim.csv": {"coordinates": "feet"},
    "utm.csv": {"crs": "EPSG:32632"},
}
# How many records and vehicles, then the first record's time, position and further values.
RECORDS = {
    ROME.name: (6, 2, "2015-05-04T06:00:00.250Z", 41.900123, 12.500456, {}),
    "row_id_and_trajectory_id.csv": (6, 2, "2010-01-05T04:00:00Z", 39.900222, 116.300111, {}),
    "cab_occupancy.txt": (6, 1, "2009-08-11T14:13:20Z", 37.70111, -122.40222, {}),
    "ode_bsm.jsonl": (6, 1, "2020-02-03T10:00:00Z", 41.102, -104.803, {"speed": 25.5}),
    "torque.csv": (6, 1, "2021-06-07T07:15:00Z", 48.1002, 11.5001, {"speed": 7.5, "fuel": 2.4}),
    "geolife.plt": (6, 1, "2009-07-06T03:00:00Z", 39.900111, 116.300222, {}),
    "veremi.jsonl": (6, 2, 100.4, None, None, {"x": 900.25, "y": 400.5, "speed": 5}),
    "drive.nmea": (6, 1, "2021-06-07T09:15:00Z", 48.1, 11.5, {"speed": 10.288889}),
    "from_gpx.geojson": (3, 1, "2021-06-07T09:15:00Z", 48.1002, 11.5001, {}),
    "ngsim.csv": (
        *(6, 2, "2005-06-28T23:06:40Z", None, None),
        {"x": 3.762756, "y": 60.9981, "speed": 9.144},
    ),
    "porto.csv": (12, 6, "2013-09-24T05:20:00Z", 41.1401, -8.6101, {}),
}
# How many sites, then the last one.
SITES = {
    "kml_converted.geojson": (6, "6", 39.72, -104.95),
    "wrapped.gpx": (1, "1", 48.1374, 11.5755),
    "sites.kml": (6, "rsu5", 48.12, 11.55),
    "rsu.add.xml": (6, "rsu5", 0.00135, 0.00899),
    "utm.csv": (6, "s5", 48.137, 11.601),
}
SAVINGS = {
    "as it is": lambda text: text,
    "utf-16": lambda text: text.encode("utf-16"),
    "marked utf-8 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": lambda text: text.replace("\n", "\r"),
    "lower case": str.lower,
    "upper case": lambda text: text.upper().replace("\\N", "\\n"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", RECORDS)
def test_records(read, name, saving):
    count, vehicles, time, lat, lon, more = RECORDS[name]
    records, _ = read(SAVINGS[saving]((SHAPES / name).read_text()), **OPTIONS.get(name, {}))
    assert (len(records), len({record["vehicle"] for record in records})) == (count, vehicles)
    expected = {"time": time, "lat": lat, "lon": lon, **more}
    assert {key: records[0].get(key) for key in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", SITES)
def test_sites(places, name, saving):
    sites, _ = places(SAVINGS[saving]((SHAPES / name).read_text()), **OPTIONS.get(name, {}))
    found = len(sites), sites[-1].id.lower(), sites[-1].lat, sites[-1].lon
    assert found == pytest.approx(SITES[name], abs=1e-3)


def test_torque_leaves_out_the_row_before_its_fix_and_a_dash_is_no_value():
    reading = read_records(SHAPES / "torque.csv")
    assert [record.fields.get("fuel") for record in reading] == [2.4, None] * 3
    assert reading.left_out == {"no position": 1}


@pytest.mark.parametrize(
    ("read", "name", "advice"),
    [
        (read_sites, "utm.csv", "--crs EPSG:32632"),
        (read_records, "ngsim.csv", "--coordinates feet"),
        (read_records, "ns2.tcl", "ns-2 .* not read"),
        (read_records, "rsu.add.xml", "not vehicles"),
    ],
)
def test_a_refusal_advises_nothing_that_would_fail(read, name, advice):
    with pytest.raises(InputError, match=advice) as caught:
        list(read(SHAPES / name))
    assert not any(flag in str(caught.value) for flag in ("--origin", "--columns", "--skip"))


def test_records_far_from_the_sites_are_noticed_with_the_option_that_mends_it(capsys):
    sites = list(read_sites(SHAPES / "rome_sites.csv"))
    reading = read_records(ROME)
    assert "--axis-order lat-lon" in reading.notices[0]
    warn_if_far(reading, sites)
    assert "swapped, give --axis-order lat-lon" in capsys.readouterr().err
    assert reading.kept == 0

    mended = read_records(ROME, FileOptions(axis_order="lat-lon"))
    warn_if_far(mended, sites)
    warn_if_far(read_records(SHAPES / "veremi.jsonl"), sites)
    assert capsys.readouterr().err == ""
    warn_if_far(mended, [Site("munich", 48.14, 11.58)])
    assert capsys.readouterr().err.endswith("about 697 km from the nearest site\n")


def test_a_start_time_dates_a_simulation(capsys):
    command = ["records", str(SHAPES / "veremi.jsonl"), "--json"]
    assert main(command) == 0
    assert "--start-time" in capsys.readouterr().err
    assert main([*command, "--start-time", "2024-03-14T08:00", "--timezone", "Europe/Berlin"]) == 0
    out, err = capsys.readouterr()
    assert (json.loads(out)["records"][0]["time"], err) == ("2024-03-14T07:01:40.400Z", "")


def test_one_grid_serves_a_command_with_two_files():
    parser = argparse.ArgumentParser()
    add_file_options(parser, "sites", "records")
    args = parser.parse_args(["--crs", "32632"])
    assert round(next(iter(read_sites(SHAPES / "utm.csv", file_options(args, "sites")))).lat) == 48
    reading = read_records(SHAPES / "drive.nmea", file_options(args, "records"))
    assert next(iter(reading)).lat == 48.1
    assert "was not used" in reading.notices[0]


def test_a_missing_library_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pynmea2", None)
    assert main(["records", str(SHAPES / "drive.nmea")]) != 0
    assert "pip install pynmea2" in capsys.readouterr().err


SCRAPS = [*',;"\n{}[]<>:-.0é²$*', "", "9" * 30, "1e999", "null", "[]", "{}", "[1,2]", "<a/>"]


@settings(max_examples=150, derandomize=True)
@given(
    st.sampled_from([*RECORDS, *SITES]),
    st.lists(
        st.tuples(st.integers(0, 700), st.integers(0, 8), st.sampled_from(SCRAPS)), max_size=3
    ),
)
def test_a_mangled_shape_gives_sound_values_or_an_input_error(tmp_path_factory, name, edits):
    text = (SHAPES / name).read_text()
    for at, length, scrap in edits:
        text = text[: at % len(text)] + scrap + text[at % len(text) + length :]
    path = tmp_path_factory.getbasetemp() / "mangled-shape"
    path.write_text(text)
    read = read_records if name in RECORDS else read_sites
    try:
        items = list(read(path, FileOptions(**OPTIONS.get(name, {}))))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(abs(i.lat or 0) <= 90 and abs(i.lon or 0) <= 180 for i in items)
