"""The many files that each format allows."""

import io
import json
import zipfile
from datetime import datetime
from functools import reduce
from xml.parsers import expat

import pytest

from wrbft.errors import InputError
from wrbft.files import Site
from wrbft.files.base.text import CHUNK_SIZE


def nmea(*bodies):
    return "".join(f"${b}*{reduce(int.__xor__, b.encode()):02X}\r\n" for b in bodies)


def brief(records, *keys):
    return [tuple(record.get(key) for key in keys) for record in records]


AT = "3351.6000,S,07030.0000,W"


@pytest.mark.parametrize("talker", ["GP", "GN", "GL", "GA", "BD", "II"])
@pytest.mark.parametrize(
    "sentences",
    [
        [f"RMC,101500.29,A,{AT},10.0,90.0,140324,,"],
        [f"RMC,101500.29,A,{AT},10.0,90.0,140324,,,A,V", "GSV,1,1,01,05,40,083,46"],
        [
            f"GGA,101500.29,{AT},2,08,0.9,5,M,,M,,",
            "VTG,90,T,,M,10,N,,K",
            "ZDA,101500.29,14,03,2024,,",
        ],
        ["ZDA,101500.29,14,03,2024,,", f"GLL,{AT},101500.29,A,A", "VTG,90,T,,M,,N,18.52,K,A"],
        [f"GNS,101500.29,{AT},AN,08,0.9,5,,,", "VTG,90,T,,M,10,N,,K", "ZDA,101501,14,03,2024,,"],
    ],
)
def test_nmea_sentences_of_one_moment_make_one_record(read, talker, sentences):
    [record], _ = read(nmea("PGRMC,A,218.8,100", *(talker + each for each in sentences)))
    assert brief([record], "time", "lat", "lon") == [("2024-03-14T10:15:00.290Z", -33.86, -70.5)]
    assert (record["speed"], record["heading"]) == pytest.approx((5.144444, 90))


def test_nmea_dates_pass_midnight_in_both_directions(read):
    fixes = [f"GPGGA,{clock},{AT},1,08,0.9,5,M,,M,," for clock in ("235959", "130000", "000001")]
    records, _ = read(nmea(fixes[0], f"GPRMC,000000,A,{AT},,,010124,,", *fixes[1:]))
    assert [record["time"] for record in records] == [
        "2023-12-31T23:59:59Z",
        "2024-01-01T00:00:00Z",
        "2024-01-01T13:00:00Z",
        "2024-01-02T00:00:01Z",
    ]


def test_nmea_without_dates_takes_the_day_of_the_start_time(read):
    text = nmea(f"GPGGA,010000,{AT},1,08,0.9,5,M,,M,,")
    records, said = read(text)
    assert records[0]["time"] == 3600 and "--start-time" in said
    assert read(text, start_time=datetime(2024, 3, 14, 9))[0][0]["time"] == "2024-03-14T01:00:00Z"


def test_what_a_serial_line_spoils_is_left_out_and_counted(read):
    good = nmea(f"GPRMC,101500,A,{AT},10.0,90.0,140324,,")
    void = nmea(f"GPRMC,235959,V,{AT},,,060180,,")
    text = good[9:] + void + "[10:15:00] " + good + good.replace("3351", "3352") + good[:30]
    records, said = read(text)
    assert brief(records, "time", "lat") == [("2024-03-14T10:15:00Z", -33.86)]
    for reason in ("sentence (line 1)", "no fix (line 2)", "checksum (line 4)", "short (line 5)"):
        assert reason in said
    with pytest.raises(InputError, match="NMEA 0183 with no sound RMC"):
        read(nmea("GPGSV,1,1,01,05,40,083,46"))


KML = """<kml><Document><name>Town</name><Folder><name>North</name>
<Placemark><name>Mill</name><description><![CDATA[<!DOCTYPE html><b>Hi</b>]]></description>
<ExtendedData><Data name="RSU ID"><displayName>x</displayName><value>007</value></Data>
<Data name="Latitude"><value>9</value></Data></ExtendedData>
<Point><coordinates>
  11.5, 48.1, 0 </coordinates></Point></Placemark>
<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark></Folder>
<Placemark><name>Mill</name><ExtendedData><SchemaData><SimpleData name="RSU ID">8</SimpleData>
<SimpleData name="cpu">4</SimpleData></SchemaData></ExtendedData>
<MultiGeometry><Point><coordinates>11.6,48.2</coordinates></Point></MultiGeometry></Placemark>
</Document></kml>"""


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name.replace("_", "."), text)
    return packed.getvalue()


