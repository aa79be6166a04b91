"""How each set of records is made from its repository: a function of its name, giving dicts."""

import html
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import Any

from benchmarks.data.repository import Repository

Records = Iterator[dict[str, Any]]

_TWITTER_EPOCH_MS = 1_288_834_974_657
_TWEET_TIME_SHIFT = 22  # the bits of an id that are below its time
_JIRA_PROJECTS = ("DM", "EVG", "MULE", "TISTUD", "XD")
_SHORTEST_PARAGRAPH = 20


def _seconds(text: str, layout: str) -> int:
    return int(datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp())


def airbnb_rooms(source: Repository) -> Records:
    numbers = {
        "price": "price",
        "nights": "minimum_nights",
        "reviews": "number_of_reviews",
        "availability": "availability_365",
    }
    for row in source.rows("AB_NYC_2019.csv.zip"):
        if row["name"]:
            values = {name: int(row[column]) for name, column in numbers.items()}
            yield {"title": row["name"], **values, "label": row["room_type"]}


def pricerunner(source: Repository) -> Records:
    columns = ["id", "title", "merchant", "cluster id", "cluster", "label id", "label"]
    for row in source.rows("pricerunner_aggregate.csv", columns=columns):
        yield {name: row[name] for name in ("title", "merchant", "label")}


def crisis_tweets(source: Repository) -> Records:
    """A tweet's id holds its time."""
    for path in source.paths("data/CrisisLexT26/*-tweets_labeled.csv"):
        for row in source.rows(path):
            label = row[" Information Type"]
            if label != "Not labeled":
                time_ms = (int(row["Tweet ID"]) >> _TWEET_TIME_SHIFT) + _TWITTER_EPOCH_MS
                event = PurePosixPath(path).parent.name
                text = row[" Tweet Text"]
                yield {"text": text, "event": event, "time": time_ms // 1000, "label": label}


def github_issues(source: Repository) -> Records:
    for row in source.rows("data/issues_train.csv", "data/issues_test.csv"):
        texts = {name: row[name] for name in ("title", "body", "repo")}
        time = _seconds(row["created_at"], "%Y-%m-%d %H:%M:%S")
        yield {**texts, "time": time, "label": row["label"]}


def sick_pairs(source: Repository) -> Records:
    paths = source.paths("data/sts/sick2014/SICK_*.txt")
    for row in source.rows(*paths, separator="\t"):
        label = row["entailment_judgment"].lower()
        yield {"premise": row["sentence_A"], "hypothesis": row["sentence_B"], "label": label}


def bgl_logs(source: Repository) -> Records:
    for row in source.rows("BGL/BGL_2k.log_structured.csv"):
        texts = {name.lower(): row[name] for name in ("Content", "Component", "Level", "Node")}
        label = "normal" if row["Label"] == "-" else row["Label"]
        yield {**texts, "time": int(row["Timestamp"]), "label": label}


def udhr_languages(source: Repository) -> Records:
    """A record for each distinct paragraph of a translation."""
    for path in source.paths("declaration/*.html"):
        page = source.read(path).decode()
        language = re.search(r'data-iso6393="(\w+)"', page)
        for paragraph in dict.fromkeys(re.findall(r"<p>(.*?)</p>", page, re.DOTALL)):
            text = html.unescape(paragraph).strip()
            if language and language[1] != "und" and len(text) >= _SHORTEST_PARAGRAPH:
                yield {"text": text, "label": language[1]}


def lipophilicity(source: Repository) -> Records:
    for row in source.rows("originals/Lipophilicity.csv"):
        yield {"smiles": row["smiles"], "label": float(row["exp"])}


def gb1_fitness(source: Repository) -> Records:
    """The variants that FLIP keeps."""
    for row in source.rows("splits/gb1/four_mutations_full_data.csv.zip"):
        if row["keep"] == "True":
            fitness = float(row["Fitness"])
            yield {"sequence": row["sequence"], "variant": row["Variants"], "label": fitness}


def jira_storypoints(source: Repository) -> Records:
    for project in _JIRA_PROJECTS:
        for row in source.rows(f"datasets/Tawosi_Dataset/{project}_deep-se.csv"):
            texts = {name: row[name] for name in ("title", "description")}
            time = _seconds(row["created"], "%m/%d/%Y %H:%M:%S")
            yield {**texts, "time": time, "project": project, "label": float(row["storypoint"])}


def reuters_topics(source: Repository) -> Records:
    for path in source.paths("json-data/*.json"):
        for story in json.loads(source.read(path)):
            if story.get("topics") and story.get("title"):
                title = html.unescape(story["title"]).strip()
                body = html.unescape(story.get("body", "")).strip()
                whole_seconds = story["date"].strip().partition(".")[0]
                time = _seconds(whole_seconds, "%d-%b-%Y %H:%M:%S")
                topics = sorted(set(story["topics"]))
                yield {"title": title, "body": body, "time": time, "label": topics}


def cooking_tags(source: Repository) -> Records:
    for line in source.lines("fasttext/data/cooking.stackexchange.txt"):
        tag = r"__label__(\S+) "
        yield {"title": re.sub(tag, "", line), "label": re.findall(tag, line)}
