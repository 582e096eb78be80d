import json
from pathlib import Path

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.reader import MAX_FILE_BYTES
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides

DEMO = Path(__file__).parents[2] / "configs" / "demo.yaml"
NODES = "nodes: [{position_m: [0, 0]}, {position_m: [9, 0]}]\n"
FUZZ = settings(max_examples=100, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def write(content):
        path = tmp_path_factory.mktemp("scenario") / "lab.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def refusal(path, overrides=(), **options):
    with pytest.raises(InputError) as caught:
        load_scenario(path, overrides, **options)
    return str(caught.value).replace(f"{path.parent}/", "")


def test_values_take_the_type_of_their_key(write):
    scenario = load_scenario(
        write(
            "name: off\nnotes: 1.10\nseed: 010\nduration_s: '1e2'\nsensing:\n"
            "radio: {center_frequency_hz: 915e6, sample_rate_hz: 2_000_000, max_tx_gain_db: −12}\n"
            "nodes: [{name: 1, serial: 0017, position_m: [0, 0]}, {name: no, position_m: [1, .5]}]"
        )
    )
    radio = scenario.radio
    assert (scenario.name, scenario.notes, scenario.seed) == ("off", "1.10", 10)
    assert (radio.center_frequency_hz, radio.sample_rate_hz) == (915e6, 2e6)
    assert (radio.max_tx_gain_db, scenario.duration_s) == (-12, 100)
    assert (scenario.node_names, scenario.nodes[0].serial) == (("1", "no"), "0017")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\xa0").replace("#\xa0", "# "),
        lambda text: f"---\n{text}---\n",
        lambda text: f"{text}# 200 µs\n".encode("cp1252"),
        lambda text: json.dumps(yaml.safe_load(text)),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(write, save):
    assert load_scenario(write(save(DEMO.read_text()))) == load_scenario(DEMO)


def test_every_fault_is_listed_once_with_its_line_and_key(write):
    path = write(
        "seed: 1\nseed: 2\ndurration_s: 5\nsensing:\n  period_s: soon\nnodes:\n"
        "  - {name: a, position_m: [0, 0]}\n  - {name: a}\n  - {positon_m: [0, 1]}\n"
    )
    heading, *lines = refusal(path, ["survey.duration_s=-1"]).splitlines()
    assert heading == "7 faults"
    assert [line.strip().split(": ")[:2] for line in lines] == [
        ["--set", "survey.duration_s"],
        ["lab.yaml:2", "seed"],
        ["lab.yaml:3", "durration_s"],
        ["lab.yaml:5", "sensing.period_s"],
        ["lab.yaml:8", "nodes.1.name"],
        ["lab.yaml:8", "nodes.1.position_m"],
        ["lab.yaml:9", "nodes.2.positon_m"],
    ]


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("sensing: {period: 1}", "did you mean period_s?"),
        ("backend: link", "did you mean radio.backend?"),
        ("radio.backend: link", "its own indented level"),
        ("radio: {backend:link}", "space after the colon"),
        ("channel: {fading: {model: Raleigh}}", "did you mean rayleigh?"),
        ("radio: {center_frequency_hz: 915}", "did you mean 915e6?"),
        ("radio: {center_frequency_hz: 2.4}", "did you mean 2.4e9?"),
        ("radio: {sample_rate_hz: 2 MHz}", "did you mean 2e6?"),
        ("radio: {max_tx_gain_db: 10}", "did you mean -10?"),
        ("radio: {max_tx_gain_db: -10,5}", "with a point"),
        ("policy: {power_budget_dbm: 100}", "not milliwatts: did you mean 20?"),
        ("sensing: {period_s: 100}", "did you mean 0.1?"),
        ("sensing: {detection_probability: 99%}", "did you mean 0.99?"),
        ("duration_s: 0,5", "with a point"),
        ("duration_s: 1:30", "must be a number"),
        ("duration_s: .nan", "finite"),
        ("duration_s: 1e999", "finite"),
        ("duration_s: true", "must be a number"),
        ("duration_s:", "has no value"),
        ("seed: 1.5", "whole number"),
        ("seed: " + "9" * 5000, "seed"),
        ("primary_users: {power_dbm: 0}", "start each entry with `- `"),
        ("primary_users: [{position_m: [1], power_dbm: 0}]", "list of 2 values, not 1"),
        ("format_version: 2", "upgrade"),
        ("expect: {air_s: {min: 2, max: 1}}", "swap"),
        ("name: !!python/name:os.system x", "tag"),
        ("name: *lab", "in quotes"),
        ("name: &a [*a]", "complete &a"),
        ("name: 'lab", "never closed"),
        ('name: "C:\\Users"', "single quotes"),
        ("name: a: b", "unexpected colon"),
        ("name: \x1b[2J", "control character"),
        ("radio: {backend: sim", "closing bracket"),
        ("\tseed: 1", "tab"),
        ("--- {seed: 1}", "second document"),
    ],
    ids=lambda text: text[:40],
)
def test_a_slip_is_named_with_its_fix(write, line, fix):
    message = refusal(write(f"{NODES}{line}\n"))
    assert message.startswith("lab.yaml:2: ")
    assert fix in message


