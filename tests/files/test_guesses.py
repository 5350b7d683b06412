"""A guess is checked against the data and reported, and what an error advises works."""

import re

import pytest

from wrbft.cli import main
from wrbft.errors import InputError

STEP_DEGREES = 10 / 111_195.08
"""Ten metres north."""


def drive(row, count=8):
    return "".join(
        row.format(i=i, t=1700000000 + i, lat=f"{47.5 + i * STEP_DEGREES:.7f}", odd=i % 2) + "\n"
        for i in range(count)
    )


@pytest.mark.parametrize(
    ("text", "vehicles", "notice"),
    [
        ("id,t,lat,lon\n" + drive("{i},{t},{lat},-122.3"), 1, "'id' never repeats"),
        ("id,t,lat,lon\n" + drive("p{i}x,{t},{lat},-122.3"), 1, "'id' never repeats"),
        ("id,t,lat,lon\n" + drive("{i},5,{lat},-122.3"), 8, "each row is another vehicle's"),
        ("vin,t,lat,lon\n" + drive("v{i},{t},{lat},-122.3"), 8, "each row is another vehicle's"),
        ("t,lat,lon\n" + drive("{t},{lat},-12{odd}.3"), 1, "no one vehicle could move so"),
        (drive("{lat} -122.3 {odd} {t}"), 1, "no column names the vehicle"),
        (drive("{lat} -122.3 {t} 3{odd}"), 1, "no column names the vehicle"),
        (drive("{lat} -12{odd}.3 {t} 3{odd}"), 2, "vehicle=4"),
        (drive("{odd} {lat} -122.3 {t}"), 2, "vehicle=1"),
        (drive("9{i} bus{odd} {lat} -122.3 {t}"), 2, "vehicle=2"),
    ],
    ids=range(10),
)
def test_the_vehicle(read, text, vehicles, notice):
    records, said = read(text)
    assert len({record["vehicle"] for record in records}) == vehicles
    assert notice in said


def test_a_fleet_larger_than_the_sample_keeps_its_ids(read):
    records, _ = read("id,t,lat,lon\n" + drive("{i},{t},{lat},-122.3", 300) * 2)
    assert len({record["vehicle"] for record in records}) == 300


@pytest.mark.parametrize(
    ("speed", "notice"),
    [
        (10, "read as m/s; --speed-unit changes it"),
        (36, "give --speed-unit km/h"),
        (22.4, "give --speed-unit mph"),
        (19.4, "give --speed-unit knots"),
        (120, "too fast for a road"),
    ],
)
def test_a_speed_without_a_unit_is_held_against_the_positions(read, speed, notice):
    assert notice in read("t,lat,lon,speed\n" + drive(f"{{t}},{{lat}},-122.3,{speed}"))[1]


@pytest.mark.parametrize(
    ("point", "notice"),
    [("POINT(11.5 48.1)", "lat-lon"), ('"(48.1, 11.5)"', "lon-lat"), ('"[11.5, 48.1]"', "lat-lon")],
)
def test_points_that_fit_either_way_are_noticed(places, point, notice):
    [site], said = places(f"id,location\na,{point}\n")
    assert site.lat == 48.1 and f"--axis-order {notice}" in said
    [site], said = places(f"id,location\na,{point}\n", axis_order=notice)
    assert (site.lat, said) == (11.5, "")
    assert places(f"id,location\na,{point.replace('11.5', '111.5')}\n")[1] == ""


@pytest.mark.parametrize(
    "text",
    [
        "id,t,wkt\nv,1,POINT(47.5 -122.3)\n",
        "id,t,GPS Lat,GPS Lon\nv,1,-122.3,47.5\n",
        'id,t,where\nv,1,"(47.5, -122.3)"\n',
        '{"id": "v", "t": 1, "position": [47.5, -122.3]}',
    ],
)
def test_the_advice_works_as_typed(write, capsys, text):
    command = ["records", str(write(text))]
    assert main(command) == 2
    error = capsys.readouterr().err
    assert "--skip-bad-rows" not in error
    assert main([*command, *re.search(r"give (--\S+ [^\s)]+)", error)[1].split()]) == 0
    assert re.search(r"47\.5 +-122\.3", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("text", "cause", "useless"),
    [
        ('id,t,path\nv,1,"LINESTRING(1 2, 3 4)"\n', "holds lines", "--columns"),
        ("id,t,e,n\nv,1,5000.5,7000.5\n", "x=NAME,y=NAME", "lat="),
        ("id,lat,lon\nv,1.5,2.5\n", "no time", "--columns"),
        ("id,t,lat,lon\nv,1,47.5,-122.3\nv,2,-122.3,47.5\n", "swapped in this row", "--columns"),
    ],
)
def test_what_cannot_work_is_not_advised(read, text, cause, useless):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert useless not in str(caught.value)


