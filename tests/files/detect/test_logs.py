import pytest

from stream_sfm.errors import StreamSFMError
from tests.files.reading import read, read_piped
from tests.files.tickets import TICKETS

UPPER, LOWER = ("INFO", "ERROR", "WARN"), ("info", "error", "warn")
TITLE, LETTER = ("Info", "Error", "Warning"), "IEW"
LAYOUTS = {
    "syslog": ("{month} {day} 10:00:{s} host1 app[7]: {level} {text}", UPPER),
    "syslog, in German": ("Mär  {day} 10:00:{s} host1 app[7]: {level} {text}", UPPER),
    "journald": ("2024-03-0{day}T10:00:{s}+0000 box app[7]: <{level}> {text}", LOWER),
    "Apache": ("[{weekday} Mar 0{day} 10:00:{s} 2024] [{level}] {text}", LOWER),
    "Apache 2.4": ("[{weekday} Mar 0{day} 10:00:{s}.12 2024] [core:{level}] [pid 1] {text}", LOWER),
    "nginx": ("2024/03/0{day} 10:00:{s} [{level}] 7#7: {text}", LOWER),
    "log4j": ("2024-03-0{day} 10:00:{s},123 [main] {level:5} demo.Main - {text}", UPPER),
    "log4j, ISO": ("2024-03-0{day}T10:00:{s},123 {level} {text}", UPPER),
    "logback": ("10:00:{s}.123 [main] {level} demo.Main - {text}", UPPER),
    "Spark": ("24/03/0{day} 10:00:{s} {level} demo.Main: {text}", UPPER),
    "Tomcat": ("0{day}-Mar-2024 10:00:{s}.123 {level} [main] {text}", ("INFO", "SEVERE", "FINE")),
    "Python": ("{level}:root:{text}", UPPER),
    "Python, dated": ("2024-03-0{day} 10:00:{s},123 - app - {level} - {text}", UPPER),
    "loguru": ("2024-03-0{day} 10:00:{s}.123 | {level:8} | app:run:7 - {text}", UPPER),
    "Android": ("03-0{day} 10:00:{s}.123  170  239 {level} Power: {text}", LETTER),
    "Android, brief": ("{level}/Power( 170): {text}", LETTER),
    "HDFS": ("24030{day} 1000{s} 148 {level} dfs.Node: {text}", UPPER),
    "glog": ("{level}030{day} 10:00:{s}.123456    7 main.go:12] {text}", LETTER),
    "Windows": ("2024-03-0{day} 10:00:{s}, {level:12} CBS    {text}", TITLE),
    "Windows, local": ("3/{day}/2024 10:00:{s} AM {level} {text}", TITLE),
    "Serilog": ("[10:00:{s} {level}] {text}", ("INF", "ERR", "WRN")),
    "logfmt": ('time="2024-03-0{day}T10:00:00Z" level={level} msg="{text}"', LOWER),
    "Ruby": ("{level[0]}, [2024-03-0{day}T10:00:{s} #7] {level} -- : {text}", UPPER),
    "MySQL": ("2024-03-0{day}T10:00:{s}Z 0 [{level}] {text}", ("Note", "ERROR", "Warning")),
    "PostgreSQL": ("2024-03-0{day} 10:00:{s} UTC [7] {level}:  {text}", ("LOG", "ERROR", "FATAL")),
    "coloured": ("\x1b[2m2024-03-0{day} 10:00:{s}\x1b[0m \x1b[31m{level}\x1b[0m {text}", UPPER),
    "Celery": ("[2024-03-0{day} 10:00:{s},123: {level}/MainProcess] {text}", UPPER),
    "SLF4J": ("[pool-{day}] {level} demo.Main - {text}", UPPER),
    "logrus": ("{level}[000{day}] {text}", ("INFO", "ERRO", "WARN")),
    "Rust": ("[2024-03-0{day}T10:00:{s}Z {level:5} app] {text}", UPPER),
    "Compose": ("shop_{day}  | {level} {text}", UPPER),
    "process": ("412{day} 2024-03-01 10:00:{s} {level} {text}", UPPER),
    "OpenStack": (
        "nova-api.log.{day} 2024-03-01 10:00:{s}.008 25746 {level} nova.api {text}",
        UPPER,
    ),
    "weekday": ("{weekday} {level} {text}", UPPER),
    "epoch": ("171000000{day} {level} {text}", UPPER),
    "host": ("web0{day} {level} {text}", UPPER),
}
JAVA = "java.io.IOException: link down\n\tat demo.Link.open(Link.java:41)\n\t... 3 more"
PYTHON = 'Traceback (most recent call last):\n  File "a.py", line 3, in f\n    g()\nKeyError: 7'


