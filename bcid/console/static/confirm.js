// Asks the operator before a risky act. It is not a modal dialog, which would cover the stop button.
import { byId } from "./dom.js";

let open = null;

export function closeQuestion() {
  open?.returnTo?.focus();
  open = null;
  byId("confirm").hidden = true;
}

// `topic` names the question, so that it can be withdrawn. The safe answer gets the focus.
export function askFirst({ topic, doubt, no, yes, action, returnTo }) {
  open = { topic, action, returnTo };
  byId("doubt").textContent = doubt;
  byId("cancel").textContent = no;
  byId("go-ahead").textContent = yes;
  byId("confirm").hidden = false;
  scrollTo(0, 0);
  byId("cancel").focus();
}

export function withdrawQuestion(topic) {
  if (open?.topic === topic) closeQuestion();
}

byId("cancel").onclick = closeQuestion;
byId("go-ahead").onclick = () => {
  const { action } = open;
  closeQuestion();
  action();
};
addEventListener("keydown", (event) => {
  if (event.key === "Escape") closeQuestion();
});
