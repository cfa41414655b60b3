"""Questions to a running Prometheus."""

import json
from urllib.parse import urlencode

from tests.command import fetch


def query(address, expression):
    """The labels and the value of each series that an expression now gives."""
    answer = json.loads(fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}"))
    return [(series["metric"], float(series["value"][1])) for series in answer["data"]["result"]]


def alerts_firing(address):
    return {labels["alertname"] for labels, _ in query(address, 'ALERTS{alertstate="firing"}')}
