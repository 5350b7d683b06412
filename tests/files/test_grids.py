"""Positions in map grids. Each expected value is a grid's defining point."""

import json

import pytest

from wrbft.errors import InputError
from wrbft.files import FileOptions, read_sites

# Where zone 32's central meridian crosses 45 degrees north.
X, Y, THERE = 500000, 4982950.4, pytest.approx((45, 9), abs=1e-5)
TABLE = f"id,x,y\na,{X},{Y}\n"
NET = (
    f'<net><location netOffset="{100 - X},{100 - Y}" '
    'projParameter="+proj=utm +zone=32 +datum=WGS84"/>{}</net>'
)
FEATURE = {"geometry": {"type": "Point", "coordinates": [X, Y]}, "properties": {}}


def named(name, feature=FEATURE):
    crs = {"type": "name", "properties": {"name": name}}
    return json.dumps({"properties": {}, "features": [feature], "crs": crs})


@pytest.mark.parametrize(
    "text",
    [
        named("urn:ogc:def:crs:EPSG::32632"),
        json.dumps({"spatialReference": {"wkid": 32632}, "features": [{"at": {"x": X, "y": Y}}]}),
        f"id,geom\na,SRID=32632;POINT({X} {Y})\n",
        f"id,x,y,EPSG\na,{X},{Y},32632\n",
        f"id,X (EPSG:32632),Y (EPSG:32632)\na,{X},{Y}\n",
        f"# Grid: epsg:32632\n{TABLE}",
        NET.format("<junction id='j' x='100' y='100'/><junction type='internal' x='0' y='0'/>"),
        NET.format("<poi id='p' x='100' y='100'/>").upper(),
    ],
)
def test_a_file_that_names_its_grid_needs_no_option(places, text):
    [site], said = places(text)
    assert (site.lat, site.lon) == THERE
    assert "which the file names" in said


def test_a_prj_file_beside_the_table_names_the_grid(tmp_path):
    from pyproj import CRS

    (tmp_path / "rsus.csv").write_text(TABLE)
    (tmp_path / "rsus.prj").write_text(CRS("EPSG:32632").to_wkt("WKT1_ESRI"))
    [site] = read_sites(tmp_path / "rsus.csv")
    assert (site.lat, site.lon) == THERE


def test_each_row_may_have_its_own_grid(places):
    sites, _ = places(f"id,x,y,crs\na,{X},{Y},EPSG:32632\nb,{X},{Y},EPSG:32633\n")
    assert [site.lon for site in sites] == [9, 15]


def test_a_sumo_network_places_its_traces(read, tmp_path):
    (tmp_path / "net.xml").write_text(NET.format(""))
    trace = "<timestep time='1'><vehicle id='v' x='100.00' y='100.00'/></timestep>"
    [record], _ = read(trace, crs=str(tmp_path / "net.xml"))
    assert (record["lat"], record["lon"]) == THERE


def test_a_grid_in_feet_and_one_whose_northing_comes_first(places):
    [texas], _ = places("id,x,y\na,2296583.333,9842500\n", crs="EPSG:2277")
    assert (texas.lat, texas.lon) == pytest.approx((29.666667, -100.333333), abs=1e-4)
    [poland], _ = places("id,easting,northing\na,500000,459309.21\n", crs="EPSG:2180")
    assert (poland.lat, poland.lon) == pytest.approx((52, 19), abs=1e-4)


def test_a_grid_is_checked_against_the_positions(places):
    swapped = f"id,x,y\na,{Y},{X}\n"
    assert "it would not with --axis-order lat-lon" in places(swapped, crs="32632")[1]
    [site], said = places(swapped, crs="32632", axis_order="lat-lon")
    assert ((site.lat, site.lon), said) == (THERE, "")
    stale = {"geometry": {"coordinates": [9.5, 45.5]}, "properties": {}}
    [site], said = places(named("EPSG:32632", stale))
    assert site.lat == 45.5 and "it was not used" in said


def test_a_grid_under_the_names_of_degrees(places):
    text = f"id,lon,lat\na,{X},{Y}\nb,0,0\n"
    with pytest.raises(InputError, match="name it with --crs"):
        places(text)
    [site], said = places(text, crs="32632")
    assert (site.lat, site.lon) == THERE and "no position (0, 0)" in said


@pytest.mark.parametrize("crs", ["EPSG:1", "EPSG:5703", "no such grid"])
def test_what_is_no_grid_is_refused(places, crs):
    with pytest.raises(InputError, match=r"--crs: .* is no known map grid"):
        places(TABLE, crs=crs)
    with pytest.raises(InputError, match="not both"):
        FileOptions(crs=crs, origin=(1, 2))


def test_one_grid_for_rows_of_several_zones_is_noticed(places):
    text = f"id,zone,x,y\na,32T,{X},{Y}\nb,33T,{X},{Y}\n"
    assert "several zones" in places(text, crs="32632")[1]


def test_ngsim_on_a_map_goes_by_its_global_positions(read):
    text = f"Vehicle_ID,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Vel\n5,1,9,9,{X},{Y},10\n"
    with pytest.raises(InputError, match="--coordinates feet"):
        read(text, crs="32632")
    [record], _ = read(text, crs="32632", coordinates="feet")
    assert ((record["lat"], record["lon"]), record["speed"]) == (THERE, 3.048)
