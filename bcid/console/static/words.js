// The words that a page needs without the daemon's help: bcid's own, from config/words.json, and a lab's.
// A value takes the place of each {name}.

const { own, lab } = await (await fetch("/words.json")).json();

export const words = (key, values = {}) => (lab[key] ?? own[key]).replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);

// A task or an action, as the daemon names it.
export const named = (name) => (Object.hasOwn(lab, name) && !Object.hasOwn(own, name) ? lab[name] : name);
