// The operator's page.
import { askFirst, closeQuestion, withdrawQuestion } from "./confirm.js";
import { drawDevices } from "./devices.js";
import { showEnding } from "./ending.js";
import { listenForFalseRate, showFalseRate } from "./false_rate.js";
import { byId, html, duration, percent } from "./dom.js";
import { connect, onSpace, request, token } from "./connection.js";
import { SCALES_UV, Traces, drawCards, drawScalp } from "./signal.js";
import { soundWhile } from "./tone.js";

const HINTS = {
  waiting: "There is no usable EEG stream yet.",
  disarmed: "Nothing moves until you arm.",
  armed: "The machine can move.",
};
const WAITING = { page: "waiting for the subject's page, which must be open and in view", signal: "waiting for the EEG", paused: "paused", disk: "the recording has failed", model: "fitting the feedback", arming: "waiting for you to arm", device: "waiting for the device" };
const PHASES = { ready: "opening rest", fit: "starting", break: "break", cross: "cross", rest: "pause", done: "finished" };
const THRESHOLD_AT = 0.8; // Where the style sheet draws the threshold on an evidence bar.
const REFUSAL_MS = 5000;
const traces = new Traces(byId("traces"));
let refusal = { text: null, at: 0 };
let paused = false;
let modelDoubt = null;
let signalCheckOpen = false;
let sentOptions = null;

function showRefusal(text) {
  refusal = { text, at: performance.now() };
  if (text) byId("cause").textContent = text;
}

async function sendRequest(path) {
  showRefusal(await request(path));
}

function arm() {
  const action = () => sendRequest("arm");
  if (modelDoubt) askFirst({ topic: "arm", doubt: modelDoubt, no: "Do not arm", yes: "Arm anyway", action });
  else action();
}

function showState({ state, cause, alarms, mode, calibration, model }) {
  document.body.dataset.mode = mode;
  byId("stop-word").textContent = calibration ? "PAUSE" : "STOP";
  document.body.dataset.state = state;
  document.title = `${state.toUpperCase()} · bcid`;
  const shown = mode === "run" || state !== "disarmed" ? state : "recording";
  if (byId("state").textContent !== shown) byId("state").textContent = shown;
  const hint = mode === "run" || state === "waiting" ? HINTS[state] : "Recording only. Nothing can move.";
  byId("cause").textContent = cause ? `Cause: ${cause}` : hint;
  byId("arm").disabled = state !== "disarmed" || mode !== "run";
  modelDoubt = model?.above_chance === false
    ? `This model is no better than chance (${percent(model.accuracy)} when cross-validated). The machine would move at random, whatever the subject wants.`
    : null;
  if (byId("arm").disabled) withdrawQuestion("arm");
  byId("disarm").disabled = state !== "armed";
  byId("reset").disabled = state !== "fault";
  const texts = refusal.text && performance.now() - refusal.at < REFUSAL_MS ? [`Refused: ${refusal.text}`, ...alarms] : alarms;
  if (byId("alarms").textContent !== texts.join("")) byId("alarms").replaceChildren(...texts.map((text) => html("li", {}, text)));
}

function showPages({ electrodes, traces_a_page: size }) {
  const names = [];
  for (let at = 0; at < electrodes.length; at += size) names.push(`${electrodes[at].label} to ${electrodes.slice(at, at + size).at(-1).label}`);
  if (byId("page").textContent !== names.join("")) byId("page").replaceChildren(...names.map((name, value) => html("option", { value }, name)));
}

// The daemon sends only what this page shows.
function sendViewOptions() {
  const show = { page: Number(byId("page").value), notch: byId("notch").checked, spectra: byId("check").open };
  if (JSON.stringify(show) !== sentOptions) connection.send({ show });
  sentOptions = JSON.stringify(show);
}