@pytest.mark.parametrize("content", [KML, zipped(a_png="", a_kml="<kml/>", doc_kml=KML)], ids=type)
def test_kml_sites_have_their_folders_and_data(places, content):
    sites, said = places(content)
    assert sites == [Site("007", 48.1, 11.5, "Mill"), Site("8", 48.2, 11.6, "Mill", capacity=4)]
    assert [site.column("Folder") for site in sites] == ["North", None]
    assert "not a point (placemark 2 (line 7))" in said


def test_archives_that_cannot_be_read_are_named(places):
    with pytest.raises(InputError, match="shapefile"):
        places(zipped(a_shp=""))
    packed = zipped(doc_kml=KML)
    with pytest.raises(InputError, match="KMZ cannot be unpacked"):
        places(packed[:60] + bytes(20) + packed[80:])


def test_kml_tracks_are_vehicles(read):
    track = (
        "<gx:Track><when>2024-03-14T08:00:0{0}Z</when><gx:coord>11.5 48.{0} 9</gx:coord>"
        "<ExtendedData><SchemaData><gx:SimpleArrayData name='speed_kmh'><gx:value>36</gx:value>"
        "</gx:SimpleArrayData></SchemaData></ExtendedData></gx:Track>"
    )
    text = (
        f"<kml><Placemark><name>Bus</name><gx:MultiTrack>{track.format(1)}{track.format(2)}"
        f"</gx:MultiTrack></Placemark><Placemark>{track.format(3)}</Placemark></kml>"
    )
    records, _ = read(text)
    assert brief(records, "vehicle", "lat", "speed") == [
        ("Bus", 48.1, 10),
        ("Bus", 48.2, 10),
        ("track-2", 48.3, 10),
    ]
    with pytest.raises(InputError, match="2 times for 1 positions"):
        read(text.replace("<when>", "<when/><when>"))


@pytest.mark.parametrize(("names", "vehicle"), [("ab", "Van"), ("aa", "a")])
def test_kml_points_with_times_are_records(read, names, vehicle):
    points = "".join(
        f"<Placemark><name>{name}</name><TimeStamp><when>2024-03-14T08:00:0{i}Z</when></TimeStamp>"
        "<Point><coordinates>11.5,48.1</coordinates></Point></Placemark>"
        for i, name in enumerate(names)
    )
    records, _ = read(f"<kml><Folder><name>Van</name>{points}</Folder></kml>")
    assert brief(records, "vehicle", "time")[1] == (vehicle, "2024-03-14T08:00:01Z")


@pytest.mark.parametrize("padding", range(CHUNK_SIZE - 30, CHUNK_SIZE, 7))
def test_xml_may_break_anywhere_and_keeps_its_lines(places, padding):
    text = " " * padding + '<?xml version="1.0"\n?><gpx><wpt lat="1"\nlon="2"/>\n<wpt/></gpx>'
    sites, said = places("<!-- -->" + text)
    assert sites == [Site("1", 1, 2)] and "point 2 (line 4)" in said


def test_xml_is_read_by_a_parser_that_defers_its_work(places, monkeypatch):
    """Expat 2.6 may put off parsing. This one puts it off for as long as it can."""
    create = expat.ParserCreate

    class Deferring:
        def __init__(self):
            vars(self).update(parser=create(), held=[])

        def __getattr__(self, name):
            return getattr(self.parser, name)

        def __setattr__(self, name, value):
            setattr(self.parser, name, value)

        def Parse(self, text, last):
            self.held.append(text)
            return last and self.parser.Parse("".join(self.held), True)

    monkeypatch.setattr(expat, "ParserCreate", Deferring)
    assert places('<gpx><wpt lat="1"\nlon="2"\n/>\n</gpx>')[0] == [Site("1", 1, 2)]
    with pytest.raises(InputError, match="ends inside <wpt>"):
        places('<gpx><wpt lat="1" lon="2">')


A, B, C = [2.5, 1.5], [2.6, 1.6], [2.7, 1.7]
PARTS = {"type": "MultiLineString", "coordinates": [[A, B], [C]]}
LINES = [{"type": "LineString", "coordinates": part} for part in PARTS["coordinates"]]


