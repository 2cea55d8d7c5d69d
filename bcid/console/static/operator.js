// The operator's page.
import { askFirst, closeQuestion, withdrawQuestion } from "./confirm.js";
import { drawDevices } from "./devices.js";
import { showEnding } from "./ending.js";
import { listenForFalseRate, showFalseRate } from "./false_rate.js";
import { byId, html, percent } from "./dom.js";
import { connect, onSpace, request, token } from "./connection.js";
import { SCALES_UV, Traces, drawCards, drawScalp } from "./signal.js";
import { soundWhile } from "./tone.js";

const THRESHOLD_AT = 0.8; // Where the style sheet draws the threshold on an evidence bar.
const REFUSAL_MS = 5000;
const BEHIND = "This page is running behind, so what it shows is late.";
const traces = new Traces(byId("traces"));
let refusal = { text: null, at: 0 };
let spaceBarRequest = "stop";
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

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showHeader({ kind, label, hint, button, space_bar: spaceBar }) {
  spaceBarRequest = spaceBar;
  document.body.dataset.state = kind;
  document.title = `${label.toUpperCase()} · bcid`;
  setText("state", label);
  setText("cause", hint);
  setText("stop-word", button);
}

function showButtons({ state, mode, model }) {
  document.body.dataset.mode = mode;
  byId("arm").disabled = state !== "disarmed" || mode !== "run";
  byId("disarm").disabled = state !== "armed";
  byId("reset").disabled = state !== "fault";
  modelDoubt = model?.above_chance === false
    ? `This model is no better than chance (${percent(model.accuracy)} when cross-validated). The machine would move at random, whatever the subject wants.`
    : null;
  if (byId("arm").disabled) withdrawQuestion("arm");
}

function showAlarms(frame) {
  const texts = [...frame.alarms];
  if (connection.isBehind(frame)) texts.unshift(BEHIND);
  if (refusal.text && performance.now() - refusal.at < REFUSAL_MS) texts.unshift(`Refused: ${refusal.text}`);
  if (byId("alarms").textContent === texts.join("")) return;
  byId("alarms").replaceChildren(...texts.map((text) => html("li", {}, text)));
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
  const doubt = (electrode) => (notEeg && electrode.decoded && electrode.quality === "ok" ? { ...electrode, quality: "not EEG" } : electrode);
  const electrodes = scope.electrodes.map(doubt);
  if (byId("check").open) drawCards(byId("cards"), { ...scope, electrodes });
  drawScalp(byId("scalp"), electrodes);
  const bad = scope.electrodes.filter(({ quality }) => quality !== "ok").map(({ label, quality }) => `${label} (${quality})`);
  if (notEeg) byId("electrodes").textContent = "This does not look like EEG. The alarm says why.";
  else byId("electrodes").textContent = bad.length ? `Check ${bad.slice(0, 8).join(", ")}${bad.length > 8 ? ", …" : ""}` : "All good. Bright ones are decoded.";
}

function modelText({ decoder, accuracy }) {
  return `${decoder}, ${accuracy === null ? "not measured" : `${percent(accuracy)} in CV`}`;
}

function showDecoder({ model, decision, evidence, last_intent: intent, signal, briefing }) {
  const live = signal ? decision : null;
  const showsIntents = briefing.uses_intents;
  byId("model").textContent = model ? modelText(model) : "";
  const bar = (cssClass, value) => html("div", { class: cssClass }, html("i", { style: { width: percent(value) } }));
  const classes = briefing.is_blind ? [] : model?.classes ?? [];
  byId("classes").replaceChildren(...classes.map((name) => {
    const p = live?.probabilities?.[name];
    const fired = showsIntents && live && intent?.intent === name && Math.abs(live.time - intent.time) < 0.6;
    return html("div", { class: fired ? "class fired" : "class" },
      html("p", {}, html("span", {}, fired ? `${name}: intent` : name), html("span", {}, p === undefined ? "–" : percent(p))),
      bar("bar", p ?? 0), name === "rest" || !showsIntents ? null : bar("bar evidence", live ? THRESHOLD_AT * evidence[name] : 0));
  }));
  const trouble = live && (live.quality !== "ok" ? `Window rejected: ${live.quality}.` : live.fresh ? null : "The data is too old to act on.");
  let legend = showsIntents ? "Blue: probability. Amber: evidence, which fires at the white line." : "Blue: probability.";
  if (briefing.is_blind) legend = "The signal is usable. On cue the decoder's output is never shown, so that a sham could not be told.";
  const otherSignal = model && model.signal !== "imagery" ? `Signal: ${model.signal}, not imagery. ` : "";
  byId("window").textContent = model ? otherSignal + (trouble ?? legend) : "No model is running.";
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

// The signal check opens while the cues wait for the operator, and closes when they start.
function showPanel(panel) {
  byId("schedule").hidden = !panel;
  if (!panel) return;
  setText("schedule-title", panel.title);
  setText("progress", panel.progress);
  setText("score", panel.score);
  byId("start").hidden = !panel.offers_start;
  if (panel.offers_start !== signalCheckOpen) {
    signalCheckOpen = panel.offers_start;
    byId("check").open = signalCheckOpen;
  }
}

function showEnded({ ending }) {
  document.body.dataset.ended = "";
  closeQuestion();
  if (!ending) return;
  connection.close();
  showEnding(ending);
}

function show(frame) {
  const { briefing } = frame;
  showHeader(briefing.header);
  soundWhile(briefing.is_sounding, briefing.uses_sound);
  if (frame.has_ended) return showEnded(frame);
  showButtons(frame);
  showAlarms(frame);
  showPanel(briefing.panel);
  showFalseRate(frame.false_per_minute, briefing.uses_intents);
  showSignal(frame);
  showDecoder(frame);
  drawDevices(byId("device"), frame.actuators, frame.busy);
  setText("policy", briefing.policy);
  showCommands(frame);
  showSession(frame);
  return sendViewOptions();
}

function showDisconnected(badToken) {
  if ("ended" in document.body.dataset) return;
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

for (const [id, action] of Object.entries({ arm, disarm: () => sendRequest("disarm"), reset: () => sendRequest("reset") })) {
  byId(id).onclick = () => {
    byId(id).blur(); // A later Enter must not press it again.
    action();
  };
}
byId("stop").onclick = () => sendRequest(spaceBarRequest);
// The space bar is taken, so Enter ticks the box.
byId("notch").onkeydown = (event) => {
  if (event.key === "Enter") byId("notch").click();
};
listenForFalseRate(sendRequest, showRefusal);
byId("start").onclick = () => sendRequest("calibration/start");
byId("scale").append(...SCALES_UV.map((value) => html("option", { value }, `${value} µV`)));
for (const anchor of document.querySelectorAll(".subject-link")) anchor.href = `/subject?token=${encodeURIComponent(token)}`;
onSpace(() => sendRequest(spaceBarRequest));
const connection = connect("operator", show, showDisconnected);