function showSignal({ scope, signal, not_eeg: notEeg }) {
  byId("not-eeg").hidden = !notEeg;
  byId("not-eeg").textContent = notEeg;
  if (!scope || !signal) {
    traces.clear();
    byId("scalp").replaceChildren();
    byId("cards").replaceChildren();
    byId("lanes").textContent = byId("electrodes").textContent = "No signal";
    return;
  }
  showPages(scope);
  byId("lanes").textContent = `6 s. Each lane is ${traces.draw(scope, Number(byId("scale").value))} µV high, and clips what is larger.`;
  if (byId("check").open) drawCards(byId("cards"), scope);
  drawScalp(byId("scalp"), scope.electrodes);
  const bad = scope.electrodes.filter(({ quality }) => quality !== "ok").map(({ label, quality }) => `${label} (${quality})`);
  if (notEeg) byId("electrodes").textContent = "This does not look like EEG. The alarm says why.";
  else byId("electrodes").textContent = bad.length ? `Check ${bad.slice(0, 8).join(", ")}${bad.length > 8 ? ", …" : ""}` : "All good. Bright ones are decoded.";
}

function showDecoder({ model, decision, evidence, last_intent: intent, signal }) {
  const live = signal ? decision : null;
  byId("model").textContent = model ? `${model.decoder}, ${model.accuracy === null ? "not measured" : `${percent(model.accuracy)} in CV`}` : "";
  const bar = (cssClass, value) => html("div", { class: cssClass }, html("i", { style: { width: percent(value) } }));
  byId("classes").replaceChildren(...(model?.classes ?? []).map((name) => {
    const p = live?.probabilities?.[name];
    const fired = live && intent?.intent === name && Math.abs(live.time - intent.time) < 0.6;
    return html("div", { class: fired ? "class fired" : "class" },
      html("p", {}, html("span", {}, fired ? `${name}: intent` : name), html("span", {}, p === undefined ? "–" : percent(p))),
      bar("bar", p ?? 0), name === "rest" ? null : bar("bar evidence", live ? THRESHOLD_AT * evidence[name] : 0));
  }));
  const trouble = live && (live.quality !== "ok" ? `Window rejected: ${live.quality}.` : live.fresh ? null : "The data is too old to act on.");
  byId("window").textContent = model ? trouble ?? "Blue: probability. Amber: evidence, which fires at the white line." : "No model is running.";
}

function showCommands({ deliveries }) {
  byId("commands").replaceChildren(...deliveries.slice(-9).reverse().map(({ time, command, actuator, outcome, latency_ms: ms }) =>
    html("tr", {}, html("td", {}, new Date(1000 * time).toLocaleTimeString("en-GB")), html("td", { title: command }, command),
      html("td", {}, actuator), html("td", { class: outcome }, outcome === "sent" ? `✓ ${ms.toFixed(ms < 10 ? 1 : 0)} ms` : outcome))));
}

function showSession({ subject, stream, latency_ms: latency, windows, rejected, gaps, recording }) {
  const rows = {
    ...(subject ? { Subject: subject } : {}),
    Stream: stream ? `${stream.name}, ${stream.rate} Hz` : "none",
    Latency: latency ? `${latency.median.toFixed(2)} ms, at most ${latency.max.toFixed(1)} ms` : "–",
    Windows: `${windows}, ${rejected} rejected, ${gaps} gaps`,
    Recording: recording ? `${recording.path.split("/").at(-1)}, ${(recording.bytes / 1e6).toFixed(1)} MB` : "none",
  };
  byId("session").replaceChildren(...Object.entries(rows).flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]));
}

function otherRestText({ phase, other_rest: { name }, left_s: left }) {
  if (phase === "recover") return `"${name}" has ended. Tell the subject, if they did not hear the tone`;
  return `"${name}" ${phase === "announce" ? "starts" : "ends"} in ${duration(left)}`;
}