@pytest.mark.parametrize(
    ("geometry", "properties"),
    [
        (PARTS, {"coordinateProperties": {"times": [[5, 6], [7]]}}),
        (PARTS, {"coordTimes": [[5, 6], [7]]}),
        (PARTS, {"times": [5, 6, 7]}),
        ({"type": "GeometryCollection", "geometries": LINES}, {"coordTimes": [[5, 6], [7]]}),
        ({"type": "MultiPoint", "coordinates": [A, B, C]}, {"time": [5, 6, 7]}),
        ({"type": "LineString", "coordinates": [[*A, 0, 5], [*B, 0, 6], [*C, 0, 7]]}, None),
    ],
)
def test_geojson_tracks(read, geometry, properties):
    feature = {"type": "Feature", "geometry": geometry, "properties": properties}
    records, _ = read(json.dumps({"features": [feature] * 2}))
    assert brief(records, "time", "lat") == [(5, 1.5), (6, 1.6), (7, 1.7)] * 2
    assert {record["vehicle"] for record in records} == {"track-1", "track-2"}


def test_a_geojson_track_has_values_for_each_point_and_needs_times(read):
    lists = {"times": [[5, 6], [7]], "speeds": [[1, 2], [3]]}
    records, _ = read(
        json.dumps({"geometry": PARTS, "properties": {"coordinateProperties": lists}})
    )
    assert [record["speed"] for record in records] == [1, 2, 3]
    with pytest.raises(InputError, match="a line without times"):
        read(json.dumps({"geometry": PARTS, "properties": {}}))


STEPS = {"accelSet": {"long": -67, "lat": 4}, "lat": 421234567, "long": -830123456, "speed": 500}
DECODED = {"position": {"latitude": 42.1234567, "longitude": -83.0123456}, "speed": 10.0}
WHEN = "2020-02-03T10:00:00Z"


@pytest.mark.parametrize(
    "core",
    [
        STEPS | {"heading": 7200},
        {name: str(value) for name, value in STEPS.items()} | {"heading": "7200"},
        DECODED | {"heading": 90.0},
    ],
)
@pytest.mark.parametrize(
    "log",
    [
        lambda bsm: {"metadata": {"recordGeneratedAt": WHEN + "[UTC]"}, "payload": {"data": bsm}},
        lambda bsm: {"metadata": {"recordGeneratedAt": "", "odeReceivedAt": WHEN}, "data": bsm},
        lambda bsm: {"time": WHEN, "device": "rsu", "lat": 1, "value": {"BasicSafetyMessage": bsm}},
    ],
)
@pytest.mark.parametrize("indent", [None, 1])
def test_j2735_in_json(read, core, log, indent):
    messages = [log({"coreData": {"id": "0A1B", **core}}), log({"tim": {"latitude": 1}, "n": 1})]
    records, said = read("\n".join(json.dumps(each, indent=indent) for each in messages))
    assert brief(records, "vehicle", "time", "lat", "lon", "speed", "heading") == [
        ("0A1B", WHEN, 42.1234567, -83.0123456, 10, 90)
    ]
    assert "not a basic safety message" in said
    assert ("decoded" in said) == ("position" in core)


def test_j2735_in_columns_and_its_unavailable_values(read):
    text = "metadata_generatedAt,coreData_id,coreData_position_lat,coreData_position_long,"
    text += f"coreData_speed\n{WHEN},A,42.5,-83.5,163.82\n{WHEN},A,90.0000001,180.0000001,1\n"
    records, said = read(text)
    assert brief(records, "vehicle", "lat", "speed") == [("A", 42.5, None)]
    assert "no position" in said


@pytest.mark.parametrize(
    ("written", "seconds"), [("00:00:05", 5), ("1:02:03:04.50", 93784.5), ("25:00:00", 90000)]
)
def test_sumo_times_for_people(read, written, seconds):
    text = f"<timestep time='{written}'><vehicle id='v' x='500' y='1'/></timestep>"
    assert read(text)[0][0]["time"] == seconds


def test_sumo_places_without_a_position_are_counted(places):
    text = (
        "<additional><poi id='a' lon='11.5' lat='48.1'><param key='cpu' value='2'/></poi>"
        "<poi id='b' x='11.6' y='48.2' geo='1'/><poi id='c' lane='e_0' pos='5'/>"
        "<inductionLoop id='d' lane='e_0' pos='5'/><poly id='e'/></additional>"
    )
    sites, said = places(text)
    assert sites == [Site("a", 48.1, 11.5, capacity=2), Site("b", 48.2, 11.6)]
    assert "2 rows left out: placed along a lane" in said and "not a point" in said


