"""Control on the subject's page: the device, what to imagine for each action, and the menus."""

from collections.abc import Mapping
from typing import Any

from bcid.daemon.snapshot import Snapshot
from bcid.engine.ledger import NOTHING
from bcid.engine.safety import State
from bcid.policies.views import Afresh, ViewKind
from bcid.schedules.cues import cue_for
from bcid.trials import round_cross_s
from bcid.views.parts import Devices, Gauge, Group, Groups, Nearness, Note, Part, Scene, Tile, Tiles, Title, Way, Ways
from bcid.views.trial import cross_rows, imagery_rows
from bcid.views.words import Words

# The words for the states of the built-in policies that have no menu.
STATE_WORDS = {
    "forward for a pause": "driving",
    "forward continuously": "driving",
    "stop for a pause": "standing_still",
    "stopped continuously": "standing_still",
    "closed": "hand_closed",
    "open": "hand_open",
}
AFRESH_WORDS = {Afresh.START: "afresh", Afresh.FORGOTTEN: "forgotten"}
# A task of `bayes_select` stands out from this probability on.
LIKELY = 0.3
# A task is named as nearly chosen if no other has this share of its probability.
CLEAR_LEAD = 0.7
View = Mapping[str, Any]


class Control:
    """Makes the scenes of one moment of control. `target` is that of an assessment's attempt."""

    def __init__(self, snapshot: Snapshot, words: Words, target: str | None = None) -> None:
        self._snapshot = snapshot
        self._config = snapshot.spec.config
        self._words = words
        self._target = target
        self._evidence = snapshot.decision.evidence if snapshot.decision else {}

    def scene(self) -> Scene:
        snapshot = self._snapshot
        words = self._words
        if snapshot.state in (State.FAULT, State.WAITING):
            title = words("stopped" if snapshot.state is State.FAULT else "waiting_for_eeg")
            return Scene(snapshot.state, [Title(title), Note(words("stopped_hint")), Devices()])
        if snapshot.state is State.DISARMED:
            return Scene(snapshot.state, [Title(words("not_started")), Note(words("nothing_moves")), *self.preview()])
        if snapshot.engine.busy:
            task = words.task(snapshot.engine.task) if snapshot.engine.task else words("unnamed_task")
            return Scene("busy", [Note(words("busy")), Title(task), Devices(), Note(words("busy_hint"))])
        if snapshot.engine.paused:
            return Scene("held", [Title(words("get_ready"))])
        return self._armed(snapshot.engine.policy or {})

    def preview(self) -> list[Part]:
        """What the subject should know before it starts. A round leaves little time to read."""
        policy = self._config.control
        if policy is None or not policy.needs_display:
            return [Devices(), self._ways()]
        if policy.uses_intents:
            return [self.whole_menu(), self._ways(is_compact=True)]
        return [self.whole_menu(), Note(self._words("how_to_answer")), Note(self._cue_text(policy.intents()[0]))]

    def whole_menu(self) -> Tiles:
        tasks = self._config.control.commands() if self._config.control else ()
        return Tiles([self._tile(task) for task in tasks], "reading")

    def _armed(self, view: View) -> Scene:
        match kind := view.get("kind"):
            case ViewKind.MENU:
                return Scene(kind, self._reading(view))
            case ViewKind.QUESTION:
                return Scene(kind, self._question(view))
            case ViewKind.CROSS:
                return Scene(kind, cross_rows(self._unclear()))
            case ViewKind.IMAGERY:
                # A round with an unclear signal is not counted, so the subject need not go on imagining.
                unclear = self._unclear()
                return Scene(kind, cross_rows(unclear) if unclear else imagery_rows(self._words), is_sounding=True)
            case ViewKind.CUED:
                return Scene(kind, [Title(self._words("follow_the_cues")), Note(self._unclear(), "warning"), Devices()])
            case ViewKind.LIST:
                return Scene(kind, self._list(view))
            case ViewKind.GROUPS:
                return Scene(kind, self._groups(view))
        title = self._words(STATE_WORDS.get(str(view.get("state")), "ready"))
        return Scene(State.ARMED, [Title(title), Note(self._warning(view), "warning"), Devices(), self._ways()])

    def _unclear(self) -> str:
        decision = self._snapshot.decision
        is_unclear = decision is not None and (decision.quality != "ok" or not decision.fresh)
        return self._words("unclear") if is_unclear else ""

    def _warning(self, view: View) -> str:
        return self._unclear() or (self._words("trouble") if view.get("trouble") else "")

    def _news(self, view: View) -> str:
        """That the selection has started afresh, or else what was last chosen."""
        if key := AFRESH_WORDS.get(view["afresh"]):
            return self._words(key)
        chosen = view.get("last_task")
        return self._words("chosen", task=self._words.task(chosen)) if chosen else ""

    def _cue_text(self, name: str) -> str:
        return self._words.cue(cue_for(self._config, name))

    def _tile(self, task: str, is_lit: bool = False) -> Tile:
        return Tile(self._words.task(task), is_lit, is_target=task == self._target)

    def _reminder(self) -> list[Part]:
        """In an assessment, what the subject has been asked to choose."""
        if self._target is None:
            return []
        if self._target == NOTHING:
            return [Note(self._words("no_target"), "target")]
        return [Note(self._words("your_target", task=self._words.task(self._target)), "target")]

    def _ways(self, is_compact: bool = False) -> Ways:
        policy = self._config.control
        actions = {**dict.fromkeys(policy.intents(), ""), **policy.actions()} if policy else {}
        is_armed = self._snapshot.state is State.ARMED
        ways = [
            Way(
                cue=cue_for(self._config, name),
                action=self._words("to_do", action=self._words.named(action)) if action else name,
                text=self._cue_text(name),
                evidence=self._evidence.get(name) if is_armed else None,
            )
            for name, action in actions.items()
        ]
        return Ways(ways, is_compact or len(ways) > 2)

    def _reading(self, view: View) -> list[Part]:
        words = self._words
        warning = self._warning(view)
        return [
            *self._reminder(),
            Title(words("read_menu"), "round"),
            Note(words("questions_start", time=words.time(view["left_s"]))),
            Note(warning, "warning") if warning else Note(self._news(view)),
            Gauge(view["left_s"] / view["phase_s"] if view["phase_s"] else 1.0),
            self.whole_menu(),
            Nearness(words("nearness"), 0.0),
        ]

    def _question(self, view: View) -> list[Part]:
        words = self._words
        warning = self._warning(view)
        hint = words("not_counted" if view["last_answer"] == "void" else "if_no")
        cross_s = round_cross_s(view["phase_s"])
        return [
            *self._reminder(),
            Title(words("question"), "round"),
            Note(words("if_yes", cue=self._cue_text(view["answer"]))),
            Note(warning, "warning") if warning else Note(hint),
            Gauge((view["left_s"] - cross_s) / (view["phase_s"] - cross_s)),
            Tiles([self._tile(task["name"], task["highlighted"]) for task in view["tasks"]], "round"),
            Nearness(self._nearness_text(view), view["nearness"]),
        ]

    def _nearness_text(self, view: View) -> str:
        leader, second, *_ = sorted(view["tasks"], key=lambda task: -task["probability"])
        if view["nearness"] and second["probability"] < CLEAR_LEAD * leader["probability"]:
            return self._words("nearly", task=self._words.task(leader["name"]))
        news = "" if view["nearness"] else self._news(view)
        return news or self._words("nearness")

    def _list(self, view: View) -> list[Part]:
        words = self._words
        tiles = []
        for index, (name, tasks) in enumerate(zip(view["items"], view["tasks_of_items"])):
            text = words.named(name) if tasks else words("cancel")
            tiles.append(Tile(text, is_lit=index == view["index"], is_target=self._target in tasks))
        return [
            Title(" › ".join(map(words.named, view["path"])) or words("choose")),
            *self._reminder(),
            Note(self._warning(view), "warning"),
            Tiles(tiles, "list"),
            self._ways(is_compact=True),
            Devices(is_small=True),
        ]

    def _groups(self, view: View) -> list[Part]:
        groups = [
            Group(
                title=self._cue_text(group["vote"]),
                tiles=[self._tile(task["name"], task["probability"] > LIKELY) for task in group["tasks"]],
                evidence=self._evidence.get(group["vote"], 0.0),
            )
            for group in view["groups"]
        ]
        warning = self._warning(view)
        return [
            Note(self._words("find_your_task")),
            *self._reminder(),
            Note(warning, "warning") if warning else Note(self._news(view)),
            Groups(groups),
            Devices(is_small=True),
        ]
