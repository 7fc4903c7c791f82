import resource
from functools import partial

import pytest

from governor.core.errors import InputError
from governor.daemon.configuration import load_config, load_places
from tests.support.project import ROOT, governor

DIGITS = "9" * 1_000_001
DEVICE = '[devices.d]\nkind = "simulated"\n'
PROFILE = (
    '[[states]]\nname = "a"\nwatts = 2\nwake_joules = 0\n[[states]]\nname = "b"\nwake_joules = 1\n'
)
MQTT = '[devices.d]\nkind = "mqtt"\nprofile = "ski"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("poll_intervall_s = 1", "poll_intervall_s: unknown key; did you mean 'poll_interval_s'?"),
        ('poll_interval_s = "1"', "poll_interval_s: should be a number without quotes, not '1'"),
        ("poll_interval_s = nan", "poll_interval_s: should be a finite number"),
        ('poll_interval_s = "1 week"', "poll_interval_s: '1 week' is not a duration; write it"),
        ('poll_interval_s = "2h"', "poll_interval_s: should be less than or equal to 3600"),
        (DEVICE + "max_spin_ups_per_day = 0.5", "max_spin_ups_per_day: should be 0, or 1 or more"),
        ("poll_interval_s = 0", "poll_interval_s: should be greater than or equal to 0.01"),
        ("poll_interval_s = 1,5", "not valid TOML: Expected newline or end of document"),
        ('[http]\nlisen = "x"', "http.lisen: unknown key; did you mean 'listen'?"),
        ('[http]\nlisten = "19750"', "http.listen: '19750' is not HOST:PORT"),
        ('[mqtt]\npassword = "hunter2"', "mqtt.password: unknown key; did you mean 'password_env'"),
        ('[mqtt]\nusername = "u"\npassword_env = "NO_SUCH"', "mqtt: password_env: the variable"),
        ('[mqtt]\nca_file = "none.pem"', "mqtt: ca_file: "),
        ("[paths]\nstate = 3", 'paths.state: should be a path in "quotes"'),
        ("devices = 3", "devices: should be a table"),
        ("[devices.d]", "devices.d.kind: this key is required; choose from simulated, disk"),
        (
            '[devices."my d"]\nkind = "dsk"',
            """devices."my d".kind: there is no kind 'dsk'; did you""",
        ),
        ('[devices.d]\nkind = "disk"', "devices.d.path: this key is required"),
        (
            '[devices.d]\nkind = "disk"\npth = "x"',
            "devices.d.pth: unknown key; did you mean 'path'",
        ),
        (DEVICE + 'mode = "on"', "devices.d.mode: should be 'observe' or 'control', not 'on'"),
        (DEVICE + 'profile = "hdd-35"', "did you mean 'hdd-3.5'?"),
        (
            DEVICE + 'profile = "negative.toml"',
            "states[2].watts: should be greater than or equal to 0",
        ),
        (DEVICE + 'profile = "nan.toml"', "states[2].watts: should be a finite number"),
        (DEVICE + 'profile = "typo.toml"', "states[2].wats: unknown key; did you mean 'watts'?"),
        (DEVICE + 'policy = "papr"', "devices.d.policy: policy 'papr': there is no such policy"),
        (DEVICE + 'baseline = "timeout"', "devices.d.baseline: policy 'timeout': after the colon"),
        (DEVICE + 'predictor = "noisy:1"', "only in replays"),
        (DEVICE + 'predictor = "shar"', "did you mean 'share'?"),
        (DEVICE + 'predictor = "no.such:Thing"', "cannot import 'no.such:Thing'"),
        (DEVICE + 'predictor = "json:JSONDecoder"', "needs the methods predict"),
        (DEVICE + 'predictor = "sys:exit"', "cannot create the predictor"),
        (DEVICE + 'trace = "~nobody-at-all/t.csv"', "devices.d.trace: "),
        (DEVICE + 'keep_awake = ["9-17"]', "devices.d.keep_awake[1]: '9-17' is not a stretch"),
        (DEVICE + 'veto = "ls -l"', "devices.d.veto: should be a list"),
        ('[devices.d]\nkind="disk"\npath="x"\nmode="control"\nprofile="ssd"', "needs a command"),
        (MQTT + 'activity_topic = "a"', "add an [mqtt] table"),
        (MQTT + 'activity_topic = "a/#"', "without + or #"),
        (MQTT + 'activity_topic = "a"\nmode = "control"', "devices.d.command_topic: control needs"),
        (MQTT + 'activity_topic = "a"\npayloads = {slep = "x"}', "did you mean 'sleep'?"),
        (
            '[devices.d]\nkind="command"\nprofile="ski"\nactivity=["x"]\nmode="control"',
            "no program enters",
        ),
        (
            '[devices.a]\nkind="cpu"\nprofile="ski"\n[devices.b]\nkind="cpu"\nprofile="ski"\ncpus="1"',
            "'a' has some",
        ),
    ],
)
def test_a_bad_file_names_itself_the_key_and_the_mend(tmp_path, text, message):
    for name, line in (("negative", "watts = -1"), ("nan", "watts = nan"), ("typo", "wats = 1")):
        (tmp_path / f"{name}.toml").write_text(PROFILE + line)
    (path := tmp_path / "governor.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_config(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize("content", [b"[devices.d]\nkind = 3", b"\x89PNG\0\xff", None])
def test_a_bad_file_is_one_line_and_exit_2(tmp_path, command, content):
    if content:
        (tmp_path / "g.toml").write_bytes(content)
    done = governor(command, "--config", tmp_path / "g.toml")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith(f"error: {tmp_path}/g.toml: ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "p.toml").write_text(f"# für\n{PROFILE}watts = 1", encoding, newline=newline)
    (tmp_path / "g.toml").write_text(
        f'# café\n{DEVICE}profile = "p.toml"', encoding, newline=newline
    )
    assert load_config(tmp_path / "g.toml").devices["d"].profile.costs.break_even_s == [1]


def test_a_code_page_in_a_value_is_not_guessed(tmp_path):
    (tmp_path / "g.toml").write_text('\ncurrency = "€"', "cp1252")
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        load_config(tmp_path / "g.toml")


def test_relative_paths_start_at_the_file(tmp_path):
    (tmp_path / "g.toml").write_text(f'[paths]\nstate = "s"\n{DEVICE}veto = ["./v", "a/b"]')
    config = load_config(tmp_path / "g.toml")
    assert config.state_folder == tmp_path / "s"
    assert config.devices["d"].settings.veto == [str(tmp_path / "v"), "a/b"]


def test_there_is_a_valid_example_of_each_kind():
    files = ROOT.glob("configs/*.toml")
    kinds = {d.settings.kind for path in files for d in load_config(path).devices.values()}
    assert kinds == {"simulated", "disk", "cpu", "mqtt", "command"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" + "a." * 30_000 + "a = 1", "line 2 has a key of over 16 parts"),
        ("[" + '"a" . ' * 30_000 + "a]", "a key of over 16 parts"),
        ("x = {" + "'='." * 30_000 + "a = 1}", "a key of over 16 parts"),
        ("".join(f"k{n}.a.a.a.a.a.a.a = 1\n" for n in range(50_000)), "over 250,000 keys"),
        ("x = [" + "1," * 300_000 + "]", "over 250,000 keys"),
        ("x = " + "[" * 100_000, "not valid TOML"),
        ("x = " + "9" * 100_000, "not valid TOML"),
        ("\nx = " + DIGITS, "line 2 has a number, date or key of over 1,000,000 characters"),
        ("x = 0." + DIGITS, "over 1,000,000 characters"),
        ("x = 1e-" + DIGITS, "over 1,000,000 characters"),
        ("x = 0x" + DIGITS, "over 1,000,000 characters"),
        ("x = [" + "1_" * 500_000 + "1]", "over 1,000,000 characters"),
        ("x = 2026-01-01 00:00:00." + DIGITS, "over 1,000,000 characters"),
        (DEVICE + 'profile = "long.toml"', "long.toml: line 8 has a number"),
        ("x = " + '"\\' * 100_000, "not valid TOML"),
        ("#" * 9_000_000, "larger than 8,192 KiB"),
        ('[mqtt]\nca_file = "/dev/zero"', "larger than 8,192 KiB"),
        ('[mqtt]\nusername = "u"\npassword_file = "/dev/zero"', "larger than 64 KiB"),
        (DEVICE + 'profile = "/dev/zero"', "larger than 8,192 KiB"),
        (DEVICE + 'profile = "many.toml"', "states: there are over 100"),
    ],
    ids=lambda value: value[:24],
)
def test_a_file_past_a_limit_is_refused(tmp_path, text, message):
    (tmp_path / "many.toml").write_text(f"{PROFILE}watts = 1\n" * 51)
    (tmp_path / "long.toml").write_text(f"{PROFILE}watts = {DIGITS}")
    (tmp_path / "g.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "g.toml")


def test_a_number_of_eight_million_digits_is_one_line_on_a_small_machine(tmp_path):
    (path := tmp_path / "g.toml").write_text("poll_interval_s = " + "9" * 8_000_000)
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (10**9, 10**9))
    done = governor("check", "--config", path, preexec_fn=cap)
    why = "line 1 has a number, date or key of over 1,000,000 characters, the limit"
    assert (done.returncode, done.stderr) == (2, f"error: {path}: {why}\n")


@pytest.mark.parametrize(
    "text",
    [
        '[devices.d]\nkind = "LONG"',
        '[http]\nlisten = "LONG"',
        "LONG = 1",
        'poll_interval_s = "LONG"',
        DEVICE + 'policy = "LONG"',
        DEVICE + 'profile = "LONG"',
        '["LONG"]\n["LONG"]',
    ],
)
def test_a_message_quotes_only_the_ends_of_a_long_text(tmp_path, text):
    (tmp_path / "g.toml").write_text(text.replace("LONG", "a" * 20_000))
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "g.toml")
    assert len(str(caught.value)) < 1_000


