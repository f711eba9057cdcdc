import itertools

import pytest
from support import example_module, highs_value, python

line_, conflicts_, explicit, implicit, folder_, tables = (
    example_module("train_timetabling", name)
    for name in ("line", "conflicts", "explicit", "implicit", "folder", "tables")
)
FILES = {
    "1-station": "station,km,name\n1,0,北\n2,30,中\n3,70,南\n",
    "2-station-extra": "station,speed,stop,start\n"
    + "".join(f"{s},{v},2,1\n" for s in (1, 2, 3) for v in (300, 100)),
    "3-section-time": "section,300,100\n1-2,6,18\n2-3,8,24\n",
    "4-dwell-time": "station,least,most\n1,2,9\n2,2,9\n3,2,9\n",
    "5-safe-intervals": "station,aa,ap,ss,sp,pa,ps,pp,speed\n"
    + "".join(f"{s},4,3,4,6,4,2,3,300\n" for s in (1, 2, 3)),
    "6-lineplan-down": "id,no,speed,way,flag,1,2,3,wish\n"
    "1,1,100,1,0,1,1,1,365\n2,3,300,1,0,1,0,-1,380\n",
    "7-lineplan-up": "id,no,speed,way,flag,3,2,1,wish\n5,2,300,0,0,1,1,0,370\n",
}


def clash(line, one, start, other, other_start):
    """The rules for two runs through one section, stated pair by pair."""
    if other_start < start:
        return clash(line, other, other_start, one, start)
    leaving, arriving = line.stations[one.section].departure, line.stations[one.section + 1].arrival
    gap = other_start + other.minutes - start - one.minutes
    return (
        other_start - start < leaving[one.starts][other.starts]
        or gap < arriving[one.stops][other.stops]
    )


def check(line, timetable, minutes):
    runs = []
    for train in (train for train in line.trains if train.number in timetable):
        times = timetable[train.number]
        runs += zip(train.legs, times, strict=True)
        assert times[0] >= 0 and times[-1] + train.legs[-1].minutes < minutes
        for leg, (left, leaves) in zip(train.legs, itertools.pairwise(times), strict=False):
            assert leg.dwell[0] <= leaves - left - leg.minutes <= leg.dwell[1]
    for (one, start), (other, other_start) in itertools.combinations(runs, 2):
        assert one.section != other.section or not clash(line, one, start, other, other_start)


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    return tmp_path


def test_the_rows_forbid_exactly_the_headways_and_overtaking(folder):
    for line in (line_.generate(9, 5), folder_.read_line(folder, "down", None, None)):
        conflicts = conflicts_.Conflicts(line, 200)
        assert conflicts.overtaking_rows
        legs = {leg for train in line.trains for leg in train.legs}
        for one, other, shift in itertools.product(legs, legs, range(-30, 31)):
            shared = set(conflicts.rows(one, 60)) & set(conflicts.rows(other, 60 + shift))
            same = one.section == other.section
            assert bool(shared) == (same and clash(line, one, 60, other, 60 + shift))


@pytest.mark.parametrize(("window", "by_km"), [(None, False), (8, True)])
def test_both_routes_agree_with_highs(window, by_km):
    line, minutes = line_.generate(9, 4), 75
    rooms = [conflicts_.Room.of(train, minutes, window, opens=6) for train in line.trains]
    worths = [line.km(train) + train.number if by_km else 1 for train in line.trains]
    case = line, rooms, worths, conflicts_.Conflicts(line, minutes)
    truth = highs_value(explicit.build(*case))
    assert 0 < truth < sum(worths)
    for route in (explicit, implicit):
        report, timetable = route.solve(*case, finish="off", target=truth, time_limit=30)
        check(line, timetable, minutes)
        assert report.objective == truth == sum(worths[number - 1] for number in timetable)
        assert report.bound is None or report.bound >= truth
        for number, times in timetable.items() if window else ():
            assert abs(360 + times[0] - line.trains[number - 1].preferred_departure) <= window


def test_running_times_by_hand(folder):
    slow, fast = folder_.read_line(folder, "down", None, None).trains
    assert [(leg.minutes, leg.dwell) for leg in slow.legs] == [(21, (2, 9)), (27, (2, 9))]
    assert [(leg.minutes, leg.dwell) for leg in fast.legs] == [(7, (0, 0)), (8, (0, 0))]
    up = folder_.read_line(folder, "up", None, None)
    assert ([s.number for s in up.stations], up.km(up.trains[0])) == ([3, 2, 1], 40)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace("\n", "\r\n").encode("gbk"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("京沪 2024,,\n,,\n" + text.replace("\n", "\n,,\n\n")).encode(),
    ],
)
def test_spreadsheet_forms_read_alike(save, folder):
    expected = folder_.read_line(folder, "down", None, None)
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_bytes(save(text))
    assert folder_.read_line(folder, "down", None, None) == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("1-station", "2,30", "2,far", "1-station.csv, line 3: the kilometre"),
        ("1-station", "2,30", "#REF!,30", "line 3: the station must be"),
        ("3-section-time", "1-2", "2-Jan", "line 2: a section is written like 1-2"),
        ("4-dwell-time", "2,2,9\n", "", "4-dwell-time.csv: no entry for station 2"),
        ("6-lineplan-down", ",0,-1,380", "", "line 3: the call at station 2"),
        ("6-lineplan-down", "2,3,300", "1,3,300", "line 3: a second train"),
    ],
)
def test_broken_tables(name, old, new, message, folder):
    (folder / f"{name}.csv").write_text(FILES[name].replace(old, new), encoding="utf-8")
    with pytest.raises(tables.InputError, match=message):
        folder_.read_line(folder, "down", None, None)


def test_the_command(folder):
    files = "--output", folder / "out.csv", "--plot", folder / "out.png"
    done = python(
        "examples/train_timetabling", folder, "--direction", "up", "--minutes", 12, *files
    )
    assert "optimal: 1 of 1 trains, 40 train-km" in done.stdout, done.stderr
    assert (folder / "out.csv").read_text() == "train,station,arrival,departure\n5,3,,0\n5,2,11,\n"
    assert (folder / "out.png").exists()