def test_veremi_keeps_the_receivers_own_positions_apart(read):
    own = '{"type":2,"rcvTime":1.5,"pos":[1.0,2.0,0],"spd":[0,3,0],"spd_noise":[0,0,0]}\n'
    heard = '{"type":3,"rcvTime":2.5,"sender":7,"messageID":1,"pos":[5.0,6.0,0]}\n'
    records, said = read(own + heard)
    assert brief(records, "vehicle", "time", "x") == [("7", 2.5, 5)]
    assert "the receiver's own position" in said
    assert brief(read(own * 2)[0], "x", "speed") == [(1, 3)] * 2
    table = "sendTime,sender,posx,posy,posz,spdx,spdy,spdz\n1.5,7,5,6,0,3,4,0\n"
    assert brief(read(table)[0], "x", "y", "speed") == [(5, 6, 5)]


def test_torque_may_start_again_with_other_columns(read):
    text = (
        "GPS Time, Device Time, Longitude, Latitude,Speed (OBD)(mph),Engine RPM(rpm)\n"
        "Sat Jan 05 14:34:31 GMT-07:00 2013,-,-111.5,33.5,10,-\n"
        "GPS Time, Device Time, Longitude, Latitude,Engine RPM(rpm),Speed (OBD)(km/h)\n"
        "Sat Jan 05 14:34:32 MST 2013,-,-111.5,33.5,900,36\n"
    )
    records, _ = read(text, timezone="America/Phoenix")
    assert brief(records, "time", "speed", "engine_rpm_rpm") == [
        ("2013-01-05T21:34:31Z", 4.4704, None),
        ("2013-01-05T21:34:32Z", 10, 900),
    ]


@pytest.mark.parametrize("start", ["1380000000", "1380000000000"])
def test_portos_points_are_15_s_apart_unless_some_are_missing(read, start):
    rows = [f'7,{start},{gaps},"[[-8.6,41.1],[-8.7,41.2]]"' for gaps in (False, True)]
    records, said = read("\n".join(["TAXI_ID,TIMESTAMP,MISSING_DATA,POLYLINE", *rows]))
    assert brief(records, "time") == [("2013-09-24T05:20:00Z",), ("2013-09-24T05:20:15Z",)]
    assert "gaps of unknown length (line 3)" in said


def test_joined_geolife_files_and_ngsim_without_a_header(read):
    plt = (
        "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8\n0\n"
    )
    plt += "39.9,116.3,0,-777,40000.125,2009-07-06,03:00:00\n"
    assert brief(read(plt * 2)[0], "lat", "altitude_ft") == [(39.9, None)] * 2
    assert read("sep=,\nExport\n" + plt)[0] == read(plt)[0]
    ngsim = "  2 13 437 1118846980200 10.0 100.0 6451137.6 1873344.9 14.5 4.9 2 40.0 0 2 0 0 0 0\n"
    records, _ = read(ngsim, coordinates="feet")
    assert brief(records, "vehicle", "x", "y", "speed") == [("2", 3.048, 30.48, 12.192)]


@pytest.mark.parametrize("noise", [b"\xfe\xf3\x98\x81", b"\xb5\x62\x01\x07\x04\x00\x01\x02\x90"])
def test_nmea_among_bytes_that_are_no_text(read, noise):
    line = b"$GPRMC,091500.00,A,4806.0000,N,01130.0000,E,20.0,45.0,070621,,,A*5B\r\n"
    [record], said = read((noise + line) * 2)
    assert record["lat"] == 48.1 and "passed over" in said


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (
            {"type": 3, "sendTime": 50400.602763, "sender": 9, "pos": [266.9, 32.3, 0]},
            {"vehicle": "9", "time": 50400.602763, "x": 266.9},
        ),
        (
            {"id": "AB", "secMark": 1500, "lat": 411020000, "long": -1048030000, "speed": 500},
            {"vehicle": "AB", "time": 1.5, "lat": 41.102, "lon": -104.803, "speed": 10},
        ),
        (
            {"type": "LineString", "coordinates": [[11.5, 48.1, 0, 1600000000]]},
            {"time": "2020-09-13T12:26:40Z", "lat": 48.1},
        ),
    ],
    ids=["VeReMi in the afternoon", "coreData alone", "a geometry alone"],
)
def test_rarer_forms_of_json(read, document, expected):
    [record], _ = read(json.dumps(document))
    assert {name: record[name] for name in expected} == expected
