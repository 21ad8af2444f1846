"""One recording gives the same values in every format and spelling, and a bad file gives a message."""

import random
import re
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from sample_recordings import (
    CHANNELS,
    assert_true,
    comtrade_parts,
    contest_texts,
    notes,
    phasors,
    series,
    truth,
    typed_csv,
)

from gridsec import GridsecError, GridsecWarning, limits, load_recording
from gridsec.adapters.recordings import delimited

CSV = phasors().to_csv(lineterminator="\n")
LINES = CSV.splitlines()


def saved(folder, content, name="event.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(folder, contents):
    with zipfile.ZipFile(folder / "event.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return folder / "event.zip"


def stamped(start="2024-03-13 23:59:55"):
    frame = phasors()
    return frame.set_axis((pd.Timestamp(start) + pd.to_timedelta(frame.index, "s")).round("ms"))


SPELLINGS = {
    "plain": CSV,
    "semicolons and decimal commas": phasors().to_csv(sep=";", decimal=","),
    "tabs and decimal commas": phasors().to_csv(sep="\t", decimal=","),
    "quoted decimal commas": phasors().to_csv(decimal=","),
    "all quoted": phasors().to_csv(quoting=1),
    "blanks": CSV.replace(",", "   "),
    "spaces after commas": CSV.replace(",", ", "),
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-le"),
    "Windows-1252": CSV.replace("VA", "VA (°)", 1).encode("cp1252"),
    "old Mac": CSV.replace("\n", "\r"),
    "titles": "Export of 2024-03-13\nRate,30\n\n" + CSV + "\n300 rows\n",
    "empty rows": CSV.replace("\n", "\n\n,,,,,\n"),
    "trailing commas": CSV.replace("\n", ",\n"),
    "repeated header": "\n".join([*LINES[:150], LINES[0], *LINES[150:]]),
    "negatives in brackets": re.sub(r",-([\d.]+)", r",(\1)", CSV),
    "row numbers": phasors().reset_index().to_csv(),
    "units row": "\n".join([LINES[0], "s,kV,deg,A,deg,Hz", *LINES[1:]]),
    "quality columns": phasors().assign(a="Good", b="Good, checked").to_csv(),
    "milliseconds": phasors().set_axis(pd.Index(np.arange(300) * 100 / 3, name="Time (ms)")).to_csv(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_csv_file_gives_the_same_however_it_is_saved(tmp_path, monkeypatch, name):
    monkeypatch.setattr(delimited, "_BLOCK", 15_000)
    assert_true(load_recording(saved(tmp_path, SPELLINGS[name]), CHANNELS))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S,%f",
        "%d.%m.%Y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f EDT",
        "%B %d, %Y %H:%M:%S:%f",
        "%Y%m%dT%H%M%S.%f",
    ],
)
def test_dates_in_any_spelling_run_on_over_midnight(tmp_path, spelling):
    recording = load_recording(saved(tmp_path, stamped().to_csv(date_format=spelling)), CHANNELS)
    assert_true(recording)
    assert recording.start == "2024-03-13T23:59:55"


def test_a_date_of_either_order_is_settled_by_midnight_or_else_noted(tmp_path):
    def loaded(start):
        return load_recording(saved(tmp_path, stamped(start).to_csv(date_format="%d/%m/%Y %H:%M:%S.%f")), CHANNELS)

    assert loaded("2024-02-01 23:59:55").start == "2024-02-01T23:59:55"
    recording = loaded("2024-02-01 12:00")
    assert_true(recording)
    assert "ambiguous_date" in notes(recording)
    assert "start" not in recording.attrs


def test_times_may_be_split_zoned_or_counted(tmp_path):
    frame = stamped()
    stamps = frame.index
    rows = frame.reset_index(drop=True)
    autumn = stamped("2024-11-03 05:59:55").tz_localize("UTC").tz_convert("America/New_York")
    nanoseconds = stamps.as_unit("ns").asi8
    sources = [
        autumn,
        autumn.to_csv(),
        autumn.to_csv(date_format="%Y-%m-%d %H:%M:%S.%f %Z"),
        frame.to_csv(date_format="%H:%M:%S.%f"),
        frame.set_axis(stamps - stamps[0]),
        rows.assign(Date=stamps.date, Time=stamps.time).to_csv(index=False),
        rows.assign(Timestamp=stamps.floor("s"), ms=stamps.microsecond // 1000),
        *(rows.assign(time=nanoseconds / unit).to_csv(index=False) for unit in (1, 1e6, 1e9)),
        rows.assign(time=nanoseconds / 86400e9 + 25569),
    ]
    for source in sources:
        assert_true(load_recording(saved(tmp_path, source) if isinstance(source, str) else source, CHANNELS))
    assert load_recording(saved(tmp_path, sources[1]), CHANNELS).start == "2024-11-03T05:59:55+00:00"


def stacked(frame):
    return frame.rename_axis("Timestamp").reset_index().melt("Timestamp", var_name="Tag", value_name="Value")


def test_a_row_for_each_value(tmp_path):
    rows = stacked(stamped().assign(other=1.0))
    assert_true(load_recording(rows, CHANNELS))
    rows = pd.concat([rows.drop(700), rows[:20]]).sample(frac=1, random_state=0)
    recording = load_recording(saved(tmp_path, rows[["Tag", "Timestamp", "Value"]].to_csv(index=False)), CHANNELS)
    assert_true(recording, share=0.01)
    assert notes(recording)["columns_not_read"]["columns"] == ["other"]
    assert notes(recording)["rows_repeated"]["count"] == 20


def test_tags_that_look_like_numbers_keep_their_spelling(tmp_path):
    seconds = np.arange(60) / 30
    frame = pd.DataFrame({tag: np.sin(float(tag) * seconds) for tag in ("4", "4.1", "4.2")}, index=seconds)
    channels = [{"column": tag, "bus": bus, "quantity": "mhz"} for bus, tag in enumerate(frame)]
    recording = load_recording(saved(tmp_path, stacked(frame).to_csv(index=False)), channels)
    np.testing.assert_allclose(recording.value, frame, atol=1e-12)


def test_header_rows_of_types_need_no_table(tmp_path):
    path = saved(tmp_path, typed_csv())
    recording = load_recording(path)
    assert_true(recording)
    assert (set(recording.bus.values), set(recording.circuit.values)) == ({"Sub:1"}, {"", "Ln:2"})
    assert_true(load_recording(pd.read_csv(path, header=[0, 1, 2, 3], index_col=0)))
    table = saved(tmp_path, pd.DataFrame(CHANNELS).assign(column="Sub:1:Ln:2").to_csv(), "channels.csv")
    assert set(load_recording(path, table).bus.values) == {4}
    assert_true(load_recording(zipped(tmp_path, {"a/event.csv": typed_csv(), "readme.txt": "Hello"})))


def test_the_contests_files_are_read_from_a_folder_or_a_zip(tmp_path):
    for name, text in contest_texts().items():
        saved(tmp_path, text, name)
    recording = load_recording(tmp_path)
    for quantity in ("mw", "mvar", "pu"):
        np.testing.assert_allclose(series(recording, quantity), truth()[quantity], rtol=1e-7)
    assert (recording.to_bus.values[-1], recording.ckt.values[-1], recording.bus.values[-1]) == ("5", "2", 4)
    assert {"listed_twice", "current_base"} <= set(notes(recording))
    texts = {f"Case1/{name}": text for name, text in contest_texts().items()}
    assert load_recording(zipped(tmp_path, texts)).identical(recording)
    saved(tmp_path, contest_texts(truth(200))["LinCurAng.txt"], "LinCurAng.txt")
    with pytest.raises(GridsecError, match="cut off"):
        load_recording(tmp_path)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    for frame in (phasors(), phasors().rename_axis(None), stamped().tz_localize("UTC"), phasors().reset_index()):
        frame.to_parquet(tmp_path / "event.parquet", row_group_size=70)
        assert_true(load_recording(tmp_path / "event.parquet", CHANNELS))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY32"])
def test_comtrade(tmp_path, kind):
    pytest.importorskip("comtrade")
    configuration, data = comtrade_parts(kind=kind)
    sections = b"--- file type: CFG ---\n%s--- file type: DAT %s ---\n%s" % (configuration, kind.encode(), data)
    paths = [
        saved(tmp_path, configuration, "a.cfg"),
        saved(tmp_path, data, "a.DAT"),
        saved(tmp_path, sections, "b.cff"),
    ]
    for path in (*paths, zipped(tmp_path, {"a.cfg": configuration, "a.dat": data})):
        recording = load_recording(path)
        assert_true(recording)
    assert (recording.start, recording.bus.values[-1], recording.circuit.values[-1]) == (
        "2024-02-13T10:00:00",
        "North",
        "line 7",
    )
    saved(tmp_path, comtrade_parts(phasors(truth(200)), kind)[1], "a.DAT")
    with pytest.warns(GridsecWarning):
        assert_true(load_recording(paths[0]), truth(200))
    saved(tmp_path, comtrade_parts(kind=kind, rate=1920)[0], "a.cfg")
    with pytest.raises(GridsecError, match="waveforms"):
        load_recording(paths[0])


@pytest.mark.parametrize(("module", "name"), [("pyarrow.parquet", "a.parquet"), ("comtrade", "a.cff")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, module, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(GridsecError, match=re.escape("gridsec[recordings]")):
        load_recording(saved(tmp_path, "PAR1", name), CHANNELS)


def test_a_recording_is_saved_opened_and_passed_through(tmp_path):
    recording = load_recording(stamped(), CHANNELS)
    recording.to_netcdf(tmp_path / "event.nc")
    assert load_recording(tmp_path / "event.nc").identical(recording)
    part = recording.sel(time=slice(2, 5)).isel(channel=[0, 3])
    assert load_recording(part) is part
    for spoilt in (recording.isel(time=slice(None, None, 2)), recording.drop_vars("bus"), recording.drop_attrs()):
        with pytest.raises(GridsecError):
            load_recording(spoilt)


def test_words_for_numbers_and_a_last_line_that_is_cut_off(tmp_path):
    frame = phasors(truth(301)).astype(object)
    frame.iloc[100, 2] = "I/O Timeout"
    frame.iloc[120, 2] = frame.iloc[140, 0] = "1e999007287406"
    with pytest.warns(GridsecWarning):
        recording = load_recording(saved(tmp_path, frame.to_csv()[:-30]), CHANNELS)
    assert_true(recording, share=0.01)
    assert notes(recording)["broken_lines"]["lines"] == [302]
    assert "'I/O Timeout'" in notes(recording)["words_for_numbers"]["words"]


@pytest.mark.parametrize(
    ("content", "channels", "cause"),
    [
        (CSV, None, "give channels"),
        (CSV.replace("IA", "IB"), CHANNELS, "no column 'IA'"),
        (CSV.replace("IA", "I"), CHANNELS, "2 columns 'I'"),
        (CSV.replace("V,", "V (MW),"), CHANNELS, "is in mw"),
        (CSV, [*CHANNELS, {**CHANNELS[2], "quantity": "mw"}], "another meaning"),
        (CSV, [{"bus": 4, "quantity": "mhz"}], "names no column"),
        (CSV.replace(".", ","), CHANNELS, "decimal commas"),
        (CSV.replace(LINES[250], '8.3,"1,234",1,1,1,60'), CHANNELS, "decimals or for thousands"),
        (phasors().to_csv(index=False), CHANNELS, "no times"),
        (phasors().to_csv(index=False), CHANNELS[1:], "no times"),
        (stamped().to_csv(date_format="%M:%S.%f"), CHANNELS, "cannot read"),
        ("\n".join(LINES[1:]), CHANNELS, "no header"),
        (LINES[0], CHANNELS, "no rows"),
        ("", CHANNELS, "empty"),
        (bytes(range(256)), CHANNELS, "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, content, channels, cause):
    with pytest.raises(GridsecError, match=cause):
        load_recording(saved(tmp_path, content), channels)


def test_the_limits_allow_a_day_and_refuse_more(tmp_path, monkeypatch):
    assert limits.MAX_RECORDED_VALUES > 86_400 * 30 * 100
    with pytest.raises(GridsecError, match="times its size"):
        load_recording(zipped(tmp_path, {"event.csv": b"\n" * 25_000_000}))
    with pytest.raises(GridsecError, match="line of over"):
        load_recording(saved(tmp_path, "1" * 3_000_000))
    for limit in ("MAX_RECORDED_VALUES", "MAX_RECORDING_BYTES", "MAX_RECORDED_COLUMNS"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 4)
            for path in (saved(tmp_path, CSV), zipped(tmp_path, contest_texts())):
                with pytest.raises(GridsecError, match="the limit is"):
                    load_recording(path, CHANNELS if path.suffix == ".csv" else None)


PIECES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"'",
    b" ",
    b"-",
    b":",
    b"|",
    b"e999",
    b"9" * 25,
    b"\0",
    b"\xff",
    b"nan",
    b"0",
    b".",
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(1 + min(len(data), rng.choice([60, 300, len(data)])))
        at = rng.choice([at, at, len(data) - at])
        piece = rng.choice([*PIECES, rng.randbytes(1)])
        data[at : at + rng.choice([0, 1, len(piece), len(piece), 5, 40, 10**6 * (rng.random() < 0.3)])] = piece
    return bytes(data)


@pytest.mark.parametrize(
    "kind", ["seconds", "stamps", "typed", "stacked", "contest", "zip", "parquet", "comtrade", "binary", "nc"]
)
def test_a_damaged_file_raises_only_our_error(tmp_path, kind, n_tries=40, seed=0):
    frame = phasors(truth(60)).round(4)
    files = {"event.csv": frame.to_csv(sep=";", decimal=",").encode()}
    if kind == "stamps":
        files["event.csv"] = stamped()[120:180].round(4).to_csv(date_format="%d/%m/%Y %H:%M:%S.%f+01:00").encode()
    elif kind == "stacked":
        files["event.csv"] = stacked(frame).to_csv(index=False).encode()
    elif kind == "typed":
        files["event.csv"] = typed_csv(frame).encode()
    elif kind == "contest":
        files = {name: text.encode() for name, text in contest_texts(truth(60)).items()}
    elif kind == "zip":
        files = {"event.zip": zipped(tmp_path, {"event.csv": typed_csv(frame)}).read_bytes()}
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        files = {"event.parquet": stamped()[:60].to_parquet()}
    elif kind == "nc":
        files = {"event.nc": bytes(load_recording(frame, CHANNELS).to_netcdf(engine="scipy"))}
    elif kind != "seconds":
        pytest.importorskip("comtrade")
        parts = comtrade_parts(frame, "ASCII" if kind == "comtrade" else "BINARY32")
        files = dict(zip(("event.cfg", "event.dat"), parts, strict=True))
    rng = random.Random(seed)
    channels = CHANNELS if kind in ("seconds", "stamps", "stacked", "parquet") else None
    n_refused = 0
    for _ in range(n_tries):
        damaged = rng.choice(list(files))
        paths = [saved(tmp_path, mutated(data, rng) if name == damaged else data, name) for name, data in files.items()]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", GridsecWarning)
            try:
                assert not np.isinf(load_recording(tmp_path if kind == "contest" else paths[0], channels).value).any()
            except GridsecError:
                n_refused += 1
    assert n_refused