def test_half_a_position_does_not_hide_that_the_others_are_degrees(places):
    assert places("id,x,y\na,,39.901\nb,116.301,39.902\n")[0][0].lon == 116.301


def test_ids_come_only_from_what_could_be_one(places):
    sites, said = places("description,lat,lon,zone_no\n<b>a</b>,1.5,2,7\n<b>b</b>,1.6,2,7\n")
    assert [(site.id, site.name) for site in sites] == [("1", None), ("2", None)]
    assert "numbered" in said
    assert "ids come from 'label'" in places("label,lat,lon\na,1.5,2\n")[1]


def test_a_site_keeps_its_other_columns(places):
    [site], _ = places("id,lat,lon,Road Owner,Ward\na,1.5,2,City,7\n")
    assert site.fields == {"id": "a", "road_owner": "City", "ward": 7}
    assert (site.column("ROAD-OWNER"), site.column("colour")) == ("City", None)
    assert len({site}) == 1


@pytest.mark.parametrize(
    ("text", "options", "position"),
    [
        ("t,LATITUDE,N/S,LONGITUDE,E/W\n1,33.9,S,70.6,W\n", {}, (-33.9, -70.6)),
        ("t,lat,NS,lon,EW\n1,33.9,S,70.6,W\n2,33.9,S,70.6,\n", {}, (-33.9, -70.6)),
        ("t,lat,lon,LatRef,LonRef\n1,33.9,-70.6,north,west\n", {}, (33.9, -70.6)),
        ("t,Latitude (°S),lon_degrees_west\n1,33.9,70.6\n", {}, (-33.9, -70.6)),
        ("1,33.9,S,70.6,W\n", {"columns": {"time": "1", "lat": "2", "lon": "4"}}, (-33.9, -70.6)),
        ("t,lat,lon,Dir\n1,33.9,70.6,W\n", {}, (33.9, 70.6)),
        ("t,lat_s,Longitude (E/W)\n1,33.9,70.6\n", {}, (33.9, 70.6)),
    ],
)
def test_a_hemisphere_may_stand_apart_from_its_angle(read, text, options, position):
    [record], _ = read(text, **options)
    assert (record["lat"], record["lon"]) == position


def test_an_id_that_numbers_each_tracks_points_is_no_vehicle(read):
    tracks = (drive(f"{{i}},{trip},{{t}},{{lat}},-122.3") for trip in "ab")
    records, said = read("id,trip_id,t,lat,lon\n" + "".join(tracks))
    assert {record["vehicle"] for record in records} == {"a", "b"} and "numbers the rows" in said
    fleet = (drive(f"{{i}},a,{t},{{lat}},-122.3") for t in (1, 2))
    assert len({r["vehicle"] for r in read("id,trip_id,t,lat,lon\n" + "".join(fleet))[0]}) == 8


def test_a_vehicle_in_two_places_is_noticed_and_a_nested_id_is_believed(read):
    text = "id,vehicle,t,lat,lon\n" + drive("v{odd},car,{t},{lat},-12{odd}.3")
    assert "--columns vehicle=id" in read(text)[1]
    text = "vehicle.id,trip_id,t,lat,lon\n" + drive("v{i},a,5,{lat},-122.3")
    assert len({record["vehicle"] for record in read(text)[0]}) == 8


@pytest.mark.parametrize(
    ("unit", "speed", "notice"),
    [
        ("m/s", 10, ""),
        ("mph", 19.4, ""),
        ("m/s", 36, "--speed-unit km/h"),
        ("m/s", 500, "too fast"),
    ],
)
def test_a_stated_unit_is_held_against_the_positions_too(read, unit, speed, notice):
    text = f"id,t,lat,lon,speed ({unit})\n" + drive(f"v,{{t}},{{lat}},-122.3,{speed}")
    said = read(text)[1]
    assert notice in said if notice else not said


def test_times_that_are_not_what_they_seem(read):
    def time(value, **options):
        [record], said = read(f"id,time,lat,lon\nv,{value},1.5,2.5\n", **options)
        return record["time"], said

    assert time(201703211705)[0] == "2017-03-21T17:05:00Z"
    assert time(20170321170501123)[0] == "2017-03-21T17:05:01.123Z"
    assert "outside this century" in time(550000000000)[1]
    assert "EDT were read as CDT" in time("2021-06-07 09:15 EDT", timezone="America/Chicago")[1]
    assert not time("2021-06-07 09:15 EDT", timezone="America/New_York")[1]
