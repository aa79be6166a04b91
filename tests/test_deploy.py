"""The files in deploy/ that no broker test runs: the alert rules, and those for Kubernetes."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import yaml

from stream_sfm.cli import serve
from stream_sfm.cli.main import build_parser
from stream_sfm.kafka.consumer import monitor
from tests.requirements import require

DEPLOY = Path(__file__).parents[1] / "deploy"
ALERTS = DEPLOY / "prometheus" / "alerts.yaml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}

# For each alert a series, with a value a minute, when all is well and when it is not.
CASES = {
    "Down": ("up", "1x60", "0x60"),
    "Unhealthy": ("healthy", "1x57 0x2", "0x60"),
    "PartitionStalled": ("stalled_partitions", "0x60", "1x60"),
    "AllRecordsRefused": ("bad_records_in_a_row", "3x60", "0+10x60"),
    "DeadLetters": ("dead_letters_total", "0+1x60", "0+50x60"),
    "FallingBehind": ("lag", "900000-1000x60", "0+1000x60"),
    "Reconnecting": ("failures_total", "0x50 1x9", "0+1x60"),
    "LabelsMissTheirRecords": ("unmatched_labels_share", "0.1x60", "0.8x60"),
    "NoRoomToWait": ("crowded_out_total", "7x60", "0+1x60"),
    "LabelsStopped": ("seconds_since_label", "0+30x60", "600+60x60"),
    "FieldStopped": ("field_stopped", "0x57 1x2", "0x40 1x19"),
    "IdsAnsweredTwice": ("ids_answered_twice_total", "0+10x60", "0+500x60"),
    "LossRising": ("loss_total", "0+30x60", "0+30x35 1150+100x24"),
    "SuspectLabels": ("in_episode", "0x60", "0x50 1x9"),
    "ModelSwitched": ("model_switches_total", "1x60", "0x50 1x9"),
    "ModelTopicGrows": ("model_topic_cut_failures_total", "0x60", "0x50 1x9"),
    "HistoryNotKept": ("history_failures_total", "0x60", "0x50 1x9"),
    "CheckpointOld": ("checkpoint_age_seconds", "40x60", "0+60x60"),
}
# A worker's other series, unless a case gives its own.
USUAL = {"records_total": "0+1000x60", "outputs_total": "0+1000x60", "labels_total": "0+100x60"}
# What must keep an alert quiet, though its series is ill.
EXCUSES = [
    ("LabelsStopped", {"outputs_total": "5000x60"}),
    ("LossRising", {"labels_total": "0+2x60"}),
    ("LossRising", {"log_loss": "0.01x60"}),
    (
        "LossRising",
        {"labels_total": "0+100x35 3833+333x24"},
    ),  # more labels, with the same loss each
]


def promtool_case(alert, metric, values, fires, others=None):
    rule, name = RULES[alert], metric if metric == "up" else f"stream_sfm_{metric}"
    series = {f"stream_sfm_{other}": v for other, v in (USUAL | (others or {})).items()}
    series[name] = values
    labels = {"job": "stream-sfm", **rule["labels"]}
    expected = [{"exp_labels": labels, "exp_annotations": rule["annotations"]}] if fires else []
    return {
        "interval": "1m",
        "input_series": [
            {"series": n + '{job="stream-sfm"}', "values": v} for n, v in series.items()
        ],
        "alert_rule_test": [{"eval_time": "60m", "alertname": alert, "exp_alerts": expected}],
    }


def test_promtool_finds_that_each_alert_fires_only_when_it_should(tmp_path):
    require(shutil.which("promtool"), "needs promtool: apt-get install prometheus")
    assert {f"StreamSfm{name}" for name in CASES} == set(RULES)
    tests = [
        promtool_case(f"StreamSfm{name}", metric, values, fires)
        for name, (metric, well, ill) in CASES.items()
        for values, fires in [(well, False), (ill, True)]
    ]
    for name, others in EXCUSES:
        metric, _, ill = CASES[name]
        tests.append(promtool_case(f"StreamSfm{name}", metric, ill, False, others))
    (path := tmp_path / "cases.yaml").write_text(
        yaml.dump({"rule_files": [str(ALERTS)], "tests": tests})
    )
    subprocess.run(["promtool", "check", "rules", ALERTS], check=True)
    subprocess.run(["promtool", "test", "rules", path], check=True)


def test_the_alerts_use_metrics_that_the_consumer_has():
    used = set(re.findall(r"stream_sfm_(\w+)", ALERTS.read_text()))
    assert used - {"lag", "field_stopped"} <= set(monitor.METRICS)


def test_kubernetes_mounts_what_the_settings_name_and_probes_both_routes():
    folder = DEPLOY / "kubernetes"
    _, workers = yaml.safe_load_all((folder / "workers.yaml").read_text())
    pod = workers["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    volumes = pod["volumes"] + [one["metadata"] for one in workers["spec"]["volumeClaimTemplates"]]
    mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
    assert set(mounts.values()) == {volume["name"] for volume in volumes}
    settings = tomllib.loads((folder / "consumer.toml").read_text())
    for path in (settings["tls_ca"], settings["sasl_password_file"], container["args"][-1]):
        assert str(Path(path).parent) in mounts
    routes = [container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")]
    assert routes == ["/livez", "/healthz"]


def test_serve_is_deployed_with_a_token_and_on_its_own_port():
    service, servers = yaml.safe_load_all((DEPLOY / "kubernetes" / "servers.yaml").read_text())
    pod = servers["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    args = build_parser().parse_args(container["args"])
    mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
    assert set(mounts.values()) == {volume["name"] for volume in pod["volumes"]}
    assert {str(Path(path).parent) for path in (args.token_file, args.config)} <= set(mounts)
    assert service["spec"]["ports"][0]["port"] == serve.DEFAULT_PORT
    composed = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["server"]
    assert build_parser().parse_args(composed["command"]).host == args.host
    assert "STREAM_SFM_TOKEN" in composed["environment"]
    assert composed["ports"][0].endswith(f":{serve.DEFAULT_PORT}")
