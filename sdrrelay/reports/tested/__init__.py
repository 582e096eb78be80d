"""Writes the "What was tested" section of a report: the scenario in plain sentences."""

from sdrrelay.reports.tested import control, site, users
from sdrrelay.reports.tested.subject import Subject

Topics = list[tuple[str, str]]

_TOPICS = {
    "Layout": (site.layout, ("nodes",)),
    "Channel": (site.channel, ("channel",)),
    "Primary users": (users.primary_users, ("primary_users",)),
    "Sensing": (control.sensing, ("sensing",)),
    "Traffic": (control.traffic, ("traffic",)),
    "Policy": (control.policy, ("policy", "schedule")),
}


def describe(subject: Subject, *, without: tuple[str, ...] = ()) -> Topics:
    """The text for each topic. A swept setting is not described; its key is named at the end."""
    topics = []
    for topic, (write, sections) in _TOPICS.items():
        sentences = [*write(subject), subject.what_varies(*sections)]
        if topic not in without:
            topics.append((topic, " ".join(filter(None, sentences))))
    return topics
