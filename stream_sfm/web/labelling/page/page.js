// The labelling loop: asks the server for a record, and turns keys and clicks into answers.

import { byId, showChoices, showProblem, showRecord, showState } from "./view.js";

const MOST_CHOICES = 9;
const MOST_MATCHES = 6; // of a search, so that the new class below them stays in view
const RETRY_MS = 2000;
const search = byId("search");

let state = null; // from /api/state
let record = null; // from /api/next
let ticked = new Set(); // the tags that Enter would give the record
let listed = []; // the names that the digit keys stand for
let cursor = 0; // the place in `listed` that Enter takes
let busy = false;

const isTags = () => state.task === "multi-label";
const query = () => search.value.trim();
const classNames = () => state.classes.map((one) => one.name);

async function call(route, body) {
  const headers = { "Content-Type": "application/json" };
  const token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  const method = body === undefined ? "GET" : "POST";
  const options = { method, headers, body: JSON.stringify(body), cache: "no-store" };
  const response = await fetch(`api/${route}`, options).catch(() => {
    throw new Error("The server does not answer. Start the command again, and carry on here.");
  });
  byId("login").hidden = response.status !== 401;
  if (response.status === 401) {
    byId("token").focus();
    throw new Error(token ? "That token is wrong." : "");
  }
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

// Does one thing at a time, so that a key never answers a record that has not been shown.
async function act(work) {
  if (busy) return;
  busy = true;
  byId("main").ariaBusy = "true";
  try {
    await work();
    showProblem(state?.problem);
  } catch (error) {
    showProblem(error.message);
  } finally {
    busy = false;
    byId("main").ariaBusy = "false";
  }
}

async function load() {
  const [records, newState] = await Promise.all([call("next?count=1&reasons=true"), call("state")]);
  record = records[0] ?? null;
  state = newState;
  ticked = new Set(isTags() ? record?.prediction : []);
  byId("main").hidden = false;
  showState(state);
  showRecord(record, state);
  cursor = 0;
  listChoices();
  if (!state.classes.length) search.focus();
  if (!record && state.live) setTimeout(() => record || reload(), RETRY_MS);
}

async function reload() {
  await act(load);
  if (!record && state?.live && !byId("problem").hidden) setTimeout(reload, RETRY_MS);
}

// Sends a change, and moves on only once the server has stored it.
function change(route, body, done) {
  return act(async () => {
    endSearch(); // now, so that what is typed while the next record loads is kept
    try {
      await call(route, body);
    } catch (error) {
      const isGone = error.status === 404 || error.status === 409; // answered in another window
      if (isGone) await load();
      throw error;
    }
    byId("status").textContent = done;
    await load();
  });
}

function answer(label) {
  const shown = isTags() ? label.join(", ") || "no tags" : label;
  change("labels", [{ id: record.id, label }], `Last answer: ${shown}`);
}

// The classes by probability. A search puts an exact match first, and a new class last.
function rankedNames() {
  const shares = new Map(Object.entries(record.proba));
  const names = [...new Set([...classNames(), ...ticked])];
  names.sort((one, other) => (shares.get(other) ?? 0) - (shares.get(one) ?? 0));
  if (!query()) {
    const likeliest = names.slice(0, MOST_CHOICES);
    return [...new Set([...likeliest, ...ticked])];
  }
  const wanted = query().toLowerCase();
  const words = wanted.split(/\s+/);
  const found = names.filter((name) => words.every((word) => name.toLowerCase().includes(word)));
  const exact = found.filter((name) => name.toLowerCase() === wanted);
  const matches = [...new Set([...exact, ...found])].slice(0, MOST_MATCHES);
  return matches.includes(query()) ? matches : [...matches, query()];
}

function listChoices() {
  listed = record ? rankedNames() : [];
  cursor = Math.max(0, Math.min(cursor, listed.length - 1));
  const known = new Set(classNames());
  const choices = listed.map((name, place) => ({
    name,
    share: Object.hasOwn(record.proba, name) ? record.proba[name] : undefined,
    isNew: !known.has(name),
    isCurrent: place === cursor && (!isTags() || Boolean(query())),
    isTicked: isTags() ? ticked.has(name) : undefined,
  }));
  showChoices(choices, !query(), choose);
  byId("accept").disabled = !record || !(isTags() || listed.length);
}

function endSearch() {
  search.value = "";
  search.blur();
  cursor = 0;
  listChoices();
}

function choose(name) {
  if (name === undefined || busy) return;
  if (!isTags()) {
    answer(name);
    return;
  }
  if (query() || !ticked.has(name)) ticked.add(name);
  else ticked.delete(name);
  endSearch();
}

function accept() {
  if (!record) return;
  if (isTags() && !query()) answer([...ticked]);
  else choose(listed[cursor]);
}

function moveCursor(step) {
  cursor += step;
  listChoices();
  document.querySelector(".choice.current")?.scrollIntoView({ block: "nearest" });
}

function openRename() {
  for (const id of ["old-name", "names"]) {
    byId(id).replaceChildren(...classNames().map((name) => new Option(name, name)));
  }
  byId("new-name").value = "";
  describeRename();
  byId("rename-dialog").showModal();
}

function describeRename() {
  const name = byId("new-name").value.trim();
  const joins = name !== byId("old-name").value && classNames().includes(name);
  byId("rename-submit").textContent = joins ? "Join" : "Rename";
  byId("rename-note").textContent = joins
    ? `${name} exists, so the two become one. This cannot be undone.`
    : "Give the name of another one to join the two.";
}

function rename(event) {
  event.preventDefault();
  const from = byId("old-name").value;
  const to = byId("new-name").value.trim();
  byId("rename-dialog").close();
  change("rename", { from, to }, `${from} is now ${to}`);
}

function save() {
  act(async () => {
    const saved = await call("save", {});
    byId("status").textContent = `Saved ${saved.model}`;
  });
}

function press(id) {
  if (!byId(id).hidden) byId(id).click();
}

// What a key does, or nothing if it is the browser's or belongs to what is being typed.
// No letter is a command, so that typing a class's name can never skip or undo.
function actionOf({ key, target, ctrlKey, metaKey, altKey }) {
  if (ctrlKey || metaKey) return key === "s" && !state.live ? () => press("save") : null;
  if (altKey) return null;
  if (key === "Enter") return target.matches("button") ? null : accept;
  if (key === "Escape") return endSearch;
  if (key === "F2") return () => press("rename");
  const movesCursor = target !== byId("record") && (query() || !isTags());
  if (key === "ArrowDown" && movesCursor) return () => moveCursor(1);
  if (key === "ArrowUp" && movesCursor) return () => moveCursor(-1);
  if (search.value) return null;
  if (key === "ArrowRight") return () => press("skip");
  if (key === "ArrowLeft") return () => press("undo");
  if (target === search) return null;
  if (key === "/") return () => search.focus(); // for a name that starts with a digit
  if (/^[1-9]$/.test(key)) return () => choose(listed[key - 1]);
  return null;
}

document.addEventListener("keydown", (event) => {
  const isElsewhere = !state || event.target.closest("form") || byId("rename-dialog").open;
  if (isElsewhere || event.isComposing) return;
  const action = actionOf(event);
  if (action) {
    event.preventDefault();
    // A key that is held down must not answer records unseen.
    if (!event.repeat || event.key === "ArrowUp" || event.key === "ArrowDown") action();
  } else if (/^\S$/u.test(event.key) && !event.ctrlKey && !event.metaKey) {
    search.focus();
  }
});

const clicks = {
  accept,
  skip: () => change("skip", [{ id: record.id }], "Skipped"),
  undo: () => change("undo", {}, "Took back the last answer"),
  rename: openRename,
  save,
  "rename-cancel": () => byId("rename-dialog").close(),
};
for (const [id, action] of Object.entries(clicks)) {
  byId(id).addEventListener("click", () => {
    byId(id).blur(); // or Enter would press it again
    action();
  });
}
search.addEventListener("input", () => {
  cursor = 0;
  listChoices();
});
byId("new-name").addEventListener("input", describeRename);
byId("old-name").addEventListener("change", describeRename);
byId("rename-form").addEventListener("submit", rename);
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").blur();
  reload();
});

reload();
