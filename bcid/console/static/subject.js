// The subject's page: cues, feedback and menus.
import { byId, html, share, svg } from "./dom.js";
import { connect, onSpace, request } from "./link.js";

const SYMBOLS = {
  cross: "M50 32V68M32 50H68",
  left: "M88 50H12M42 20 12 50 42 80",
  right: "M12 50H88M58 20 88 50 58 80",
  up: "M50 88V12M20 42 50 12 80 42",
  down: "M50 12V88M20 58 50 88 80 58",
  circle: "M50 22a28 28 0 1 0 .01 0",
  open: "M31 56 22 24M43 52 39 12M55 52 57 10M67 56 75 20M31 56Q29 90 50 90Q66 90 72 78L92 52M67 56V62",
  fist: "M22 44a7 7 0 0 1 14-2a7 7 0 0 1 14-2a7 7 0 0 1 14 0a7 7 0 0 1 14 4V64Q78 86 50 86T22 64ZM36 42V52M50 40V50M64 40V50M78 64H48",
  none: "",
};
const WAITING = { paused: "Paused", signal: "Waiting for the EEG", page: "Get ready", disk: "The recording has stopped" };
const IDLE = { waiting: "Waiting for the EEG", disarmed: "Not started", fault: "Stopped" };
const stage = byId("stage");
let reported = null;
let paused = false;

const title = (text) => html("h1", {}, text);
const note = (text) => html("p", {}, text);
const gauge = (value) => html("div", { class: value === undefined ? "gauge blank" : "gauge" }, html("i", { style: { width: share(value ?? 0) } }));
const symbol = (name, color, look = name) => svg("svg", { viewBox: "0 0 100 100", class: look, style: { color } }, svg("path", { d: SYMBOLS[name] }));

// Every step of a trial has the same three rows, so that nothing jumps and the eyes can stay still.
function calibration(plan, decision) {
  if (plan.waiting) return [title(WAITING[plan.waiting])];
  switch (plan.phase) {
    case "ready": return [title("Get ready"), note(`Sit still, and imagine each movement without making it. Starting in ${Math.ceil(plan.left_s)} s.`)];
    case "break": return [title("Take a break"), note(`Run ${plan.run} of ${plan.runs} starts in ${Math.ceil(plan.left_s)} s.`)];
    case "cross": return [symbol("cross", "#f2f4f8"), title(""), gauge()];
    case "cue": return [symbol(plan.cue.symbol, plan.cue.colour), title(plan.cue.text), gauge()];
    case "imagery": return [symbol(plan.cue.symbol, plan.cue.colour, "faint"), title(plan.cue.text), gauge(decision?.probabilities?.[plan.class])];
    case "done": return [title("Finished"), note("Thank you.")];
    default: return [];
  }
}

function menu({ path, items, index, toggle, confirm }) {
  const tiles = items.map((name, i) => html("div", { class: i === index ? "lit" : "" }, name));
  return [title(path.join(" › ") || "Choose"), html("div", { class: "menu" }, ...tiles), note(`Imagine ${toggle} to move on, and ${confirm} to choose.`)];
}

function groups(policy) {
  const columns = policy.groups.map(({ vote, tasks }) => html("div", {}, title(`Imagine ${vote}`),
    html("ul", {}, ...tasks.map(({ name, probability }) => html("li", { class: probability > 0.3 ? "likely" : "" }, name)))));
  return [note("Find your task, and imagine the movement above it."), html("div", { class: "groups" }, ...columns)];
}

function control({ state, mode, busy, policy, evidence }) {
  if (mode !== "run") return [title("Recording")];
  if (state !== "armed") return [title(IDLE[state]), note("Nothing moves.")];
  if (busy) return [title("The robot is working"), note("Relax until it has finished.")];
  const gauges = Object.entries(evidence).filter(([name]) => name !== "rest").map(([name, value]) => html("div", {}, note(name), gauge(value)));
  const body = policy?.items ? menu(policy) : policy?.groups ? groups(policy) : [title(policy?.state ?? "")];
  return [...body, html("div", { class: "gauges" }, ...gauges)];
}

function show(frame) {
  const plan = frame.calibration;
  stage.replaceChildren(...(plan ? calibration(plan, frame.decision) : control(frame)));
  stage.dataset.phase = plan ? plan.waiting ?? plan.phase : frame.state;
  paused = Boolean(plan?.paused);
  byId("pause").hidden = !plan;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  byId("halt").hidden = frame.mode !== "run";
  byId("place").textContent = plan?.trial ? `Run ${plan.run} of ${plan.runs}, trial ${plan.trial} of ${plan.trials}` : "";
  if (plan?.phase !== "cue") reported = null;
  else if (reported !== plan.step) {
    reported = plan.step;
    // The next frame paints the cue, and it is on the screen as the one after that begins.
    requestAnimationFrame(() => requestAnimationFrame((ms) => link.send({ drawn: plan.step, at: link.daemonTime(ms) })));
  }
}

function lost() {
  reported = null;
  if (stage.dataset.phase === "done") return;
  stage.dataset.phase = "offline";
  stage.replaceChildren(title("Not connected"));
}

const link = connect("subject", show, lost);
byId("pause").onclick = () => request(`calibration/${paused ? "resume" : "pause"}`);
byId("halt").onclick = () => request("stop");
byId("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen());
onSpace(() => request("stop"));
