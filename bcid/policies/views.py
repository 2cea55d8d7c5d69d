"""The kinds of view that the built-in policies give. Each has its kind under the key `kind`."""

from enum import StrEnum


class ViewKind(StrEnum):
    """What the subject's page is to show. A view with no kind gets the device, and what to imagine for each action."""

    # `toggle_confirm`: the open menu, with one item lit.
    LIST = "list"
    # `bayes_select`: the tasks, in two groups.
    GROUPS = "groups"
    # `ask`: the whole menu before a selection, and then the three parts of each round.
    MENU = "menu"
    QUESTION = "question"
    CROSS = "cross"
    IMAGERY = "imagery"
    # `cued`, with cues from the lab's own program: only the device.
    CUED = "cued"


class Afresh(StrEnum):
    """Why a selection starts from nothing."""

    # The policy has just been started: by arming, or after a stop or a pause.
    START = "start"
    TASK = "task"
    # No round has counted for a long time.
    FORGOTTEN = "forgotten"
