import { api, isSignedIn, SignedOut, signInWithCode, signInWithToken, signOut } from "./api.js";
import { byId, countHosts, say, show, timeline } from "./dom.js";
import { machinesView } from "./machines.js";
import { revisionsView } from "./revisions.js";

const POLL_MS = 1000;

const app = { status: undefined, refresh, act };
const views = {
  machines: machinesView(app),
  revisions: revisionsView(app),
  async events() {
    const { events } = await api("events", { query: { limit: 200 } });
    show(byId("log"), events, () => timeline(events, true));
  },
};
let timer;
let isBusy = false;
let isStale = false;

/** Polls the service, one refresh at a time. It polls a slow service less often, and stops while the tab is hidden. */
async function refresh() {
  clearTimeout(timer);
  if (isBusy) return void (isStale = true);
  const name = Object.hasOwn(views, location.hash.slice(1)) ? location.hash.slice(1) : "machines";
  showPage(isSignedIn() ? name : undefined);
  if (!isSignedIn()) return;
  [isBusy, isStale] = [true, false];
  const started = performance.now();
  try {
    const status = app.status = await api("status");
    byId("summary").textContent = `revision ${status.revision} · ${countHosts(status.hosts)} · ${
      status.interfaces.join(", ")
    }`;
    await views[name]();
    say(byId("problem"), status.problems.join(". "));
  } catch (error) {
    if (error instanceof SignedOut) {
      sessionStorage.removeItem("session");
      return location.reload();
    }
    say(
      byId("problem"),
      error instanceof TypeError ? "The service does not answer, so this may be out of date." : error.message,
    );
  } finally {
    isBusy = false;
  }
  if (isStale) refresh();
  else if (!document.hidden) timer = setTimeout(refresh, Math.max(POLL_MS, 5 * (performance.now() - started)));
}

/** Runs what a person asked for, and shows why if it fails. */
async function act(action) {
  say(byId("failure"), "");
  await action().catch((error) => say(byId("failure"), error.message));
  refresh();
}

function showPage(name) {
  for (const view of Object.keys(views)) byId(view).hidden = view !== name;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  document.querySelector("nav").hidden = byId("sign-out").hidden = !name;
  byId("sign-in").hidden = Boolean(name);
}

function openLocation() {
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  if (!code) return refresh();
  history.replaceState(null, "", "#machines");
  act(() => signInWithCode(code));
}

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
byId("theme").onclick = () => {
  const isDark = root.dataset.theme
    ? root.dataset.theme === "dark"
    : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", root.dataset.theme = isDark ? "light" : "dark");
};
byId("sign-out").onclick = () => signOut().then(() => location.reload());
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  byId("token").value = "";
  act(() => signInWithToken(token));
};
addEventListener("hashchange", openLocation);
document.addEventListener("visibilitychange", refresh);
openLocation();