function showCalibration(plan) {
  soundWhile(plan?.phase === "other_rest", Boolean(plan?.has_other_rest));
  byId("calibration").hidden = !plan;
  if (!plan) return;
  paused = plan.paused;
  const waits = plan.waiting === "operator";
  if (waits !== signalCheckOpen) byId("check").open = signalCheckOpen = waits;
  const doing = WAITING[plan.waiting] ?? (plan.other_rest ? otherRestText(plan) : paused ? "pausing after this trial" : plan.class ?? PHASES[plan.phase]);
  const place = plan.other_rest ? "Other kinds of rest" : `Run ${plan.run} of ${plan.runs}${plan.trial ? `, trial ${plan.trial} of ${plan.trials}` : ""}`;
  byId("progress").textContent = waits
    ? `Check each electrode, then start. The cues take about ${duration(plan.remaining_s)}: ${plan.runs} × ${plan.trials} trials.`
    : `${place}: ${doing}. About ${duration(plan.remaining_s)} to go.`;
  byId("start").hidden = !waits;
  byId("pause").hidden = waits;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  const scores = (plan.game?.scores ?? []).map(({ run, hits: right, trials }) => `Run ${run}: ${right} of ${trials}.`);
  byId("scores").textContent = [...scores, plan.note ?? ""].join(" ").trim();
}

function showAssessment(plan) {
  byId("assessment").hidden = !plan;
  if (!plan) return;
  const { reached = 0, wrong = 0, missed = 0, void: interrupted = 0 } = plan.outcomes;
  const doing = WAITING[plan.waiting] ?? (plan.target === null ? "nothing should happen" : `the target is “${plan.target}”`);
  byId("attempt").textContent = plan.trial ? `${plan.trial} of ${plan.attempts}: ${doing}. At most ${duration(plan.remaining_s)} to go.` : "Finished.";
  byId("score").textContent = `Reached: ${reached} of ${reached + wrong + missed}. Wrong: ${wrong}. `
    + `False commands in ${Math.round(plan.rest_s)} s of rest: ${plan.false_commands}.${interrupted ? ` Void: ${interrupted}.` : ""}`;
}

function show(frame) {
  if (frame.ending) return showEnding(frame.ending, connection);
  showAssessment(frame.assessment);
  showFalseRate(frame.false_per_minute, frame.mode === "run" && !frame.cross_s);
  showState(frame);
  showCalibration(frame.calibration);
  showSignal(frame);
  showDecoder(frame);
  drawDevices(byId("device"), frame.actuators, frame.busy);
  byId("policy").textContent = frame.state !== "armed" ? "" : frame.busy ? frame.task ?? "" : frame.paused ? "paused" : frame.policy?.state ?? "";
  showCommands(frame);
  showSession(frame);
  sendViewOptions();
}

function showDisconnected(badToken) {
  if (document.body.dataset.state === "ended") return;
  sentOptions = null;
  document.body.dataset.state = badToken ? "locked" : "offline";
  document.title = `${badToken ? "NO TOKEN" : "NO DAEMON"} · bcid`;
  byId("state").textContent = badToken ? "No token" : "No daemon";
  byId("cause").textContent = badToken ? "This page is not allowed in." : "The connection is lost.";
  for (const id of ["arm", "disarm", "reset"]) byId(id).disabled = true;
  closeQuestion();
  traces.clear();
  soundWhile(false, false);
}

for (const id of ["arm", "disarm", "reset", "stop"]) {
  byId(id).onclick = () => {
    byId(id).blur(); // A later Enter must not press it again.
    if (id === "arm") arm();
    else sendRequest(id);
  };
}
byId("pause").onclick = () => sendRequest(`calibration/${paused ? "resume" : "pause"}`);
listenForFalseRate(sendRequest, showRefusal);
byId("start").onclick = () => sendRequest("calibration/start");
byId("scale").append(...SCALES_UV.map((value) => html("option", { value }, `${value} µV`)));
for (const anchor of document.querySelectorAll(".subject-link")) anchor.href = `/subject?token=${encodeURIComponent(token)}`;
onSpace(() => sendRequest("stop"));
const connection = connect("operator", show, showDisconnected);