def test_long_scripts_comments_and_exact_numbers_are_accepted(tmp_path):
    script, digits = "true;" * 400_000, "0" * 900_000
    (tmp_path / "g.toml").write_text(
        f'#{"9" * 200_000}\npoll_interval_s = 2.{digits}\n{DEVICE}veto = ["sh", "-c", "{script}"]'
    )
    config = load_config(tmp_path / "g.toml")
    assert (config.settings.poll_interval_s, config.devices["d"].settings.veto[2]) == (2, script)


def test_the_socket_is_found_behind_a_long_number(tmp_path):
    digits = "f" * 100_000
    (tmp_path / "g.toml").write_text(
        f'[http]\nlisten = 0x{digits}\n[control]\nsocket = "s"\n[{digits}]\nsocket = "other"'
    )
    assert load_places(tmp_path / "g.toml").socket == tmp_path / "s"


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'" * 3])
def test_dots_in_text_and_comments_are_no_keys(tmp_path, quotes):
    dots = "a." * 99
    (tmp_path / "g.toml").write_text(f"# it's {dots}\ncurrency = {quotes}{dots}{quotes} # {dots}")
    assert load_config(tmp_path / "g.toml").settings.currency == dots


@pytest.mark.parametrize(
    "text", ["90s", "1.5m", "1.5 MIN", "1m30s", "1m 30 seconds", "0.025h", "90000ms"]
)
def test_a_duration_may_have_a_unit(tmp_path, text):
    (tmp_path / "p.toml").write_text(f'{PROFILE}watts = 1\nrecovery_s = "{text}"')
    (tmp_path / "g.toml").write_text(
        f'poll_interval_s = "{text}"\n{DEVICE}profile = "p.toml"\nnot_before_s = "{text}"'
    )
    config = load_config(tmp_path / "g.toml")
    state = config.devices["d"].profile.states[1]
    assert [config.settings.poll_interval_s, state.recovery_s, state.not_before_s] == [90] * 3