def test_a_line_feed_in_a_name_does_not_break_up_its_fault(write, tmp_path):
    path = write('nodes: [{name: a}, {name: b}]\n"x\\ny": 1\n')
    with pytest.raises(InputError, match=r"x\\ny: unknown key"):
        load_scenario(path)
    with pytest.raises(InputError, match=r"no\\nfile: no such file"):
        load_scenario(tmp_path / "no\nfile")


def test_text_in_another_encoding_is_refused_not_garbled(write):
    assert "lab.yaml:2: name: unreadable" in refusal(write(f"{NODES}name: Zoë".encode("cp1252")))


def test_one_bad_node_is_not_also_too_few_nodes(write):
    message = refusal(write("nodes: [{position_m: [0, 0]}, {position_m: [x, 0]}]"))
    assert message == "lab.yaml:1: nodes.1.position_m.0: must be a number, not 'x'"


def test_plutos_need_an_address_each_but_no_position(write):
    radio = "radio: {backend: pluto, permitted_band_hz: [902e6, 928e6]}\n"
    assert load_scenario(write(radio + "nodes: [{serial: 1}, {serial: 2}]")).nodes[1].serial == "2"
    message = refusal(write(radio + "nodes: [{serial: 1}, {serial: 1}, {name: c}]"))
    assert "nodes.1.serial: '1' is also the serial of nodes.0" in message
    assert "nodes.2.uri: missing" in message


def test_limits(write):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)
    )
    chain = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))
    assert "expands to more than" in refusal(write(laughs))
    assert "levels deep" in refusal(write(chain))
    assert "levels deep" in refusal(write("[" * 100_000))
    assert "larger than the limit" in refusal(write("#" * (MAX_FILE_BYTES + 1)))
    assert "at most 128" in refusal(write(f"nodes: [{'{position_m: [0, 0]},' * 129}]"))


def test_files_that_are_no_scenario(write, tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.yaml")
    assert "is a folder" in refusal(tmp_path)
    assert "nodes: missing" in refusal(write(""))
    assert "must be a mapping" in refusal(write("- 1"))


def test_overrides_reach_into_lists_and_leave_aliases_alone(write):
    path = write(
        f"{NODES}radio: {{max_tx_gain_db: -40}}\nprimary_users:\n"
        "  - &user {position_m: [0, 1], power_dbm: -60}\n  - *user\n  - {<<: *user, power_dbm: -1}"
    )
    overrides = ["primary_users.*.busy_probability=0.3", "primary_users[0].power_dbm=-50"]
    overrides += ["nodes.-1.position_m=[3, 4]", "notes=see #2: a=b", "radio={backend: link}"]
    scenario = load_scenario(path, overrides)
    users = [(user.power_dbm, user.busy_probability) for user in scenario.primary_users]
    assert users == [(-50, 0.3), (-60, 0.3), (-1, 0.3)]
    assert (scenario.nodes[1].position_m, scenario.notes) == ((3, 4), "see #2: a=b")
    assert (scenario.radio.backend, scenario.radio.max_tx_gain_db) == ("link", -40)


@pytest.mark.parametrize(
    ("override", "fix"),
    [
        ("seed", "KEY=VALUE"),
        ("=1", "not a key"),
        ("nodes.2.name=x", "index from 0 to 1"),
        ("primary_users.*.power_dbm=0", "no list"),
        ("policy.nmae=x", "did you mean name?"),
        ("nodes=[", "cannot read"),
    ],
)
def test_a_bad_override_is_refused(write, override, fix):
    message = refusal(write(NODES), [override])
    assert message.startswith("--set: ")
    assert fix in message


def test_paths_start_where_they_were_written(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write(f"{NODES}traffic: {{file: 007}}")
    assert load_scenario(path).traffic.file == path.parent / "007"
    assert load_scenario(path, ["traffic.file=a.bin"]).traffic.file == tmp_path / "a.bin"
    assert load_scenario(path, ["traffic.file=null"]).traffic.file is None
    assert refusal(path, check_files=True).startswith("lab.yaml:2: traffic.file: 007 does not")


def test_with_overrides_checks_python_values():
    demo = load_scenario(DEMO)
    changed = with_overrides(demo, {"seed": 7, "nodes.0.name": "null"})
    assert (changed.seed, changed.nodes[0].name, changed.radio) == (7, "null", demo.radio)
    with pytest.raises(InputError, match="duration_s: must be a number"):
        with_overrides(demo, {"duration_s": True})


@settings(FUZZ, max_examples=25)
@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\ufffd"), min_size=1))
@example("null")
@example("1e3")
@example(" a:\xa0b\r\n")
def test_a_dump_loads_back_equal_from_another_folder(write, text):
    changes = {"notes": text, "expect.status.equals": text, "traffic.file": "a b.bin"}
    scenario = load_scenario(DEMO, {**changes, "expect.radios_lost.equals": 0})
    dump = dump_scenario(scenario)
    assert load_scenario(write(dump)) == scenario
    assert dump.startswith("format_version: 1\n")
    assert "hold_off_s" in dump


@FUZZ
@given(st.integers(0, 1800), st.integers(0, 40), st.text("[]{}:,-*&!|>'\"#%@?<\n\t 0e.a\0é"))
def test_a_damaged_file_loads_or_is_refused(write, start, length, insert):
    text = DEMO.read_text()
    path = write(text[:start] + insert + text[start + length :])
    try:
        scenario = load_scenario(path)
    except InputError as error:
        assert f"{path}:" in str(error)
    else:
        assert with_overrides(scenario, {}) == scenario
