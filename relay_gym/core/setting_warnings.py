"""Settings that are allowed, but have no effect or are likely slips. Each gets a warning."""

from collections.abc import Iterator, Sequence

from relay_gym import checks

SettingWarnings = Iterator[tuple[str, str]]
"""Warnings, each as a topic and a message. A copy of a network repeats no topic of its original."""


def about_bursts(
    name: str, lengths: Sequence[float] | None, used: Sequence[bool]
) -> SettingWarnings:
    """Yield a warning if the burst lengths in the setting `name` have no effect.

    `used` marks the entries that can take effect. A list needs the others too, so they pass if
    they are 1 or repeat one that is used.
    """
    if lengths is None:
        return
    why = {
        "on_burst_lengths": "a channel that is always ON, always OFF or measured",
        "arrival_burst_lengths": 'traffic without arrivals="bursts", or in every slot or none,',
    }[name] + " has no bursts to set"
    fillers = {1, *(length for length, is_used in zip(lengths, used, strict=True) if is_used)}
    if not any(used):
        yield name, f"{name} is unused, as {why}. Leave it out"
    elif lost := [index for index, length in enumerate(lengths) if length not in fillers]:
        yield name, f"{name} is unused at the entries {checks.show(lost)}, as {why}. Put 1 there"


def about_sensing(changed: Sequence[str], any_channel_varies: bool) -> SettingWarnings:
    """Yield a warning for each `changed` setting of sensing, if no channel ever varies."""
    for name in ("sensing", "sensing_delay", "sensing_error"):
        if name in changed and not any_channel_varies:
            why = "no channel ever changes, so every belief is certain"
            yield name, f"{name} is unused, as {why}. Give a channel an ON share between 0 and 1"