def log(layout, levels=UPPER, trace=None):
    lines = [
        layout.format(
            month=["Jun", "Jul"][n // 12],
            weekday=["Sun", "Mon"][n // 12],
            day=1 + n // 12,
            s=f"{n:02}",
            level=levels[n % 3],
            text=text,
        )
        + (f"\n{trace}" if trace and n % 3 == 1 else "")
        for n, (_, text) in enumerate(TICKETS)
    ]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("trace", [None, JAVA, PYTHON], ids=["alone", "Java", "Python"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_log_stops_with_the_flag_that_reads_its_levels(name, trace):
    layout, levels = LAYOUTS[name]
    content = log(layout, levels, trace)
    with pytest.raises(StreamSFMError, match=f"--label level  gives label '{levels[0]}'"):
        read(content, "t.log")
    found = read(content, "t.log", "--label=level", "--multiline")
    assert found.column("labels") == [*levels] * 8
    for (label, text), (_, words) in zip(found.records, TICKETS, strict=True):
        assert words in text
        assert label not in text.partition("\n")[0].split()


@pytest.mark.parametrize("start", ["<{level}>Mar  1 10:00:{s}", "<{level}>1 2024-03-01T10:00:{s}Z"])
def test_a_syslog_priority_holds_a_level(start):
    content = log(start + " box app: {text}", (14, 35, 164))
    with pytest.raises(StreamSFMError, match="--label level"):
        read(content)
    found = read(content, "t", "--label=level")
    assert found.column("labels") == ["info", "err", "warning"] * 8
    assert not any("<" in text for text in found.column("texts"))


@pytest.mark.parametrize(
    "layout",
    [
        '10.0.0.{day} - - [01/Mar/2024:10:00:{s} +0000] "GET /{level}x HTTP/1.1" 200 7',
        "{month} {day} 10:00:{s} box sshd[7]: {text}",
        "[    {day}.0000{s}] {text}",
    ],
)
def test_a_log_without_levels_says_so(layout):
    with pytest.raises(StreamSFMError, match="does not look like a label"):
        read(log(layout))
    with pytest.raises(StreamSFMError, match="found no level"):
        read(log(layout), "t", "--label=level")


@pytest.mark.parametrize("trace", [JAVA, PYTHON])
@pytest.mark.parametrize(
    ("layout", "levels", "flags"),
    [
        ("2024-03-01 10:00:{s} {level} {text}", UPPER, ["--label=3"]),
        ("{level} {text}", UPPER, []),
        ("{level} {text}", ("fine", "broken", "slow"), []),
    ],
)
def test_a_trace_gives_no_class_and_can_be_joined(layout, levels, flags, trace, caplog):
    content = log(layout, levels, trace)
    assert list(filter(None, read(content, "t", *flags).column("labels"))) == [*levels] * 8
    assert "line 3 and maybe others: a continuation line" in caplog.text
    joined = read(content, "t", *flags, "--multiline")
    assert joined.column("labels") == [*levels] * 8
    assert joined.column("texts")[1].split("\n")[1:] == [one.strip() for one in trace.split("\n")]


@pytest.mark.parametrize("step", [1, 7, 100])
def test_records_are_joined_across_chunks_by_a_pattern(step):
    found = read_piped("#a one\ntwo\n\nthree\n#b four\n", step, "--record-start=#", "--label=1")
    assert found.records == [("#a", "one\ntwo\nthree"), ("#b", "four")]


def test_a_joined_record_keeps_to_the_limit():
    content = "#a one\n" + "more\n" * 50 + "#b two\n"
    found = read(content, "t", "--record-start=#", "--max-record-bytes=99")
    assert (found.records, list(found.reasons)) == ([("#b", "two")], [1])


@pytest.mark.parametrize(
    ("layout", "levels"),
    [
        ("{level}: Demo.App[0]\n      {text}", ("info", "fail", "warn")),
        ("Mar {day}, 2024 10:00:{s} AM demo.Main run\n{level}: {text}", ("INFO", "SEVERE", "FINE")),
    ],
    ids=[".NET", "java.util.logging"],
)
def test_a_record_may_always_have_two_lines(layout, levels):
    found = read(log(layout, levels), "t", "--label=level", "--multiline")
    assert found.column("labels") == [*levels] * 8


def test_lines_can_be_kept_apart():
    content = log("{level} {text}") + "audit all well\n"
    assert read(content, "t", "--no-multiline").records[-1] == ("audit", "all well")
