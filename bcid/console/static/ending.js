// The end of a calibration or an assessment, on the operator's page. It stays once the daemon has gone.
import { byId, html } from "./dom.js";

// The report is bcid's own page, whose text is escaped. Its style goes in by script, since inline styles are refused.
function showReport(report) {
  const [, style, body] = report.match(/<style>(.*?)<\/style>(.*)/s);
  const [shadow, sheet] = [byId("report").attachShadow({ mode: "open" }), new CSSStyleSheet()];
  sheet.replaceSync(style.replace("body {", "article {"));
  shadow.adoptedStyleSheets = [sheet];
  shadow.innerHTML = `<article>${body}</article>`;
  byId("report").hidden = false;
}

export function showEnding({ lines, file, report }) {
  const saved = file ? [`This report is saved as ${file}`] : [];
  byId("next").replaceChildren(...[...lines, ...saved].map((line) => html("p", {}, line)));
  if (report) showReport(report);
}
