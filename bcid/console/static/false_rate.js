// The operator's field for the false rate. It is plain text, because a browser's number field drops a comma in silence.
import { askFirst, withdrawQuestion } from "./confirm.js";
import { byId } from "./dom.js";

// A rise by more than this factor asks first.
const LARGE_RISE = 2;
const DECIMAL = /^(\d+([.,]\d+)?|[.,]\d+)$/;
// "1,000" is one in some countries, and a thousand in others.
const MAY_BE_THOUSANDS = /^[1-9]\d{0,2}[.,]\d{3}$/;
let presentRate = null;

// The number that was typed, with a decimal point or a decimal comma. It is null if that is in any doubt.
function parseTyped(text) {
  if (!DECIMAL.test(text) || MAY_BE_THOUSANDS.test(text)) return null;
  return Number(text.replace(",", "."));
}

export function showFalseRate(rate, hasEffect) {
  presentRate = rate;
  byId("rate-form").hidden = !hasEffect;
  byId("rate-now").textContent = rate;
}

// `send` takes a request's path, and `refuse` the reason why none is sent.
export function listenForFalseRate(send, refuse) {
  const field = byId("rate");
  byId("rate-form").onsubmit = (event) => {
    event.preventDefault();
    withdrawQuestion("rate");
    const typed = field.value.trim();
    const rate = parseTyped(typed);
    if (rate === null) return refuse(`“${typed}” is not a clear number. Type one such as 2, 2.5 or 2,5.`);
    const action = () => send(`false-rate/${rate}`);
    if (rate <= LARGE_RISE * presentRate) return action();
    return askFirst({
      topic: "rate",
      doubt: `Raise the false rate from ${presentRate} to ${rate} a minute? The machine will move more often when nobody wants it to.`,
      no: `Keep ${presentRate}`,
      yes: `Raise it to ${rate}`,
      action,
      returnTo: field,
    });
  };
}
