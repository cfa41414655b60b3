"""Charts as the JSON that Plotly's JavaScript draws."""

import html
import math
from typing import Any

from emulator.report.charts.chart import GREY, Axis, Chart, Series

_SYMBOLS = {
    "triangle": "triangle-up",
    "wedge": "triangle-down",
    "plus": "cross",
    "cross": "x",
    "dash": "line-ew-open",
    "ring": "circle-open",
    "frame": "square-open",
}

Json = dict[str, Any]


def plotly_figure(chart: Chart) -> Json:
    """Return a chart's title, with its data and layout for Plotly."""
    layout: Json = {
        "xaxis": _axis(chart.x),
        "yaxis": _axis(chart.y),
        "barmode": "overlay",
        "hovermode": "closest",
        "margin": {"l": 10, "r": 10, "t": 4, "b": 12},
        "showlegend": True,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "itemwidth": 30,
            "traceorder": "normal",
        },
        "uirevision": "kept",  # a zoom outlasts the next update
        "shapes": [
            {
                "type": "line",
                "x0": rule.x,
                "x1": rule.x,
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "line": {"color": rule.colour, "dash": "dot", "width": 1.5},
            }
            for rule in chart.rules
        ],
        "annotations": [
            {
                "x": rule.x,
                "yref": "paper",
                "y": 1,
                "text": _text(rule.label),
                "textangle": -90,
                "showarrow": False,
                "xanchor": "right",
                "yanchor": "top",
                "font": {"color": rule.colour},
                "bgcolor": "rgba(255,255,255,0.7)",
            }
            for rule in chart.rules
        ],
    }
    if chart.to_scale:
        layout["yaxis"] |= {"scaleanchor": "x", "constrain": "domain"}
        layout["xaxis"] |= {"constrain": "domain"}
    if not chart.series:
        layout["xaxis"]["visible"] = layout["yaxis"]["visible"] = False
        layout["annotations"] = [
            {
                "text": chart.empty,
                "xref": "paper",
                "yref": "paper",
                "x": 0.5,
                "y": 0.5,
                "showarrow": False,
                "font": {"color": GREY},
            }
        ]
    return {"title": chart.title, "data": [plotly_trace(series) for series in chart.series], "layout": layout}


def _text(text: str) -> str:
    """Return text that Plotly shows as it is. It would read tags, links among them."""
    return html.escape(text, quote=False).replace("\n", "<br>")


def _axis(axis: Axis) -> Json:
    """Return the layout of one axis."""
    spec: Json = {
        "title": {"text": _text(axis.title), "standoff": 7},
        "automargin": True,
        "zeroline": False,
        "gridcolor": "#ECECEC",
        "type": "log" if axis.log else "linear",
    }
    if axis.log:
        spec |= {"dtick": 1, "exponentformat": "SI"}
    if axis.ticks:
        spec |= {
            "tickvals": list(axis.ticks),
            "ticktext": list(map(_text, axis.ticks.values())),
            "tickangle": 0,
        }
    if axis.range:
        spec["range"] = [math.log10(end) if axis.log else end for end in axis.range]
    return spec


def plotly_trace(series: Series) -> Json:
    """Return one series as a trace."""
    trace: Json = {
        "type": "scatter",
        "name": _text(series.name),
        "showlegend": bool(series.name),
        "x": list(series.x),
        "y": list(series.y),
        "customdata": list(series.targets),
        "hoverinfo": "x+y+name" if series.name else "skip",
    }
    if series.notes:
        trace |= {"hovertext": list(map(_text, series.notes)), "hoverinfo": "text"}
    if series.kind == "bars":
        return trace | {"type": "bar", "marker": {"color": series.colour}}
    if series.kind == "band":
        outline = {"x": [*series.x, *reversed(series.x)], "y": [*series.y, *reversed(series.low)]}
        return (
            trace
            | outline
            | {"mode": "none", "fill": "toself", "fillcolor": f"{series.colour}33", "hoverinfo": "skip"}
        )
    if series.kind == "line":
        if None in series.x:
            trace["hoverinfo"] = "skip"  # or a link's end would hide the node under it
        return trace | {
            "mode": "lines",
            "line": {"color": series.colour, "width": series.size, "dash": series.dash},
        }
    symbol = _SYMBOLS.get(series.marker, series.marker)
    marker = {
        "color": series.colour,
        "size": series.size,
        "symbol": symbol,
        "line": {"width": 1.5 if symbol.endswith("open") else 0},
    }
    if series.labels:
        trace |= {"text": list(map(_text, series.labels)), "textposition": "top right", "cliponaxis": False}
    return trace | {"mode": "markers+text" if series.labels else "markers", "marker": marker}
