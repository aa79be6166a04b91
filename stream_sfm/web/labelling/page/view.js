// Draws the page. Users' text only ever becomes text nodes, never markup.

const LONG_RECORD = 300; // symbols, above which the type is smaller
const MANY_MET_ONCE = 0.05; // classes with one label, as a share of all labels
const CHART = { left: 36, width: 240, top: 8, height: 92 };

export const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;
const number = (count) => count.toLocaleString("en");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// A class's name, which may wrap after punctuation rather than in the middle of a word.
function nameView(name) {
  const words = name.split(/(?<=[_./:])/);
  return element("span", "name", ...words.flatMap((word) => [word, document.createElement("wbr")]));
}

export function showProblem(message) {
  byId("problem").hidden = !message;
  byId("problem").textContent = message ?? "";
}

export function showRecord(record, state) {
  byId("work").hidden = !record;
  byId("empty").hidden = Boolean(record);
  byId("skip").disabled = !record;
  if (!record) {
    byId("empty").textContent = state.live
      ? "Waiting for records that have no label…"
      : "Every record has been labelled or skipped.";
    return;
  }
  byId("record-id").textContent = `Record ${record.id}`;
  byId("random").hidden = record.picked !== "random";
  const reasons = record.reasons?.parts ?? [];
  const fields = state.fields.map((name) => fieldView(name, record[name], reasons, state));
  const box = byId("record");
  box.replaceChildren(...fields);
  box.classList.toggle("long", box.textContent.length > LONG_RECORD || fields.length > 2);
  box.scrollTop = 0;
  showLegend(record.reasons);
}

function fieldView(name, value, reasons, state) {
  const own = reasons.filter((part) => (part.field ?? name) === name);
  const strongest = Math.max(...reasons.map((part) => Math.abs(part.push)));
  const text = element("p", "field-value", ...marked(String(value ?? ""), own, strongest));
  text.dir = "auto";
  const title = state.fields.length > 1 ? [element("p", "field-name", name)] : [];
  return element("div", "", ...title, text);
}

function marked(text, parts, strongest) {
  const symbols = Array.from(text); // the server counts code points
  const pieces = [];
  let done = 0;
  for (const part of parts.toSorted((one, other) => one.start - other.start)) {
    const mark = element("mark", part.push > 0 ? "for" : "against");
    mark.append(symbols.slice(part.start, part.end).join(""));
    mark.style.setProperty("--strength", 0.1 + (0.6 * Math.abs(part.push)) / strongest);
    pieces.push(symbols.slice(done, part.start).join(""), mark);
    done = part.end;
  }
  return [...pieces, symbols.slice(done).join("")];
}

function showLegend(reasons) {
  if (!reasons?.parts.length) {
    byId("legend").replaceChildren();
    return;
  }
  const against = reasons.against === null ? "against it" : `for ${reasons.against}`;
  byId("legend").replaceChildren(
    element("mark", "for", `for ${reasons.label}`),
    " ",
    element("mark", "against", against),
  );
}

// A choice has a name, and may have a share (its probability), isNew, isCurrent and isTicked.
export function showChoices(choices, numbered, choose) {
  const buttons = choices.map((choice, place) => {
    const button = element("button", choice.isCurrent ? "choice current" : "choice");
    button.type = "button";
    if (numbered && place < 9) button.append(element("kbd", "", place + 1));
    button.append(nameView(choice.name));
    if (choice.isNew) button.append(element("span", "share", "new"));
    if (choice.share !== undefined) {
      button.append(element("span", "share", percent(choice.share)));
      button.style.setProperty("--share", percent(choice.share));
    }
    if (choice.isTicked !== undefined) button.setAttribute("aria-pressed", choice.isTicked);
    button.addEventListener("click", () => choose(choice.name));
    return button;
  });
  byId("choices").classList.toggle("many", numbered && buttons.length > 5);
  byId("choices").replaceChildren(...buttons);
}

export function showState(state) {
  const isTags = state.task === "multi-label";
  const noun = isTags ? "tag" : "class";
  document.title = `${state.source} · stream-sfm label`;
  byId("source").textContent = state.source;
  const counts = [`${number(state.labelled)} labelled`];
  if (state.given) counts.push(`${number(state.given)} came with labels`);
  if (state.skipped) counts.push(`${number(state.skipped)} skipped`);
  counts.push(`${number(state.unlabelled)} left`);
  byId("progress").textContent = counts.join(" · ");
  byId("search").placeholder = state.classes.length
    ? `Type to find or make a ${noun}`
    : `Type a name for this record's ${noun}, then Enter`;
  byId("classes-title").textContent = isTags ? "Tags" : "Classes";
  byId("class-count").textContent = state.classes.length ? number(state.classes.length) : "";
  for (const id of ["undo", "rename", "save"]) byId(id).hidden = state.live;
  byId("undo").disabled = !state.labelled && !state.skipped;
  byId("rename").disabled = !state.classes.length;
  const rows = state.classes.map(({ name, count }) =>
    element("div", "", nameView(name), element("span", "count", number(count))),
  );
  byId("classes").replaceChildren(...rows);
  showEstimate(state.estimate, isTags, adviceOnStopping(state.classes, isTags));
}

// While many classes have been met only once, the curve can be flat long before its end.
function adviceOnStopping(classes, isTags) {
  const labels = classes.reduce((sum, one) => sum + one.count, 0);
  const metOnce = classes.filter((one) => one.count === 1).length;
  if (metOnce > MANY_MET_ONCE * labels && metOnce > 1) {
    return `${metOnce} ${isTags ? "tags" : "classes"} have only one label, so more labels will help.`;
  }
  return "When the curve flattens, more labels add little.";
}

function showEstimate({ curve, checks, needed }, isTags, advice) {
  const last = curve.at(-1);
  byId("estimate").hidden = !last;
  byId("curve").toggleAttribute("hidden", curve.length < 2);
  if (!last) {
    byId("basis").textContent =
      `Every fifth record is a random check. The estimate appears after ${needed} of them; ` +
      `you have done ${checks}.`;
    return;
  }
  byId("accuracy").textContent = percent(last.accuracy);
  byId("interval").textContent = `likely ${percent(last.low)} to ${percent(last.high)}`;
  const what = isTags ? "How often the likeliest tag was right" : "How often the model was right";
  byId("basis").textContent = `${what} on the last ${checks} random checks. ${advice}`;
  const place = (point, key) => {
    const x = CHART.left + (CHART.width * point.labels) / last.labels;
    return `${x},${CHART.top + CHART.height * (1 - point[key])}`;
  };
  const trace = (key) => curve.map((point) => place(point, key));
  byId("line").setAttribute("points", trace("accuracy").join(" "));
  byId("band").setAttribute("points", [...trace("high"), ...trace("low").reverse()].join(" "));
  byId("curve-end").textContent = `${number(last.labels)} labels`;
}
