"""Reads figures and pages back, as their readers see them."""

from html.parser import HTMLParser

import numpy as np
import xarray as xr

MARKUP = '<script>alert("x")</script> & {{ 7 * 7 }}'


def maps_of(figure):
    return [panel for panel in figure.axes if panel.get_label() != "bar"]


def bars_of(figure):
    return [panel for panel in figure.axes if panel.get_label() == "bar"]


def drawn(panel):
    """The one artist that colours a map."""
    [artist] = [*panel.images, *panel.collections]
    return artist


def shown(panel):
    return np.ma.filled(drawn(panel).get_array().astype(float), np.nan)


def as_events(*fields, tail="upper"):
    """Fields in the form that `events` gives them."""
    stacked = xr.concat(fields, "event").assign_coords(event=range(len(fields)))
    name = stacked.name or "heat"
    return xr.Dataset({name: stacked}, attrs={"variable": name, "tail": tail})


class Page(HTMLParser):
    """A page's tags, its words with their spacing made even, and its command."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.command, self._words, self._within = [], "", [], None
        self.feed(source)
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._within = tag if tag in ("style", "pre") else self._within

    def handle_endtag(self, tag):
        self._within = None if tag == self._within else self._within

    def handle_data(self, data):
        self.command += data * (self._within == "pre")
        self._words.append(data * (self._within != "style"))

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]
