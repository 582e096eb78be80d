"""What a job tested, in plain sentences for a reader who was not there."""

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
    """Each topic's sentences. They leave out what a sweep varies, and then name its keys."""
    topics = []
    for topic, (write, sections) in _TOPICS.items():
        sentences = [*write(subject), subject.what_varies(*sections)]
        if topic not in without:
            topics.append((topic, " ".join(filter(None, sentences))))
    return topics
