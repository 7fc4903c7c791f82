import json
import re
from pathlib import Path

import pytest
import yaml

from governor import Profile, State
from tests.support.project import GOVERNOR, ROOT, need, sh, wait_for

CONFIGS = ROOT / "configs"
ODD_NAME = 'a "b"\\\n{c}'

pytestmark = pytest.mark.external


def test_promtool_finds_the_metrics_of_every_kind_clean(rig):
    rig.machine.add_disk("sda")
    rig.machine.add_cpu(0)
    rig.profile(Profile([State("C1", 8, 0), State("C6", 1, 90)]), "cpu.toml")
    many = "".join(f'[devices.s{n}]\nkind = "simulated"\n' for n in range(25))
    odd = f'[devices.{json.dumps(ODD_NAME)}]\nkind = "cpu"\nprofile = "cpu.toml"\n'
    rig.start(f"discover = true\n{many}{odd}")
    rig.wait(100)
    metrics = rig.metrics()
    assert sh(need("promtool"), "check", "metrics", input=metrics.text) == ""
    assert {sample.labels["device"] for sample in metrics.samples} == {*rig.service.names()}
    assert metrics("device_up") == 27
    assert metrics("cpu_measured_usage_total", device=ODD_NAME) == 0
    assert metrics("idle_period_seconds_bucket", le="+Inf") == metrics("idle_period_seconds_count")


def test_the_alert_rules_fire_when_they_should():
    promtool = need("promtool")
    assert "SUCCESS" in sh(promtool, "test", "rules", Path(__file__).with_name("alerts.test.yml"))
    assert "6 rules found" in sh(promtool, "check", "config", CONFIGS / "prometheus.yml")


def test_every_panel_has_data_from_each_host_of_a_fleet(daemons, prometheus):
    targets = []
    for daemon in (daemons(), daemons()):
        env = {"GOVERNOR_LISTEN": "127.0.0.1:0", "STATE_DIRECTORY": str(daemon.folder)}
        daemon.start(command=[*GOVERNOR, "run", "-c", CONFIGS / "demo.toml"], env=env)
        targets.append(daemon.url.removeprefix("http://"))
    config = yaml.safe_load((CONFIGS / "prometheus.yml").read_text())
    config["global"]["scrape_interval"], config["rule_files"] = "1s", [str(CONFIGS / "alerts.yml")]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = targets
    prometheus.start(config)

    panels = json.loads((CONFIGS / "grafana/governor.json").read_text())["panels"]
    for query in (target["expr"] for panel in panels for target in panel["targets"]):
        for instance in (*targets, ".*"):
            values = {"instance": instance, "device": ".*", "__range": "1h"}
            filled = re.sub(r"\$(\w+)", lambda use, values=values: values[use[1]], query)
            series = wait_for(lambda q=filled: prometheus.query(q), 60, 0.3, lambda q=filled: q)
            assert "NaN" not in [each["value"][1] for each in series]
    assert [each["value"][1] for each in prometheus.query("up")] == ["1", "1"]


def test_the_compose_file_mounts_files_that_exist_and_publishes_on_loopback():
    services = yaml.safe_load((CONFIGS / "compose.yml").read_text())["services"].values()
    sources = [volume.partition(":")[0] for each in services for volume in each["volumes"]]
    assert [(CONFIGS / source).is_file() for source in sources if "/" in source] == [True] * 5
    assert all(port.startswith("127.0.0.1:") for each in services for port in each["ports"])
    assert all(":" in each["image"] for each in services if "image" in each)


def test_a_bar_of_shares_is_not_scaled_to_its_data():
    panels = json.loads((CONFIGS / "grafana/governor.json").read_text())["panels"]
    bars = [panel["fieldConfig"]["defaults"] for panel in panels if panel["type"] == "bargauge"]
    assert [(bar["min"], bar["max"]) for bar in bars] == [(0, 1)]
