// The subject's page. It draws the scene that the daemon sends, and decides nothing.
import { connect, onSpace, request } from "./connection.js";
import { byId } from "./dom.js";
import { drawParts } from "./parts.js";
import { soundIsOff, soundWhile } from "./tone.js";
import { words } from "./words.js";

const stage = byId("stage");
let reportedShowing = null;
let spaceBarRequest = "stop?by=subject"; // Until the daemon says otherwise, so that a stop never waits for a frame.

// The next animation frame paints the scene, and it is on the screen as the one after that begins.
function reportOnceDrawn(showing) {
  if (showing === null || showing === reportedShowing) return;
  reportedShowing = showing;
  const report = (ms) => connection.send({ drawn: showing, at: connection.daemonTime(ms) });
  requestAnimationFrame(() => requestAnimationFrame(report));
}

function showControls({ space_bar: spaceBar, button, offers_sound: offersSound }) {
  spaceBarRequest = spaceBar;
  const stops = Boolean(spaceBar?.startsWith("stop"));
  byId("halt").hidden = !button || !stops;
  byId("pause").hidden = !button || stops;
  const shown = byId(stops ? "halt" : "pause");
  if (button && shown.textContent !== button) shown.textContent = button;
  byId("sound").hidden = !offersSound || !soundIsOff();
}

function show(frame) {
  const { scene, controls } = frame;
  drawParts(stage, scene.parts, frame);
  stage.dataset.phase = scene.kind;
  byId("place").textContent = scene.footer;
  byId("behind").hidden = !connection.isBehind(frame) || frame.has_ended;
  soundWhile(scene.is_sounding, controls.uses_sound);
  showControls(controls);
  reportOnceDrawn(scene.showing);
  if (frame.has_ended) connection.close();
}

function showDisconnected(badToken) {
  reportedShowing = null;
  soundWhile(false, false);
  byId("behind").hidden = true;
  byId("place").textContent = "";
  stage.dataset.phase = badToken ? "locked" : "offline";
  const parts = [{ kind: "title", text: words(badToken ? "no_token" : "not_connected") }];
  if (badToken) parts.push({ kind: "note", text: words("no_token_hint") });
  drawParts(stage, parts);
}

function pressSpaceBar() {
  if (spaceBarRequest) request(spaceBarRequest);
}

function toggleFullScreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else document.documentElement.requestFullscreen();
}

document.documentElement.lang = words("language");
document.title = words("page_title");
for (const element of document.querySelectorAll("[data-words]")) element.textContent = words(element.dataset.words);
const connection = connect("subject", show, showDisconnected);
byId("pause").onclick = pressSpaceBar;
byId("halt").onclick = pressSpaceBar;
byId("full").onclick = toggleFullScreen;
onSpace(pressSpaceBar);
